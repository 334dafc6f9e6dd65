import { FIXED32, FIXED64, LENGTH, VARINT } from '../base/wire.js';

// What a payload looks like, whether its type was defined field by field or by a protobuf descriptor.

/** Protobuf's scalars, and the three narrower integers of a type that is defined field by field. */
export type ScalarKind = IntegerKind | 'bool' | 'float' | 'double' | 'string' | 'bytes';
export type IntegerKind = keyof typeof INTEGER_RANGES;

export type Shape = ScalarShape | EnumShape | DateShape | MessageShape | ListShape | MapShape;

export interface ScalarShape {
  readonly kind: ScalarKind;
}

export interface EnumShape {
  readonly kind: 'enum';
  readonly name: string;
  readonly numbers: ReadonlyMap<string, number>;
  /** The first name of each number. */
  readonly names: ReadonlyMap<number, string>;
  /** A closed enum, as in proto2, takes no number that it does not name. */
  readonly closed: boolean;
}

/** A `google.protobuf.Timestamp`. */
export interface DateShape {
  readonly kind: 'date';
}

/** An element, or the value of a map, that is itself a list or a map travels as field 1 of a wrapper message. */
export interface ListShape {
  readonly kind: 'list';
  readonly element: Shape;
}

export interface MapShape {
  readonly kind: 'map';
  readonly key: ScalarShape;
  readonly value: Shape;
}

/**
 * An integer is a number while it is safe and a bigint beyond, so equal values are always `===`. A char is its code
 * point, an enum its number and a date its epoch milliseconds. Bytes are not copied.
 */
export type FieldValue = boolean | number | bigint | string | Buffer;

export interface FieldShape {
  /** As declared. */
  readonly name: string;
  readonly number: number;
  readonly shape: Shape;
  /** `implicit`: zero and unset are the same, as for a plain proto3 scalar. */
  readonly presence: 'explicit' | 'implicit' | 'required';
  readonly oneof?: string;
  /** Protobuf's JSON name, which is accepted beside the declared one. */
  readonly jsonName?: string;
  /** A message that is written between two tags, as a proto2 group is, and not after a length. */
  readonly group?: boolean;
  /** A list of numbers that is written with a tag for each, as in proto2. Both forms are always read. */
  readonly unpacked?: boolean;
  /** What it reads as while it is unset, if that is not zero: a declared default, or an enum's first value. */
  readonly defaultValue?: FieldValue;
  /** A list or a map that is in a wrapper message, because it is the value of a map. */
  readonly wrapped?: boolean;
}

/** Field numbers from the first to the second, both included. */
export type NumberRange = readonly [number, number];

/** A struct, a protobuf message or the event itself. A protobuf message may contain itself. */
export class MessageShape {
  readonly kind = 'message';
  readonly fields: FieldShape[] = [];
  readonly byName = new Map<string, FieldShape>();
  readonly byNumber = new Map<number, FieldShape>();
  private retiredIndex?: { starts: Set<number>; wide: NumberRange[] };

  /** @param name The full name of a protobuf message. Empty for a struct. */
  constructor(
    readonly name = '',
    readonly retired: readonly NumberRange[] = [],
    readonly retiredNames: readonly string[] = [],
  ) {}

  add(field: FieldShape): this {
    this.fields.push(field);
    this.byName.set(field.name, field);
    this.byNumber.set(field.number, field);
    return this;
  }

  isRetired(number: number): boolean {
    // A payload may hold millions of retired fields, so each must not cost a walk over the whole list.
    const { starts, wide } = (this.retiredIndex ??= {
      starts: new Set(this.retired.map(([first]) => first)),
      wide: this.retired.filter(([first, last]) => last > first),
    });
    return starts.has(number) || wide.some(([first, last]) => number >= first && number <= last);
  }
}

export function isCollection(shape: Shape): shape is ListShape | MapShape {
  return shape.kind === 'list' || shape.kind === 'map';
}

/** What is left of a shape without its lists and maps. */
export function innermost(shape: Shape): Exclude<Shape, ListShape | MapShape> {
  if (shape.kind === 'list') return innermost(shape.element);
  return shape.kind === 'map' ? innermost(shape.value) : shape;
}

/** A message and every message within it, each once. */
export function messagesOf(root: MessageShape): Set<MessageShape> {
  const messages = new Set([root]);
  for (const message of messages) {
    for (const inner of message.fields.map((field) => innermost(field.shape))) {
      if (inner.kind === 'message') messages.add(inner);
    }
  }
  return messages;
}

const INT32 = [-(2n ** 31n), 2n ** 31n - 1n] as const;
const UINT32 = [0n, 2n ** 32n - 1n] as const;
const INT64 = [-(2n ** 63n), 2n ** 63n - 1n] as const;
const UINT64 = [0n, 2n ** 64n - 1n] as const;

/** The least and the greatest value of each integer. A char is a code point, and is never a surrogate. */
export const INTEGER_RANGES = {
  byte: [-128n, 127n],
  short: [-32768n, 32767n],
  char: [0n, 0x10ffffn],
  int32: INT32,
  sint32: INT32,
  sfixed32: INT32,
  uint32: UINT32,
  fixed32: UINT32,
  int64: INT64,
  sint64: INT64,
  sfixed64: INT64,
  uint64: UINT64,
  fixed64: UINT64,
} as const;

export function isInteger(kind: Shape['kind']): kind is IntegerKind {
  return kind in INTEGER_RANGES;
}

/** Whether it is a 64-bit integer, which JSON carries as a string. */
export function isLong(kind: Shape['kind']): boolean {
  return kind.endsWith('64');
}

/** The wire type of one value. */
export function wireTypeOf({ kind }: Shape): number {
  if (kind === 'double' || kind === 'fixed64' || kind === 'sfixed64') return FIXED64;
  if (kind === 'float' || kind === 'fixed32' || kind === 'sfixed32') return FIXED32;
  return kind === 'bool' || kind === 'enum' || isInteger(kind) ? VARINT : LENGTH;
}

const DECLARED_NAMES: Partial<Record<Shape['kind'], string>> = {
  bool: 'boolean',
  int32: 'int',
  int64: 'long',
  bytes: 'byte[]',
};

/** A shape as users write it, such as `long` or `string[]`. */
export function shapeName(shape: Shape): string {
  if (shape.kind === 'list') return `${shapeName(shape.element)}[]`;
  if (shape.kind === 'map') return `map<${shapeName(shape.key)}, ${shapeName(shape.value)}>`;
  if (shape.kind === 'message' && shape.name === 'google.protobuf.Value') return 'json';
  if (shape.kind === 'enum' || shape.kind === 'message') return shape.name || 'struct';
  return DECLARED_NAMES[shape.kind] ?? shape.kind;
}
