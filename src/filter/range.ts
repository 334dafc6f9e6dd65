import { FUNCTIONS } from './functions.js';
import type { Interval } from './interval-tree.js';
import type { Reading, Term } from './term.js';

/** An interval outside which one reading makes a filter false. Within it, the filter must still be tried. */
export interface Range extends Interval {
  readonly id: string;
  readonly reading: Reading;
}

/** From terms that must all hold: the range of the first path that they bound on both sides, or else on one. */
export function rangeOf(conjuncts: readonly Term[]): Range | undefined {
  const byPath = new Map<string, Range>();
  for (const range of conjuncts.flatMap((term) => comparisonOf(term) ?? prefixOf(term) ?? [])) {
    const { low = range.low, high = range.high } = byPath.get(range.id) ?? {};
    byPath.set(range.id, {
      ...range,
      low: range.low !== undefined && range.low > low! ? range.low : low,
      high: range.high !== undefined && range.high < high! ? range.high : high,
    });
  }
  const ranges = [...byPath.values()];
  return ranges.find(({ low, high }) => low !== undefined && high !== undefined) ?? ranges.at(0);
}

/** `path < constant` and its kin, either way round. */
function comparisonOf(term: Term): Range | undefined {
  if (term.kind !== 'relation' || term.operator === '=' || term.operator === '!=') return undefined;
  const reading = term.args.find((arg) => arg.kind === 'reading');
  const value = term.args.find((arg) => arg.kind === 'constant')?.value;
  if (reading?.id === undefined || value === undefined || Number.isNaN(value)) return undefined;
  const below = term.operator.startsWith('<') === (reading === term.args[0]);
  return { id: reading.id, reading, low: below ? undefined : value, high: below ? value : undefined };
}

/** `startsWith(path, constant)`. Such texts sort between the prefix, and the prefix with its last unit raised. */
function prefixOf(term: Term): Range | undefined {
  if (term.kind !== 'application' || term.operation !== FUNCTIONS.startsWith.operation) return undefined;
  const [reading, prefix] = term.args;
  if (reading.kind !== 'reading' || reading.id === undefined || prefix.kind !== 'constant') return undefined;
  const low = prefix.value as string;
  let last = low.length - 1;
  while (low[last] === '\uffff') last--;
  const high = last < 0 ? undefined : low.slice(0, last) + String.fromCharCode(low.charCodeAt(last) + 1);
  return { id: reading.id, reading, low, high };
}
