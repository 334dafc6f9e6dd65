import type { JsonValue } from '@bufbuild/protobuf';
import { quote } from '../base/errors.js';
import type { Lexer, Token } from './lexer.js';

const CONSTANTS = new Map<string, JsonValue>([
  ['true', true],
  ['false', false],
  ['null', null],
]);

/** Reads any JSON value, such as an infoset. */
export function readJsonValue(lexer: Lexer, depth = 0): JsonValue {
  lexer.count(depth);
  const { kind, text, offset } = lexer.token;
  if (lexer.sees('[')) return Array.from(jsonElements(lexer), () => readJsonValue(lexer, depth + 1));
  if (lexer.sees('{')) {
    return Object.fromEntries(Array.from(jsonKeys(lexer), (key) => [key.text, readJsonValue(lexer, depth + 1)]));
  }
  if (kind === 'string') return lexer.take().text;
  if (kind === 'word' && CONSTANTS.has(text)) return CONSTANTS.get(lexer.take().text) as JsonValue;
  if (kind !== 'number') return lexer.unexpected('a JSON value');
  const number = Number(lexer.take().text);
  const rounded = /^-?\d+$/.test(text) && Number.isFinite(number) && !isWrittenAs(number, text);
  if (rounded || !Number.isFinite(number)) lexer.fail(offset, `A JSON number cannot hold ${text} exactly. Quote it.`);
  return number;
}

/** JavaScript writes a large number with just enough digits to identify it, so an export has those. */
function isWrittenAs(number: number, digits: string): boolean {
  return BigInt(number) === BigInt(digits) || String(number) === digits;
}

/** Steps through an array. The caller reads one value at each step, which gives its offset. */
export function* jsonElements(lexer: Lexer): Generator<number> {
  lexer.expect('[', 'a JSON array');
  while (!lexer.accept(']')) {
    yield lexer.token.offset;
    if (!lexer.sees(']')) lexer.expect(',', '"," or "]"');
  }
}

/** Steps through an object. The caller reads one value at each step, which gives its key. */
export function* jsonKeys(lexer: Lexer): Generator<Token> {
  const seen = new Set<string>();
  lexer.expect('{', 'a JSON object');
  while (!lexer.accept('}')) {
    if (lexer.token.kind !== 'string') lexer.unexpected('a JSON key in double quotes');
    const key = lexer.take();
    if (seen.has(key.text)) lexer.source.error(key.offset, `The key ${quote(key.text)} is given twice.`);
    seen.add(key.text);
    lexer.expect(':');
    yield key;
    if (!lexer.sees('}')) lexer.expect(',', '"," or "}"');
  }
}

/** Text as ADL and JSON write it. What would act on a terminal, or hide in an editor, is escaped. */
export function printString(text: string): string {
  return escapeHidden(JSON.stringify(text));
}

/** The same value always gives the same text: keys are sorted. */
export function printJsonValue(value: JsonValue, indent?: number): string {
  return escapeHidden(JSON.stringify(value, (_, inner: JsonValue) => withSortedKeys(inner), indent));
}

function withSortedKeys(value: JsonValue): JsonValue {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(sortedEntries(value));
}

export function sortedEntries<T>(record: Record<string, T>): [string, T][] {
  return Object.entries(record).sort(([a], [b]) => (a < b ? -1 : 1));
}

export function escapeHidden(json: string): string {
  return json.replace(
    /[\u007f-\u009f\u2028\u2029\u202a-\u202e\u2066-\u2069\ufeff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
