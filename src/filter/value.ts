/**
 * A value at run time. An integer is a number while it is safe and a bigint only beyond, so equal integers are `===`
 * and ordinary events allocate nothing. A char is its code point, an enum its number and a date its epoch milliseconds.
 */
export type Value = boolean | number | bigint | string;
export type Integer = number | bigint;
export type ValueType = 'boolean' | 'integer' | 'double' | 'char' | 'enum' | 'string' | 'date' | 'json';

/** Why a filter has no answer for one event. It never leaves this folder. */
export class Fault extends Error {}

// Made once: a stack trace for each failing event would cost more than routing it.
export const DIVISION_BY_ZERO = new Fault('division by zero');
export const INDEX_OUT_OF_RANGE = new Fault('an index is out of range');
export const NUMBER_OUT_OF_RANGE = new Fault('a number is out of range');
export const NOT_A_NUMBER = new Fault('the text is not a number of that type');
export const WRONG_JSON_TYPE = new Fault('a json value is of another type');
export const NO_SUCH_DATE = new Fault('there is no such date');
export const STRING_TOO_LONG = new Fault('a string would be too long');

/** From the least `long` to the greatest `uint64`, so that every integer field fits. */
export function isInIntegerRange(value: bigint): boolean {
  return value >= -0x8000_0000_0000_0000n && value <= 0xffff_ffff_ffff_ffffn;
}

/** Brings an integer to its one representation. */
export function integerOf(value: bigint): Integer {
  const rounded = Number(value);
  if (Number.isSafeInteger(rounded)) return rounded;
  if (!isInIntegerRange(value)) throw NUMBER_OUT_OF_RANGE;
  return value;
}
