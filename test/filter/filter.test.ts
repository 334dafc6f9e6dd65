import { describe, expect, test } from 'vitest';
import { compileFilter } from '../../src/filter/filter.js';
import { LIMITS } from '../../src/base/limits.js';
import { outcome, SAMPLE, subjectOf, TICKET } from './subjects.js';

const FIELDS = {
  count: 7,
  id: '9007199254740993',
  price: 2.5,
  weight: 0.1,
  name: 'Hello',
  city: 'a😀b',
  grade: 'A',
  urgent: true,
  date: '2001-03-01T12:30:15.250Z',
  scores: [2, 0, 30],
  grid: [[1], [2, 3]],
  blob: [1, -1],
  owner: { name: 'Ada', not: 1 },
  lines: [{ sku: 'x' }, { sku: 'y' }],
  true: 2,
  or: 3,
  größe: 4,
};
const ENVELOPE = {
  publisher: 'shop',
  destination: 'desk',
  tag: 0,
  trackId: 't',
  replyTo: 'r',
  errorsTo: 'e',
  appSequence: 1,
  appLastSequence: 2,
  orderingKey: 'k',
  headers: { region: 'eu', blank: '' },
  eventId: 'e1',
  publisherIdentity: { user: 'ada' },
  receiveTime: { seconds: 86_400n, nanos: 5_000_000 },
  sequence: 2n ** 64n - 1n,
  route: [{ broker: 'north' }],
};

/** Each filter must hold, and its negation must not. */
function rules(table, subject, schema = SAMPLE) {
  test.each(Object.entries(table))('%s', (_, texts) => {
    for (const text of texts) {
      expect(outcome(text, subject(), schema), text).toBe(true);
      expect(outcome(`not (${text})`, subject(), schema), text).toBe(false);
    }
  });
}

describe('the language', () => {
  rules(
    {
      'operators bind in the stated order': [
        '~1 * 2 = -4',
        '1 + 2 * 3 = 7',
        '1 << 1 + 1 = 4',
        '1 < 1 << 1',
        'true = 1 < 2',
        'not (false = false & false)',
        '(1 ^ 3 & 2) = 3',
        '(1 | 1 ^ 1) = 1',
        'not (true | true and false)',
        'true or true and false',
        '10 - 3 - 2 = 5',
        '-name.size() = -5',
      ],
      'operators have two spellings': ['count == 7 && !false', 'false || count != 8'],
      'keywords and functions ignore case': ['TRUE And NOT False oR false', 'STARTSWITH(name, "H")'],
      'numbers may be hexadecimal or have exponents': ['0xFF = 255', '25e-1 = price', '.5 = 0.5', '010 = 10'],
      'text takes backslash escapes': [String.raw`"\x41\u0042\u{43}" = "ABC"`, String.raw`'\n' = 10 and '\'' = "'"`],
      'longer text in single quotes is a string': ["name = 'Hello'", "size('') = 0"],
      'a char is a number, and a string beside a string': [
        "grade = 'A' and grade + 1 = 66",
        'grade = "A"',
        `name + '!' = "Hello!"`,
        "startsWith(name, 'H')",
      ],
      'numbers widen': ['count = 7.0', 'count + price = 9.5', 'count / 2.0 = 3.5', 'id = 9007199254740992.0'],
      'integer division truncates': ['count / 2 = 3', '-count / 2 = -3', '-count % 2 = -1'],
      'a long is exact': [
        'id = 9007199254740993 and id != 9007199254740992',
        'id - 1 = 9007199254740992 and id % 10 = 3',
        '2147483647 + count = 2147483654',
        '(id & 1) = 1 and id >> 53 = 1',
      ],
      'a constant is rounded to meet a float': ['weight = 0.1', '0.1 >= weight', 'toString(weight) = "0.1"'],
      'strings join and compare': ['name + " " + owner.name = "Hello Ada"', 'name < "hello"'],
      'paths count from zero': ['scores[0] = 2', 'lines[1].sku = "y"', 'grid[1][1] = 3', 'blob[1] = -1'],
      'a subscript may be computed': ['scores[size(scores) - 1] = 30', 'scores[scores[_env.appSeqn]] = 2'],
      'a field may have any name': ['`true` = 2', 'or = 3 or false', 'owner.not = 1', 'größe = 4'],
      'strings can be searched': ['contains(name, "ell")', 'not startsWith(name, "e")', 'endsWith(name, "lo")'],
      'a function can be called as a method': ['name.contains("ell")', 'lines[0].sku.toUpperCase().endsWith("X")'],
      'a substring excludes its end': ['substring(name, 1, 3) = "el"', 'substring(name, 5) = ""'],
      'positions count characters': ["charAt(city, 1) = '😀'", 'substring(city, 2) = "b"', 'size(city) = 3'],
      'case can be changed': ['toUpperCase(name) = "HELLO"', 'toLowerCase(name) = "hello"'],
      'a regular expression is unanchored': ['regexpMatch(name, "l+")', 'not regexpMatch(name, "^l")'],
      'values convert': [
        'toString(id) = "9007199254740993" and toString(urgent) = "true" and toString(grade) = "A"',
        'toInt(-price) = -2 and toInt(" 12 ") = 12 and toLong("9007199254740993") = id',
        'toDouble("2.5") = price and toDouble(count) / 2 = 3.5',
      ],
      'dates are in UTC, and January is 1': [
        'date = date(2001, 3, 1, 12, 30, 15, 250)',
        'date > date(2001, 3, 1) and date < date(2001, 3, 1, 13)',
        'toLong(date(1970, 1, 2)) = 86400000',
        'toString(date(50, 1, count)) = "0050-01-07T00:00:00.000Z"',
      ],
      'size counts elements': ['size(scores) = 3', 'grid[1].size() = 2', 'size(blob) = 2'],
      'isSet knows what is there': ['isSet(owner) and isSet(scores[1])', 'not isSet(small) and not isSet(scores[3])'],
      '"and" and "or" stop early': ['urgent or count / 0 = 1', 'not (false and scores[9] = 1)', 'true or 1 / 0 = 1'],
      'the envelope has the names of webMethods Broker': [
        '_env.pubId = "shop" and _env.destId = "desk" and _env.appSeqn = 1 and _env.appLastSeqn = 2',
        '_env.pubSeqn = 18446744073709551615 and _env.recvTime = date(1970, 1, 2, 0, 0, 0, 5)',
      ],
      'the envelope has its JSON names': [
        '_env.publisher + _env.trackId + _env.replyTo + _env.errorsTo + _env.orderingKey = "shoptrek"',
        '_env.eventId = "e1" and _env.publisherIdentity.user = "ada" and isSet(_env.tag)',
        'size(_env.route) = 1 and _env.route[0].broker = "north" and not isSet(_env.route[1].broker)',
      ],
      'headers are a map': [
        '_env.headers["region"] = "eu" and size(_env.headers) = 2 and isSet(_env.headers["blank"])',
        '_env.headers["constructor"] = "" and not isSet(_env.headers["__proto__"])',
      ],
    },
    () => subjectOf(FIELDS, ENVELOPE),
  );

  rules(
    {
      'an unset field reads as zero': [
        'count = 0 and id = 0 and price = 0 and name = "" and not urgent and grade = 0',
        'owner.name = "" and date = date(1970, 1, 1) and size(scores) = 0 and not isSet(scores)',
      ],
      'an unset envelope field reads as zero': [
        '_env.tag = 0 and _env.publisherIdentity.user = "" and toLong(_env.recvTime) = 0',
        'not (isSet(_env.tag) or isSet(_env.trackId) or isSet(_env.headers) or isSet(_env.pubSeqn))',
      ],
    },
    () => subjectOf({}),
  );

  const ticket = { status: 'OPEN', serial: '18446744073709551615', labels: { a: 'b' }, votes: { 5: 1 }, note: 'OPEN' };
  rules(
    {
      'an enum compares with its name': ['status = "OPEN"', "status != 'X'", 'OPEN = status', 'status < CLOSED'],
      'an enum is also a number and a string': ['status = 1', 'status = note', 'status.startsWith("OP")'],
      'an unsigned long is exact': ['serial = 18446744073709551615 and serial > 0'],
      'a map is read by key': ['labels["a"] = "b" and votes[5] = 1', 'labels["z"] = "" and not isSet(labels["z"])'],
      'a message may contain itself': ['parent.parent.status = NEW'],
    },
    () => subjectOf(ticket, {}, TICKET),
    TICKET,
  );
});

describe('a run-time error', () => {
  test.each([
    'count / small = 0',
    'count % 0 = 0',
    'price / 0 > 0',
    'scores[3] = 0',
    'scores[-1] = 0',
    'scores[id] = 0',
    'size(grid[2]) = 0',
    '_env.route[0].broker = ""',
    'charAt(name, 5) = 0',
    'charAt(city, 3) = 0',
    'substring(name, 3, 2) = ""',
    'substring(city, 0, 4) = ""',
    'toInt(name) = 0',
    'toDouble("") = 0',
    'toInt(id) = 0',
    'id * id = 0',
    'count << 64 = 0',
    'date(2001, 2, count * 4 + 1) = date',
  ])('in %s is no match, even when negated', (text) => {
    expect(outcome(text, subjectOf(FIELDS))).toBe('error');
    expect(outcome(`not (${text})`, subjectOf(FIELDS))).toBe('error');
  });

  test('is counted, and does not affect the next event', () => {
    const filter = compileFilter('10 / count = 5', SAMPLE);
    expect([0, 2, 0, 3].map((count) => filter.matches(subjectOf({ count })))).toEqual([false, true, false, false]);
    expect(filter.errors).toBe(2);
  });

  test('stops a string from growing past the limit', () => {
    const name = 'ß'.repeat(LIMITS.filterStringLength / 2);
    expect(outcome('name + name != ""', subjectOf({ name }))).toBe(true);
    expect(outcome('name + name + "!" != ""', subjectOf({ name }))).toBe('error');
    expect(outcome('toUpperCase(name + "!") != ""', subjectOf({ name }))).toBe('error');
  });
});

test('a pattern that makes other engines backtrack for ever gets its answer', () => {
  expect(outcome('regexpMatch(name, "^(a+)+$")', subjectOf({ name: `${'a'.repeat(5000)}!` }))).toBe(false);
});

test('a thousand alternatives are not too deep', () => {
  const text = Array.from({ length: 1000 }, (_, i) => `id=${i}`).join(' or ');
  expect([999, 1000].map((id) => outcome(text, subjectOf({ id })))).toEqual([true, false]);
});

test.each(['', ' \n', '{hint:LocalOnly=true}'])('%j matches every event', (text) => {
  expect(outcome(text, subjectOf({}))).toBe(true);
});

test('hints follow the condition', () => {
  const none = { localOnly: false, includeDeliver: false, deadLetterOnly: false };
  const hintsOf = (text) => compileFilter(text, SAMPLE).hints;
  expect(hintsOf('name = "{hint:LocalOnly=true}"')).toEqual(none);
  expect(hintsOf('urgent {hint:DeadLetterOnly=true}')).toEqual({ ...none, deadLetterOnly: true });
  expect(hintsOf('{HINT: localonly = TRUE} {hint:IncludeDeliver=false}')).toEqual({ ...none, localOnly: true });
  expect(hintsOf('{hint:LocalOnly=false, IncludeDeliver=true}')).toEqual({ ...none, includeDeliver: true });
});

test('a wildcard filter on the publisher touches neither payload nor envelope', () => {
  expect(compileFilter('_env.pubId = "shop"', undefined).matches({ publisher: 'shop' })).toBe(true);
});

describe('an explanation', () => {
  test.each([
    ['count = 7 and price > 3 and name = "x"', 'price > 3', 'price is 2.5'],
    ['urgent and (name = "x" or name = city)', '(name = "x" or name = city)', 'name is "Hello", city is "a😀b"'],
    ['date < date(2001, 1, 1)', 'date < date(2001, 1, 1)', 'date is 2001-03-01T12:30:15.250Z'],
    ['count / small = 1', 'count / small = 1', 'division by zero: count is 7, small is unset and reads as 0'],
    ['scores[5] = 1', 'scores[5] = 1', 'an index is out of range: scores[5] does not exist'],
    ['1 = 2 {hint:LocalOnly=true}', '1 = 2', 'it is false for every event'],
  ])('of %s names the term and its values', (text, term, detail) => {
    const filter = compileFilter(text, SAMPLE);
    expect(filter.explain(subjectOf(FIELDS))).toEqual({ matched: false, term, detail });
    expect(filter.errors).toBe(0);
  });

  test('of a match names no term', () => {
    expect(compileFilter('urgent', SAMPLE).explain(subjectOf(FIELDS))).toEqual({ matched: true });
  });
});
