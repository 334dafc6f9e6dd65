/**
 * Every seed that has ever failed on Waybill as it then was, by the defect that it found. A change to the product or to the
 * workload makes a seed another run, so each defect of the product has a focused test too.
 */
export const FAILED_ONCE: Readonly<Record<string, readonly number[]>> = {
  'a temporary client stays if the commit that destroys it fails': [3, 4, 8, 10, 16],
  'a delay or a deadline follows a step of the wall clock': [44, 47, 92],
  'a queue stays past its limit if it could not shed at once': [3, 52, 162, 212],
  'a delay is lost if the commit of its page fails and the page is unloaded': [193],
  'a session is refused by an ACL whose commit then fails': [10_046],
  'a session is admitted by an ACL whose commit then fails': [661_618_592_499],
  'a delay grows by a step back of the clock across a restart': [237],
  'edits of a group that were made apart drop its queued events': [1_000_406, 1_000_441],
  'a slow start lets expired events out of the event log': [1_000_654, 1_000_700],
  'a stop does not count what is being committed': [97],
  'a history that ends keeps the events of its last commit': [51_514_945_485],
  'a change to a gateway is stored, but reported as failed': [5_001_772],
  'large work brings a type that the group has lost meanwhile': [5_000_823, 5_001_450, 5_002_548, 6_100_091, 6_100_394],
  'a crash leaves staged pages of a dropped queue': [41, 161, 5_000_795, 5_003_955],
  'caches fill the memory budget, so links wait for ever': [5_002_423, 5_003_808],
  'a chunk that is deleted while it is read stays in the cache': [5_002_828],
  'a search of history misses a gap that is being committed': [5_003_317],
  'a publish is taken for a client whose creation failed': [5_002_583],
  'a scheduled event whose cancellation fails loses its place': [7_100_139],
  'a group that another member has adjusted drops the events of a type that was made again': [7_100_508, 9_001_182],
  'a refused event whose answer was lost is confirmed as a duplicate': [11_003_453],
  'the simulator itself was wrong': [
    5_001_277, 8_000_068, 9_005_422, 10_005_634, 10_008_889, 11_002_697, 11_004_106, 11_006_287, 11_007_522, 12_005_571,
    5_002_511, 6_100_571, 148, 195, 343, 378, 1018, 1027, 10_057, 20_009, 20_019,
  ],
};
