import { isLosslessNumber } from 'lossless-json';
import { quote } from '../base/errors.js';
import { dateFault, type Instant, instantOfMs, isInRange, parseDate } from './dates.js';
import { Fault } from './fault.js';
import { type EnumShape, INTEGER_RANGES, type IntegerKind } from './shape.js';

// What a JSON-like value may be, for each kind of field. The rule: take what has only one meaning, and guess nothing.

const DECIMAL = /^([-+]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([-+]?\d+))?$/i;
const BASE64 = /^[\w+/-]*={0,2}$/;
const NOT_FINITE = ['NaN', 'Infinity', '-Infinity'];

/** A number while it is safe, and a bigint beyond. */
export function toInteger(value: unknown, kind: IntegerKind): number | bigint {
  const integer = wholeNumber(value);
  const [least, greatest] = INTEGER_RANGES[kind];
  // The greatest value of a kind is itself rounded up, and so out of its range.
  const rounded = typeof integer === 'number' && !Number.isSafeInteger(integer);
  if (rounded && integer >= least && integer <= Number(greatest)) {
    throw new Fault(`is ${describe(value)}, which is beyond 2^53 and may already have been rounded. Put it in quotes`);
  }
  if (integer < least || integer > greatest) throw outOfRange(describe(value), least, greatest);
  return integer;
}

function wholeNumber(value: unknown): number | bigint {
  if (typeof value === 'number' && Number.isInteger(value)) return value + 0;
  const text = numberText(value);
  const parts = text === undefined ? null : DECIMAL.exec(text);
  if (!parts) throw mismatch('a whole number', value);
  const [whole, sign, digits, fraction = '', exponent] = parts;
  if (fraction === '' && exponent === undefined && digits.length < 16) return +whole + 0;
  // Worked out on the digits, so that 1e3 and 5.0 are exact and 1.0000000000000000001 is not whole.
  const significant = (digits + fraction).replace(/^0+/, '');
  const length = significant.length - fraction.length + Number(exponent ?? 0);
  if (significant === '') return 0;
  if (length <= 0 || /[^0]/.test(significant.slice(length))) throw mismatch('a whole number', value);
  if (length > 20) return Infinity;
  const integer = BigInt(sign + significant.slice(0, length).padEnd(length, '0'));
  return Number.isSafeInteger(Number(integer)) ? Number(integer) : integer;
}

export function toFloat(value: unknown, kind: 'float' | 'double'): number {
  let number = value;
  if (typeof number !== 'number') {
    const text = numberText(value) ?? '';
    if (NOT_FINITE.includes(text)) return Number(text);
    if (!DECIMAL.test(text)) throw mismatch('a number', value);
    number = Number(text);
  } else if (!Number.isFinite(number)) return number;
  const rounded = kind === 'float' ? Math.fround(Number(number)) : Number(number);
  if (!Number.isFinite(rounded)) throw new Fault(`is ${describe(value)}, which is too large for a ${kind}`);
  return rounded;
}

export function toBoolean(value: unknown): boolean {
  if (value === true || value === 'true') return true;
  if (value === false || value === 'false') return false;
  throw mismatch('true or false', value);
}

/** One character or, as protobuf's JSON has it, a code point. */
export function toChar(value: unknown): number {
  if (typeof value === 'string' && /^\P{Cs}$/u.test(value)) return value.codePointAt(0) ?? 0;
  const isCode = typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= 0x10ffff;
  if (isCode && (value < 0xd800 || value > 0xdfff)) return value;
  throw mismatch('one character or its code point', value);
}

/** A value for a `json` field. Its numbers are doubles, so one that a double would spoil is kept as text, as a long is. */
export function toJsonValue(value: unknown): unknown {
  if (typeof value === 'string' || typeof value === 'boolean' || Array.isArray(value) || isRecord(value)) return value;
  if (typeof value === 'number') return Number.isFinite(value) ? value : String(value);
  if (value === null || value === undefined) return null;
  if (typeof value === 'bigint') return String(value);
  if (isLosslessNumber(value)) return fitsDouble(value.value) ? Number(value.value) : value.value;
  if (value instanceof Date && !Number.isNaN(value.getTime())) return value.toISOString();
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  throw mismatch('a JSON value', value);
}

/** False for an integer beyond 2^53, and for a number that is too large altogether. */
export function fitsDouble(number: string): boolean {
  return /^-?\d+$/.test(number) ? Number.isSafeInteger(Number(number)) : Number.isFinite(Number(number));
}

export function toBytes(value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  if (Array.isArray(value)) return Uint8Array.from(value, toOctet);
  if (typeof value !== 'string' || !BASE64.test(value) || value.replace(/=+$/, '').length % 4 === 1) {
    throw mismatch('base64 text or an array of bytes', value);
  }
  return Buffer.from(value, 'base64');
}

/** Signed or unsigned, as languages differ. */
function toOctet(value: unknown): number {
  const octet = wholeNumber(value);
  if (octet < -128 || octet > 255) throw mismatch('an array of numbers from -128 to 255', value);
  return Number(octet);
}

export function toEnum(value: unknown, shape: EnumShape): number {
  const named = typeof value === 'string' ? shape.numbers.get(value) : undefined;
  if (named !== undefined) return named;
  if (typeof value === 'number' || DECIMAL.test(numberText(value) ?? '')) {
    const number = Number(toInteger(value, 'int32'));
    if (!shape.closed || shape.names.has(number)) return number;
  }
  throw mismatch(`one of ${listed([...shape.numbers.keys()])}`, value);
}

export function toInstant(value: unknown): Instant {
  let instant = typeof value === 'string' ? parseDate(value) : undefined;
  if (instant === undefined) {
    if (value instanceof Date) instant = instantOfMs(value.getTime());
    else if (typeof value === 'string' && !/^-?\d+$/.test(value)) throw dateFault(value);
    else if (typeof value !== 'number' && numberText(value) === undefined) throw mismatch('a date', value);
    else instant = instantOfMs(Number(wholeNumber(value)));
  }
  if (!isInRange(instant)) throw mismatch('a date in the years 1 to 9999', value);
  return instant;
}

/** Whether it is an object with members, and not one of the objects that stand for a single value or a list. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  if (Object.getPrototypeOf(value) === Object.prototype) return true;
  return !(Symbol.iterator in value || value instanceof Date || value instanceof Promise || isLosslessNumber(value));
}

export function mismatch(expected: string, value: unknown): Fault {
  return new Fault(`must be ${expected}, but is ${describe(value)}`);
}

export function outOfRange(value: string, least: number | bigint, greatest: number | bigint): Fault {
  return new Fault(`must be from ${least} to ${greatest}, but is ${value}`);
}

/** Names for a message, cut to a readable number. */
export function listed(names: readonly string[]): string {
  return names.slice(0, 20).join(', ') + (names.length > 20 ? ', …' : '');
}

/** The text of a value that holds a number exactly. */
function numberText(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  if (typeof value === 'bigint') return String(value);
  return isLosslessNumber(value) ? value.value : undefined;
}

function describe(value: unknown): string {
  if (typeof value === 'string') return quote(value);
  if (typeof value === 'number' || typeof value === 'boolean' || value === null) return String(value);
  if (Array.isArray(value)) return 'an array';
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? 'an invalid Date' : 'a Date';
  if (value instanceof Uint8Array) return 'bytes';
  return numberText(value)?.slice(0, 100) ?? (typeof value === 'object' ? 'an object' : typeof value);
}
