import type { EnumShape, Shape } from '../schema/shape.js';
import type { Span } from './source.js';
import type { Subject } from './subject.js';
import type { Comparison } from './syntax.js';
import type { Value, ValueType } from './value.js';

// A filter after type checking: names are resolved, conversions are explicit and constants are folded.

interface Typed {
  readonly type: ValueType;
  readonly span: Span;
}

export interface Constant extends Typed {
  readonly kind: 'constant';
  readonly value: Value;
}

/** Something read from the event: the value at a path, or its `size` or `isSet`. */
export interface Reading extends Typed {
  readonly kind: 'reading';
  readonly shape: Shape;
  readonly read: (subject: Subject) => Value;
  readonly isSet?: (subject: Subject) => boolean;
  /** For a value within `json`, whatever type it is read as. NaN: an object or an array. Undefined: null or absent. */
  readonly json?: (subject: Subject) => Value | undefined;
  /** Equal for readings that give the same value, in whichever filter. Absent if a subscript is computed. */
  readonly id: string | undefined;
  readonly decodesEnvelope: boolean;
}

/** An operator, a function or a conversion. The type checker vouches for the types of its arguments. */
export type Operation = (...args: never[]) => Value;

export interface Application extends Typed {
  readonly kind: 'application';
  readonly operation: Operation;
  readonly args: readonly Term[];
}

export interface Relation extends Typed {
  readonly kind: 'relation';
  readonly operator: Comparison;
  readonly args: readonly [Term, Term];
}

export interface Connective extends Typed {
  readonly kind: 'and' | 'or';
  readonly args: readonly Term[];
}

export type Term = Constant | Reading | Application | Relation | Connective;

export function constant(type: ValueType, value: Value, span: Span): Constant {
  return { kind: 'constant', type, value, span };
}

/** The terms that must all hold. */
export function conjunctsOf(term: Term): readonly Term[] {
  return term.kind === 'and' ? term.args : [term];
}

export function enumOf(term: Term): EnumShape | undefined {
  return term.kind === 'reading' && term.shape.kind === 'enum' ? term.shape : undefined;
}
