import { equalityOf } from './equality.js';
import type { Subject } from './subject.js';
import type { Comparison } from './syntax.js';
import type { Application, Connective, Relation, Term } from './term.js';
import type { Value } from './value.js';

/** Gives a term's value for one event, or throws a Fault. */
export type Evaluator = (subject: Subject) => Value;

/** From this many alternatives for one field, a lookup beats trying each. */
const LOOKUP_FROM = 3;

const BETWEEN_TERMS: Record<Comparison, (left: Evaluator, right: Evaluator) => Evaluator> = {
  '=': (left, right) => (subject) => left(subject) === right(subject),
  '!=': (left, right) => (subject) => left(subject) !== right(subject),
  '<': (left, right) => (subject) => left(subject) < right(subject),
  '<=': (left, right) => (subject) => left(subject) <= right(subject),
  '>': (left, right) => (subject) => left(subject) > right(subject),
  '>=': (left, right) => (subject) => left(subject) >= right(subject),
};

/** The commonest term has closures of its own, which save a call. */
const WITH_CONSTANT: Record<Comparison, (left: Evaluator, right: Value) => Evaluator> = {
  '=': (left, right) => (subject) => left(subject) === right,
  '!=': (left, right) => (subject) => left(subject) !== right,
  '<': (left, right) => (subject) => left(subject) < right,
  '<=': (left, right) => (subject) => left(subject) <= right,
  '>': (left, right) => (subject) => left(subject) > right,
  '>=': (left, right) => (subject) => left(subject) >= right,
};

/** Turns a checked term into closures. No text is ever evaluated. */
export function compile(term: Term): Evaluator {
  switch (term.kind) {
    case 'constant':
      return () => term.value;
    case 'reading':
      return term.read;
    case 'application':
      return application(term);
    case 'relation':
      return relation(term);
    case 'and':
      return conjunction(term);
    case 'or':
      return disjunction(term);
  }
}

function application(term: Application): Evaluator {
  const operation = term.operation as (...args: Value[]) => Value;
  const args = term.args.map(compile);
  const [first, second, third] = args;
  if (args.length === 1) return (subject) => operation(first(subject));
  if (args.length === 2) return (subject) => operation(first(subject), second(subject));
  if (args.length === 3) return (subject) => operation(first(subject), second(subject), third(subject));
  return (subject) => operation(...args.map((arg) => arg(subject)));
}

function relation({ operator, args: [left, right] }: Relation): Evaluator {
  if (right.kind === 'constant') return WITH_CONSTANT[operator](compile(left), right.value);
  return BETWEEN_TERMS[operator](compile(left), compile(right));
}

function conjunction(term: Connective): Evaluator {
  const tests = term.args.map(compile);
  return (subject) => {
    for (let i = 0; i < tests.length; i++) if (tests[i](subject) === false) return false;
    return true;
  };
}

function disjunction(term: Connective): Evaluator {
  const equality = equalityOf(term);
  if (equality && equality.values.length >= LOOKUP_FROM) {
    const { read } = equality.reading;
    const values = new Set(equality.values);
    return (subject) => values.has(read(subject));
  }
  const tests = term.args.map(compile);
  return (subject) => {
    for (let i = 0; i < tests.length; i++) if (tests[i](subject) === true) return true;
    return false;
  };
}
