import { ListValueSchema, StructSchema, ValueSchema } from '@bufbuild/protobuf/wkt';
import { shapeOfDescriptor } from './descriptor-shapes.js';
import { innermost, type MessageShape, messagesOf, type Shape } from './shape.js';

/** A `json` field. It is a `google.protobuf.Value`, which every protobuf library can read. */
export const JSON_VALUE: MessageShape = shapeOfDescriptor(ValueSchema);

export type JsonPart = 'value' | 'object' | 'array';

const PARTS = new Map<string, JsonPart>([
  [ValueSchema.typeName, 'value'],
  [StructSchema.typeName, 'object'],
  [ListValueSchema.typeName, 'array'],
]);
const SIGNATURES = new Set([...messagesOf(JSON_VALUE)].map(signatureOf));

/** Which of the three messages that carry free-form JSON this is, if any. */
export function jsonPartOf(shape: Shape): JsonPart | undefined {
  if (shape.kind !== 'message' || !PARTS.has(shape.name)) return undefined;
  // A descriptor set can bring messages of its own under these names.
  const isGenuine = [...messagesOf(shape)].every((message) => SIGNATURES.has(signatureOf(message)));
  return isGenuine ? PARTS.get(shape.name) : undefined;
}

function signatureOf({ name, fields }: MessageShape): string {
  const members = fields.map(({ name, number, shape, oneof, group }) => {
    const inner = innermost(shape);
    return [name, number, oneof, group, shape.kind, 'key' in shape && shape.key.kind, 'name' in inner && inner.name];
  });
  return JSON.stringify([name, members]);
}
