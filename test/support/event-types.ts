import type { JsonObject, JsonValue } from '@bufbuild/protobuf';
import fc from 'fast-check';
import { type EventType, FieldType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { FIRST_SECOND, formatDate, LAST_SECOND } from '../../src/schema/dates.js';
import { defineType } from '../../src/schema/define-type.js';
import { Schema } from '../../src/schema/schema.js';
import { INTEGER_RANGES, isLong, type MessageShape, type Shape } from '../../src/schema/shape.js';
import { isScalarWrapper } from '../../src/schema/well-known-json.js';

export interface FieldInit {
  name: string;
  type: FieldType;
  dimensions?: number;
  number?: number;
  fields?: FieldInit[];
  mapValue?: Pick<FieldInit, 'type' | 'dimensions' | 'mapValue'>;
}

/** A field in short: `field('long[] ids')`, `field('int a = 3')`, `field('struct s', field('int x'))`. */
export function field(declaration: string, ...fields: FieldInit[]): FieldInit {
  const [kind, name, , number = 0] = declaration.split(' ');
  const [type, ...brackets] = kind.split('[');
  return { name, type: FieldType[type.toUpperCase()], dimensions: brackets.length, number: Number(number), fields };
}

/** A defined type: `eventType('Shop::Order', 'long id', 'string[] tags')`. */
export function eventType(name: string, ...fields: (string | FieldInit)[]): EventType {
  return defineType({ name, fields: fields.map((each) => (typeof each === 'string' ? field(each) : each)) });
}

const AWKWARD_NAMES = 'date message optional Order a_b aB a__b A_B $ $x größe 名前 𝒳 constructor toString items'.split(
  ' ',
);

/** A segment of a type's name, with a leaning to those that protobuf or JavaScript dislike. */
const anyPlainName = fc.oneof(fc.stringMatching(/^[a-zA-Z][a-zA-Z0-9_]{0,5}$/), fc.constantFrom(...AWKWARD_NAMES));

const JSON_KEYS = [
  '',
  ' ',
  '_a',
  '_links',
  '__proto__',
  'a-b',
  'a.b',
  'a b',
  '+1',
  '-1',
  '7',
  '@type',
  '[x]',
  'a`\\"',
  'a\n',
  '😀',
  'aEntry',
  '_env',
];

/** Any legal field name. */
export const anyFieldName = fc.oneof({ arbitrary: anyPlainName, weight: 3 }, fc.constantFrom(...JSON_KEYS));

export const anyTypeName = fc
  .array(anyPlainName, { minLength: 1, maxLength: 3 })
  .filter(([scope]) => scope !== 'Broker')
  .map((segments) => segments.join('::'));

const SCALAR_TYPES = Object.values(FieldType).filter(
  (type): type is FieldType =>
    typeof type === 'number' && ![FieldType.UNSPECIFIED, FieldType.STRUCT, FieldType.MAP].includes(type),
);

/** Fields without numbers, with structs down to `depth` levels. */
export function anyFields(depth = 2): fc.Arbitrary<FieldInit[]> {
  const common = { name: anyFieldName, dimensions: fc.constantFrom(0, 0, 0, 0, 1, 1, 2, 3) };
  const scalar = fc.record({ ...common, type: fc.constantFrom(...SCALAR_TYPES) });
  const struct = () => fc.record({ ...common, type: fc.constant(FieldType.STRUCT), fields: anyFields(depth - 1) });
  const plain = depth === 0 ? scalar : fc.oneof({ arbitrary: scalar, weight: 4 }, struct());
  const one = fc
    .tuple(plain, fc.constantFrom([], [], [], [], [], [0], [0], [1], [0, 0]))
    .map(([inner, maps]) => maps.reduce(mapOf, inner));
  return fc.uniqueArray<FieldInit, string>(one, { selector: ({ name }) => name, maxLength: 4 + 3 * depth });
}

function mapOf({ type, dimensions, mapValue, ...field }: FieldInit, outerDimensions: number): FieldInit {
  return { ...field, type: FieldType.MAP, dimensions: outerDimensions, mapValue: { type, dimensions, mapValue } };
}

export const anyEventType: fc.Arbitrary<EventType> = fc
  .record({ name: anyTypeName, fields: anyFields() })
  .map((input) => defineType(input));

/** The fields of an event of that type, exactly as `Schema.decode` gives them. */
export function anyEvent(type: EventType): fc.Arbitrary<JsonObject> {
  return anyMessage(Schema.of(type).root, 3);
}

export const anyTypeAndEvent = anyEventType.chain((type) =>
  fc.record({ type: fc.constant(type), fields: anyEvent(type) }),
);

function anyMessage({ fields }: MessageShape, depth: number): fc.Arbitrary<JsonObject> {
  const members = fields.map((member) => {
    if (depth < 0 && member.presence !== 'required') return fc.constant(undefined);
    const value = anyValue(member.shape, depth);
    return member.presence === 'required' ? value : fc.option(value, { nil: undefined, freq: 4 });
  });
  return fc.tuple(...members).map((values) => {
    const oneofs = new Set<string | undefined>();
    const entries = fields.flatMap(({ name, shape, presence, oneof }, index) => {
      const value = values[index];
      if (value === undefined || (presence === 'implicit' && isEmpty(shape, value)) || oneofs.has(oneof)) return [];
      if (oneof) oneofs.add(oneof);
      return [[name, value]];
    });
    return Object.fromEntries(entries);
  });
}

function isEmpty(shape: Shape, value: JsonValue): boolean {
  if (shape.kind === 'list' || shape.kind === 'map') return Object.keys(value as object).length === 0;
  if (shape.kind === 'enum') return value === shape.names.get(0);
  return [0, false, isLong(shape.kind) ? '0' : ''].some((zero) => Object.is(zero, value));
}

const anyJson = fc.jsonValue({ maxDepth: 2 }).map((value): JsonValue => JSON.parse(JSON.stringify(value)));
const WELL_KNOWN: Record<string, fc.Arbitrary<JsonValue>> = {
  Value: anyJson,
  Struct: anyJson.map((value) => ({ key: value })),
  ListValue: fc.array(anyJson, { maxLength: 2 }),
  Duration: fc.constantFrom('0s', '-1.500s', '86400.000000001s'),
  FieldMask: fc.constantFrom('', 'a.someName,b'),
  Any: fc.constantFrom<JsonValue[]>({}, { type_url: 'type.googleapis.com/google.protobuf.Duration', value: 'CAU=' }),
};

function anyValue(shape: Shape, depth: number): fc.Arbitrary<JsonValue> {
  switch (shape.kind) {
    case 'message':
      return (
        WELL_KNOWN[shape.name.replace('google.protobuf.', '')] ??
        (isScalarWrapper(shape) ? anyValue(shape.fields[0].shape, depth) : anyMessage(shape, depth - 1))
      );
    case 'list':
      return fc.array(anyValue(shape.element, depth), { maxLength: 3 });
    case 'map':
      return fc
        .array(fc.tuple(anyValue(shape.key, depth).map(String), anyValue(shape.value, depth)), { maxLength: 3 })
        .map((entries) => Object.fromEntries(entries));
    case 'enum':
      return fc.constantFrom(...shape.names.values());
    case 'bool':
      return fc.boolean();
    case 'string':
      return fc.oneof(fc.string(), fc.string({ unit: 'binary' }), fc.string({ minLength: 120, maxLength: 300 }));
    case 'char':
      return fc.string({ unit: 'binary', minLength: 1, maxLength: 1 });
    case 'bytes':
      return fc.uint8Array().map((bytes) => Buffer.from(bytes).toString('base64'));
    case 'double':
      return fc.double().map((value) => (Number.isFinite(value) ? value : String(value)));
    case 'float':
      return fc.integer({ min: -99_999, max: 99_999 }).map((hundredths) => hundredths / 100);
    case 'date':
      return fc
        .record({ seconds: fc.integer({ min: FIRST_SECOND, max: LAST_SECOND }), nanos: fc.constantFrom(0, 1e6, 999e6) })
        .map(formatDate);
    default: {
      const [min, max] = INTEGER_RANGES[shape.kind];
      const integers = fc.oneof(fc.bigInt({ min, max }), fc.bigInt({ min: min < 0n ? -100n : 0n, max: 100n }));
      return integers.map((value) => (isLong(shape.kind) ? String(value) : Number(value)));
    }
  }
}
