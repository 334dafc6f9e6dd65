import type { ProtobufDefinition } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { findMessage } from './descriptor-set.js';
import { shapeOfDescriptor } from './descriptor-shapes.js';
import { type FieldShape, innermost, type Shape } from './shape.js';

/** An imported message for people: a line for each field and each value of an enum, which makes sense alone. */
export function messageOutline({ descriptorSet, messageName }: ProtobufDefinition): string[] {
  const root = shapeOfDescriptor(findMessage(descriptorSet, messageName));
  const lines: string[] = [];
  const shapes = new Set<Shape>([root]);
  for (const shape of shapes) {
    if (shape.kind === 'enum')
      for (const [name, number] of shape.numbers) lines.push(`enum ${shape.name}.${name} = ${number}`);
    if (shape.kind !== 'message') continue;
    for (const field of shape.fields) {
      lines.push(declarationOf(field, shape === root ? '' : `${shape.name}.`));
      const inner = innermost(field.shape);
      if ('name' in inner && !inner.name.startsWith('google.protobuf.')) shapes.add(inner);
    }
  }
  return lines;
}

function declarationOf({ name, number, shape, presence, oneof, defaultValue }: FieldShape, owner: string): string {
  const isOptional = presence === 'explicit' && !oneof && shape.kind !== 'message' && shape.kind !== 'date';
  const label = presence === 'required' ? 'required ' : isOptional ? 'optional ' : '';
  const notes = [
    oneof && `oneof ${oneof}`,
    defaultValue !== undefined && `default ${JSON.stringify(String(defaultValue))}`,
  ].filter(Boolean);
  return `${label}${typeOf(shape)} ${owner}${name} = ${number}${notes.length > 0 ? ` (${notes.join(', ')})` : ''}`;
}

function typeOf(shape: Shape): string {
  if (shape.kind === 'list') return `repeated ${typeOf(shape.element)}`;
  if (shape.kind === 'map') return `map<${shape.key.kind}, ${typeOf(shape.value)}>`;
  if (shape.kind === 'date') return 'google.protobuf.Timestamp';
  return 'name' in shape ? shape.name : shape.kind;
}
