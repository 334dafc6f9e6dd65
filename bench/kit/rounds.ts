import { median } from './figure.js';
import type { Bench } from './scenario.js';

/** On two cores, code that is compiled at run time gains speed for about this many rounds of a second. */
export const LONG_WARM_UP = 4;

const WARM_UP_BLOCK = 10;
const MOST_WARM_UP_BLOCKS = 9;
const LEAST_GAIN = 1.05;

export interface Contender {
  readonly name: string;
  readonly measure: () => Promise<number>;
}

/** Runs rounds in blocks, until a block's median speed is no longer clearly above that of the block before. */
export async function warmUp(bench: Pick<Bench, 'scaled'>, speed: () => Promise<number>): Promise<void> {
  for (let blocks = 0, before = 0; blocks < MOST_WARM_UP_BLOCKS; blocks++) {
    const speeds: number[] = [];
    while (speeds.length < Math.min(WARM_UP_BLOCK, bench.scaled(WARM_UP_BLOCK))) speeds.push(await speed());
    if (median(speeds) < before * LEAST_GAIN) return;
    before = median(speeds);
  }
}

/**
 * Measures each contender `warmUps` times to warm it up, and then `rounds` times. They take turns, and a different one starts each
 * round, so that none always runs in the wake of the same other. Returns each contender's measurements, in its place.
 */
export async function interleave<Subject, Sample>(
  contenders: readonly Subject[],
  measure: (contender: Subject) => Promise<Sample>,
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
  contenders: readonly Contender[],
  rounds?: number,
  warmUps?: number,
): Promise<number[][]> {
  const samples = await interleave(contenders, (contender) => contender.measure(), rounds, warmUps);
  contenders.forEach(({ name }, index) => bench.report(name, unit, samples[index]));
  return samples;
}
