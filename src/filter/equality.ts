import type { Reading, Term } from './term.js';
import type { Value } from './value.js';

/** A term that holds exactly when one reading has one of some values, and so can be answered by a hash lookup. */
export interface Equality {
  readonly id: string;
  readonly reading: Reading;
  /** Without repeats. */
  readonly values: readonly Value[];
}

/** Recognises `path = constant`, either way round, and an `or` of such terms on one path. */
export function equalityOf(term: Term): Equality | undefined {
  if (term.kind === 'or') {
    const parts = term.args.map(equalityOf);
    const [first] = parts;
    if (!first || !parts.every((part): part is Equality => part?.id === first.id)) return undefined;
    return { ...first, values: [...new Set(parts.flatMap((part) => part.values))] };
  }
  if (term.kind !== 'relation' || term.operator !== '=') return undefined;
  const reading = term.args.find((arg) => arg.kind === 'reading');
  const constant = term.args.find((arg) => arg.kind === 'constant');
  // A hash table would find NaN equal to itself.
  if (reading?.id === undefined || !constant || Number.isNaN(constant.value)) return undefined;
  return { id: reading.id, reading, values: [constant.value] };
}
