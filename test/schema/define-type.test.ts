import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { EventTypeSchema, FieldEditSchema } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { hasReason } from '../../src/base/errors.js';
import { defineType } from '../../src/schema/define-type.js';
import { importMessage } from '../../src/schema/descriptor-set.js';
import { editFields } from '../../src/schema/field-edits.js';
import { protoText } from '../../src/schema/proto-text.js';
import { Schema } from '../../src/schema/schema.js';
import { anyEvent, anyFields, eventType, field } from '../support/event-types.js';
import { compile, refusal, typeOf, wireIncompatibilities } from './library.js';
import { legacyType, modernType, sampleSet } from './samples.js';

const numbers = ({ fields }) => fields.map(({ name, number }) => `${name}=${number}`).join(' ');
const redefine = (previous, ...fields) =>
  defineType({ name: previous.name, fields: fields.map((each) => (each.name ? each : field(each))) }, previous);

describe('numbers', () => {
  const first = eventType('T', 'int a', 'int b', 'string c');

  it('count up from the highest stated one, around those that protobuf keeps', () => {
    expect(numbers(eventType('T', 'int a', 'int b = 18999', 'int c'))).toBe('a=20000 b=18999 c=20001');
    expect(numbers(eventType('T', 'int a = 536870911', 'int b'))).toBe('a=536870911 b=1');
  });

  it('stay with their names when fields are reordered, and so does the revision', () => {
    const next = redefine(first, 'string c', 'int a', 'int b');
    expect([numbers(next), next.revision]).toEqual(['c=3 a=1 b=2', first.revision]);
  });

  it('are retired by removing and by retyping, and stay so where no history is known', () => {
    const second = redefine(first, 'int a', 'int[] b');
    expect(second).toMatchObject({ retiredNumbers: [2, 3], retiredNames: ['c'] });
    const third = redefine(second, 'int a', 'string c');
    expect([numbers(third), third.retiredNumbers, third.retiredNames]).toEqual(['a=1 c=5', [2, 3, 4], ['b']]);
  });

  it('rename a field when stated under a new name', () => {
    const next = redefine(first, 'int a', 'int z = 1', 'string c');
    expect([numbers(next), next.retiredNumbers]).toEqual(['a=4 z=1 c=3', [2]]);
  });

  it('are kept for each struct by itself', () => {
    const before = eventType('T', field('struct s', field('int x'), field('int y')));
    const [struct] = redefine(before, field('struct s', field('int y'), field('int z'))).fields;
    expect([struct.number, numbers(struct), struct.retiredNumbers]).toEqual([1, 'y=2 z=3', [1]]);
  });

  it('stay with an integer that is widened, except beside a peer that would retire them', () => {
    const fields = [field('long a'), field('long b = 2')];
    expect(numbers(defineType({ name: 'T', fields }, first))).toBe('a=1 b=2');
    expect(numbers(defineType({ name: 'T', fields: [fields[0]] }, first, { renumberingPeer: 'member' }))).toBe('a=4');
    expect(numbers(redefine(eventType('T', 'long a', 'byte[] b'), 'int a', 'int[] b'))).toBe('a=3 b=4');
  });

  it('cannot be stated for another type, or once retired', () => {
    expect(refusal(() => redefine(first, 'double a = 1')).reason).toBe('INCOMPATIBLE_CHANGE');
    expect(refusal(() => redefine(redefine(first, 'int a'), 'int b = 2')).reason).toBe('INCOMPATIBLE_CHANGE');
  });

  it('let every later definition take the payloads of every earlier one', () => {
    fc.assert(
      fc.property(fc.array(anyFields(1), { minLength: 2, maxLength: 4 }), fc.gen(), (versions, generate) => {
        const history = [];
        for (const fields of versions) {
          const type = defineType({ name: 'T', fields }, history.at(-1));
          expect(defineType(type)).toEqual(type);
          expect(defineType(type, type)).toEqual(type);
          expect(defineType({ name: 'T', fields }, type)).toEqual(type);
          for (const old of history) {
            Schema.of(type).scan(Schema.of(old).encode(generate(anyEvent, old)));
            expect(wireIncompatibilities(old, type)).toEqual([]);
          }
          history.push(type);
        }
      }),
    );
  });
});

describe('a revision', () => {
  it('changes with any name, number or kind', () => {
    const declarations = ['int a', 'int b', 'int a = 2', 'short a', 'int[] a', 'int[][] a', 'struct a'];
    const types = [...declarations, field('struct a', field('int x'))].map((each) => eventType('T', each));
    expect(new Set(types.map(({ revision }) => revision)).size).toBe(types.length);
  });

  it('is the same in every release, since stored events name it', () => {
    const type = eventType('Shop::Order', 'long id', field('struct[] lines', field('date due')));
    expect([type, modernType, legacyType].map(({ revision }) => revision).join(' ')).toMatchInlineSnapshot(
      `"317610ed6958 2b680e9c6300 a0075ede6268"`,
    );
  });
});

const nest = (levels) => (levels === 0 ? field('int x') : field('struct s', nest(levels - 1)));

it.each([
  ['INVALID_NAME', { name: 'A::' }],
  ['INVALID_NAME', { fields: [field(`int ${'a'.repeat(1025)}`)] }],
  ['INVALID_NAME', { infosets: { 'a b': {} } }],
  ['is defined twice', { fields: [field('int a'), field('long a')] }],
  ['another field has', { fields: [field('int a = 1'), field('int b = 1')] }],
  ['numbers go from', { fields: [field('int a = 19000')] }],
  ['is retired', { fields: [field('int a = 1')], retiredNumbers: [1] }],
  ['needs a type', { fields: [{ name: 'a' }] }],
  ['a type for its values', { fields: [field('map a')] }],
  ['not a map', { fields: [{ ...field('int a'), mapValue: field('int _') }] }],
  ['not a struct', { fields: [field('int a', field('int b'))] }],
  ['32 levels', { fields: [nest(33)] }],
  ['32 levels', { fields: [{ ...field('int a'), dimensions: 2 ** 32 - 1 }] }],
  ['10000 fields', { fields: Array.from({ length: 10_001 }, (_, index) => field(`int f${index}`)) }],
  ['time to live', { timeToLive: { seconds: -1n } }],
  ['storage type', { storageType: 7 }],
  ['description', { description: 'é'.repeat(8193) }],
  ['LIMIT_EXCEEDED', { infosets: { big: { text: 'x'.repeat(2 ** 20) } } }],
  ['one or the other', { fields: [field('int a')], protobuf: modernType.protobuf }],
  ['cannot be read', { protobuf: { descriptorSet: Buffer.from('syntax = "proto3";'), messageName: 'A' } }],
])('refuses a definition: %s', (words, input) => {
  const { reason, message } = refusal(() => defineType({ name: 'T', ...input }));
  expect(`${reason} ${message}`).toContain(words);
});

describe('edits', () => {
  const type = eventType('T', 'int a', 'int b', field('struct[] s', field('int x'), field('int y')));
  const edit = (...edits) =>
    editFields(
      type,
      edits.map(([path, action, value]) => create(FieldEditSchema, { path, action: { case: action, value } })),
    );

  it('set, insert, rename and order fields, which keep their numbers', () => {
    expect(numbers(edit(['a', 'set', field('double _')], ['n', 'set', field('int _')]))).toBe('a=4 b=2 s=3 n=5');
    expect(numbers(edit(['b', 'insert', { field: field('int _'), index: 0 }]))).toBe('b=2 a=1 s=3');
    expect(numbers(edit(['a', 'rename', 'z'], ['z', 'set', field('int _')]))).toBe('z=1 b=2 s=3');
    expect(numbers(edit(['', 'order', { names: ['s', 'b'] }]))).toBe('s=3 b=2 a=1');
    expect(numbers(type)).toBe('a=1 b=2 s=3');
  });

  it('clear fields at any depth, and retire their numbers', () => {
    expect(edit(['s[].x', 'clear', true]).fields[2].retiredNumbers).toEqual([1]);
    expect(edit(['', 'clearMembers', true])).toMatchObject({ fields: [], retiredNumbers: [1, 2, 3] });
  });

  it.each([
    [['s.z', 'clear', true], 'FIELD_NOT_FOUND'],
    [['', 'order', { names: ['z'] }], 'FIELD_NOT_FOUND'],
    [['a.x', 'clear', true], 'INVALID_ARGUMENT'],
    [['', 'clearMembers', false], 'INVALID_ARGUMENT'],
    [['a', 'clear', false], 'INVALID_ARGUMENT'],
    [['a', 'rename', 'b'], 'INVALID_EVENT_TYPE'],
  ])('refuse %j', (bad, reason) => {
    expect(refusal(() => edit(bad)).reason).toBe(reason);
  });
});

describe('a protobuf definition', () => {
  const bodies = {
    first: 'int32 a = 1; string b = 2; Inner c = 3; message Inner { int32 x = 1; }',
    removed: 'int64 renamed = 1; Inner c = 3; message Inner {}',
    retyped: 'sint32 a = 1; string b = 4; Inner c = 3; message Inner { repeated int32 x = 1; }',
    joined: 'oneof one { int32 a = 1; string b = 2; }',
  };
  const files = Object.entries(bodies).map(([name, body]) => [
    `${name}.proto`,
    `syntax = "proto3"; package ${name}; message M { ${body} }`,
  ]);
  const set = compile(Object.fromEntries(files));
  const version = (name, previous) =>
    defineType({ name: 'T', protobuf: { descriptorSet: set, messageName: `${name}.M` } }, previous);
  const first = version('first');

  it('keeps only what its message needs, and the same when defined again', () => {
    const { file } = fromBinary(FileDescriptorSetSchema, modernType.protobuf.descriptorSet);
    expect(file.flatMap(({ messageType }) => messageType.map(({ name }) => name)).sort()).toEqual([
      'Modern',
      'Money',
      'Node',
      'Timestamp',
    ]);
    for (const type of [modernType, legacyType]) {
      expect(defineType(fromBinary(EventTypeSchema, toBinary(EventTypeSchema, type)), type)).toEqual(type);
    }
  });

  it('is found by a short name, and lists the choices when there is doubt', () => {
    expect(importMessage(sampleSet, 'Money').messageName).toBe('sample.money.Money');
    expect(importMessage(importMessage(sampleSet, 'Legacy').descriptorSet).messageName).toBe('sample.old.Legacy');
    expect(refusal(() => importMessage(set, 'M')).message).toContain('"first.M", "joined.M"');
  });

  it('needs its imports, except the well-known ones', () => {
    const lacking = (name) => {
      const { file } = fromBinary(FileDescriptorSetSchema, sampleSet);
      return toBinary(
        FileDescriptorSetSchema,
        create(FileDescriptorSetSchema, { file: file.filter((each) => each.name !== name) }),
      );
    };
    expect(typeOf(lacking('google/protobuf/timestamp.proto'), 'Modern').revision).toBe(modernType.revision);
    expect(refusal(() => typeOf(lacking('money.proto'), 'Modern')).message).toContain('money.proto is missing');
  });

  it('retires what an update removes, though the file does not reserve it', () => {
    const removed = version('removed', first);
    const schema = Schema.of(removed);
    const view = schema.scan(Schema.of(first).encode({ a: -1, b: 'x', c: { x: 1 } }));
    expect(schema.reader(['renamed']).value(view)).toBe(-1);
    expect(version('removed', removed)).toEqual(removed);
    expect(wireIncompatibilities(first, removed)).toEqual([]);
    expect(wireIncompatibilities(removed, first)).toContain('The field b (number 2) takes a number that was retired.');
  });

  it('lists each change that breaks the wire format', () => {
    expect(wireIncompatibilities(first, version('retyped', first))).toEqual([
      'The field a (number 1) was int and is now sint32.',
      'The field b (number 4) had the number 2.',
      'The field c.x (number 1) was int and is now int[].',
    ]);
    expect(wireIncompatibilities(first, version('joined'))).toEqual([
      'The field b (number 2) could be set together with a, and now cannot.',
    ]);
  });

  it('gives a typed error or a working type for a mangled set', () => {
    const whole = modernType.protobuf.descriptorSet;
    fc.assert(
      fc.property(fc.nat(whole.length - 1), fc.nat(127), (at, byte) => {
        try {
          const type = typeOf(whole.with(at, byte), 'sample.v1.Modern');
          expect(Schema.of(type).decode(Buffer.alloc(0))).toEqual({});
          expect(protoText(type)).toContain('message Modern');
        } catch (error) {
          if (!hasReason(error, 'INVALID_EVENT_TYPE', 'INVALID_EVENT')) throw error;
        }
      }),
      { numRuns: 200 },
    );
  });
});
