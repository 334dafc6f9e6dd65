import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { FEATURES } from '../../../src/base/features.js';

test('the Python client knows every field that needs a feature', () => {
  const source = readFileSync('clients/python/src/waybill/_features.py', 'utf8');
  const listed = [...source.matchAll(/"([\w-]+)": (\[[^\]]*\])/g)].map(([, name, list]) => [
    name,
    list.match(/[\w.]+/g),
  ]);
  const declared = FEATURES.all.flatMap(({ name, fields }) =>
    fields ? [[name, fields.map((field) => `${field.parent.name}.${field.name}`)]] : [],
  );
  expect(Object.fromEntries(listed)).toEqual(Object.fromEntries(declared));
});
