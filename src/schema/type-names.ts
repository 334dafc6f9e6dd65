import { quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { isPlainName } from '../base/plain-name.js';

const SEGMENT_RULE = 'letters, digits, _ and $, and start with neither a digit nor _';

/** Any JSON key can name a field, if it is text and not too long. */
export function isFieldName(name: string): boolean {
  return fits(name) && !/\p{Cs}/u.test(name);
}

export function isTypeName(name: string): boolean {
  return fits(name) && name.split('::').every(isPlainName);
}

export function checkFieldName(name: string): void {
  if (!isFieldName(name)) throw invalid('field name', name, 'It has half of a surrogate pair, which is not text.');
}

/** `what` is for other names that follow the same rule: scopes and infosets. */
export function checkTypeName(name: string, what = 'event type name'): void {
  if (!isTypeName(name)) throw invalid(what, name, `Its parts are joined by "::", must have only ${SEGMENT_RULE}.`);
}

/** Checks a type's name, or a wildcard: `Air::*` or `*`. */
export function checkTypePattern(pattern: string): void {
  if (pattern === '*' || (isWildcard(pattern) && isTypeName(scopeOf(pattern)))) return;
  if (!pattern.includes('*')) return checkTypeName(pattern);
  throw invalid('wildcard', pattern, 'Write * alone, or after a scope as in Shop::*.');
}

export function isWildcard(pattern: string): boolean {
  return pattern === '*' || pattern.endsWith('::*');
}

/** Whether a name or a wildcard covers a type. A wildcard covers inner scopes too, but never a `Broker::` type. */
export function matchesType(pattern: string, name: string): boolean {
  if (!isWildcard(pattern)) return pattern === name;
  return name.startsWith(pattern.slice(0, -1)) && !isSystemTypeName(name);
}

/** Every wildcard that covers a type, widest first. */
export function wildcardsOf(name: string): string[] {
  if (isSystemTypeName(name)) return [];
  const segments = name.split('::');
  return segments.map((_, count) => [...segments.slice(0, count), '*'].join('::'));
}

export function isSystemTypeName(name: string): boolean {
  return name.startsWith('Broker::');
}

/** All but the last segment. Empty for a name of one segment. */
export function scopeOf(name: string): string {
  return name.slice(0, Math.max(0, name.lastIndexOf('::')));
}

export function baseNameOf(name: string): string {
  return name.slice(name.lastIndexOf(':') + 1);
}

function fits(name: string): boolean {
  return Buffer.byteLength(name) <= LIMITS.typeNameBytes;
}

function invalid(what: string, name: string, rule: string): WaybillError {
  const fault = fits(name) ? `is not allowed. ${rule}` : `is longer than ${LIMITS.typeNameBytes} bytes.`;
  return new WaybillError('INVALID_NAME', `The ${what} ${quote(name)} ${fault}`, { name: name.slice(0, 300) });
}
