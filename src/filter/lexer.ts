import { quote } from '../base/errors.js';
import type { Source, Span } from './source.js';

export interface Token extends Span {
  /** A `word` may be a keyword; a `name` stood in backticks and never is. */
  readonly kind: 'word' | 'name' | 'integer' | 'decimal' | 'string' | 'char' | 'symbol' | 'end';
  /** For a quoted token, what stood between the quotes, with its escapes resolved. */
  readonly text: string;
}

const SPACE = /\s*/y;
const PATTERNS = [
  ['decimal', /\d*\.\d+(?:e[+-]?\d+)?|\d+e[+-]?\d+/iy],
  ['integer', /0x[\da-f]+|\d+/iy],
  ['word', /[\p{L}_$][\p{L}\p{M}\p{N}_$]*/uy],
  ['symbol', /<<|>>|<=|>=|<>|==|!=|&&|\|\||[-+*/%<>=!~&^|()[\]{}.,:]/y],
] as const;
const ESCAPE = /\\(?:u\{([\da-fA-F]{1,6})\}|u([\da-fA-F]{4})|x([\da-fA-F]{2})|([ntrbf0\\'"`]))/y;
const CONTROL_ESCAPES: Record<string, string> = { n: '\n', t: '\t', r: '\r', b: '\b', f: '\f', 0: '\0' };
const LAST_CODE_POINT = 0x10ffff;

/** Splits a filter into tokens. The last is always `end`. */
export function tokenize(source: Source): Token[] {
  const tokens: Token[] = [];
  for (let position = 0; ;) {
    const start = position + (matchAt(SPACE, source, position)?.[0].length ?? 0);
    if (start === source.text.length) return [...tokens, { kind: 'end', text: '', start, end: start }];
    const token = '"\'`'.includes(source.text[start]) ? quotedToken(source, start) : plainToken(source, start);
    tokens.push(token);
    position = token.end;
  }
}

function matchAt(pattern: RegExp, source: Source, position: number): RegExpExecArray | null {
  pattern.lastIndex = position;
  return pattern.exec(source.text);
}

function plainToken(source: Source, start: number): Token {
  for (const [kind, pattern] of PATTERNS) {
    const text = matchAt(pattern, source, start)?.[0];
    if (text) return { kind, text, start, end: start + text.length };
  }
  const [character] = source.text.slice(start, start + 2);
  const cure = '“”‘’'.includes(character) ? ' Use straight quotes.' : '';
  throw source.error({ start }, `${quote(character)} has no meaning here.${cure}`);
}

function quotedToken(source: Source, start: number): Token {
  const mark = source.text[start];
  let text = '';
  let position = start + 1;
  while (source.text[position] !== mark) {
    if (position >= source.text.length) throw source.error({ start }, `The closing ${mark} is missing.`);
    const [character, length] = source.text[position] === '\\' ? escape(source, position) : [source.text[position], 1];
    text += character;
    position += length;
  }
  const isChar = mark === "'" && [...text].length === 1;
  return { kind: mark === '`' ? 'name' : isChar ? 'char' : 'string', text, start, end: position + 1 };
}

function escape(source: Source, start: number): [character: string, length: number] {
  const match = matchAt(ESCAPE, source, start);
  if (match) {
    const [whole, braced, four, two, letter] = match;
    if (letter) return [CONTROL_ESCAPES[letter] ?? letter, whole.length];
    const codePoint = parseInt(braced ?? four ?? two, 16);
    if (codePoint <= LAST_CODE_POINT) return [String.fromCodePoint(codePoint), whole.length];
  }
  throw source.error({ start }, 'This is not an escape. For a backslash, as in a regular expression, write two.');
}
