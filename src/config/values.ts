import {
  create,
  type DescEnum,
  type DescField,
  fromJson,
  type JsonValue,
  ScalarType,
  toJson,
} from '@bufbuild/protobuf';
import { type Duration, DurationSchema, StructSchema, type Timestamp, TimestampSchema } from '@bufbuild/protobuf/wkt';
import { quote } from '../base/errors.js';
import { INTEGER_RANGES, type IntegerKind } from '../schema/shape.js';
import { isTypeName } from '../schema/type-names.js';
import { printJsonValue, printString, readJsonValue } from './json-value.js';
import type { Lexer } from './lexer.js';

/** How ADL writes one kind of value. */
export interface Notation<T = unknown> {
  read(lexer: Lexer): T;
  print(value: T): string;
}

/** Largest first, each as a multiple of the smallest step. */
type Units = readonly (readonly [string, bigint])[];

const SECOND_NS = 1_000_000_000n;
const TIME_UNITS: Units = [
  ['d', 86_400n * SECOND_NS],
  ['h', 3_600n * SECOND_NS],
  ['min', 60n * SECOND_NS],
  ['s', SECOND_NS],
  ['ms', 1_000_000n],
  ['ns', 1n],
];
const SIZE_UNITS: Units = ['TiB', 'GiB', 'MiB', 'KiB'].map((name, index) => [name, 1024n ** BigInt(4 - index)]);
/** The most that `google.protobuf.Duration` holds: 10,000 years. */
const LONGEST_NS = 315_576_000_000n * SECOND_NS;

/** Spellings that older files use. */
const OLD_WORDS = new Map([['persistent', 'guaranteed']]);

export const text: Notation<string> = {
  read(lexer) {
    const pieces: string[] = [];
    do {
      if (lexer.token.kind !== 'string') lexer.unexpected('text in double quotes');
      pieces.push(lexer.take().text);
    } while (lexer.accept('+'));
    return pieces.join('');
  },
  print: printString,
};

/** A name, which needs no quotes if it is one word. */
export const name: Notation<string> = {
  read(lexer) {
    if (lexer.token.kind === 'word') return lexer.take().text;
    return lexer.token.kind === 'string' ? text.read(lexer) : lexer.unexpected('a name');
  },
  print: printString,
};

/** An event type or a wildcard. */
export const typeName: Notation<string> = {
  read: (lexer) => name.read(lexer),
  print: (value) => (isTypeName(value.replace(/(^|::)\*$/, '$1any')) ? value : printString(value)),
};

const boolean = keywords(['false', 'true'].map((word) => [word, word === 'true']));

const decimal: Notation<number> = {
  read: (lexer) => (lexer.token.kind === 'number' ? Number(lexer.take().text) : lexer.unexpected('a number')),
  print: String,
};

const bytes: Notation<Uint8Array> = {
  read(lexer) {
    const { offset } = lexer.token;
    const encoded = text.read(lexer);
    const decoded = Buffer.from(encoded, 'base64');
    if (decoded.toString('base64') !== encoded) lexer.fail(offset, 'This is not base64, or some of it is missing.');
    return new Uint8Array(decoded);
  },
  print(value) {
    const encoded = Buffer.from(value).toString('base64');
    return (encoded.match(/.{1,88}/g) ?? ['']).map(printString).join(' +\n    ');
  },
};

const duration: Notation<Duration> = {
  read(lexer) {
    const nanos = readQuantity(lexer, TIME_UNITS, SECOND_NS, [0n, LONGEST_NS], 'a time from 0 to 10,000 years');
    return create(DurationSchema, { seconds: nanos / SECOND_NS, nanos: Number(nanos % SECOND_NS) });
  },
  print: ({ seconds, nanos }) => printQuantity(seconds * SECOND_NS + BigInt(nanos), TIME_UNITS),
};

const time: Notation<Timestamp> = {
  read(lexer) {
    const { offset } = lexer.token;
    const written = text.read(lexer);
    try {
      return fromJson(TimestampSchema, /^\d{4}-\d\d-\d\d$/.test(written) ? `${written}T00:00:00Z` : written);
    } catch {
      return lexer.fail(
        offset,
        `Expected a time such as "2026-03-01" or "2026-03-01T09:30:00Z", but found ${quote(written)}.`,
      );
    }
  },
  print: (value) => printString(toJson(TimestampSchema, value)),
};

const document: Notation<JsonValue> = {
  read: (lexer) => (lexer.sees('{') ? readJsonValue(lexer) : lexer.unexpected('a JSON object')),
  print: (value) => printJsonValue(value, 4),
};

export const fieldNumber = integer('uint32', []);

/** The notation for a field's value, or for each of its values. Undefined for a message, which is a block. */
export function notationOf(field: DescField): Notation | undefined {
  if (field.enum) return enumeration(field.enum);
  if (field.message?.typeName === DurationSchema.typeName) return duration;
  if (field.message?.typeName === TimestampSchema.typeName) return time;
  if (field.message?.typeName === StructSchema.typeName) return document;
  switch (field.scalar) {
    case undefined:
      return undefined;
    case ScalarType.STRING:
      return text;
    case ScalarType.BOOL:
      return boolean;
    case ScalarType.BYTES:
      return bytes;
    case ScalarType.FLOAT:
    case ScalarType.DOUBLE:
      return decimal;
    default:
      return integer(
        ScalarType[field.scalar].toLowerCase() as IntegerKind,
        /_bytes$/.test(field.name) ? SIZE_UNITS : [],
      );
  }
}

export function isDocument(notation: Notation | undefined): boolean {
  return notation === document;
}

/** Lists choices for a message: `a, b or c`. */
export function oneOf(choices: readonly string[]): string {
  return choices.length > 1 ? `${choices.slice(0, -1).join(', ')} or ${choices.at(-1)}` : choices.join('');
}

/** Keywords ignore case, and `life_cycle` is `lifeCycle`. */
export function foldCase(word: string): string {
  return word.toLowerCase().replaceAll('_', '');
}

function keywords<T>(words: readonly (readonly [string, T])[]): Notation<T> {
  const values = new Map(words.map(([word, value]) => [foldCase(word), value]));
  return {
    read(lexer) {
      const word = foldCase(lexer.token.text);
      const value = values.get(word) ?? values.get(OLD_WORDS.get(word) ?? '');
      if (value === undefined) return lexer.unexpected(oneOf(words.map(([choice]) => choice)));
      lexer.take();
      return value;
    },
    print: (value) => words.find((entry) => entry[1] === value)?.[0] ?? String(value),
  };
}

/** `LIFE_CYCLE_EXPLICIT_DESTROY` is written `ExplicitDestroy`. */
function enumeration({ values }: DescEnum): Notation<number> {
  const wordOf = (constant: string): string =>
    constant.toLowerCase().replace(/(?:^|_)(.)/g, (_, first: string) => first.toUpperCase());
  return keywords(values.filter(({ number }) => number !== 0).map((value) => [wordOf(value.localName), value.number]));
}

function integer(kind: IntegerKind, units: Units): Notation<number | bigint> {
  const range = INTEGER_RANGES[kind];
  return {
    read(lexer) {
      const value = readQuantity(lexer, units, 1n, range, `a whole number from ${range[0]} to ${range[1]}`);
      return kind.endsWith('64') ? value : Number(value);
    },
    print: (value) => printQuantity(BigInt(value), units),
  };
}

/** Reads a number and its unit, if it has one, exactly. */
function readQuantity(lexer: Lexer, units: Units, plain: bigint, range: readonly bigint[], expected: string): bigint {
  const { kind, text: digits, offset } = lexer.token;
  if (kind !== 'number' || /e/i.test(digits)) lexer.unexpected(expected);
  lexer.take();
  let unit = plain;
  if (units.length > 0 && lexer.token.kind === 'word' && !lexer.token.startsLine) {
    const word = foldCase(lexer.token.text);
    const names = units.map(([unitName]) => unitName);
    unit = units[names.map(foldCase).indexOf(word)]?.[1] ?? lexer.unexpected(`one of the units ${oneOf(names)}`);
    lexer.take();
  }
  const [whole, fraction = ''] = digits.split('.');
  const scaled = BigInt(whole + fraction) * unit;
  const divisor = 10n ** BigInt(fraction.length);
  const value = scaled / divisor;
  if (scaled % divisor === 0n && value >= range[0] && value <= range[1]) return value;
  return lexer.fail(
    offset,
    `Expected ${expected}, but found ${quote(lexer.source.text.slice(offset, lexer.takenEnd))}.`,
  );
}

function printQuantity(value: bigint, units: Units): string {
  const unit = value === 0n ? undefined : units.find(([, size]) => value % size === 0n);
  return unit ? `${value / unit[1]} ${unit[0]}` : `${value}`;
}
