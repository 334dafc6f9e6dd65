import { quote, type WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { type Token, tokenize } from './lexer.js';
import type { Source, Span } from './source.js';
import type { Binary, Expression, Hints, Name, Path, Subscript, Syntax, UnaryOperator } from './syntax.js';

/** Binary operators, from the loosest to the tightest. */
const LEVELS = ['or', 'and', '|', '^', '&', '= !=', '< <= > >=', '<< >>', '+ -', '* / %'];
const PRECEDENCE = new Map(LEVELS.flatMap((level, rank) => level.split(' ').map((operator) => [operator, rank])));
const SYNONYMS = new Map(Object.entries({ '||': 'or', '&&': 'and', '==': '=', '!': 'not' }));
const HINTS = ['localOnly', 'includeDeliver', 'deadLetterOnly'] as const;

/** What to write in place of the operators that people bring from SQL, JMS selectors and Integration Server triggers. */
const FOREIGN_OPERATORS = new Map([
  ['<>', 'Write != for "not equal".'],
  ['in', 'Write a = 1 or a = 2.'],
  ['between', 'Write a >= 1 and a <= 2.'],
  ['like', 'Use startsWith, endsWith, contains or regexpMatch.'],
  ['is', 'Use isSet(a) to ask whether a field is set.'],
  ['l_equals', 'Write a = "text".'],
  ['l_not_equals', 'Write a != "text".'],
  ['l_less_than', 'Write a < "text".'],
  ['l_less_or_equal', 'Write a <= "text".'],
  ['l_greater_than', 'Write a > "text".'],
  ['l_greater_or_equal', 'Write a >= "text".'],
]);

export function parse(source: Source): Syntax {
  if (Buffer.byteLength(source.text) > LIMITS.filterBytes) {
    const { read } = new TextEncoder().encodeInto(source.text, new Uint8Array(LIMITS.filterBytes));
    const problem = `The filter is longer than ${LIMITS.filterBytes} bytes. Split it over several subscriptions.`;
    throw source.error({ start: read }, problem);
  }
  return new Parser(source).filter();
}

/** A token as an operator or keyword, in its one spelling. Empty for literals and quoted names. */
function spelling(token: Token): string {
  if (token.kind === 'word') return token.text.toLowerCase();
  return token.kind === 'symbol' ? (SYNONYMS.get(token.text) ?? token.text) : '';
}

/** For a field between percent signs, as in `%order/region% L_EQUALS "north"`. */
function triggerAdvice(rest: string): string | undefined {
  const [, path, operator = ''] = /^%([^%\s][^%]*)%\s*(\w+)?/.exec(rest) ?? [];
  if (!path) return undefined;
  const advice = `Name a field without the percent signs of an Integration Server trigger, as in ${quote(path.replaceAll('/', '.'))}.`;
  const cure = FOREIGN_OPERATORS.get(operator.toLowerCase());
  return cure ? `${advice} There is no ${operator}. ${cure}` : advice;
}

class Parser {
  private readonly tokens: Token[];
  private position = 0;
  private nesting = 0;

  constructor(private readonly source: Source) {
    this.tokens = tokenize(source);
  }

  filter(): Syntax {
    const condition = this.next.kind === 'end' || this.at('{') ? undefined : this.expression();
    const hints: Hints = { localOnly: false, includeDeliver: false, deadLetterOnly: false };
    const expected = this.at('{') ? 'the end, since hints come last' : 'an operator';
    while (this.accept('{')) this.hintBlock(hints);
    if (this.next.kind !== 'end') throw this.unexpected(expected);
    return { condition, hints };
  }

  private hintBlock(hints: Hints): void {
    const form = 'a hint in the form {hint:LocalOnly=true}';
    this.expect('hint', form);
    this.expect(':', form);
    do {
      const hint = HINTS.find((name) => this.accept(name.toLowerCase()));
      if (!hint) throw this.unexpected('LocalOnly, IncludeDeliver or DeadLetterOnly');
      this.expect('=', form);
      hints[hint] = this.accept('true');
      if (!hints[hint]) this.expect('false', 'true or false');
    } while (this.accept(','));
    this.expect('}');
  }

  /** Reads operands joined by operators of at least the given rank. */
  private expression(lowestRank = 0): Expression {
    let left = this.unary();
    for (;;) {
      const operator = spelling(this.next);
      const rank = PRECEDENCE.get(operator);
      if (rank === undefined || rank < lowestRank) return left;
      left = operator === 'and' || operator === 'or' ? this.junction(operator, left, rank) : this.binary(left, rank);
    }
  }

  private junction(kind: 'and' | 'or', first: Expression, rank: number): Expression {
    const operands = [first];
    while (this.accept(kind)) operands.push(this.expression(rank + 1));
    const terms = operands.flatMap((operand) => (operand.kind === kind ? operand.terms : [operand]));
    return { kind, terms, ...this.extent(first, terms) };
  }

  private binary(left: Expression, rank: number): Expression {
    const operatorSpan = this.take();
    const operator = spelling(operatorSpan) as Binary['operator'];
    const right = this.expression(rank + 1);
    return { kind: 'binary', operator, operatorSpan, left, right, ...this.extent(left, [left, right]) };
  }

  private unary(): Expression {
    if (!this.at('not') && !this.at('~') && !this.at('-')) return this.postfix();
    const token = this.take();
    const operand = this.nested(() => this.unary());
    return { kind: 'unary', operator: spelling(token) as UnaryOperator, operand, ...this.extent(token, [operand]) };
  }

  private postfix(): Expression {
    let target = this.primary();
    for (;;) {
      if (this.accept('.')) {
        const name = this.name('the name of a field or a function');
        target = this.at('(') ? this.call(target, name, [target]) : this.extend(target, name);
      } else if (this.at('[')) {
        const { start } = this.take();
        const key = this.nested(() => this.expression());
        target = this.extend(target, { kind: 'subscript', key, start, end: this.expect(']').end });
      } else {
        return target;
      }
    }
  }

  private extend(target: Expression, step: Name | Subscript): Path {
    if (target.kind !== 'path')
      throw this.source.error(step, `${this.source.quote(target)} has no fields or elements.`);
    const children = step.kind === 'subscript' ? [target, step.key] : [target];
    return { ...target, steps: [...target.steps, step], ...this.extent(target, children) };
  }

  private primary(): Expression {
    const token = this.next;
    const { kind, text } = token;
    if (this.accept('(')) {
      const inner = this.nested(() => this.expression());
      return { ...inner, start: token.start, end: this.expect(')').end };
    }
    if (this.accept('true') || this.accept('false')) {
      return { kind: 'literal', form: 'boolean', text: text.toLowerCase(), ...this.extent(token, []) };
    }
    if (kind === 'integer' || kind === 'decimal' || kind === 'string' || kind === 'char') {
      return { kind: 'literal', form: kind, text, ...this.extent(this.take(), []) };
    }
    const name = this.name('a field, a value or a function');
    if (this.at('(')) return this.call(name, name, []);
    const inEnvelope = kind === 'word' && text === '_env';
    return { kind: 'path', inEnvelope, steps: inEnvelope ? [] : [name], ...this.extent(name, []) };
  }

  private call(first: Span, name: Name, args: Expression[]): Expression {
    this.expect('(');
    if (!this.at(')')) {
      do args.push(this.nested(() => this.expression()));
      while (this.accept(','));
    }
    this.expect(')', '"," or ")"');
    return { kind: 'call', name, args, ...this.extent(first, args) };
  }

  private name(expected: string): Name {
    if (this.next.kind !== 'word' && this.next.kind !== 'name') throw this.unexpected(expected);
    return { ...this.take(), kind: 'name' };
  }

  /** Bounds the parser's own recursion, which parentheses deepen without adding a node. */
  private nested(read: () => Expression): Expression {
    if (++this.nesting > LIMITS.filterDepth) throw this.tooDeep();
    const expression = read();
    this.nesting--;
    return expression;
  }

  /** The place and depth of a node that ends at the last token taken. Bounds chains such as `a + b + c + …` too. */
  private extent(first: Span, children: readonly Expression[]): Span & { depth: number } {
    const depth = children.reduce((deepest, child) => Math.max(deepest, child.depth + 1), 0);
    if (depth > LIMITS.filterDepth) throw this.tooDeep();
    return { start: first.start, end: this.tokens[this.position - 1].end, depth };
  }

  private tooDeep(): WaybillError {
    const problem = `The filter nests deeper than ${LIMITS.filterDepth} levels.`;
    return this.source.error(this.next, `${problem} Each operator in a chain is a level, except "and" and "or".`);
  }

  private get next(): Token {
    return this.tokens[this.position];
  }

  private take(): Token {
    return this.tokens[this.position++];
  }

  private at(text: string): boolean {
    return spelling(this.next) === text;
  }

  private accept(text: string): boolean {
    const found = this.at(text);
    if (found) this.position++;
    return found;
  }

  private expect(text: string, expected = `"${text}"`): Token {
    if (!this.at(text)) throw this.unexpected(expected);
    return this.take();
  }

  private unexpected(expected: string): WaybillError {
    const found = this.next.kind === 'end' ? 'the filter ends' : `found ${this.source.quote(this.next)}`;
    const cure = FOREIGN_OPERATORS.get(spelling(this.next)) ?? triggerAdvice(this.source.text.slice(this.next.start));
    return this.source.error(this.next, `Expected ${expected}, but ${found}.${cure ? ` ${cure}` : ''}`);
  }
}
