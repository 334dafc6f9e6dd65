import {
  createFileRegistry,
  createRegistry,
  fromBinary,
  fromJson,
  ScalarType,
  toBinary,
  toJson,
} from '@bufbuild/protobuf';
import { reflect } from '@bufbuild/protobuf/reflect';
import {
  FileDescriptorSetSchema,
  file_google_protobuf_duration,
  file_google_protobuf_struct,
  file_google_protobuf_timestamp,
  file_google_protobuf_wrappers,
} from '@bufbuild/protobuf/wkt';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { compileFilter } from '../../src/filter/filter.js';
import { defineType } from '../../src/schema/define-type.js';
import { importMessage } from '../../src/schema/descriptor-set.js';
import { protoText } from '../../src/schema/proto-text.js';
import { Schema } from '../../src/schema/schema.js';
import { anyEvent, anyEventType } from '../support/event-types.js';
import { anyMessageSpec, protoOf, SYNTAXES } from './generated-messages.js';
import { compile, libraryMessage, refusal, typeOf } from './library.js';

function libraryOf(schema: Schema) {
  const own = createFileRegistry(fromBinary(FileDescriptorSetSchema, schema.descriptorSet));
  const known = [
    file_google_protobuf_duration,
    file_google_protobuf_struct,
    file_google_protobuf_timestamp,
    file_google_protobuf_wrappers,
  ];
  return { desc: own.getMessage(schema.messageName)!, registry: createRegistry(...known, own) };
}

/** The library prints a float with the digits of a double, and Waybill with the fewest that name it. */
const rounded = (json) =>
  JSON.parse(JSON.stringify(json, (_, value) => (typeof value === 'number' ? Math.fround(value) : value)));

function expectSameJsonAsLibrary(schema: Schema, fields) {
  // The library keeps members in plain objects, which cannot have this key, and drops a leading byte order mark.
  if (/__proto__|\ufeff/.test(JSON.stringify(fields))) return;
  const { desc, registry } = libraryOf(schema);
  const payload = schema.encode(fields);
  const theirs = toJson(desc, fromBinary(desc, payload), { registry });
  const ours = schema.protoJson(payload);
  expect(rounded(ours)).toEqual(rounded(theirs));
  expect(schema.decode(schema.encode(theirs))).toEqual(schema.decode(payload));
  expect(schema.decode(toBinary(desc, fromJson(desc, ours, { registry })))).toEqual(schema.decode(payload));
}

const matches = (schema: Schema, filter: string, payload: Buffer) =>
  compileFilter(filter, schema).matches({ payload: schema.scan(payload) } as never);

describe('generated messages', () => {
  const specs = fc.sample(anyMessageSpec, 60);
  const set = compile(
    Object.fromEntries(
      specs.map((spec, index) => [`p${index}.proto`, protoOf(`p${index}`, SYNTAXES[index % 3], spec)]),
    ),
  );
  const messages = createFileRegistry(fromBinary(FileDescriptorSetSchema, set));
  const types = specs.map((_, index) => {
    const { file } = messages.getMessage(`p${index}.M`)!;
    const own = toBinary(FileDescriptorSetSchema, {
      $typeName: FileDescriptorSetSchema.typeName,
      file: [file.proto],
    } as never);
    return typeOf(own, `p${index}.M`);
  });
  const anyCase = fc.constantFrom(...types).chain((type) => fc.tuple(fc.constant(Schema.of(type)), anyEvent(type)));

  it('have the JSON that the library prints, and take it', () => {
    fc.assert(
      fc.property(anyCase, ([schema, fields]) => expectSameJsonAsLibrary(schema, fields)),
      { numRuns: 300 },
    );
  });

  it('give a filter the value that the library reads, whether a field is set or not', () => {
    function expectSameValues(schema: Schema, payload: Buffer, message, prefix: string) {
      for (const field of message.fields) {
        const path = prefix + field.name;
        expect(matches(schema, `isSet(${path})`, payload), path).toBe(message.isSet(field));
        if (field.fieldKind === 'message' && field.message.name === 'Inner')
          expectSameValues(schema, payload, message.get(field), `${path}.`);
        if (field.fieldKind !== 'scalar' && field.fieldKind !== 'enum') continue;
        const value = message.get(field);
        if (field.scalar === ScalarType.BYTES)
          expect(matches(schema, `size(${path}) = ${value.length}`, payload), path).toBe(true);
        else if (typeof value === 'number' && !Number.isFinite(value))
          expect(matches(schema, `toString(${path}) = "${value}"`, payload), path).toBe(true);
        else {
          const literal =
            typeof value === 'string'
              ? JSON.stringify(value)
              : field.scalar === ScalarType.DOUBLE
                ? value.toExponential()
                : String(value);
          expect(matches(schema, `${path} = ${literal}`, payload), `${path} = ${literal}`).toBe(true);
        }
      }
    }
    fc.assert(
      fc.property(anyCase, ([schema, fields]) => {
        const payload = schema.encode(fields);
        const desc = libraryMessage(schema);
        if (!payload.includes('\ufeff'))
          expectSameValues(schema, payload, reflect(desc, fromBinary(desc, payload)), '');
      }),
      { numRuns: 300 },
    );
  });

  it('keep their presence and their defaults when they are written as a .proto file', () => {
    const again = createFileRegistry(
      fromBinary(
        FileDescriptorSetSchema,
        compile(Object.fromEntries(types.map((type, index) => [`p${index}.proto`, protoText(type)]))),
      ),
    );
    const facts = ({ fields }) => fields.map((field) => [field.name, field.presence, field.getDefaultValue?.()]).sort();
    for (const type of types)
      expect(facts(again.getMessage(type.protobuf!.messageName)!)).toEqual(facts(libraryMessage(Schema.of(type))));
  });
});

it("a type that is defined field by field has its generated class's JSON, and takes it", () => {
  const anyCase = anyEventType.chain((type) => fc.tuple(fc.constant(Schema.of(type)), anyEvent(type)));
  fc.assert(fc.property(anyCase, ([schema, fields]) => expectSameJsonAsLibrary(schema, fields)));
});

describe('well-known messages', () => {
  const set = compile({
    'demo.proto': `syntax = "proto3"; package demo;
      import "google/protobuf/any.proto"; import "google/protobuf/struct.proto";
      message Event { google.protobuf.Any detail = 1; google.protobuf.Struct extra = 2; google.protobuf.Value value = 3; string old_name = 4; }
      message Next { google.protobuf.Any detail = 1; }
      message Note { string text = 1; google.protobuf.Any more = 2; }`,
  });
  const type = defineType({ name: 'Demo', protobuf: importMessage(set, 'Event') });
  const schema = Schema.of(type);
  const url = (name: string) => `type.googleapis.com/${name}`;
  const note = { '@type': url('demo.Note'), text: 'hi' };

  it.each([
    note,
    { '@type': url('demo.Note') },
    { '@type': url('demo.Note'), text: 'x'.repeat(300), more: note },
    { '@type': url('google.protobuf.Duration'), value: '1.500s' },
    { '@type': url('google.protobuf.Timestamp'), value: '2001-01-01T00:00:00Z' },
    { '@type': url('google.protobuf.Int32Value'), value: 5 },
    { '@type': url('google.protobuf.Struct'), value: { a: ['x'.repeat(300), null] } },
    { '@type': url('google.protobuf.Any'), value: note },
  ])('an Any is taken and printed with its @type (%#)', (detail) => {
    expect(schema.protoJson(schema.encode({ detail }))).toEqual({ detail });
    expectSameJsonAsLibrary(schema, { detail });
  });

  it('an Any keeps its two fields by default, and wherever its content cannot be read', () => {
    expect(schema.decode(schema.encode({ detail: note }))).toEqual({
      detail: { type_url: url('demo.Note'), value: 'CgJoaQ==' },
    });
    for (const typeUrl of [url('other.Thing'), url('demo.Note')]) {
      expect(schema.protoJson(schema.encode({ detail: { type_url: typeUrl, value: '/w==' } }))).toEqual({
        detail: { typeUrl, value: '/w==' },
      });
    }
  });

  it('an Any is unpacked no deeper than an event may nest', () => {
    let detail = { type_url: url('google.protobuf.Any'), value: '' };
    for (let level = 0; level < 200; level++) {
      const any = libraryOf(schema).registry.getMessage('google.protobuf.Any')!;
      detail = {
        ...detail,
        value: Buffer.from(
          toBinary(any, {
            $typeName: any.typeName,
            typeUrl: detail.type_url,
            value: Buffer.from(detail.value, 'base64'),
          } as never),
        ).toString('base64'),
      };
    }
    expect(JSON.stringify(schema.protoJson(schema.encode({ detail }))).match(/@type/g)).toHaveLength(32);
  });

  it('an Any is refused with the path of what is wrong in it', () => {
    expect(refusal(() => schema.encode({ detail: { '@type': url('demo.Nope') } })).metadata.field).toBe('detail.@type');
    expect(refusal(() => schema.encode({ detail: { ...note, text: 1 } })).metadata.field).toBe('detail.text');
  });

  it('null is a value of a Value, and unset elsewhere', () => {
    expect(schema.decode(schema.encode({ value: null, extra: null }))).toEqual({ value: null });
  });

  it('a Struct nests 32 levels as JSON counts them, and a refusal has the path of the JSON', () => {
    const nest = (levels: number) => (levels === 0 ? 1 : levels % 2 ? [nest(levels - 1)] : { a: nest(levels - 1) });
    expect(schema.decode(schema.encode({ extra: nest(32) }))).toEqual({ extra: nest(32) });
    const tooDeep = { extra: { a: nest(32) } };
    const desc = libraryMessage(schema);
    const path = `extra["a"]${'["a"][0]'.repeat(15)}["a"]`;
    for (const action of [
      () => schema.encode(tooDeep),
      () => schema.scan(Buffer.from(toBinary(desc, fromJson(desc, tooDeep)))),
    ]) {
      expect(refusal(action)).toMatchObject({
        metadata: { field: path },
        message: expect.stringContaining('32 levels'),
      });
    }
  });

  it('a removed field is ignored under its JSON name too', () => {
    const next = Schema.of(defineType({ name: 'Demo', protobuf: importMessage(set, 'Next') }, type));
    expect(next.decode(next.encode({ oldName: 'x' }))).toEqual({});
  });

  it('an event can itself be a Struct', () => {
    const free = Schema.of(typeOf(set, 'google.protobuf.Struct'));
    expect(free.protoJson(free.encode({ a: [1] }))).toEqual({ a: [1] });
    expect(free.decode(free.encode({ fields: { a: [1] } }))).toEqual({ fields: { a: [1] } });
  });
});
