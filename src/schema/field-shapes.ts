import { type Field, FieldType, type MapValue } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { JSON_VALUE } from './json-shape.js';
import { isCollection, MessageShape, type Shape } from './shape.js';

/** What an event type and a struct have in common. */
export type Members = Pick<Field, 'fields' | 'retiredNumbers' | 'retiredNames'>;

/** What a field and the value of a map have in common. */
export type Content = Pick<MapValue, 'type' | 'dimensions' | 'mapValue'>;

const SHAPES: Partial<Record<FieldType, Shape>> = {
  [FieldType.BOOLEAN]: { kind: 'bool' },
  [FieldType.BYTE]: { kind: 'byte' },
  [FieldType.SHORT]: { kind: 'short' },
  [FieldType.INT]: { kind: 'int32' },
  [FieldType.LONG]: { kind: 'int64' },
  [FieldType.FLOAT]: { kind: 'float' },
  [FieldType.DOUBLE]: { kind: 'double' },
  [FieldType.CHAR]: { kind: 'char' },
  [FieldType.STRING]: { kind: 'string' },
  [FieldType.DATE]: { kind: 'date' },
  [FieldType.JSON]: JSON_VALUE,
};

export function shapeOfMembers({ fields, retiredNumbers, retiredNames }: Members): MessageShape {
  const retired = retiredNumbers.map((number) => [number, number] as const);
  const message = new MessageShape('', retired, retiredNames);
  for (const field of fields) {
    const shape = shapeOfField(field);
    // Bytes are a sequence, and an empty sequence or map is unset.
    const presence = isCollection(shape) || shape.kind === 'bytes' ? 'implicit' : 'explicit';
    // Protobuf keeps JSON names in brackets for extensions.
    const jsonName = /^\[.*\]$/s.test(field.name) ? `${field.name}_` : undefined;
    message.add({ name: field.name, number: field.number, shape, presence, jsonName });
  }
  return message;
}

export function shapeOfField(field: Field, { type, dimensions, mapValue }: Content = field): Shape {
  const isBytes = type === FieldType.BYTE && dimensions > 0;
  let shape: Shape;
  if (mapValue) shape = { kind: 'map', key: { kind: 'string' }, value: shapeOfField(field, mapValue) };
  else shape = isBytes ? { kind: 'bytes' } : (SHAPES[type] ?? shapeOfMembers(field));
  for (let level = isBytes ? 1 : 0; level < dimensions; level++) shape = { kind: 'list', element: shape };
  return shape;
}

/** A field's shape without its members, which have numbers of their own. */
export function kindOf(field: Field): Shape {
  return shapeOfField({ ...field, fields: [] });
}

/** A field's content, then the values of its map, then those of a map within that, and so on. */
export function contentsOf(field: Content): Content[] {
  const contents: Content[] = [];
  for (let content: Content | undefined = field; content; content = content.mapValue) contents.push(content);
  return contents;
}

/** Whether it is a struct, or a sequence or a map of them. */
export function hasMembers(field: Content): boolean {
  return contentsOf(field).at(-1)!.type === FieldType.STRUCT;
}

/** `members` as if the numbers that `later` uses had never been retired, for a successor that another Broker has checked. */
export function withoutRevived<T extends Members>(members: T, later: Members): T {
  const used = new Map(later.fields.map((field) => [field.number, field]));
  return {
    ...members,
    fields: members.fields.map((field) =>
      field.fields.length + field.retiredNumbers.length > 0 && used.has(field.number)
        ? withoutRevived(field, used.get(field.number)!)
        : field,
    ),
    retiredNumbers: members.retiredNumbers.filter((number) => !used.has(number)),
  };
}
