import type { Schema } from '../schema/schema.js';
import { check } from './checker.js';
import { compile, type Evaluator } from './compiler.js';
import { explain, type Explanation } from './explanation.js';
import { parse } from './parser.js';
import { Source } from './source.js';
import type { Subject } from './subject.js';
import type { Hints } from './syntax.js';
import { constant, type Term } from './term.js';
import { Fault } from './value.js';

export type { Explanation, Hints };

export interface Filter {
  readonly text: string;
  readonly hints: Hints;
  /** What the subscription index looks into. */
  readonly condition: Term;
  /** Whether it names the key of a map as a field, or looks into `json`. 0.1.0 can do neither. */
  readonly hasKeyPaths: boolean;
  /** Events for which the filter had no answer, because of a run-time error. */
  errors: number;
  /** A run-time error is no match, and adds to `errors`. */
  matches(subject: Subject): boolean;
  /** Says why an event does not match. It is slow, and counts no error. */
  explain(subject: Subject): Explanation;
}

/**
 * Text that is empty, or has only hints, matches every event.
 *
 * @param schema The very Schema that will scan the subjects' payloads. Undefined, for a wildcard: the envelope only.
 * @throws INVALID_FILTER, with the `column` in its metadata.
 */
export function compileFilter(text: string, schema: Schema | undefined): Filter {
  const source = new Source(text);
  const { condition, hints } = parse(source);
  if (!condition) return new CompiledFilter(text, hints, constant('boolean', true, { start: 0, end: 0 }), false);
  const { term, hasKeyPaths } = check(source, condition, schema);
  return new CompiledFilter(text, hints, term, hasKeyPaths);
}

class CompiledFilter implements Filter {
  errors = 0;
  private readonly evaluate: Evaluator;

  constructor(
    readonly text: string,
    readonly hints: Hints,
    readonly condition: Term,
    readonly hasKeyPaths: boolean,
  ) {
    this.evaluate = compile(condition);
  }

  matches(subject: Subject): boolean {
    try {
      return this.evaluate(subject) === true;
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
      this.errors++;
      return false;
    }
  }

  explain(subject: Subject): Explanation {
    return explain(new Source(this.text), this.condition, subject);
  }
}
