import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compileFilter } from '../../src/filter/filter.js';
import { matchStepwise } from '../../src/filter/stepwise.js';
import { SubscriptionIndex } from '../../src/filter/subscription-index.js';
import { defineType } from '../../src/schema/define-type.js';
import { Schema } from '../../src/schema/schema.js';
import { SAMPLE, subjectOf, TICKET } from './subjects.js';

/** An index whose values are the positions of the texts, and which counts the filters that it tries. */
function indexOf(texts, schema = SAMPLE) {
  const index = new SubscriptionIndex();
  let tried = 0;
  const filters = texts.map((text, position) => {
    const filter = compileFilter(text, schema);
    const matches = filter.matches.bind(filter);
    filter.matches = (subject) => {
      tried++;
      return matches(subject);
    };
    index.add(filter, position);
    return filter;
  });
  const route = (subject) => {
    const out = [];
    tried = 0;
    const count = index.match(subject, out);
    return { matched: out.slice(0, count).sort((a, b) => a - b), tried };
  };
  return { index, filters, route };
}

test.each([
  ['alone', (n) => `count = ${n}`],
  ['after an equality that all share', (n) => `city = "Oslo" and count = ${n}`],
  ['before an equality that all share', (n) => `${n} = count and urgent = true`],
  ['in nested conjunctions', (n) => `price < 5 and (urgent and name = "n${n}")`],
  ['among alternatives', (n) => `urgent and (count = ${n} or count = -${n} or count = ${n})`],
])('of 2,000 filters with an equality %s, hardly more than the 10 that match are tried', (_, textFor) => {
  const { route } = indexOf(Array.from({ length: 2000 }, (_, i) => textFor(i % 200)));
  const { matched, tried } = route(subjectOf({ count: 7, name: 'n7', city: 'Oslo', urgent: true }));
  expect(matched).toEqual(Array.from({ length: 10 }, (_, i) => 7 + 200 * i));
  expect(tried).toBeLessThanOrEqual(12);
});

test('longs that round to one double are told apart', () => {
  const { route } = indexOf(['id = 9007199254740992', 'id = 9007199254740993']);
  expect(route(subjectOf({ id: '9007199254740993' })).matched).toEqual([1]);
});

test('enums and map entries are filed', () => {
  const { route } = indexOf(['status = OPEN', 'status = "NEW"', 'labels["a"] = "x"', 'labels["b"] = "x"'], TICKET);
  expect(route(subjectOf({ status: 'OPEN', labels: { b: 'x' } }, {}, TICKET))).toEqual({ matched: [0, 3], tried: 0 });
});

test('the envelope is not decoded when a field of the payload rules the event out', () => {
  const { route } = indexOf(['_env.trackId = "t" and count = 1']);
  const subject = { ...subjectOf({ count: 2 }), envelope: () => expect.unreachable() };
  expect(route(subject).matched).toEqual([]);
});

test('a path is no longer read once its last filter has gone', () => {
  const { index, route } = indexOf(['_env.trackId = "t"', '']);
  index.remove(0);
  expect(route({ envelope: () => expect.unreachable() }).matched).toEqual([1]);
});

test('a run-time error is counted for its own filter and stops no other', () => {
  const { route, filters } = indexOf(['scores[2] = 1', '1 / count = 1', 'count = 0', '']);
  expect(route(subjectOf({})).matched).toEqual([2, 3]);
  expect(filters.map((filter) => filter.errors)).toEqual([1, 1, 0, 0]);
});

test('a filter that guards its indexed element counts no error when the element is missing', () => {
  const { route, filters } = indexOf(['size(scores) > 2 and scores[2] = 1']);
  expect(route(subjectOf({})).matched).toEqual([]);
  expect(filters[0].errors).toBe(0);
});

test('wildcard filters share an index with typed ones', () => {
  const { index, route } = indexOf(['_env.publisher = "shop"']);
  index.add(compileFilter('_env.pubId = "shop"', undefined), 1);
  expect(route(subjectOf({}, { publisher: 'shop' })).matched).toEqual([0, 1]);
});

test('filters that are replaced one by one, after their type is reordered, read the new layout', () => {
  const texts = ['count = 1', 'count = 2'];
  const { index, route } = indexOf(texts);
  const reordered = Schema.of(defineType({ ...SAMPLE.type, fields: SAMPLE.type.fields.toReversed() }, SAMPLE.type));
  texts.forEach((text, position) => index.add(compileFilter(text, reordered), position));
  expect(route(subjectOf({ count: 2 }, {}, reordered)).matched).toEqual([1]);
});

test.each([
  ['a range', (n) => `count >= ${n} and count < ${n + 1}`],
  ['a range written the other way round', (n) => `${n + 0.5} > price and urgent and ${n - 0.5} < price`],
  ['a range under an equality that all share', (n) => `city = "Oslo" and count > ${n - 1} and count <= ${n}`],
  ['a prefix', (n) => `startsWith(name, "n${n}-")`],
])('of 1,000 filters with %s, hardly more than the 5 that match are tried', (_, textFor) => {
  const { route } = indexOf(Array.from({ length: 1000 }, (_, i) => textFor(i % 200)));
  const { matched, tried } = route(subjectOf({ count: 7, price: 7, name: 'n7-x', city: 'Oslo', urgent: true }));
  expect(matched).toEqual([7, 207, 407, 607, 807]);
  expect(tried).toBeLessThanOrEqual(10);
});

test('ranges and prefixes give what trying each filter gives, at once or step by step, as filters come and go', () => {
  const operator = fc.constantFrom('<', '<=', '>', '>=', '=');
  const whole = fc.constantFrom('-1', '0', '1', '2', '9007199254740992', '9007199254740993');
  const text = fc.constantFrom('', 'a', 'ab', 'b', 'a\uffff', '\uffff', '\u{1f600}');
  const term = fc.oneof(
    fc.tuple(fc.constantFrom('id', 'price', 'scores[1]'), operator, whole).map((parts) => parts.join(' ')),
    fc.tuple(whole, operator).map((parts) => `${parts.join(' ')} id`),
    fc.tuple(operator, text).map(([sign, value]) => `name ${sign} "${value}"`),
    text.map((value) => `startsWith(name, "${value}")`),
    fc.constant('(urgent or 1 / id = 1)'),
  );
  const filter = fc.array(term, { minLength: 1, maxLength: 3 }).map((terms) => terms.join(' and '));
  const fields = fc.record({
    id: whole,
    price: fc.constantFrom(-1, 0, 1.5, NaN, Infinity),
    name: fc.tuple(text, text).map((parts) => parts.join('')),
    scores: fc.array(fc.integer({ min: 0, max: 2 }), { maxLength: 2 }),
    urgent: fc.boolean(),
  });
  const stepwise = (each, subject) => {
    const steps = matchStepwise(each, subject, () => expect.unreachable());
    for (;;) {
      const { done, value } = steps.next();
      if (done) return value;
    }
  };
  const property = fc.property(
    fc.array(fc.tuple(filter, fc.boolean()), { maxLength: 40, size: 'max' }),
    fc.array(fields),
    (cases, events) => {
      const { index, filters, route } = indexOf(cases.map(([each]) => each));
      cases.forEach(([, kept], position) => kept || index.remove(position));
      const kept = [...cases.keys()].filter((position) => cases[position][1]);
      for (const event of events) {
        const subject = subjectOf(event);
        const expected = kept.filter((position) => filters[position].matches(subject));
        expect(route(subject).matched).toEqual(expected);
        expect(kept.filter((position) => stepwise(filters[position], subject))).toEqual(expected);
      }
    },
  );
  fc.assert(property, { seed: 1, numRuns: 100 });
});
