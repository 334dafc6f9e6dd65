import type { Bench } from './scenario.js';

/** On two cores, code that is compiled at run time gains speed for about this many rounds of a second. */
export const LONG_WARM_UP = 4;

/**
 * Measures each contender `warmUps` times to warm it up, and then `rounds` times. They take turns, and a different one starts each
 * round, so that none always runs in the wake of the same other. Returns each contender's measurements, in its place.
 */
export async function interleave<Contender, Sample>(
  contenders: readonly Contender[],
  measure: (contender: Contender) => Promise<Sample>,
  rounds = 3,
  warmUps = 2,
): Promise<Sample[][]> {
  for (let round = 0; round < warmUps; round++) for (const contender of contenders) await measure(contender);
  const samples = contenders.map((): Sample[] => []);
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < contenders.length; turn++) {
      const index = (round + turn) % contenders.length;
      samples[index].push(await measure(contenders[index]));
    }
  }
  return samples;
}

/** Interleaves the contenders, and reports a figure for each. Returns their measurements, for `ratios`. */
export async function compare(
  bench: Bench,
  unit: string,
  contenders: { name: string; measure(): Promise<number> }[],
  rounds?: number,
  warmUps?: number,
): Promise<number[][]> {
  const samples = await interleave(contenders, (contender) => contender.measure(), rounds, warmUps);
  contenders.forEach(({ name }, index) => bench.report(name, unit, samples[index]));
  return samples;
}
