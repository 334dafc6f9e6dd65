import { isLong } from '../schema/shape.js';
import { isJson, readAs } from './json.js';
import type { Span } from './source.js';
import { constant, enumOf, type Operation, type Term } from './term.js';
import { Fault, type Value, type ValueType } from './value.js';

const TYPE_NAMES: Record<ValueType, string> = {
  boolean: 'a boolean',
  integer: 'an integer',
  double: 'a double',
  char: 'a char',
  enum: 'an enum',
  string: 'a string',
  date: 'a date',
  json: 'json',
};

export function typeName(type: ValueType): string {
  return TYPE_NAMES[type];
}

/** Applies an operation, at once if its arguments are constant. One that fails is left to fail at run time. */
export function apply(type: ValueType, operation: Operation, args: readonly Term[], span: Span): Term {
  if (args.every((arg) => arg.kind === 'constant')) {
    try {
      return constant(type, operation(...(args.map((arg) => arg.value) as never[])), span);
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
    }
  }
  return { kind: 'application', type, operation, args, span };
}

function isIntegral(type: ValueType): boolean {
  return type === 'integer' || type === 'char' || type === 'enum';
}

/** The conversions that need not be written: numbers widen, and a char or an enum is both a number and a string. */
export function widen(term: Term, to: ValueType): Term | undefined {
  if (term.type === to) return term;
  if (isJson(term)) return readAs(term, to);
  if (to === 'string' && (term.type === 'char' || term.type === 'enum')) return stringOf(term, term.span);
  if (!isIntegral(term.type)) return undefined;
  if (to === 'integer') return term;
  if (to !== 'double') return undefined;
  const neverBigint = term.kind === 'reading' && !isLong(term.shape.kind) && !term.json;
  return neverBigint ? term : apply('double', Number, [term], term.span);
}

/** The types to try for operands. A number in `json` is a double wherever it can be, since it need not be whole. */
export function typesFor(operands: readonly Term[], types: readonly ValueType[]): readonly ValueType[] {
  return operands.some(isJson) && types.includes('double') ? types.filter((type) => type !== 'integer') : types;
}

/** Widens both to the first of the types that both can have. */
export function unify(left: Term, right: Term, types: readonly ValueType[]): [ValueType, Term, Term] | undefined {
  for (const type of typesFor([left, right], types)) {
    const [first, second] = [widen(left, type), widen(right, type)];
    if (first && second) return [type, first, second];
  }
  return undefined;
}

export function isFloat(term: Term): boolean {
  return term.kind === 'reading' && term.shape.kind === 'float';
}

export function stringOf(term: Term, span: Span): Term {
  return apply('string', formatterOf(term), [term], span);
}

/** How `toString` writes the values of a term. */
export function formatterOf(term: Term): (value: Value) => string {
  const names = enumOf(term)?.names;
  if (names) return (value) => names.get(value as number) ?? String(value);
  if (term.type === 'char') return (value) => String.fromCodePoint(value as number);
  if (term.type === 'date') return (value) => new Date(value as number).toISOString();
  return isFloat(term) ? (value) => floatText(value as number) : String;
}

/** The fewest digits that name the float: 0.1, not 0.10000000149011612. */
function floatText(value: number): string {
  for (let digits = 1; digits <= 9; digits++) {
    const rounded = Number(value.toPrecision(digits));
    if (Math.fround(rounded) === value) return String(rounded);
  }
  return String(value);
}
