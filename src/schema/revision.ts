import { createHash } from 'node:crypto';
import type { MessageShape, Shape } from './shape.js';

/** Every event carries one, so it is short. It need only tell apart the revisions of one type. */
const REVISION_LENGTH = 12;

/**
 * A hash of all that decides how a payload is read. The order of fields and what has been retired do not.
 * Stored events name revisions, so what goes into the hash must never change.
 */
export function revisionOf(typeName: string, root: MessageShape): string {
  const lines = [typeName];
  const seen = new Map<Shape, number>([[root, 0]]);

  function kindOf(shape: Shape): string {
    if (shape.kind === 'list') return `${kindOf(shape.element)}[]`;
    if (shape.kind === 'map') return `${kindOf(shape.value)}[${shape.key.kind}]`;
    if (shape.kind !== 'message' && shape.kind !== 'enum') return shape.kind;
    if (!seen.has(shape)) seen.set(shape, seen.size);
    return `#${seen.get(shape)}`;
  }

  for (const shape of seen.keys()) {
    if (shape.kind === 'enum') lines.push(`enum ${shape.name} ${shape.closed} ${[...shape.numbers].sort().join(' ')}`);
    if (shape.kind !== 'message') continue;
    lines.push(`message ${shape.name}`);
    for (const field of shape.fields.toSorted((a, b) => a.number - b.number)) {
      const { number, name, presence, oneof = '', group = false } = field;
      lines.push(`${number} ${name} ${kindOf(field.shape)} ${presence} ${oneof} ${group}`);
    }
  }
  return createHash('sha256').update(lines.join('\n')).digest('hex').slice(0, REVISION_LENGTH);
}
