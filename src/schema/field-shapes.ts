import { type Field, FieldType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { MessageShape, type Shape } from './shape.js';

/** What an event type and a struct have in common. */
export type Members = Pick<Field, 'fields' | 'retiredNumbers' | 'retiredNames'>;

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
};

export function shapeOfMembers({ fields, retiredNumbers, retiredNames }: Members): MessageShape {
  const retired = retiredNumbers.map((number) => [number, number] as const);
  const message = new MessageShape('', retired, retiredNames);
  for (const field of fields) {
    const shape = shapeOfField(field);
    // Bytes are a sequence, and an empty sequence is unset.
    const presence = shape.kind === 'list' || shape.kind === 'bytes' ? 'implicit' : 'explicit';
    message.add({ name: field.name, number: field.number, shape, presence });
  }
  return message;
}

export function shapeOfField(field: Field): Shape {
  const isBytes = field.type === FieldType.BYTE && field.dimensions > 0;
  let shape: Shape = isBytes ? { kind: 'bytes' } : (SHAPES[field.type] ?? shapeOfMembers(field));
  for (let level = isBytes ? 1 : 0; level < field.dimensions; level++) shape = { kind: 'list', element: shape };
  return shape;
}
