import { LosslessNumber, parse } from 'lossless-json';
import { randomUUID } from 'node:crypto';
import { messageOf, quote } from '../../base/errors.js';
import { KiB } from '../../base/limits.js';
import type { EventText } from './event-splitter.js';

/** A fault in the JSON of one event. */
export class JsonFault extends Error {}

/** The parser builds a string a character at a time, at some 30 bytes each, so large events get their strings back later. */
const LARGE_EVENT = 256 * KiB;
const LONG_STRING = 64;

/** Parses one event. A number that JavaScript might round stays text, in a LosslessNumber. */
export function parseEvent(event: EventText): Record<string, unknown> {
  const large = event.text.length > LARGE_EVENT;
  try {
    const [text, restore] = large ? withoutLongStrings(event.text) : [event.text];
    return parse(text, restore, { parseNumber, onDuplicateKey }) as Record<string, unknown>;
  } catch (error) {
    if (error instanceof JsonFault) throw error;
    const [, fault, position] = /^(.*?)(?: at position (\d+))?$/s.exec(messageOf(error))!;
    if (position === undefined || large) throw new JsonFault(`The event is not valid JSON: ${fault.slice(0, 200)}.`);
    const at = Number(position);
    throw new JsonFault(`The event is not valid JSON, at ${placeOf(event, at)}: ${causeOf(event.text, at) ?? fault}.`);
  }
}

/** `10.0` stays text too, so that `type infer` can tell it from `10`. */
function parseNumber(text: string): number | LosslessNumber {
  return text.length < 16 && !/e|\.0+$/i.test(text) ? Number(text) : new LosslessNumber(text);
}

function onDuplicateKey({ key }: { key: string }): never {
  throw new JsonFault(`The field ${quote(key)} is given twice, with different values.`);
}

/** Names the usual slips, of which the parser says only what it expected instead. */
function causeOf(text: string, position: number): string | undefined {
  const [before, rest] = [text.slice(0, position).trimEnd(), text.slice(position)];
  const bare = /^(NaN|Infinity|None|True|False|undefined)\b/.exec(rest)?.[0];
  if (bare) return `JSON has no ${bare}. Write ${/^(NaN|Inf)/.test(bare) ? 'it in quotes' : 'true, false or null'}`;
  if (rest.startsWith('\0')) return 'the file may be UTF-16 without a byte order mark. Save it as UTF-8';
  if (/^[\r\n]/.test(rest)) return 'a string has no closing quote on its line';
  if (/^['‘“]/.test(rest)) return 'JSON needs straight double quotes';
  return before.endsWith(',') && /^[}\]]/.test(rest) ? 'the last member has a comma after it' : undefined;
}

function placeOf({ text, line, column }: EventText, position: number): string {
  const lines = text.slice(0, position).split(/\r\n?|\n/);
  return `line ${line + lines.length - 1}, column ${(lines.length > 1 ? 1 : column) + [...lines.at(-1)!].length}`;
}

/** The text with a token in place of each long string value, and a reviver that undoes that. */
function withoutLongStrings(text: string): [string, (key: string, value: unknown) => unknown] {
  const marker = randomUUID();
  const strings: unknown[] = [];
  const stop = /\\.|"/gs;
  const keyEnd = /\s*:/y;
  let [kept, keptEnd, start] = ['', 0, -1];
  for (let match = stop.exec(text); match; match = stop.exec(text)) {
    if (match[0] !== '"') continue;
    keyEnd.lastIndex = stop.lastIndex;
    if (start >= 0 && match.index - start > LONG_STRING && !keyEnd.test(text)) {
      kept += `${text.slice(keptEnd, start)}"${marker}${strings.length}"`;
      strings.push(JSON.parse(text.slice(start, (keptEnd = stop.lastIndex))));
    }
    start = start < 0 ? match.index : -1;
  }
  const isToken = (value: unknown): value is string => typeof value === 'string' && value.startsWith(marker);
  return [
    kept + text.slice(keptEnd),
    (_, value) => (isToken(value) ? strings[Number(value.slice(marker.length))] : value),
  ];
}
