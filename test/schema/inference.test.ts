import { parse } from 'lossless-json';
import { expect, it } from 'vitest';
import { inferType } from '../../src/schema/inference.js';
import { Schema } from '../../src/schema/schema.js';
import { eventType, field } from '../support/event-types.js';
import { refusal } from './library.js';

it('finds the narrowest type that takes every sample', () => {
  const samples = [
    '{"n":1,"id":1,"price":2,"at":"2001/01/01 01:10","note":"2001-01-01","zip":"01234","none":null,"lines":[]}',
    '{"id":9007199254740993,"price":2.0,"note":"later","lines":[{"ok":true},{"grid":[[],[1]]}]}',
  ].map((text) => parse(text));
  const type = inferType('T', samples);
  const lines = field('struct[] lines', field('boolean ok'), field('int[][] grid'));
  const scalars = ['int n', 'long id', 'double price', 'date at', 'string note', 'string zip', 'string none'];
  expect(type).toEqual(eventType('T', ...scalars, lines));
  expect(Schema.of(type).decode(Schema.of(type).encode(samples[1])).id).toBe('9007199254740993');
});

it.each([
  [[{ a: { b: 1 } }, { a: { b: 'x' } }], 'a.b', 'a number, as it was before'],
  [[{ a: [1, [2]] }], 'a[1]', 'a number, as it was before'],
  [[{ a: [] }, { a: 1 }], 'a', 'an array, as it was before'],
  [[{ a: [null] }], 'a[0]', 'but is null'],
  [[{ 'first-name': 'x' }], 'first-name', 'another name'],
  [[5], '', 'an object'],
  [[], undefined, 'no event'],
])('says why no type fits %j', (samples, path, words) => {
  const { metadata, message } = refusal(() => inferType('T', samples));
  expect(metadata.field).toBe(path);
  expect(message).toContain(words);
});
