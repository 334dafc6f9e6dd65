import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hasReason } from '../../src/base/errors.js';
import { compileFilter } from '../../src/filter/filter.js';
import { SubscriptionIndex } from '../../src/filter/subscription-index.js';
import { events, filters, indexableFilters, integerExpressions } from './generated-filters.js';
import { naiveOutcome, textOf } from './naive-evaluator.js';
import { outcome, SAMPLE, subjectOf } from './subjects.js';

const someEvents = fc.array(events, { minLength: 4, maxLength: 4 });

test('a filter and its explanation agree with the naive evaluator', () => {
  const seen = new Set();
  fc.assert(
    fc.property(fc.oneof(filters, indexableFilters), someEvents, (tree, samples) => {
      const text = textOf(tree);
      for (const [fields, envelope] of samples) {
        const expected = naiveOutcome(tree, fields, envelope);
        const subject = subjectOf(fields, envelope);
        expect(outcome(text, subject), text).toBe(expected);
        expect(compileFilter(text, SAMPLE).explain(subject).matched, text).toBe(expected === true);
        seen.add(expected);
      }
    }),
    { numRuns: 1500 },
  );
  expect(seen).toEqual(new Set([true, false, 'error']));
});

test('integer arithmetic gives the very number that bigints give', () => {
  fc.assert(
    fc.property(integerExpressions, events, (tree, [fields, envelope]) => {
      const expected = naiveOutcome(tree, fields, envelope);
      const text = `(${textOf(tree)}) = ${expected === 'error' ? 0 : expected}`;
      expect(outcome(text, subjectOf(fields, envelope)), text).toBe(expected === 'error' ? 'error' : true);
    }),
    { numRuns: 5000 },
  );
});

test('the index agrees with the naive evaluator while subscriptions come, change and go', () => {
  const change = fc.tuple(fc.nat(20), fc.option(indexableFilters, { freq: 3 }), events);
  let matches = 0;
  fc.assert(
    fc.property(fc.array(change, { minLength: 30, maxLength: 60 }), (changes) => {
      const index = new SubscriptionIndex();
      const model = new Map();
      const out = [];
      for (const [id, tree, [fields, envelope]] of changes) {
        if (tree) {
          index.add(compileFilter(textOf(tree), SAMPLE), id);
          model.set(id, tree);
        } else {
          index.remove(id);
          model.delete(id);
        }
        const expected = [...model.keys()].filter((key) => naiveOutcome(model.get(key), fields, envelope) === true);
        const count = index.match(subjectOf(fields, envelope), out);
        expect(out.slice(0, count).sort()).toEqual(expected.sort());
        expect(index.size).toBe(model.size);
        matches += count;
      }
    }),
    { numRuns: 80 },
  );
  expect(matches).toBeGreaterThan(1000);
});

test('mangled text is refused as an invalid filter, or else can be run', () => {
  const fragments = [
    ...'()[]{}.,"\'`\\-~!=<&|+/0 \0\ud83d',
    ...['_env', '_env.', '_env.route', '.size()', '[0]', '["k"]', 'date(', 'isSet(', 'regexpMatch(', 'not ', ' or '],
    ...['lines', 'blob', 'owner', 'constructor', '__proto__', '{hint:', '1e999', '0x', '\\u{110000}'],
  ];
  const edit = fc.tuple(fc.nat(), fc.nat(6), fc.oneof(fc.constantFrom('', ...fragments), fc.string({ maxLength: 2 })));
  const seen = new Set();
  fc.assert(
    fc.property(filters, fc.array(edit, { minLength: 1, maxLength: 3 }), events, (tree, edits, [fields, envelope]) => {
      const text = edits.reduce((before, [place, cut, insert]) => {
        const at = place % (before.length + 1);
        return before.slice(0, at) + insert + before.slice(at + cut);
      }, textOf(tree));
      const subject = subjectOf(fields, envelope);
      try {
        const filter = compileFilter(text, SAMPLE);
        expect(filter.explain(subject).matched).toBe(filter.matches(subject));
        seen.add('ran');
      } catch (error) {
        if (!hasReason(error, 'INVALID_FILTER')) throw error;
        expect(Number(error.metadata.column)).toBeGreaterThanOrEqual(1);
        expect(Number(error.metadata.column)).toBeLessThanOrEqual(text.length + 1);
        seen.add('refused');
      }
    }),
    { numRuns: 4000 },
  );
  expect(seen).toEqual(new Set(['ran', 'refused']));
});
