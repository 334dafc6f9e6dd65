import { LIMITS } from '../../base/limits.js';

/**
 * The sequence numbers of a producer's latest refused events: the first and the last of each run, in rising order. If the
 * answer was lost, such an event comes again behind later ones that were taken, and must not pass for a duplicate.
 */
export type RefusedNumbers = readonly number[];

export const NONE_REFUSED: RefusedNumbers = [];

export function wasRefused(runs: RefusedNumbers, sequence: number): boolean {
  for (let at = 0; at < runs.length; at += 2) if (runs[at] <= sequence && sequence <= runs[at + 1]) return true;
  return false;
}

/** After the events from a number on were judged anew, with these of them refused. */
export function rejudged(runs: RefusedNumbers, from: number, refused: readonly number[]): RefusedNumbers {
  if (refused.length === 0 && (runs.at(-1) ?? 0) < from) return runs;
  const result: number[] = [];
  for (let at = 0; at < runs.length && runs[at] < from; at += 2)
    result.push(runs[at], Math.min(runs[at + 1], from - 1));
  for (const sequence of refused) {
    if (result.at(-1) === sequence - 1) result[result.length - 1] = sequence;
    else result.push(sequence, sequence);
  }
  return result.slice(-2 * LIMITS.refusedRuns);
}
