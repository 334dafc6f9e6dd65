import { quote } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Source } from './source.js';

export interface Token {
  /** A `bad` token is a fault that has been reported. */
  readonly kind: 'word' | 'number' | 'string' | 'mark' | 'bad' | 'end';
  /** For a string, its value. */
  readonly text: string;
  readonly offset: number;
  readonly startsLine: boolean;
}

/** Thrown, once its fault is reported, to leave a statement that cannot be understood. It never leaves the parser. */
export class Abandoned extends Error {}

// Repetition is bounded, above any legal length, so that no input can overflow the stack of the regular expression engine.
const WORD = /(?:[\p{L}\p{M}\p{N}_$*]|::){1,2048}/uy;
const NUMBER = /-?\d{1,400}(?:\.\d{1,400})?(?:[eE][+-]?\d{1,3})?/y;
const STRING_STOP = /["\\\r\n]/g;
const LINE_END = /[\r\n]/g;
const MARKS = '{}[]<>=;,:+';
const HINTS: readonly [RegExp, string][] = [
  [/`/, ' Take out any Markdown fence around the file.'],
  [/['‘’“”„]/, ' Put text in straight double quotes.'],
  [/#/, ' A comment starts with //.'],
  [/[-.@/()]/, ' A name with this character must be in double quotes, and that of a type cannot have it.'],
  [/\0/, ' The file may be UTF-16 without a byte order mark. Save it as UTF-8.'],
];

/** The tokens of ADL, which include those of JSON, read one at a time. */
export class Lexer {
  /** The next token to be taken. */
  token: Token;
  /** Braces that have been taken and are still open. */
  depth = 0;
  /** Where the last token that was taken ends. */
  takenEnd = 0;
  private at = 0;
  private items = 0;
  private quietUntil = -1;

  constructor(readonly source: Source) {
    this.token = this.scan();
  }

  take(): Token {
    const taken = this.token;
    if (this.sees('{')) this.depth++;
    else if (this.sees('}')) this.depth--;
    this.takenEnd = this.at;
    this.token = this.scan();
    return taken;
  }

  get ended(): boolean {
    return this.token.kind === 'end';
  }

  sees(mark: string): boolean {
    return this.token.kind === 'mark' && this.token.text === mark;
  }

  accept(mark: string): boolean {
    if (!this.sees(mark)) return false;
    this.take();
    return true;
  }

  expect(mark: string, expected = `"${mark}"`): void {
    if (!this.accept(mark)) this.unexpected(expected);
  }

  /** Takes the semicolon that ends a statement. One that was merely forgotten does not cost the next statement. */
  endStatement(): void {
    if (this.accept(';')) return;
    if (!this.token.startsLine && !this.sees('}') && !this.ended) this.unexpected('";"');
    this.source.error(this.takenEnd, 'A ";" is missing here.');
  }

  unexpected(expected: string): never {
    const { kind, text, offset } = this.token;
    if (kind === 'bad') throw new Abandoned();
    // The message may go to a log, so it does not repeat what may be a password.
    if (/password"?\s*[=:]?\s*$/i.test(this.source.text.slice(Math.max(offset - 64, 0), offset)))
      return this.fail(offset, `Expected ${expected}.`);
    const found = kind === 'end' ? 'the end of the file' : `${kind === 'string' ? 'the text ' : ''}${quote(text)}`;
    return this.fail(offset, `Expected ${expected}, but found ${found}.`);
  }

  fail(offset: number, message: string): never {
    this.source.error(offset, message);
    throw new Abandoned();
  }

  /** Counts one thing that takes memory, at a level of nesting. */
  count(depth = this.depth): void {
    const { offset } = this.token;
    if (depth > LIMITS.configDepth) this.fail(offset, `This is nested more than ${LIMITS.configDepth} levels deep.`);
    if (++this.items !== LIMITS.configItems + 1) return;
    this.at = this.source.text.length;
    this.token = this.scan();
    this.fail(offset, `The file has more than ${LIMITS.configItems} statements and values. Split it.`);
  }

  private scan(): Token {
    const { text } = this.source;
    const startsLine = this.skipBlanks();
    const offset = this.at;
    const token = (kind: Token['kind'], value: string): Token => ({ kind, text: value, offset, startsLine });
    if (offset >= text.length || this.source.full) return token('end', '');
    if (text[offset] === '"') {
      const value = this.scanString();
      return value === undefined ? token('bad', '') : token('string', value);
    }
    if (MARKS.includes(text[offset])) return token('mark', text[this.at++]);
    if (this.match(NUMBER)) return token('number', text.slice(offset, this.at));
    if (this.match(WORD)) return token('word', text.slice(offset, this.at));
    const character = String.fromCodePoint(text.codePointAt(offset)!);
    this.at += character.length;
    const hint = HINTS.find(([pattern]) => pattern.test(character))?.[1] ?? '';
    // One report a line: the rest is most likely the other quote, or more of the same.
    if (startsLine || offset > this.quietUntil) {
      this.source.error(offset, `The character ${quote(character)} does not belong here.${hint}`);
      this.quietUntil = this.find(LINE_END, offset);
    }
    return token('bad', character);
  }

  private match(pattern: RegExp): boolean {
    pattern.lastIndex = this.at;
    if (!pattern.test(this.source.text)) return false;
    this.at = pattern.lastIndex;
    return true;
  }

  /** Where a one-character pattern next matches, or else the end of the text. */
  private find(pattern: RegExp, from: number): number {
    pattern.lastIndex = from;
    return pattern.test(this.source.text) ? pattern.lastIndex - 1 : this.source.text.length;
  }

  /** Passes white space and comments, and tells whether a line ended among them. */
  private skipBlanks(): boolean {
    const { text } = this.source;
    let lineEnded = false;
    while (this.at < text.length) {
      const character = text[this.at];
      if (character === '\n' || character === '\r') lineEnded = true;
      if (character === ' ' || /\s/.test(character)) this.at++;
      else if (text.startsWith('//', this.at)) this.at = this.find(LINE_END, this.at);
      else if (text.startsWith('/*', this.at)) {
        const end = text.indexOf('*/', this.at + 2);
        if (end < 0) this.source.error(this.at, 'This comment is never closed with */.');
        this.at = end < 0 ? text.length : end + 2;
      } else break;
    }
    return lineEnded;
  }

  private scanString(): string | undefined {
    const { source } = this;
    const { text } = source;
    const start = this.at;
    let end = this.find(STRING_STOP, start + 1);
    const escaped = text[end] === '\\';
    while (text[end] === '\\') end = this.find(STRING_STOP, end + (/[\r\n]/.test(text[end + 1]) ? 1 : 2));
    this.at = text[end] === '"' ? end + 1 : end;
    if (text[end] !== '"') {
      source.error(start, 'This text has no closing quote on its line. Write a line break as \\n.');
      return undefined;
    }
    const value = escaped ? unescape(text.slice(start, end + 1)) : text.slice(start + 1, end);
    if (value !== undefined && !/\p{Cs}/u.test(value)) return value;
    const fault = value ? 'half of a Unicode surrogate pair.' : 'an unknown escape. Write a backslash as \\\\.';
    source.error(start, `This text has ${fault}`);
    return undefined;
  }
}

function unescape(quoted: string): string | undefined {
  try {
    return JSON.parse(quoted.replaceAll('\t', '\\t')) as string;
  } catch {
    return undefined;
  }
}
