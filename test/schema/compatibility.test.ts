import { create, createFileRegistry, fromBinary, toBinary } from '@bufbuild/protobuf';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { type EventType, FieldType, Protection } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { parseFields } from '../../src/cli/output/type-text.js';
import { compareTypes, isRefused } from '../../src/schema/compatibility.js';
import { defineType } from '../../src/schema/define-type.js';
import { History } from '../../src/schema/history.js';
import { Schema, shapeOfType } from '../../src/schema/schema.js';
import { anyEvent, anyFields, type FieldInit } from '../support/event-types.js';
import { anyFieldSpec, anyMessageSpec, distinct, type MessageSpec, protoOf, SYNTAXES } from './generated-messages.js';
import { compile, refusal } from './library.js';

/** Defines each version in turn, as a Broker would, and sums up the last change. */
function evolve(versions: object[]) {
  const types: EventType[] = [];
  const historyOf = (count: number) => new History(() => types.slice(0, Math.max(count - 1, 0)).map(shapeOfType));
  for (const version of versions)
    types.push(defineType({ name: 'T', ...version }, types.at(-1), { history: historyOf(types.length) }));
  const changes = compareTypes(types.at(-2)!, types.at(-1)!, historyOf(types.length - 1));
  const broken = ({ misread, breaksPublishers, breaksConsumers }) =>
    misread
      ? 'misread'
      : [breaksPublishers && 'publishers', breaksConsumers && 'consumers'].filter(Boolean).join('+') || 'nobody';
  return changes.map((change) => `${change.path}=${change.number} ${broken(change)}`).join(', ');
}

const adl = async (versions: readonly string[]) =>
  Promise.all(versions.map(async (text) => ({ fields: await parseFields(text) })));

it.each([
  [['int a; int b', 'int b; int a'], ''],
  [['int a', 'int a; json b'], 'b=2 nobody'],
  [['int a; int b', 'int a'], 'b=2 consumers'],
  [['int a', 'long a'], 'a=1 consumers'],
  [['map<string, short[]> a', 'map<string, int[]> a'], 'a=1 consumers'],
  [['long a', 'int a'], 'a=2 publishers+consumers'],
  [['struct { int x; } a', 'json a'], 'a=2 publishers+consumers'],
  [['int a', 'int z = 1'], 'z=1 publishers+consumers'],
  [['int a; int b', 'int a = 2; int b = 1'], 'a=2 misread, b=1 misread'],
  [
    ['map<string, struct { int "x.y"; }> m', 'map<string, struct { string "x.y"; }> m'],
    'm.`x.y`=2 publishers+consumers',
  ],
  [['int a', 'int a; string coupon = 10', 'int a', 'int a; string coupon = 10'], 'coupon=10 nobody'],
  [['int a', 'int a; string coupon', 'int a', 'int b; int a; string coupon'], 'b=3 nobody, coupon=2 nobody'],
  [['int a', 'string a', 'int a'], 'a=1 publishers+consumers'],
  [['int a; string b', 'int a', 'int a; int b'], 'b=3 nobody'],
  [
    ['struct { int x; int y; } s', 'struct { int y; } s', '', 'struct { int y; int z; int x; } s'],
    's=1 nobody, s.z=3 nobody, s.x=1 nobody',
  ],
] as const)('%j breaks: %s', async (versions, summary) => {
  expect(evolve(await adl(versions))).toBe(summary);
});

it.each(['int b = 2', 'string c = 2', 'string b[] = 2'])(
  'a retired number does not come back as %s',
  async (declaration) => {
    const versions = await adl(['int a; string b', 'int a', `int a; ${declaration}`]);
    expect(refusal(() => evolve(versions)).reason).toBe('INCOMPATIBLE_CHANGE');
  },
);

describe('an imported message', () => {
  const enumOf = (values: string) => `optional V v = 1; enum V { NONE = 0; ${values} }`;
  const CASES = [
    [
      ['optional int32 a = 1; optional int32 b = 2;', 'optional int32 a = 2; optional int32 b = 1;'],
      'a=2 misread, b=1 misread',
    ],
    [['optional string a = 1;', 'optional bytes a = 1;'], 'a=1 misread'],
    [['optional int32 a = 1;', 'optional int64 a = 1;'], 'a=1 consumers'],
    [['optional int32 a = 1;', 'optional string a = 2;'], 'a=2 publishers+consumers'],
    [['optional int32 a = 1;', 'optional int32 a = 1 [json_name = "b"];'], 'a=1 publishers+consumers'],
    [['optional int32 a = 1;', 'int32 a = 1;'], 'a=1 consumers'],
    [['oneof o { int32 a = 1; int32 b = 2; }', 'optional int32 a = 1; optional int32 b = 2;'], 'b=2 consumers'],
    [['optional int32 a = 1;', '', 'optional int32 a = 1;'], 'a=1 nobody'],
    [['optional int32 a = 1;', '', 'optional int32 a = 2;'], 'a=2 misread'],
    [['optional int32 a = 1;', '', 'optional int32 b = 1;'], 'b=1 misread'],
    [[enumOf('A = 1;'), enumOf('A = 1; B = 2;')], 'v=1 nobody'],
    [[enumOf('A = 1;'), enumOf('B = 1;')], 'v=1 publishers+consumers'],
    [[enumOf('A = 1;'), enumOf('')], 'v=1 publishers'],
    [[enumOf('A = 1;'), enumOf(''), enumOf('A = 1;')], 'v=1 nobody'],
    [[enumOf('A = 1;'), enumOf(''), enumOf('A = 2;')], 'v=1 misread'],
    [[enumOf('A = 1;'), enumOf(''), enumOf('B = 1;')], 'v=1 misread'],
    [
      ['/* proto2 */ optional int32 a = 1 [default = 1];', '/* proto2 */ optional int32 a = 1 [default = 2];'],
      'a=1 misread',
    ],
    [['/* proto2 */ required int32 a = 1;', 'optional int32 a = 1;'], 'a=1 consumers'],
  ] as const;
  const bodies: string[] = [...new Set(CASES.flatMap(([versions]) => versions))];
  const descriptorSet = compile(
    Object.fromEntries(
      bodies.map((body, index) => [
        `p${index}.proto`,
        `syntax = "proto${body.includes('proto2') ? 2 : 3}"; package p${index}; message M { ${body} }`,
      ]),
    ),
  );

  it.each(CASES)('%j breaks: %s', (versions, summary) => {
    expect(
      evolve(versions.map((body) => ({ protobuf: { descriptorSet, messageName: `p${bodies.indexOf(body)}.M` } }))),
    ).toBe(summary);
  });
});

describe('under a definition that is compatible for publishers', () => {
  const isCompatible = (old: EventType, next: EventType) =>
    !compareTypes(old, next).some((change) => isRefused(change, Protection.PUBLISHERS));
  /** A widened integer is the same number in quotes. */
  const plain = (json) =>
    JSON.parse(JSON.stringify(json, (_, value) => (typeof value === 'number' ? String(value) : value)));

  /** Each name that both have reads alike, from protobuf and from JSON, and a new one is unset. */
  function expectSameMeaning(old: EventType, next: EventType, fields) {
    const [before, after] = [Schema.of(old), Schema.of(next)];
    const payload = before.encode(fields);
    const sent = plain(before.decode(payload));
    for (const received of [payload, after.encode(fields), after.encode(before.protoJson(payload))]) {
      const json = plain(after.decode(received, true));
      for (const { name, shape, presence } of after.root.fields) {
        const was = before.root.byName.get(name);
        if (!was) expect(Object.hasOwn(json, name), name).toBe(false);
        else if (presence === was.presence) expect(json[name], name).toEqual(sent[name]);
        if (!was || ['message', 'list', 'map'].includes(shape.kind)) continue;
        const value = before.reader([name]).value(before.scan(payload));
        expect(after.reader([name]).value(after.scan(received)), name).toEqual(value);
      }
    }
  }

  function expectSameMeanings(pairs: [EventType, EventType][]) {
    const changed = pairs.filter(([old, next]) => old.revision !== next.revision);
    const compatible = changed.filter(([old, next]) => isCompatible(old, next));
    for (const [old, next] of compatible)
      for (const fields of fc.sample(anyEvent(old), 8)) expectSameMeaning(old, next, fields);
    expect(Math.min(compatible.length, changed.length - compatible.length)).toBeGreaterThan(15);
  }

  it("an old publisher's event means the same, for generated ADL", () => {
    const anyType = fc.constantFrom(
      FieldType.SHORT,
      FieldType.INT,
      FieldType.LONG,
      FieldType.DOUBLE,
      FieldType.STRING,
      FieldType.JSON,
    );
    const anyCase = fc.tuple(anyFields(1), anyFields(0), fc.nat(), fc.nat(4), anyType);
    const pairs = fc
      .sample(anyCase, 250)
      .flatMap(([fields, others, position, edit, type]): [EventType, EventType][] => {
        if (fields.length < 2) return [];
        const old = defineType({ name: 'T', fields });
        const [at, next] = [position % fields.length, (position + 1) % fields.length];
        const { name, dimensions } = fields[at];
        const edited: FieldInit[] = [
          fields.toSpliced(at, 1),
          fields.with(at, { name, type, dimensions }),
          [...others.filter((other) => !fields.some((field) => field.name === other.name)), ...fields.toReversed()],
          old.fields.with(at, { ...old.fields[at], name: 'renamed' }),
          old.fields.with(at, { ...old.fields[at], name: fields[next].name }).with(next, { ...old.fields[next], name }),
        ][edit];
        return [[old, defineType({ name: 'T', fields: edited }, old)]];
      });
    expectSameMeanings(pairs);
  });

  it("an old publisher's event means the same, for generated messages", () => {
    const anyCase = fc.tuple(
      anyMessageSpec,
      anyFieldSpec,
      fc.nat(),
      fc.nat(7),
      fc.constantFrom(...SYNTAXES),
      fc.constantFrom(...SYNTAXES),
    );
    const cases = fc.sample(anyCase, 150);
    const files = cases.flatMap(([spec, other, position, edit, syntax, otherSyntax], index) => {
      const { fields, values } = spec;
      const at = position % fields.length;
      const changed = (change: object) => ({ values, fields: distinct(fields.with(at, { ...fields[at], ...change })) });
      const next: MessageSpec = [
        { values, fields: fields.toSpliced(at, 1) },
        { values, fields: distinct([...fields, other]) },
        changed({ type: position % 2 ? other.type : fields[at].type.replace('32', '64') }),
        changed({ form: other.form }),
        changed({ name: other.name }),
        changed({ number: other.number }),
        {
          fields,
          values: [
            ['NONE', 0],
            ['ONE', 1 + (position % 2)],
            ['TWO', 2 - (position % 2)],
            ['THREE', 3],
          ] as MessageSpec['values'],
        },
        spec,
      ][edit];
      return [
        [`old${index}.proto`, protoOf(`old${index}`, syntax, spec)],
        [`new${index}.proto`, protoOf(`new${index}`, edit === 7 ? otherSyntax : syntax, next)],
      ];
    });
    const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, compile(Object.fromEntries(files))));
    const define = (name: string, previous?: EventType) => {
      const set = create(FileDescriptorSetSchema, { file: [registry.getFile(`${name}.proto`)!.proto] });
      return defineType(
        { name: 'T', protobuf: { descriptorSet: toBinary(FileDescriptorSetSchema, set), messageName: `${name}.M` } },
        previous,
      );
    };
    expectSameMeanings(
      cases.map((_, index) => {
        const old = define(`old${index}`);
        return [old, define(`new${index}`, old)];
      }),
    );
  });
});
