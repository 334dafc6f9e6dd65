import { fromBinary, toBinary } from '@bufbuild/protobuf';
import { isReflectList, isReflectMap, isReflectMessage, reflect } from '@bufbuild/protobuf/reflect';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { hasReason } from '../../src/base/errors.js';
import { defineType } from '../../src/schema/define-type.js';
import { Schema } from '../../src/schema/schema.js';
import { anyEvent, anyEventType, eventType, field } from '../support/event-types.js';
import { libraryMessage, refusal } from './library.js';
import { legacyType, modernType } from './samples.js';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const anyType = fc.oneof(anyEventType, fc.constantFrom(modernType, modernType, legacyType));
const anyEvents = (maxLength) =>
  anyType.chain((type) =>
    fc.tuple(fc.constant(Schema.of(type)), fc.array(anyEvent(type), { minLength: 1, maxLength })),
  );

/** Reads every path of a payload both through Waybill's readers and from the library's message. */
function expectSameAsLibrary(schema, payload) {
  const desc = libraryMessage(schema);
  // A library may drop a byte order mark that starts a string.
  if (payload.includes(hex('efbbbf'))) return;
  const message = fromBinary(desc, payload, { readUnknownFields: false });
  const view = schema.scan(Buffer.concat([hex('ffff'), payload, hex('ff')]), 2, 2 + payload.length);

  function compare(steps, shape, theirs) {
    const reader = steps.length > 0 ? schema.reader(steps) : undefined;
    if (shape.kind === 'message') {
      for (const { name, number, shape: inner } of shape.fields) {
        const member = theirs.fields.find((each) => each.number === number);
        expect(schema.reader([...steps, name]).isSet(view), name).toBe(theirs.isSet(member));
        if (inner.kind !== 'message' || theirs.isSet(member)) compare([...steps, name], inner, theirs.get(member));
      }
    } else if (shape.kind === 'date') {
      expect(reader.value(view)).toBe(Number(theirs.message.seconds) * 1000 + Math.floor(theirs.message.nanos / 1e6));
    } else if (isReflectMessage(theirs)) compare(steps, shape, theirs.get(theirs.fields[0]));
    else if (isReflectList(theirs) || isReflectMap(theirs)) {
      expect(reader.size(view)).toBe(theirs.size);
      for (const [at, each] of theirs.entries()) compare([...steps, { at }], shape.element ?? shape.value, each);
    } else if (theirs instanceof Uint8Array) expect([...reader.value(view)]).toEqual([...theirs]);
    else if (typeof theirs === 'bigint' && Number.isSafeInteger(Number(theirs))) {
      expect(reader.value(view)).toBe(Number(theirs));
    } else if (shape.kind !== 'enum' || reader.isSet(view)) expect(reader.value(view)).toBe(theirs);
  }
  compare([], schema.root, reflect(desc, message));
  expect(schema.decode(payload)).toEqual(schema.decode(toBinary(desc, message)));
}

describe('against a protobuf library', () => {
  it('decodes what it encodes, also after the library has rewritten it', () => {
    fc.assert(
      fc.property(anyEvents(1), ([schema, [fields]]) => {
        const payload = schema.encode(fields);
        expect(schema.decode(payload)).toEqual(fields);
        const desc = libraryMessage(schema);
        // The library keeps a map in a plain object, which cannot have this key.
        if (payload.includes('__proto__')) return;
        expect(schema.decode(toBinary(desc, fromBinary(desc, payload)))).toEqual(fields);
      }),
      { numRuns: 200 },
    );
  });

  it('reads every path alike, and merges joined payloads alike', () => {
    fc.assert(
      fc.property(anyEvents(3), ([schema, events]) => {
        const payload = Buffer.concat(events.map((fields) => schema.encode(fields)));
        if (!payload.includes('__proto__')) expectSameAsLibrary(schema, payload);
      }),
      { numRuns: 150 },
    );
  });

  it('refuses mangled bytes with a typed error, or else reads them alike', () => {
    const outcomes = { accepted: 0, refused: 0 };
    const anyDamage = fc.tuple(fc.nat(), fc.nat(2), fc.uint8Array({ maxLength: 2 }));
    fc.assert(
      fc.property(anyEvents(1), fc.array(anyDamage, { minLength: 8, maxLength: 8 }), ([schema, [fields]], damages) => {
        const whole = schema.encode(fields);
        for (const [position, cut, inserted] of whole.includes('__proto__') ? [] : damages) {
          const at = position % (whole.length + 1);
          const payload = Buffer.concat([whole.subarray(0, at), inserted, whole.subarray(at + cut)]);
          try {
            schema.scan(payload);
          } catch (error) {
            if (!hasReason(error, 'INVALID_EVENT')) throw error;
            outcomes.refused++;
            continue;
          }
          outcomes.accepted++;
          expectSameAsLibrary(schema, payload);
        }
      }),
      { numRuns: 120 },
    );
    expect(Math.min(outcomes.accepted, outcomes.refused)).toBeGreaterThan(100);
  });
});

describe('a refusal', () => {
  const lines = field('struct[] lines', field('string sku'), field('string[][] grid'));
  const type = eventType(
    'Shop::Order',
    'byte b',
    'short s',
    'int i',
    'char c',
    'date d',
    'boolean f',
    lines,
    'byte[] raw',
  );

  it.each([
    ['a byte out of range', '08 8001', 'b', 'from -128 to 127, but is 128'],
    ['a short out of range', '10 fffffdffffffffffff01', 's', 'but is -32769'],
    ['an int of 33 bits', '18 8080808010', 'i', 'but is 4294967296'],
    ['a surrogate', '20 80b003', 'c', 'surrogate'],
    ['a date after 9999', '2a07 08 8083d1ffaf07', 'd.seconds', 'but is 253402300800'],
    ['a whole second of nanoseconds', '2a06 10 8094ebdc03', 'd.nanos', 'but is 1000000000'],
    ['a boolean of 2', '30 02', 'f', 'from 0 to 1'],
    ['a wrong wire type', '1a 00', 'i', 'its type, int, has 0'],
    ['bad UTF-8', '3a00 3a04 0a02c080', 'lines[1].sku', 'is not UTF-8'],
    ['bad UTF-8 in an inner sequence', '3a09 1200 1205 0a000a01ff', 'lines[0].grid[1][1]', 'is not UTF-8'],
    ['a field that the type never had', '3a02 4801', 'lines[0]', 'field number 9'],
    ['a length past the end', '42 05 00', '', 'cut short'],
    ['a varint of eleven bytes', '18 8080808080808080808000', '', 'oversized varint'],
    ['field number zero', '00 00', '', 'number of zero'],
    ['a stray end of a group', '4c', '', 'wire type 4'],
  ])('names the field for %s', (_, bytes, path, words) => {
    const error = refusal(() => Schema.of(type).scan(hex(bytes)));
    expect(error).toMatchObject({ reason: 'INVALID_EVENT', metadata: { field: path } });
    expect(error.message).toContain(words);
  });

  it('finds bad UTF-8 at any position in text of any length', () => {
    const schema = Schema.of(eventType('Note', 'string text'));
    for (const length of [1, 4, 7, 96, 97]) {
      for (let back = 1; back <= length; back++) {
        const payload = schema.encode({ text: 'x'.repeat(length) });
        payload[payload.length - back] = 0x80;
        expect(refusal(() => schema.scan(payload)).metadata.field).toBe('text');
      }
    }
  });

  it('holds proto2 to its required fields and closed enums', () => {
    expect(refusal(() => Schema.of(legacyType).scan(hex('1001'))).metadata.field).toBe('id');
    expect(refusal(() => Schema.of(legacyType).scan(hex('0801 1003'))).metadata.field).toBe('level');
  });

  it('stops at 32 levels, of messages or of unknown groups', () => {
    const schema = Schema.of(modernType);
    const chain = (levels) => (levels === 1 ? {} : { next: chain(levels - 1) });
    const deepest = schema.encode({ node: chain(32) });
    expect(schema.decode(deepest)).toEqual({ node: chain(32) });
    expect(refusal(() => schema.encode({ node: chain(33) })).message).toContain('32 levels');
    const deeper = Buffer.concat([hex('9a01'), Buffer.of(deepest.length - 1, 0x12), deepest.subarray(2)]);
    expect(refusal(() => schema.scan(deeper)).message).toContain('32 levels');
    expect(refusal(() => schema.scan(Buffer.alloc(100_000, 0x0b))).message).toContain('32 levels');
  });
});

describe('fields that the type does not have', () => {
  const old = eventType('Note', 'int a', 'string b');
  const payload = Schema.of(old).encode({ a: 1, b: 'x' });

  it('are tolerated once retired, in bytes and in JSON', () => {
    const schema = Schema.of(defineType({ name: 'Note', fields: [field('int a')] }, old));
    expect(schema.reader(['a']).value(schema.scan(payload))).toBe(1);
    expect(schema.decode(schema.encode({ a: 1, b: 'x' }))).toEqual({ a: 1 });
  });

  it('pass if the type allows them, or if the event was accepted before', () => {
    const strict = Schema.of(eventType('Note', 'int a'));
    const open = Schema.of(defineType({ ...strict.type, allowUnknownFields: true }));
    expect(refusal(() => strict.scan(payload)).reason).toBe('INVALID_EVENT');
    expect(strict.reader(['a']).value(strict.view(payload))).toBe(1);
    expect(open.reader(['a']).value(open.scan(payload))).toBe(1);
  });
});

describe('a reader', () => {
  const schema = Schema.of(modernType);
  const read = (fields, ...steps) => schema.reader(steps).value(schema.scan(schema.encode(fields)));

  it('reads what is unset as zero, and nothing of the event before', () => {
    expect(read({ text: 'first' }, 'text')).toBe('first');
    expect(read({}, 'text')).toBe('');
    expect(read({}, 'node', 'next', 'label')).toBe('');
    expect(read({}, 'time')).toBe(0);
    expect(read({ counts: { a: 1 } }, 'counts', { at: 'b' })).toBe(0);
  });

  it('gives undefined for an index out of range', () => {
    expect(read({ numbers: [5] }, 'numbers', { at: 1 })).toBeUndefined();
    expect(read({ numbers: [5] }, 'numbers', { at: -1 })).toBeUndefined();
    expect(read({}, 'nodes', { at: 0 }, 'label')).toBeUndefined();
    expect(read({ blob: [1] }, 'blob', { at: 1 })).toBeUndefined();
  });

  it('indexes bytes, and takes a subscript from the event itself', () => {
    expect(read({ blob: [1, 255] }, 'blob', { at: 1 })).toBe(-1);
    expect(read({ numbers: [7, 8, 9], count: 2 }, 'numbers', { at: schema.reader(['count']).value })).toBe(9);
  });

  it('counts an entry that leaves out its value as set', () => {
    const view = schema.scan(hex('c201 03 0a0161'));
    const { isSet, value } = schema.reader(['counts', { at: 'a' }]);
    expect([isSet(view), value(view), schema.reader(['counts', { at: 'b' }]).isSet(view)]).toEqual([true, 0, false]);
  });

  it('does not keep the last request in memory', async () => {
    const view = schema.scan(schema.encode({ text: 'large' }));
    await expect.poll(() => view.bytes.length).toBe(0);
  });

  it('cannot be compiled for a path that the type does not have', () => {
    expect(refusal(() => schema.reader(['node', 'nope'])).reason).toBe('FIELD_NOT_FOUND');
    expect(refusal(() => schema.reader(['flag', { at: 0 }])).reason).toBe('FIELD_NOT_FOUND');
  });
});
