import { quote } from '../base/errors.js';
import { parseDate } from '../schema/dates.js';
import type { Subject } from './subject.js';
import type { Reading, Term } from './term.js';
import { integerOf, isInIntegerRange, type Value, type ValueType, WRONG_JSON_TYPE } from './value.js';

// A value within `json` has no type until the event comes. It is read as whatever its place in the filter asks for.

/** How a `json` field keeps an integer beyond 2^53. */
const LARGE_INTEGER = /^-?[1-9]\d{15,19}$/;

/** Each gives NaN for a value of another type, which is neither equal to anything, nor less, nor greater. */
const READERS: Partial<Record<ValueType, (value: Value | undefined) => Value>> = {
  boolean: (value = false) => (typeof value === 'boolean' ? value : NaN),
  string: (value = '') => (typeof value === 'string' ? value : NaN),
  integer: (value = 0) => numberOf(value),
  double: (value = 0) => Number(numberOf(value)),
  date: (value) => {
    if (value === undefined) return 0;
    const instant = typeof value === 'string' ? parseDate(value) : undefined;
    return instant ? instant.seconds * 1000 + Math.floor(instant.nanos / 1e6) : NaN;
  },
};

function numberOf(value: Value): number | bigint {
  if (typeof value === 'number')
    return Number.isSafeInteger(Math.trunc(value)) || !Number.isFinite(value) ? value : exact(BigInt(value));
  return typeof value === 'string' && LARGE_INTEGER.test(value) && !Number.isSafeInteger(Number(value))
    ? exact(BigInt(value))
    : NaN;
}

function exact(value: bigint): number | bigint {
  return isInIntegerRange(value) ? integerOf(value) : Number(value);
}

export function isJson(term: Term): term is Reading & { type: 'json' } {
  return term.kind === 'reading' && term.type === 'json';
}

/** For a comparison, in which a value of another type is simply different. */
export function comparableAs(reading: Reading, other: ValueType): Reading {
  const type = other === 'char' || other === 'enum' ? 'string' : other;
  const [json, convert] = [reading.json!, READERS[type]!];
  return { ...reading, type, id: reading.id && `${type} ${reading.id}`, read: (subject) => convert(json(subject)) };
}

/** For an operator or a function, to which a value of another type is a run-time error. */
export function readAs(reading: Reading, type: ValueType): Reading {
  const { read } = comparableAs(reading, type);
  const isWrong = (value: Value): boolean =>
    typeof value === 'number' && (type === 'integer' ? !Number.isSafeInteger(value) : Number.isNaN(value));
  return checked({ ...reading, type, read }, isWrong);
}

/** For a conversion, which takes the scalar as it is. */
export function convertible(reading: Reading, toText: boolean): Reading {
  const json = reading.json!;
  const read = (subject: Subject): Value => json(subject) ?? (toText ? '' : 0);
  return checked(
    { ...reading, type: 'string', read },
    (value) => Number.isNaN(value) || (!toText && typeof value === 'boolean'),
  );
}

function checked(reading: Reading, isWrong: (value: Value) => boolean): Reading {
  const read = (subject: Subject): Value => {
    const value = reading.read(subject);
    if (isWrong(value)) throw WRONG_JSON_TYPE;
    return value;
  };
  return { ...reading, id: undefined, read };
}

/** What an explanation says of a value. */
export function describeJson(value: Value | undefined): string {
  if (value === undefined) return 'is unset';
  if (Number.isNaN(value)) return 'is an object or an array';
  return `is ${typeof value === 'string' ? quote(value) : String(value)}`;
}
