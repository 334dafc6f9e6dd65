import type { Steps } from '../base/time-share.js';
import { compile } from './compiler.js';
import type { Filter } from './filter.js';
import { type Regexp, regexpOf } from './regexps.js';
import type { Subject } from './subject.js';
import { constant, type Term } from './term.js';
import { Fault, type Value } from './value.js';

// Evaluates a filter one operation at a time, for an event on which all of it would keep the thread too long.

/** The most that evaluating a term takes, very roughly, in nanoseconds. */
export interface Cost {
  readonly fixedNs: number;
  /** For each byte of the event. */
  readonly perByteNs: number;
}

/** What may be done in one piece. */
export const STEP_NS = 10_000_000;

const TERM_NS = 20;
const READING_NS_PER_BYTE = 0.25;
const TEXT_NS_PER_BYTE = 4;
const INSTRUCTION_NS_PER_BYTE = 20;

export function costOf(term: Term): Cost {
  if (term.kind === 'constant') return { fixedNs: 0, perByteNs: 0 };
  if (term.kind === 'reading') return { fixedNs: TERM_NS, perByteNs: READING_NS_PER_BYTE };
  let [fixedNs, perByteNs] = [TERM_NS, 0];
  for (const cost of term.args.map(costOf)) {
    fixedNs += cost.fixedNs;
    perByteNs += cost.perByteNs;
  }
  if (term.kind !== 'application' || !term.args.some(({ type }) => type === 'string')) return { fixedNs, perByteNs };
  const regexp = regexpOf(term.operation);
  return { fixedNs, perByteNs: perByteNs + (regexp ? regexp.size * INSTRUCTION_NS_PER_BYTE : TEXT_NS_PER_BYTE) };
}

/** What a filter may take for an event of some size. */
export function costNsOf({ condition }: Filter, eventBytes: number): number {
  const { fixedNs, perByteNs } = costOf(condition);
  return fixedNs + perByteNs * eventBytes;
}

/** Matches a regular expression without holding the thread. */
export type SlowMatcher = (regexp: Regexp, text: string) => Promise<boolean>;

/** Gives the answer of `filter.matches`. The subject must stay readable across the steps. */
export function* matchStepwise(
  filter: Pick<Filter, 'condition' | 'errors'>,
  subject: Subject,
  slowMatcher: SlowMatcher,
): Steps<boolean> {
  try {
    return (yield* evaluate(filter.condition, subject, slowMatcher)) === true;
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    filter.errors++;
    return false;
  }
}

function* evaluate(term: Term, subject: Subject, slowMatcher: SlowMatcher): Steps<Value> {
  if (term.kind === 'constant') return term.value;
  yield;
  if (term.kind === 'reading') return term.read(subject);
  if (term.kind === 'and' || term.kind === 'or') {
    const decisive = term.kind === 'or';
    for (const arg of term.args) if ((yield* evaluate(arg, subject, slowMatcher)) === decisive) return decisive;
    return !decisive;
  }
  const values: Value[] = [];
  for (const arg of term.args) values.push(yield* evaluate(arg, subject, slowMatcher));
  yield;
  const regexp = term.kind === 'application' ? regexpOf(term.operation) : undefined;
  if (regexp && regexp.size * INSTRUCTION_NS_PER_BYTE * (values[0] as string).length > STEP_NS) {
    return (yield slowMatcher(regexp, values[0] as string)) as boolean;
  }
  const args = term.args.map(({ type, span }, index) => constant(type, values[index], span));
  return compile({ ...term, args } as Term)(subject);
}
