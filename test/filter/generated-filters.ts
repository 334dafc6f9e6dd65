import fc from 'fast-check';

// Few distinct values, so that equalities often hold, and the edges of 32, 53 and 64 bits.
const small = fc.integer({ min: -2, max: 3 });
const edges = [31n, 32n, 53n, 62n].flatMap((bits) => [
  2n ** bits - 1n,
  2n ** bits,
  2n ** bits + 1n,
  -(2n ** bits) - 1n,
]);
const long = fc.oneof(
  { arbitrary: small.map(BigInt), weight: 4 },
  { arbitrary: fc.constantFrom(...edges, 2n ** 63n - 1n, -(2n ** 63n), 40n, 63n), weight: 2 },
  { arbitrary: fc.maxSafeInteger().map(BigInt), weight: 1 },
);
const double = fc.constantFrom(0, 1, 2, -1.5, 0.1, 2 ** 53, 1e300);
const text = fc.constantFrom('', 'a', 'ab', 'AB', 'straße', 'a😀b', '2', ' -1', '9007199254740993');

const optional = (fields) => fc.record(fields, { requiredKeys: [], noNullPrototype: true });

export const events = fc.tuple(
  optional({
    count: small,
    id: long.map(String),
    price: double,
    name: text,
    city: text,
    grade: fc.constantFrom('a', 'A', '😀'),
    urgent: fc.boolean(),
    owner: optional({ name: text }),
    scores: fc.array(small, { maxLength: 4 }),
  }),
  optional({ publisher: text, tag: small, headers: optional({ k: text }) }),
);

const literal = (values) => values.map((value) => ['literal', value]);
const field = (...names) => fc.constantFrom(...names).map((name) => ['field', name]);
const node = (operators, ...operands) => fc.tuple(fc.constantFrom(...operators.split(' ')), ...operands);

const integerField = field('count', 'id', 'scores[1]', 'size(scores)', '_env.tag');
const stringField = field('name', 'city', 'owner.name', '_env.pubId', '_env.publisher', '_env.headers["k"]');
const booleanField = field('urgent', 'isSet(count)', 'isSet(scores[0])');
const COMPARISONS = '= != < <= > >=';

function expressions(depth) {
  const leaves = {
    integer: fc.oneof(integerField, literal(long)),
    double: fc.oneof(field('price'), literal(double)),
    string: fc.oneof(stringField, literal(text)),
    boolean: fc.oneof(booleanField, literal(fc.boolean())),
  };
  if (depth === 0) return leaves;
  const { integer, double: real, string, boolean } = expressions(depth - 1);
  const integral = fc.oneof({ arbitrary: integer, weight: 6 }, field('grade'), node('charAt', string, integer));
  const number = fc.oneof(integral, real);
  const often = (arbitrary) => ({ arbitrary, weight: 4 });
  return {
    integer: fc.oneof(
      often(leaves.integer),
      often(node('+ - * / % << >> & ^ |', integral, integral)),
      node('negate ~ score', integer),
      node('toInt toLong', fc.oneof(number, string)),
      node('size', string),
    ),
    double: fc.oneof(
      often(leaves.double),
      node('+ - * / %', real, number),
      node('+ - * / %', number, real),
      node('negate', real),
      node('toDouble', number),
    ),
    string: fc.oneof(
      often(leaves.string),
      node('+', string, string),
      node('toUpperCase', string),
      node('toString', fc.oneof(integer, real, boolean)),
      node('substring', string, integer, integer),
    ),
    boolean: fc.oneof(
      leaves.boolean,
      often(node(COMPARISONS, number, number)),
      node(COMPARISONS, string, string),
      node('contains startsWith endsWith', string, string),
      often(node('and or', boolean, boolean)),
      node('= != & ^ |', boolean, boolean),
      node('not', boolean),
    ),
  };
}

export const integerExpressions = expressions(2).integer;
export const filters = expressions(4).boolean;

const equalities = fc.oneof(
  ...[
    [integerField, fc.oneof(long, double)],
    [field('price'), fc.oneof(long, double)],
    [stringField, text],
    [booleanField, fc.boolean()],
  ].map(([fields, values]) =>
    fc
      .tuple(fields, fc.array(fc.tuple(literal(values), fc.boolean()), { minLength: 1, maxLength: 4 }))
      .map(([path, choices]) =>
        choices
          .map(([value, swapped]) => (swapped ? ['=', value, path] : ['=', path, value]))
          .reduce((left, right) => ['or', left, right]),
      ),
  ),
);

/** Mostly what the index files, with some that only look like it. */
export const indexableFilters = fc
  .array(fc.oneof({ arbitrary: equalities, weight: 4 }, node('or', equalities, equalities), expressions(2).boolean), {
    minLength: 1,
    maxLength: 3,
  })
  .map((terms) => terms.reduce((left, right) => ['and', left, right]));
