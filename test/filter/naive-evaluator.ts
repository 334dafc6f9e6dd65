// The language again, as plainly as it can be written and sharing nothing with src/filter. A tree is
// [operator, ...operands]. Integers are always bigints, doubles numbers, and events the objects that were generated.

class NoAnswer extends Error {}

function fail() {
  throw new NoAnswer();
}

const ranged = (value, least = -(2n ** 63n), most = 2n ** 64n - 1n) => (value < least || value > most ? fail() : value);
const nonZero = (value) => (Number(value) === 0 ? fail() : value);
const whole = (value) => {
  if (typeof value === 'string') return /^\s*[-+]?[0-9]+\s*$/.test(value) ? BigInt(value) : fail();
  if (typeof value === 'number') return Number.isFinite(value) ? BigInt(Math.trunc(value)) : fail();
  return value;
};

const FIELDS = {
  count: (event) => BigInt(event.count ?? 0),
  id: (event) => BigInt(event.id ?? 0),
  price: (event) => event.price ?? 0,
  name: (event) => event.name ?? '',
  city: (event) => event.city ?? '',
  grade: (event) => BigInt(event.grade?.codePointAt(0) ?? 0),
  urgent: (event) => event.urgent ?? false,
  'owner.name': (event) => event.owner?.name ?? '',
  'scores[1]': (event) => BigInt(event.scores?.[1] ?? fail()),
  'size(scores)': (event) => BigInt(event.scores?.length ?? 0),
  'isSet(count)': (event) => event.count !== undefined,
  'isSet(scores[0])': (event) => event.scores?.[0] !== undefined,
  '_env.pubId': (_, envelope) => envelope.publisher ?? '',
  '_env.publisher': (_, envelope) => envelope.publisher ?? '',
  '_env.tag': (_, envelope) => BigInt(envelope.tag ?? 0),
  '_env.headers["k"]': (_, envelope) => envelope.headers?.k ?? '',
};

const BINARY = {
  '*': (a, b) => a * b,
  '/': (a, b) => a / nonZero(b),
  '%': (a, b) => a % nonZero(b),
  '+': (a, b) => a + b,
  '-': (a, b) => a - b,
  '<<': (a, b) => a << ranged(b, 0n, 63n),
  '>>': (a, b) => a >> ranged(b, 0n, 63n),
  '<': (a, b) => a < b,
  '<=': (a, b) => a <= b,
  '>': (a, b) => a > b,
  '>=': (a, b) => a >= b,
  '=': (a, b) => a === b,
  '!=': (a, b) => a !== b,
  '&': (a, b) => (typeof a === 'boolean' ? a && b : a & b),
  '^': (a, b) => (typeof a === 'boolean' ? a !== b : a ^ b),
  '|': (a, b) => (typeof a === 'boolean' ? a || b : a | b),
};

const CALLS = {
  not: (a) => !a,
  negate: (a) => -a,
  '~': (a) => ~a,
  contains: (a, b) => a.indexOf(b) >= 0,
  startsWith: (a, b) => a.slice(0, b.length) === b,
  endsWith: (a, b) => b === '' || a.slice(-b.length) === b,
  toUpperCase: (a) => a.toUpperCase(),
  toString: (a) => `${a}`,
  toInt: (a) => ranged(whole(a), -(2n ** 31n), 2n ** 31n - 1n),
  toLong: (a) => ranged(whole(a), -(2n ** 63n), 2n ** 63n - 1n),
  toDouble: (a) => Number(a),
  size: (a) => BigInt([...a].length),
  charAt: (a, i) => BigInt(([...a][Number(i)] ?? fail()).codePointAt(0)),
  substring: (a, i, j) => (i < 0 || i > j || j > [...a].length ? fail() : [...a].slice(Number(i), Number(j)).join('')),
};

function evaluate([operator, ...operands], event, envelope) {
  const value = (tree) => evaluate(tree, event, envelope);
  if (operator === 'literal') return operands[0];
  if (operator === 'field') return FIELDS[operands[0]](event, envelope);
  if (operator === 'score') return BigInt(event.scores?.[Number(value(operands[0]))] ?? fail());
  if (operator === 'and') return value(operands[0]) && value(operands[1]);
  if (operator === 'or') return value(operands[0]) || value(operands[1]);
  let values = operands.map(value);
  const isBinary = Object.hasOwn(BINARY, operator);
  if (isBinary && values.some((each) => typeof each === 'number')) values = values.map(Number);
  const result = (isBinary ? BINARY : CALLS)[operator](...values);
  return typeof result === 'bigint' ? ranged(result) : result;
}

/** True, false, or 'error' for a run-time error. */
export function naiveOutcome(tree, event, envelope) {
  try {
    return evaluate(tree, event, envelope);
  } catch (error) {
    if (error instanceof NoAnswer) return 'error';
    throw error;
  }
}

const TIGHTEST_FIRST = ['* / %', '+ -', '<< >>', '< <= > >=', '= !=', '&', '^', '|', 'and', 'or'];
const looseness = ([operator]) => TIGHTEST_FIRST.findIndex((level) => level.split(' ').includes(operator));

/** Writes a tree with only the parentheses that precedence demands. */
export function textOf(tree) {
  const [operator, ...operands] = tree;
  const [first, second] = operands;
  const within = (inner, loosest) => (looseness(inner) > loosest ? `(${textOf(inner)})` : textOf(inner));
  if (operator === 'field') return first;
  if (operator === 'score') return `scores[${textOf(first)}]`;
  if (operator === 'literal') {
    if (typeof first === 'number') return first.toExponential();
    return typeof first === 'string' ? JSON.stringify(first) : String(first);
  }
  const prefix = { not: 'not ', negate: '-', '~': '~' }[operator];
  if (typeof prefix === 'string') return prefix + within(first, -1);
  if (looseness(tree) < 0) return `${operator}(${operands.map(textOf).join(', ')})`;
  return `${within(first, looseness(tree))} ${operator} ${within(second, looseness(tree) - 1)}`;
}
