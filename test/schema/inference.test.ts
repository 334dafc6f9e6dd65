import fc from 'fast-check';
import { parse } from 'lossless-json';
import { expect, it } from 'vitest';
import { adlLines } from '../../src/cli/output/type-text.js';
import { inferType, TypeInference } from '../../src/schema/inference.js';
import { Schema } from '../../src/schema/schema.js';
import { eventType, field } from '../support/event-types.js';
import { anySamples, expectSameJson } from '../support/json-samples.js';
import { refusal } from './library.js';

function infer(...texts: string[]) {
  const inference = new TypeInference('T');
  const samples = texts.map((text) => parse(text));
  for (const sample of samples) inference.add(sample);
  const { type, fallbacks } = inference.result();
  const schema = Schema.of(type);
  for (const sample of samples) expectSameJson(schema.decode(schema.encode(sample)), sample);
  const declarations = adlLines({ eventTypes: [type] })
    .slice(4, -1)
    .join(' ')
    .replace(/ = \d+;/g, ';')
    .replace(/ +/g, ' ')
    .trim();
  return { declarations, reasons: fallbacks.map(({ path, reason }) => `${path}: ${reason}`) };
}

it('finds the narrowest type that takes every sample', () => {
  const samples = [
    '{"n":1,"id":1,"price":2,"at":"2001-01-01T01:10:00+02:00","note":"2001-01-01T01:10:00Z","zip":"01234","none":null,"lines":[]}',
    '{"id":9007199254740993,"price":2.0,"note":"later","lines":[{"ok":true},{"grid":[[],[1]]}]}',
  ].map((text) => parse(text));
  const type = inferType('T', samples);
  const lines = field('struct[] lines', field('boolean ok'), field('int[][] grid'));
  const scalars = ['int n', 'long id', 'double price', 'date at', 'string note', 'string zip', 'string none'];
  expect(type).toEqual(eventType('T', ...scalars, lines));
  expect(Schema.of(type).decode(Schema.of(type).encode(samples[1])).id).toBe('9007199254740993');
});

it.each([
  [
    '{"event-kind":"x","_links":{},"Weight (kg)":4,"":true}',
    'string "event-kind"; struct { } "_links"; int "Weight (kg)"; boolean "";',
  ],
  [
    '{"version":"2021-06-01","local":"2021-06-01T10:00:00","leap":"2016-12-31T23:59:60Z"}',
    'string version; string local; string leap;',
  ],
])('takes %s as it is', (sample, declarations) => {
  expect(infer(sample)).toEqual({ declarations, reasons: [] });
});

const keys = (count: number, value = '1', prefix = 'k') =>
  `{${Array.from({ length: count }, (_, index) => `"${prefix}${index}":${value}`).join()}}`;

it.each([
  [['{"a":{"b":1}}', '{"a":{"b":"x"}}'], 'struct { json b; } a;', 'a.b: it has both numbers and strings'],
  [['{"a":[1,[2]]}'], 'json a[];', 'a[]: it has both numbers and arrays'],
  [['{"a":[]}', '{"a":1}'], 'json a;', 'a: it has both arrays and numbers'],
  [['{"a":[1,null]}'], 'json a[];', 'a[]: it has null among its values'],
  [['{"a":9007199254740993}', '{"a":0.5}'], 'json a;', 'a: it has a number that a double would round'],
  [['{"a":123456789012345678901234567890}'], 'json a;', 'a: it has a number that a double would round'],
  [
    ['{"a":{"2020":{"n":1}}}', '{"a":{"2021":{"m":[1]}}}'],
    'map<string, struct { int n; int m[]; }> a;',
    'a: its keys are data, not names',
  ],
  [[`{"a":${keys(201, '[1]')}}`], 'map<string, int[]> a;', 'a: it has more than 200 different keys'],
  [[`{"a":{"${'x'.repeat(1025)}":1}}`], 'map<string, int> a;', 'a: a key is too long for a name'],
  [[`{"a":${keys(150, keys(150))},"b":1}`], 'json a; int b;', 'a: the type would have more than 10000 fields'],
])('falls back, and says why, where samples have no one shape (%#)', (samples, declarations, reason) => {
  expect(infer(...samples)).toEqual({ declarations, reasons: [reason] });
});

it('gives back any JSON objects as they were', () => {
  fc.assert(
    fc.property(anySamples, (texts) => void infer(...texts)),
    { numRuns: 400 },
  );
});

it('takes 32 levels of objects, of arrays and of free-form JSON', () => {
  const objects = `${'{"a":'.repeat(32)}1${'}'.repeat(32)}`;
  expect(
    infer(`{"a":${objects},"b":${'['.repeat(32)}1${']'.repeat(32)},"c":${objects}}`, '{"c":1}').reasons,
  ).toHaveLength(1);
});

it.each([
  [[JSON.parse(`${'{"a":'.repeat(34)}1${'}'.repeat(34)}`)], 'a.'.repeat(32) + 'a', '32 levels'],
  [[{ a: ['\ud800'] }], 'a[0]', 'surrogate'],
  [[{ ['x'.repeat(1025)]: 1 }], '', '1024 bytes'],
  [[JSON.parse(keys(10_001))], '', '10000 different keys'],
  [[5], '', 'an object'],
  [[], undefined, 'no event'],
])('says why no type fits (%#)', (samples, path, words) => {
  const { metadata, message } = refusal(() => inferType('T', samples));
  expect(metadata.field).toBe(path);
  expect(message).toContain(words);
});
