import fc from 'fast-check';
import { isLosslessNumber } from 'lossless-json';
import { expect } from 'vitest';
import { anyFieldName } from './event-types.js';

const anyKey = fc.oneof(
  fc.constantFrom('a', 'b', '1', '2', 'items', '@entries'),
  anyFieldName,
  fc.string({ unit: 'binary', maxLength: 3 }),
);
const anyText = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.constantFrom('2021-06-01', '2021-06-01T10:00:00Z', '2021-06-01T10:00:00.5+02:00', '7', 'NaN', 'true', '\ufeffx'),
);
const anyNumber = fc.oneof(
  fc.integer(),
  fc.bigInt({ min: -(2n ** 66n), max: 2n ** 66n }),
  fc.double({ noNaN: true, noDefaultInfinity: true }),
);

const { object } = fc.letrec<{ value: string; object: string }>((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.constantFrom('null', 'true', 'false'),
    anyNumber.map(String),
    anyText.map((text) => JSON.stringify(text)),
    fc.array(tie('value'), { maxLength: 3 }).map((values) => `[${values.join()}]`),
    tie('object'),
  ),
  object: fc
    .uniqueArray(fc.tuple(anyKey, tie('value')), { selector: ([key]) => key, maxLength: 4 })
    .map((members) => `{${members.map(([key, value]) => `${JSON.stringify(key)}:${value}`).join()}}`),
}));

/** The texts of a few JSON objects, with keys in common, and integers beyond what JavaScript holds. */
export const anySamples = fc.array(object, { minLength: 1, maxLength: 4 });

const TIMESTAMP = /^\d{4}-\d\d-\d\dT.*(Z|[-+]\d\d:\d\d)$/;

/**
 * What was received equals what was published, apart from the documented forms: an integer may be in quotes, a timestamp
 * in UTC, and a field that was null or empty may be missing.
 *
 * @param published As lossless-json parses it.
 */
export function expectSameJson(received: unknown, published: unknown, path = ''): void {
  if (isLosslessNumber(published)) {
    const isInteger = /^-?\d+$/.test(published.value);
    if (isInteger) expect(BigInt(received as string), path).toBe(BigInt(published.value));
    else expect(received, path).toBe(Number(published.value));
  } else if (typeof published === 'string' && TIMESTAMP.test(published) && received !== published) {
    expect(Date.parse(received as string), path).toBe(Date.parse(published));
  } else if (typeof published !== 'object' || published === null) expect(received, path).toBe(published);
  else {
    expect(Array.isArray(received), path).toBe(Array.isArray(published));
    const got = new Map(Object.entries(received as object));
    for (const [key, value] of Object.entries(published)) {
      const mayBeUnset =
        !Array.isArray(published) && (value === null || (typeof value === 'object' && Object.keys(value).length === 0));
      if (got.has(key) || !mayBeUnset) expectSameJson(got.get(key), value, `${path}/${key}`);
      got.delete(key);
    }
    expect([...got.keys()], path).toEqual([]);
  }
}
