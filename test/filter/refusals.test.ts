import { expect, test } from 'vitest';
import { compileFilter } from '../../src/filter/filter.js';
import { LIMITS } from '../../src/base/limits.js';
import { outcome, SAMPLE, subjectOf, TICKET } from './subjects.js';

function refusal(text, schema) {
  try {
    compileFilter(text, schema);
  } catch (error) {
    expect(error.reason, error.stack).toBe('INVALID_FILTER');
    return error;
  }
  return expect.unreachable('The filter was accepted.');
}

/** In `marked`, ▸ stands before the character that the error must point at. */
function expectRefusal(marked, advice, schema) {
  const error = refusal(marked.replace('▸', ''), schema);
  const column = [...marked].indexOf('▸') + 1;
  expect(error.message).toContain(advice);
  expect(error.message).toContain(`column ${column} `);
  expect(error.metadata).toEqual({ column: String(column) });
}

test.each([
  ['count >▸', 'the filter ends'],
  ['(count > 1▸', 'Expected ")"'],
  ['count > 1▸)', 'Expected an operator'],
  ['name = ▸"open', 'closing " is missing'],
  ['name = ▸“x”', 'straight quotes'],
  ['name = "😀" and ▸#', 'no meaning'],
  ['regexpMatch(name, "▸\\d")', 'write two'],
  ['count ▸<> 1', 'Write !='],
  ['count ▸IN (1, 2)', 'a = 1 or a = 2'],
  ['name ▸like "a%"', 'startsWith'],
  ['name = ▸null', 'isSet'],
  ['id = ▸18446744073709551616', '64 bits'],
  ['price = ▸1e999', 'a double'],
  ['{hint:▸Local=true}', 'LocalOnly, IncludeDeliver or DeadLetterOnly'],
  ['{hint:LocalOnly=▸1}', 'true or false'],
  ['{hint:LocalOnly=true} ▸urgent', 'hints come last'],
  ['▸not count = 1', 'not (a = b)'],
  ['count ▸& 1 = 1', '(a & b) = c'],
  ['1 < count ▸< 5', 'do not chain'],
  ['▸count', 'Compare it'],
  ['urgent and ▸name', 'true or false'],
  ['count ▸= "7"', 'Convert with'],
  ['name ▸+ 1 = ""', 'toString'],
  ['date ▸> "2001-01-01"', 'date(2001, 3, 1)'],
  ['price ▸<< 1 = 2', 'toLong'],
  ['urgent ▸< true', 'is a boolean'],
  ['▸-name = 1', 'needs a number'],
  ['▸cuont = 1', 'Test::Sample has no field "cuont". Did you mean "count"?'],
  ['▸NAME = ""', 'Did you mean "name"?'],
  ['owner.▸telephone = 1', 'The names are name, not.'],
  ['city = ▸Bergen', 'Text goes in quotes'],
  ['_env.▸pubid = ""', 'Did you mean "pubId"?'],
  ['▸_env = 1', 'Name one of its fields'],
  ['lines.▸sku = ""', 'Pick an element'],
  ['▸scores = 1', 'size()'],
  ['name▸[0] = 1', 'charAt'],
  ['scores[▸"a"] = 1', 'must be an integer'],
  ['toString(id).▸length = 1', 'has no fields'],
  ['▸startWith(name, "a")', 'Did you mean "startsWith"?'],
  ['▸constructor(name)', 'no function'],
  ['▸contains(name)', 'contains(text, part)'],
  ['contains(name, ▸1)', 'Argument 2 of contains must be a string'],
  ['isSet(▸"name")', 'without quotes'],
  ['date > ▸date(2001, 2, 29)', 'no such date'],
  ['date > ▸date(2001, 0, 1)', 'January being 1'],
  ['regexpMatch(name, ▸"(a")', 'missing closing )'],
  ['regexpMatch(name, ▸"(?=a)")', 'RE2'],
  ['regexpMatch(name, ▸city)', 'written in the filter'],
])('%s is refused at its column, with advice', (marked, advice) => {
  expectRefusal(marked, advice, SAMPLE);
});

test('a name that an enum lacks is refused', () => {
  expectRefusal('status = ▸"OPNE"', 'Did you mean "OPEN"?', TICKET);
});

test('a wildcard filter cannot name a field', () => {
  expectRefusal('_env.tag = 1 and ▸count = 1', 'only on the envelope', undefined);
});

test('control characters in a filter do not reach the message', () => {
  expect(refusal('name = \u001b[2J', SAMPLE).message).not.toContain('\u001b');
});

test('the text is limited in bytes', () => {
  const filled = (bytes) => `name="é${'a'.repeat(bytes - 9)}"`;
  expect(outcome(filled(LIMITS.filterBytes), subjectOf({}))).toBe(false);
  expect(refusal(filled(LIMITS.filterBytes + 1), SAMPLE).message).toContain(`${LIMITS.filterBytes} bytes`);
});

test.each([
  ['parentheses', (n) => `${'('.repeat(n)}urgent${')'.repeat(n)}`],
  ['negations', (n) => `${'!'.repeat(n)}urgent`],
  ['a chain of operators', (n) => `urgent${'|true'.repeat(n)}`],
  ['a chain of methods', (n) => `or${'.toInt()'.repeat(n - 1)}=0`],
  ['subscripts', (n) => `${'blob['.repeat(n - 1)}0${']'.repeat(n - 1)}=0`],
])('nesting by %s is limited', (_, nested) => {
  expect(outcome(nested(LIMITS.filterDepth), subjectOf({ urgent: true, blob: [0] }))).toBe(true);
  for (const depth of [LIMITS.filterDepth + 1, 2000]) {
    expect(refusal(nested(depth), SAMPLE).message).toContain(`deeper than ${LIMITS.filterDepth} levels`);
  }
});

test('the regular expressions of a filter share one limit', () => {
  const terms = (count, pattern) => Array(count).fill(`regexpMatch(name, "${pattern}")`).join(' or ');
  expect(outcome(terms(4, 'a{1000}'), subjectOf({}))).toBe(false);
  expect(refusal(terms(6, 'a{1000}'), SAMPLE).message).toContain('instructions');
  expect(refusal(terms(1, `(${'ab'.repeat(600)}){1000}`), SAMPLE).message).toContain('instructions');
});

test('wide ranges count for more where case is ignored', () => {
  const ranges = (flags, count) => `regexpMatch(name, "${flags}${'[B-😀]'.repeat(count)}")`;
  expect(outcome(ranges('', 100), subjectOf({}))).toBe(false);
  expect(outcome(ranges('(?i)', 2), subjectOf({ name: 'bé' }))).toBe(true);
  expect(refusal(ranges('(?i)', 100), SAMPLE).message).toContain('instructions');
});
