import fc from 'fast-check';
import { LosslessNumber } from 'lossless-json';
import { describe, expect, it } from 'vitest';
import { defineType } from '../../src/schema/define-type.js';
import { Schema } from '../../src/schema/schema.js';
import { eventType, field } from '../support/event-types.js';
import { compile, refusal, typeOf } from './library.js';
import { legacyType, modernType } from './samples.js';

const exact = (text) => new LosslessNumber(text);
const schemaOf = (kind) => Schema.of(eventType('Test::Event', `${kind} v`));
const roundTrip = (schema, fields) => schema.decode(schema.encode(fields));

it.each([
  ['boolean', 'true', true],
  ['boolean', false, false],
  ['int', 0, 0],
  ['int', -0, 0],
  ['int', '-42', -42],
  ['int', '1e3', 1000],
  ['int', exact('5.00'), 5],
  ['byte', -128, -128],
  ['long', 7, '7'],
  ['long', -(2 ** 53) + 1, '-9007199254740991'],
  ['long', '9223372036854775807', '9223372036854775807'],
  ['long', -(2n ** 63n), '-9223372036854775808'],
  ['long', exact('9007199254740993'), '9007199254740993'],
  ['long', exact('9.007199254740993e15'), '9007199254740993'],
  ['float', 0.1, 0.1],
  ['double', '.5', 0.5],
  ['double', exact('1e300'), 1e300],
  ['double', NaN, 'NaN'],
  ['float', '-Infinity', '-Infinity'],
  ['char', '😀', '😀'],
  ['string', '', ''],
  ['string', '\ufeffé', '\ufeffé'],
  ['string', 'x'.repeat(300_000), 'x'.repeat(300_000)],
  ['byte[]', Uint8Array.of(251, 255), '+/8='],
  ['byte[]', '-_8', '+/8='],
  ['byte[]', [-5, 255], '+/8='],
  ['int[][]', [[], [0]], [[], [0]]],
  ['date', '2001/01/01 01:10', '2001-01-01T01:10:00Z'],
  ['date', '2000-2-29', '2000-02-29T00:00:00Z'],
  ['date', '2001-01-01t01:10:05.25+05:30', '2000-12-31T19:40:05.250Z'],
  ['date', '2001-01-01 01:10:05.000000001 -0100', '2001-01-01T02:10:05.000000001Z'],
  ['date', '0001-01-01', '0001-01-01T00:00:00Z'],
  ['date', 0, '1970-01-01T00:00:00Z'],
  ['date', '-1', '1969-12-31T23:59:59.999Z'],
  ['date', exact('978311400000'), '2001-01-01T01:10:00Z'],
  ['date', new Date(1500), '1970-01-01T00:00:01.500Z'],
  ['int', null, undefined],
  ['int[]', [], undefined],
  ['byte[]', '', undefined],
])('takes a value for a %s (case %#)', (kind, value, expected) => {
  expect(roundTrip(schemaOf(kind), { v: value }).v).toEqual(expected);
});

it.each([
  ['boolean', 1, 'true or false'],
  ['byte', 128, 'from -128 to 127'],
  ['short', '-32769', 'from -32768'],
  ['int', 2 ** 31, 'to 2147483647'],
  ['int', 1.5, 'whole number'],
  ['int', '', 'whole number'],
  ['int', '0x10', 'whole number'],
  ['int', [1], 'an array'],
  ['int', exact('1.0000000000000000001'), 'whole number'],
  ['int', '1e-999999999', 'whole number'],
  ['long', 2 ** 53, 'Put it in quotes'],
  ['long', 2 ** 63, 'Put it in quotes'],
  ['long', '9223372036854775808', 'to 9223372036854775807'],
  ['long', '1e999999999', 'to 9223372036854775807'],
  ['long', { isLosslessNumber: true, value: '1' }, 'an object'],
  ['float', 1e39, 'too large'],
  ['double', '1e999', 'too large'],
  ['double', ' ', 'a number'],
  ['char', 'ab', 'one character'],
  ['string', 5, 'a string'],
  ['string', 'a\ud800', 'surrogate'],
  ['byte[]', 'not base64!', 'base64'],
  ['byte[]', [256], '-128 to 255'],
  ['int[]', 1, 'an array'],
  ['date', '01/02/2001', 'ambiguous'],
  ['date', '2001-02-29', 'does not exist'],
  ['date', '2001-01-01 24:00', 'does not exist'],
  ['date', 'tomorrow', 'not a date'],
  ['date', 1e15, 'years 1 to 9999'],
  ['date', new Date(NaN), 'invalid Date'],
  ['date', true, 'a date'],
  ['struct', new Map(), 'an object'],
])('refuses for a %s the value %o', (kind, value, words) => {
  const error = refusal(() => schemaOf(kind).encode({ v: value }));
  expect(error).toMatchObject({ reason: 'INVALID_EVENT', metadata: { field: 'v' } });
  expect(error.message).toContain(words);
});

it('reads and writes every instant as Date does', () => {
  const anyDate = fc.date({
    min: new Date('0001-01-01T00:00Z'),
    max: new Date('9999-12-31T23:59:59.999Z'),
    noInvalidDate: true,
  });
  const schema = schemaOf('date[]');
  fc.assert(
    fc.property(anyDate, (date) => {
      const text = date.toISOString().replace('.000', '');
      expect(roundTrip(schema, { v: [date, text, date.getTime()] }).v).toEqual([text, text, text]);
    }),
  );
});

describe('an event', () => {
  const type = eventType('Shop::Order', 'int id', field('struct[] lines', field('int[] sizes')));

  it('is refused with the whole path of the field', () => {
    const error = refusal(() => Schema.of(type).encode({ lines: [{}, { sizes: [1, null] }] }));
    expect(error.message).toBe('The field "lines[1].sizes[1]" of Shop::Order must be a whole number, but is null.');
  });

  it('must be an object', () => {
    for (const value of [null, [], 'x', exact('1')]) {
      expect(refusal(() => Schema.of(type).encode(value)).message).toContain('must be an object');
    }
  });

  it('is refused for an unknown name, unless the type allows it', () => {
    expect(refusal(() => Schema.of(type).encode({ ID: 1 })).message).toContain('are id, lines');
    expect(roundTrip(Schema.of(defineType({ ...type, allowUnknownFields: true })), { id: 1, x: 2 })).toEqual({ id: 1 });
  });

  it('keeps its bytes when the next is encoded', () => {
    const payloads = [1, 2].map((id) => Schema.of(type).encode({ id }));
    expect(payloads.map((payload) => Schema.of(type).decode(new Uint8Array(payload)))).toEqual([{ id: 1 }, { id: 2 }]);
  });
});

describe('a protobuf type', () => {
  const schema = Schema.of(modernType);

  it('takes JSON names and enum numbers, and leaves out a zero that has no presence', () => {
    const fields = { int32Value: 1, color: -5, colors: [9], text: '', maybe: 0, counts: new Map([['a', 0]]) };
    const expected = { int32_value: 1, color: 'COLOR_DARK', colors: [9], maybe: 0, counts: { a: '0' } };
    expect(roundTrip(schema, fields)).toEqual(expected);
  });

  it('treats __proto__ as any other key', () => {
    const json = '{"counts":{"__proto__":"1"}}';
    expect(JSON.stringify(roundTrip(schema, JSON.parse(json)))).toBe(json);
  });

  it.each([
    [modernType, { word: 'a', count: 1 }, 'word'],
    [modernType, { int32Value: 1, int32_value: 2 }, 'int32Value'],
    [modernType, { color: 'PINK' }, 'color'],
    [modernType, { uint64_value: -1 }, 'uint64_value'],
    [modernType, { by_id: { x: {} } }, 'by_id["x"]'],
    [legacyType, {}, 'id'],
    [legacyType, { id: 1, level: 3 }, 'level'],
  ])('refuses what its own rules forbid (case %#)', (type, fields, path) => {
    expect(refusal(() => Schema.of(type).encode(fields)).metadata.field).toBe(path);
  });

  it('shows well-known messages as protobuf JSON does', () => {
    const text = `syntax = "proto3";
      import "google/protobuf/duration.proto";
      import "google/protobuf/struct.proto";
      import "google/protobuf/wrappers.proto";
      message Known {
        google.protobuf.Duration wait = 1;
        google.protobuf.Struct extra = 2;
        google.protobuf.Int64Value total = 3;
      }`;
    const known = Schema.of(typeOf(compile({ 'known.proto': text }), 'Known'));
    const fields = { wait: '1.500s', extra: { a: [1, null, { b: true }] }, total: '0' };
    expect(roundTrip(known, fields)).toEqual(fields);
    expect(roundTrip(known, { extra: { a: exact('1.5') } })).toEqual({ extra: { a: 1.5 } });
    expect(refusal(() => known.encode({ wait: 5 })).message).toContain('a duration');
    expect(known.decode(Buffer.from('0a0d080110ffffffffffffffffff01', 'hex'))).toEqual({
      wait: { seconds: '1', nanos: -1 },
    });
  });
});
