import { type DescEnum, type DescField, type DescMessage, ScalarType } from '@bufbuild/protobuf';
import { FeatureSet_FieldPresence as Presence, TimestampSchema } from '@bufbuild/protobuf/wkt';
import {
  type EnumShape,
  type FieldShape,
  type FieldValue,
  MessageShape,
  type ScalarKind,
  type ScalarShape,
  type Shape,
} from './shape.js';

export function shapeOfDescriptor(root: DescMessage): MessageShape {
  const messages = new Map<DescMessage, MessageShape>();
  const enums = new Map<DescEnum, EnumShape>();

  function messageShape(message: DescMessage): MessageShape {
    const { reservedRange, reservedName } = message.proto;
    const retired = reservedRange.map(({ start, end }) => [start, end - 1] as const);
    const shape = messages.get(message) ?? new MessageShape(message.typeName, retired, reservedName);
    messages.set(message, shape);
    return shape;
  }

  function valueShape(field: DescField): Shape {
    if (field.message) {
      return field.message.typeName === TimestampSchema.typeName ? { kind: 'date' } : messageShape(field.message);
    }
    if (!field.enum) return scalarShape(field.scalar);
    const shape = enums.get(field.enum) ?? enumShape(field.enum);
    enums.set(field.enum, shape);
    return shape;
  }

  const shape = messageShape(root);
  // The map grows as it is walked, so a long chain of messages needs no recursion.
  for (const [{ fields }, message] of messages) {
    for (const field of fields) message.add(fieldShape(field, valueShape(field)));
  }
  return shape;
}

function fieldShape(field: DescField, value: Shape): FieldShape {
  let shape = value;
  if (field.fieldKind === 'list') shape = { kind: 'list', element: value };
  if (field.fieldKind === 'map') shape = { kind: 'map', key: scalarShape(field.mapKey), value };
  const explicit = field.presence === Presence.LEGACY_REQUIRED ? 'required' : 'explicit';
  return {
    name: field.name,
    number: field.number,
    shape,
    presence: field.presence === Presence.IMPLICIT ? 'implicit' : explicit,
    oneof: field.oneof?.name,
    jsonName: field.jsonName,
    group: 'delimitedEncoding' in field && field.delimitedEncoding,
    unpacked: field.fieldKind === 'list' && !field.packed,
    defaultValue: defaultOf(field),
  };
}

function defaultOf(field: DescField): FieldValue | undefined {
  if (field.fieldKind === 'enum') return (field.getDefaultValue() ?? field.enum.values[0]?.number) || undefined;
  const value = field.fieldKind === 'scalar' ? field.getDefaultValue() : undefined;
  if (value instanceof Uint8Array) return Buffer.from(value);
  if (typeof value === 'bigint' && Number.isSafeInteger(Number(value))) return Number(value);
  return typeof value === 'number' && field.scalar === ScalarType.FLOAT ? Math.fround(value) : value;
}

function scalarShape(type: ScalarType): ScalarShape {
  return { kind: ScalarType[type].toLowerCase() as ScalarKind };
}

function enumShape({ typeName, values, open }: DescEnum): EnumShape {
  return {
    kind: 'enum',
    name: typeName,
    numbers: new Map(values.map(({ name, number }) => [name, number])),
    names: new Map(values.toReversed().map(({ name, number }) => [number, name])),
    closed: !open,
  };
}
