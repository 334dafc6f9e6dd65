import { LIMITS } from '../base/limits.js';
import type { Arithmetic, UnaryOperator } from './syntax.js';
import type { Operation } from './term.js';
import { DIVISION_BY_ZERO, type Integer, integerOf, NUMBER_OUT_OF_RANGE, STRING_TOO_LONG } from './value.js';

/** What an operator does for each type of operand that it takes. The result has the same type. */
export type Overloads = Partial<Record<'boolean' | 'integer' | 'double' | 'string', Operation>>;

type IntegerOperation = (a: Integer, b: Integer) => Integer;

/** Tries plain numbers first, and turns to bigints only when that gives no safe integer. */
function exact(fast: (a: number, b: number) => number, slow: (a: bigint, b: bigint) => bigint): IntegerOperation {
  return (a, b) => {
    if (typeof a === 'number' && typeof b === 'number') {
      const result = fast(a, b);
      if (Number.isSafeInteger(result)) return result;
    }
    return integerOf(slow(BigInt(a), BigInt(b)));
  };
}

/** JavaScript's bit operators take 32 bits, so a safe integer goes through them in two halves. */
function bitwise(fast: (a: number, b: number) => number, slow: (a: bigint, b: bigint) => bigint): IntegerOperation {
  const half = 2 ** 32;
  return exact((a, b) => fast(Math.floor(a / half), Math.floor(b / half)) * half + (fast(a, b) >>> 0), slow);
}

function divisor<T extends Integer>(value: T): T {
  if (value === 0 || value === 0n) throw DIVISION_BY_ZERO;
  return value;
}

function shiftCount<T extends Integer>(value: T): T {
  if (value < 0 || value > 63) throw NUMBER_OUT_OF_RANGE;
  return value;
}

/** Checks the length of a string that is about to be built. */
export function checkLength(length: number): void {
  if (length > LIMITS.filterStringLength) throw STRING_TOO_LONG;
}

function join(a: string, b: string): string {
  checkLength(a.length + b.length);
  return a + b;
}

const sum = (a: number, b: number): number => a + b;
const difference = (a: number, b: number): number => a - b;
const product = (a: number, b: number): number => a * b;
const quotient = (a: number, b: number): number => a / divisor(b);
const remainder = (a: number, b: number): number => a % divisor(b);
const subtract = exact(difference, (a, b) => a - b);

export const BINARY_OPERATORS: Record<Arithmetic, Overloads> = {
  '+': { integer: exact(sum, (a, b) => a + b), double: sum, string: join },
  '-': { integer: subtract, double: difference },
  '*': { integer: exact(product, (a, b) => a * b), double: product },
  '/': {
    integer: exact(
      (a, b) => (a - remainder(a, b)) / b,
      (a, b) => a / divisor(b),
    ),
    double: quotient,
  },
  '%': { integer: exact(remainder, (a, b) => a % divisor(b)), double: remainder },
  '<<': {
    integer: exact(
      (a, b) => a * 2 ** shiftCount(b),
      (a, b) => a << shiftCount(b),
    ),
  },
  '>>': {
    integer: exact(
      (a, b) => Math.floor(a / 2 ** shiftCount(b)),
      (a, b) => a >> shiftCount(b),
    ),
  },
  '&': {
    boolean: (a: boolean, b: boolean) => a && b,
    integer: bitwise(
      (a, b) => a & b,
      (a, b) => a & b,
    ),
  },
  '^': {
    boolean: (a: boolean, b: boolean) => a !== b,
    integer: bitwise(
      (a, b) => a ^ b,
      (a, b) => a ^ b,
    ),
  },
  '|': {
    boolean: (a: boolean, b: boolean) => a || b,
    integer: bitwise(
      (a, b) => a | b,
      (a, b) => a | b,
    ),
  },
};

export const UNARY_OPERATORS: Record<UnaryOperator, Overloads> = {
  not: { boolean: (a: boolean) => !a },
  '~': { integer: (a: Integer) => subtract(-1, a) },
  '-': { integer: (a: Integer) => subtract(0, a), double: (a: number) => -a },
};
