import type { Span } from './source.js';

export type UnaryOperator = 'not' | '~' | '-';
export type Comparison = '=' | '!=' | '<' | '<=' | '>' | '>=';
export type Arithmetic = '*' | '/' | '%' | '+' | '-' | '<<' | '>>' | '&' | '^' | '|';

interface Node extends Span {
  /** Levels of nodes from here down. The parser bounds it, so every later stage may recurse. */
  readonly depth: number;
}

export interface Literal extends Node {
  readonly kind: 'literal';
  readonly form: 'boolean' | 'integer' | 'decimal' | 'string' | 'char';
  readonly text: string;
}

export interface Name extends Span {
  readonly kind: 'name';
  readonly text: string;
}

export interface Subscript extends Span {
  readonly kind: 'subscript';
  readonly key: Expression;
}

export interface Path extends Node {
  readonly kind: 'path';
  readonly inEnvelope: boolean;
  /** For a path in the envelope, the steps after `_env`. */
  readonly steps: readonly (Name | Subscript)[];
}

export interface Unary extends Node {
  readonly kind: 'unary';
  readonly operator: UnaryOperator;
  readonly operand: Expression;
}

export interface Binary extends Node {
  readonly kind: 'binary';
  readonly operator: Comparison | Arithmetic;
  readonly operatorSpan: Span;
  readonly left: Expression;
  readonly right: Expression;
}

/** A whole run of `and` or of `or` is one node, so that a list of a thousand alternatives is one level deep. */
export interface Junction extends Node {
  readonly kind: 'and' | 'or';
  readonly terms: readonly Expression[];
}

export interface Call extends Node {
  readonly kind: 'call';
  readonly name: Name;
  /** In `s.contains("x")`, `s` is the first. */
  readonly args: readonly Expression[];
}

export type Expression = Literal | Path | Unary | Binary | Junction | Call;

/** What a subscription asks of routing. A filter only carries them: the Broker acts on them. */
export interface Hints {
  /** Only events that were published on this Broker. */
  localOnly: boolean;
  /** Also events that are delivered to another client. */
  includeDeliver: boolean;
  /** Only events that no other queue takes. */
  deadLetterOnly: boolean;
}

export interface Syntax {
  /** Absent if the text is empty or has only hints. */
  readonly condition: Expression | undefined;
  readonly hints: Hints;
}
