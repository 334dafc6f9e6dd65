import { RE2JS, RE2JSException } from 're2js';
import { quote } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Source, Span } from './source.js';

/** RE2 refuses repeats that multiply to more than this. */
const MOST_REPEATS = 1000;
/** How far a rough size may overshoot the limit before it is believed. */
const ESTIMATE_SLACK = 20;
/** What a large class counts for, in instructions, when case is ignored. */
const FOLDED_CLASS_COST = 100;

export interface Regexp {
  readonly pattern: string;
  /** In instructions. */
  readonly size: number;
}

const compiled = new WeakMap<object, Regexp>();

/** What an operation matches, if `Regexps` compiled it. */
export function regexpOf(operation: object): Regexp | undefined {
  return compiled.get(operation);
}

/** Compiles the regular expressions of one filter, within one budget. They match in linear time. */
export class Regexps {
  private instructions = 0;

  constructor(private readonly source: Source) {}

  compile(pattern: string, span: Span): (text: string) => boolean {
    const limit = LIMITS.filterRegexpInstructions;
    this.instructions += foldingCost(pattern);
    // Compiling a huge program only to refuse it would itself stall the server.
    const affordable = this.instructions <= limit && roughSize(pattern) <= ESTIMATE_SLACK * limit;
    const regexp = affordable ? this.parse(pattern, span) : undefined;
    this.instructions += regexp?.programSize() ?? Infinity;
    if (regexp && this.instructions <= limit) {
      const test = (text: string): boolean => regexp.test(text);
      compiled.set(test, { pattern, size: regexp.programSize() });
      return test;
    }
    const problem = `The regular expressions compile to more than ${limit} instructions.`;
    throw this.source.error(span, `${problem} Use shorter ones, lower repeat counts or fewer Unicode classes.`);
  }

  private parse(pattern: string, span: Span): RE2JS {
    try {
      return RE2JS.compile(pattern);
    } catch (error) {
      if (!(error instanceof RE2JSException)) throw error;
      const cure = 'Use RE2 syntax, which has no backreferences and no lookaround.';
      throw this.source.error(span, `The regular expression is refused with ${quote(error.message)}. ${cure}`);
    }
  }
}

/** A counted repeat copies what it follows: one character or class, or a group that may be the whole pattern. */
function roughSize(pattern: string): number {
  let size = pattern.length;
  let copies = 1;
  for (const [, group, least, most] of pattern.matchAll(/(\)|\\E)?\{(\d+)(?:,(\d*))?\}/g)) {
    const count = Math.min(Number(most || least) || 1, MOST_REPEATS);
    if (group) copies = Math.min(copies * count, MOST_REPEATS);
    else size += count;
  }
  return size * copies;
}

/** Ignoring case walks each code point of a class, so Unicode classes and wide ranges are slow to compile. */
function foldingCost(pattern: string): number {
  if (!/\(\?[a-zA-Z]*i/.test(pattern)) return 0;
  const classes = pattern.match(/\\[pP]|-(?:\\x\{|[\u0800-\uffff])/g) ?? [];
  return classes.length * FOLDED_CLASS_COST;
}
