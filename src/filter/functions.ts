import { checkLength } from './operators.js';
import type { Operation } from './term.js';
import {
  INDEX_OUT_OF_RANGE,
  type Integer,
  integerOf,
  NO_SUCH_DATE,
  NOT_A_NUMBER,
  NUMBER_OUT_OF_RANGE,
  type ValueType,
} from './value.js';

export interface Signature {
  /** For error messages. */
  readonly usage: string;
  /** For each parameter, the types that it takes. An argument widens to the first that it can. */
  readonly parameters: readonly (readonly ValueType[])[];
  /** How many must be given, if not all. */
  readonly required?: number;
  readonly result: ValueType;
  /** Absent if it depends on how the call is written, and so is the type checker's to supply. */
  readonly operation?: Operation;
}

const STRING = ['string'] as const;
const INTEGER = ['integer'] as const;
const CONVERTIBLE = ['integer', 'double', 'string', 'date'] as const;
const ANY = [...CONVERTIBLE, 'boolean'] as const;

export const FUNCTIONS = {
  charAt: { usage: 'text, index', parameters: [STRING, INTEGER], result: 'char', operation: charAt },
  contains: search('text, part', (text, part) => text.includes(part)),
  startsWith: search('text, prefix', (text, prefix) => text.startsWith(prefix)),
  endsWith: search('text, suffix', (text, suffix) => text.endsWith(suffix)),
  substring: {
    usage: 'text, start[, end]',
    parameters: [STRING, INTEGER, INTEGER],
    required: 2,
    result: 'string',
    operation: substring,
  },
  regexpMatch: { usage: 'text, pattern', parameters: [STRING, STRING], result: 'boolean' },
  toUpperCase: caseChange((text) => text.toUpperCase()),
  toLowerCase: caseChange((text) => text.toLowerCase()),
  toString: { usage: 'value', parameters: [ANY], result: 'string' as const },
  toInt: { usage: 'value', parameters: [CONVERTIBLE], result: 'integer', operation: toIntegerOf(32) },
  toLong: { usage: 'value', parameters: [CONVERTIBLE], result: 'integer', operation: toIntegerOf(64) },
  toDouble: { usage: 'value', parameters: [CONVERTIBLE], result: 'double', operation: toDouble },
  date: {
    usage: 'year, month, day[, hour, minute, second, millisecond]',
    parameters: Array.from({ length: 7 }, () => INTEGER),
    required: 3,
    result: 'date',
    operation: date,
  },
  isSet: { usage: 'path', parameters: [ANY], result: 'boolean' },
  size: { usage: 'path', parameters: [STRING], result: 'integer', operation: characterCount },
} satisfies Record<string, Signature>;

export type FunctionName = keyof typeof FUNCTIONS;

function search(usage: string, operation: (text: string, part: string) => boolean): Signature {
  return { usage, parameters: [STRING, STRING], result: 'boolean', operation };
}

function caseChange(change: (text: string) => string): Signature {
  const operation = (text: string): string => {
    checkLength(text.length);
    const changed = change(text);
    checkLength(changed.length);
    return changed;
  };
  return { usage: 'text', parameters: [STRING], result: 'string', operation };
}

// Positions count code points, as a char holds one. Text without surrogates needs no counting.
const SURROGATE = /[\ud800-\udfff]/;

function widthAt(text: string, offset: number): number {
  return (text.codePointAt(offset) ?? 0) > 0xffff ? 2 : 1;
}

export function characterCount(text: string): number {
  if (!SURROGATE.test(text)) return text.length;
  let count = 0;
  for (let offset = 0; offset < text.length; offset += widthAt(text, offset)) count++;
  return count;
}

/** Where a character starts. The position just past the last one is allowed. */
function offsetOf(text: string, index: Integer): number {
  if (typeof index === 'bigint' || index < 0 || index > text.length) throw INDEX_OUT_OF_RANGE;
  if (!SURROGATE.test(text)) return index;
  let offset = 0;
  for (let passed = 0; passed < index; passed++) offset += widthAt(text, offset);
  if (offset > text.length) throw INDEX_OUT_OF_RANGE;
  return offset;
}

function charAt(text: string, index: Integer): number {
  const codePoint = text.codePointAt(offsetOf(text, index));
  if (codePoint === undefined) throw INDEX_OUT_OF_RANGE;
  return codePoint;
}

function substring(text: string, start: Integer, end?: Integer): string {
  if (end !== undefined && end < start) throw INDEX_OUT_OF_RANGE;
  return text.slice(offsetOf(text, start), end === undefined ? text.length : offsetOf(text, end));
}

// The bound on digits keeps a huge field from being parsed as a bigint.
const INTEGER_TEXT = /^[+-]?\d{1,64}$/;
const DECIMAL_TEXT = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;

function toIntegerOf(bits: number): Operation {
  const bound = 2 ** (bits - 1);
  return (value: Integer | string) => {
    const whole = typeof value === 'string' ? parseInteger(value.trim()) : truncate(value);
    if (!(whole >= -bound && whole < bound)) throw NUMBER_OUT_OF_RANGE;
    return Number.isSafeInteger(whole) ? whole : integerOf(BigInt(whole));
  };
}

function truncate(value: Integer): Integer {
  return typeof value === 'number' ? Math.trunc(value) : value;
}

function parseInteger(text: string): Integer {
  if (!INTEGER_TEXT.test(text)) throw NOT_A_NUMBER;
  const rounded = Number(text);
  return Number.isSafeInteger(rounded) ? rounded : BigInt(text);
}

function toDouble(value: Integer | string): number {
  if (typeof value === 'string' && !DECIMAL_TEXT.test(value.trim())) throw NOT_A_NUMBER;
  return Number(value);
}

/** The least and greatest of each argument of `date`. */
const DATE_RANGES = [
  [1, 9999],
  [1, 12],
  [1, 31],
  [0, 23],
  [0, 59],
  [0, 59],
  [0, 999],
];

function date(...parts: number[]): number {
  if (parts.some((part, i) => part < DATE_RANGES[i][0] || part > DATE_RANGES[i][1])) throw NO_SUCH_DATE;
  const [year, month, day, hour = 0, minute = 0, second = 0, millisecond = 0] = parts;
  // Date.UTC would take the years below 100 to be in the twentieth century.
  const time = new Date(0);
  time.setUTCFullYear(year, month - 1, day);
  if (time.getUTCDate() !== day) throw NO_SUCH_DATE;
  return time.setUTCHours(hour, minute, second, millisecond);
}
