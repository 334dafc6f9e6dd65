import { quote, type WaybillError } from '../base/errors.js';
import type { Schema } from '../schema/schema.js';
import type { EnumShape } from '../schema/shape.js';
import { apply, isFloat, stringOf, typeName, typesFor, unify, widen } from './conversions.js';
import { type FunctionName, FUNCTIONS, type Signature } from './functions.js';
import { comparableAs, convertible, isJson, readAs } from './json.js';
import { BINARY_OPERATORS, type Overloads, UNARY_OPERATORS } from './operators.js';
import { hasElements, Paths } from './paths.js';
import { Regexps } from './regexps.js';
import type { Source, Span } from './source.js';
import { suggestion } from './suggestion.js';
import type { Arithmetic, Binary, Call, Comparison, Expression, Literal, Unary } from './syntax.js';
import { constant, enumOf, type Operation, type Term } from './term.js';
import { integerOf, isInIntegerRange, type ValueType } from './value.js';

const ORDERED: readonly ValueType[] = ['integer', 'double', 'string', 'date'];
const CONVERSIONS: readonly FunctionName[] = ['toString', 'toInt', 'toLong', 'toDouble'];
const FUNCTION_NAMES = Object.keys(FUNCTIONS) as FunctionName[];

/** Checks a condition against an event type, or against the envelope alone. */
export function check(
  source: Source,
  condition: Expression,
  schema: Schema | undefined,
): { term: Term; hasKeyPaths: boolean } {
  const checker = new Checker(source, schema);
  return { term: checker.condition(condition), hasKeyPaths: checker.paths.hasKeyPaths };
}

function spanOf({ start, end }: Span): Span {
  return { start, end };
}

function isComparison(operator: Comparison | Arithmetic): operator is Comparison {
  return !(operator in BINARY_OPERATORS);
}

/** A constant that meets a float is rounded as the float was, or `price = 0.1` would never hold. */
function roundedFor(other: Term, term: Term): Term {
  return isFloat(other) && term.kind === 'constant' ? apply('double', Math.fround, [term], term.span) : term;
}

class Checker {
  readonly paths: Paths;
  private readonly regexps: Regexps;

  constructor(
    private readonly source: Source,
    schema: Schema | undefined,
  ) {
    this.paths = new Paths(source, schema, (key, types) => this.convert(this.term(key), types, 'This subscript'));
    this.regexps = new Regexps(source);
  }

  condition(expression: Expression): Term {
    const term = this.term(expression);
    if (term.type === 'boolean') return term;
    if (isJson(term)) return readAs(term, 'boolean');
    const problem = `A condition must be true or false, but ${this.describe(term)}.`;
    throw this.source.error(expression, `${problem} Compare it with something.`);
  }

  private term(node: Expression): Term {
    switch (node.kind) {
      case 'literal':
        return this.literal(node);
      case 'path':
        return this.paths.value(this.paths.resolve(node), spanOf(node));
      case 'unary':
        return this.unary(node);
      case 'binary':
        return isComparison(node.operator) ? this.relation(node, node.operator) : this.arithmetic(node, node.operator);
      case 'call':
        return this.call(node);
      default: {
        const args = node.terms.map((term) => this.condition(term));
        return { kind: node.kind, type: 'boolean', args, span: spanOf(node) };
      }
    }
  }

  private literal(node: Literal): Term {
    const { form, text } = node;
    const span = spanOf(node);
    if (form === 'boolean') return constant(form, text === 'true', span);
    if (form === 'string') return constant(form, text, span);
    if (form === 'char') return constant(form, text.codePointAt(0) ?? 0, span);
    if (form === 'decimal' && Number.isFinite(Number(text))) return constant('double', Number(text), span);
    if (form === 'integer' && isInIntegerRange(BigInt(text))) return constant(form, integerOf(BigInt(text)), span);
    throw this.source.error(node, `The number does not fit in ${form === 'integer' ? '64 bits' : 'a double'}.`);
  }

  private unary(node: Unary): Term {
    const operand = this.term(node.operand);
    const overloads = UNARY_OPERATORS[node.operator];
    for (const type of typesFor([operand], Object.keys(overloads) as ValueType[])) {
      const widened = widen(operand, type);
      if (widened) return apply(type, overloads[type as keyof Overloads] as Operation, [widened], spanOf(node));
    }
    const needs = { not: 'a boolean', '~': 'an integer', '-': 'a number' }[node.operator];
    const cure = node.operator === 'not' ? ' It binds tighter than a comparison, so use parentheses: not (a = b).' : '';
    throw this.source.error(node, `"${node.operator}" needs ${needs}, but ${this.describe(operand)}.${cure}`);
  }

  private arithmetic(node: Binary, operator: Arithmetic): Term {
    const [left, right] = [this.term(node.left), this.term(node.right)];
    const overloads = BINARY_OPERATORS[operator];
    const unified = unify(left, right, Object.keys(overloads) as ValueType[]);
    if (!unified) throw this.mismatch(node, left, right);
    const [type, ...args] = unified;
    return apply(type, overloads[type as keyof Overloads] as Operation, args, spanOf(node));
  }

  private relation(node: Binary, operator: Comparison): Term {
    const [left, right] = this.typed(node, this.comparands(node));
    const unified = unify(left, right, operator === '=' || operator === '!=' ? [...ORDERED, 'boolean'] : ORDERED);
    if (!unified) throw this.mismatch(node, left, right);
    const args = [roundedFor(right, unified[1]), roundedFor(left, unified[2])] as const;
    return { kind: 'relation', type: 'boolean', operator, args, span: spanOf(node) };
  }

  /** A value within `json` is compared as the type of the other side. */
  private typed(node: Binary, [left, right]: [Term, Term]): [Term, Term] {
    if (isJson(left) && isJson(right)) {
      const problem = 'Both sides are json, so it is not known what to compare them as.';
      throw this.source.error(node.operatorSpan, `${problem} Convert one with toString, toLong or toDouble.`);
    }
    return [
      isJson(left) ? comparableAs(left, right.type) : left,
      isJson(right) ? comparableAs(right, left.type) : right,
    ];
  }

  /** Checks both sides of a comparison, reading the side opposite an enum as one of its names if it can be. */
  private comparands({ left, right }: Binary): [Term, Term] {
    const opposite = (other: Term, node: Expression): Term => {
      const shape = enumOf(other);
      const name = shape && this.enumNameIn(node);
      return shape && name !== undefined ? this.enumValue(shape, name, node) : this.term(node);
    };
    if (this.enumNameIn(left) !== undefined && this.enumNameIn(right) === undefined) {
      const second = this.term(right);
      return [opposite(second, left), second];
    }
    const first = this.term(left);
    return [first, opposite(first, right)];
  }

  /** Quoted text, or a bare word that is not a field. */
  private enumNameIn(node: Expression): string | undefined {
    if (node.kind === 'literal') return node.form === 'string' || node.form === 'char' ? node.text : undefined;
    if (node.kind !== 'path' || node.inEnvelope || node.steps.length > 1) return undefined;
    const [step] = node.steps;
    return step.kind === 'name' && !this.paths.isField(step.text) ? step.text : undefined;
  }

  private enumValue(shape: EnumShape, name: string, node: Expression): Term {
    const number = shape.numbers.get(name);
    if (number !== undefined) return constant('integer', number, spanOf(node));
    throw this.source.error(
      node,
      `${shape.name} has no value ${quote(name)}. ${suggestion(name, shape.numbers.keys())}`,
    );
  }

  private call(node: Call): Term {
    const [name, signature] = this.signatureOf(node);
    const span = spanOf(node);
    const [first] = node.args;
    const place = first.kind === 'path' && (name === 'isSet' || name === 'size') && this.paths.resolve(first);
    if (name === 'isSet') {
      if (place) return this.paths.measure(place, name, span);
      throw this.source.error(first, 'isSet takes the path of a field, without quotes.');
    }
    if (place && (hasElements(place.shape) || place.inJson)) return this.paths.measure(place, 'size', span);

    const given = place ? [this.paths.value(place, spanOf(first))] : node.args.map((arg) => this.term(arg));
    if (CONVERSIONS.includes(name) && isJson(given[0])) given[0] = convertible(given[0], name === 'toString');
    const args = given.map((arg, i) => this.convert(arg, signature.parameters[i], `Argument ${i + 1} of ${name}`));
    if (name === 'regexpMatch') return apply('boolean', this.matcher(args[1]), [args[0]], span);
    if (!signature.operation) return stringOf(given[0], span);
    const term = apply(signature.result, signature.operation, args, span);
    if (name === 'date' && term.kind !== 'constant' && args.every((arg) => arg.kind === 'constant')) {
      throw this.source.error(node, `There is no such date. Write date(${signature.usage}), January being 1.`);
    }
    return term;
  }

  private signatureOf({ name: written, args }: Call): [FunctionName, Signature] {
    const name = FUNCTION_NAMES.find((known) => known.toLowerCase() === written.text.toLowerCase());
    if (!name) {
      const problem = `There is no function ${quote(written.text)}. ${suggestion(written.text, FUNCTION_NAMES)}`;
      throw this.source.error(written, problem);
    }
    const signature: Signature = FUNCTIONS[name];
    const most = signature.parameters.length;
    if (args.length >= (signature.required ?? most) && args.length <= most) return [name, signature];
    throw this.source.error(written, `The number of arguments is wrong. Write ${name}(${signature.usage}).`);
  }

  private matcher(pattern: Term): Operation {
    if (pattern.kind === 'constant') return this.regexps.compile(pattern.value as string, pattern.span);
    throw this.source.error(pattern.span, 'The pattern must be written in the filter, not taken from the event.');
  }

  private convert(term: Term, types: readonly ValueType[], role: string): Term {
    for (const type of types) {
      const widened = widen(term, type);
      if (widened) return widened;
    }
    throw this.source.error(
      term.span,
      `${role} must be ${types.map(typeName).join(' or ')}, but ${this.describe(term)}.`,
    );
  }

  private mismatch(node: Binary, left: Term, right: Term): WaybillError {
    const operator = this.source.quote(node.operatorSpan);
    const problem = `${operator} does not apply here: ${this.describe(left)} and ${this.describe(right)}.`;
    return this.source.error(node.operatorSpan, `${problem} ${cureFor(node, [left.type, right.type])}`.trimEnd());
  }

  private describe(term: Term): string {
    return `${this.source.quote(term.span)} is ${typeName(term.type)}`;
  }
}

function cureFor({ operator, left }: Binary, types: ValueType[]): string {
  const compares = isComparison(operator);
  if (types.includes('boolean')) {
    if (left.kind === 'unary' && left.operator === 'not') return 'Use parentheses: not (a = b).';
    if ('&^|'.includes(operator))
      return `It binds looser than a comparison, so use parentheses: (a ${operator} b) = c.`;
    return compares && left.kind === 'binary' ? 'Comparisons do not chain: write a < b and b < c.' : '';
  }
  if (types.includes('date')) return compares ? 'Write a date as date(2001, 3, 1).' : 'toLong gives its milliseconds.';
  if (types.includes('string')) return 'Convert with toString, toLong or toDouble.';
  return 'Convert a double with toLong.';
}
