import type { EventType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { quote } from '../../base/errors.js';
import { Schema } from '../../schema/schema.js';
import type { FieldShape, MessageShape, Shape } from '../../schema/shape.js';

const MOST_NAMED = 3;

/** An event type as one Broker defines it. */
export interface Definition {
  readonly broker: string;
  readonly type: EventType;
}

/** In words, the first fields in which two revisions of a type differ, each with its number. */
export function layoutDifference(ours: Definition, theirs: Definition): string {
  const [here, there] = [quote(ours.broker), quote(theirs.broker)];
  const differences: string[] = [];
  const visited = new Set<MessageShape>();

  function compare(own: MessageShape, other: MessageShape, prefix: string): void {
    if (visited.has(own)) return;
    visited.add(own);
    const named = ({ name }: FieldShape): string => `the field ${quote(prefix + name)}`;
    const alone = (field: FieldShape, at: string): string =>
      `${named(field)}, number ${field.number}, is only at ${at}`;
    for (const field of own.fields) {
      const twin = other.byName.get(field.name);
      if (!twin) differences.push(alone(field, here));
      else if (twin.number !== field.number)
        differences.push(`${named(field)} has the number ${field.number} at ${here} and ${twin.number} at ${there}`);
      else {
        const [a, b] = innermost(field.shape, twin.shape);
        if (a.kind === 'message' && b.kind === 'message') compare(a, b, `${prefix}${field.name}.`);
        else if (a.kind !== b.kind)
          differences.push(
            `${named(field)}, number ${field.number}, is ${a.kind} at ${here} and ${b.kind} at ${there}`,
          );
      }
    }
    for (const field of other.fields) if (!own.byName.has(field.name)) differences.push(alone(field, there));
  }

  try {
    compare(Schema.of(ours.type).root, Schema.of(theirs.type).root, '');
  } catch {
    // A peer's definition is checked only when it is adopted.
    return `the definition at ${there} cannot be read`;
  }
  if (differences.length === 0) return 'compare what "waybill type proto" prints at each';
  return [...differences.slice(0, MOST_NAMED), ...(differences.length > MOST_NAMED ? ['and more'] : [])].join('; ');
}

/** What two shapes hold, inside the lists and maps that they have in common. */
function innermost(a: Shape, b: Shape): [Shape, Shape] {
  if (a.kind === 'list' && b.kind === 'list') return innermost(a.element, b.element);
  return a.kind === 'map' && b.kind === 'map' ? innermost(a.value, b.value) : [a, b];
}
