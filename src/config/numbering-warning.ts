import type { EventType, Field } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { defineType } from '../schema/define-type.js';
import type { Source } from './source.js';

/**
 * A field without a number keeps the one that it has on this Broker, but gets the next free one on a fresh Broker. If
 * those differ, a class generated from one Broker's type writes the wrong fields on the other.
 *
 * @param result The type as this Broker numbers it.
 */
export function warnOfNumbering(source: Source, wanted: EventType, result: EventType): void {
  if (!wanted.fields.some(lacksNumber)) return;
  const differing = [...renumbered(wanted.fields, result.fields, defineType(wanted).fields, '')];
  if (differing.length === 0) return;
  const [{ field, path, here, fresh }] = differing;
  const others = differing.length > 1 ? `, and ${differing.length - 1} more differ` : '';
  const fault = `The field ${path} of ${wanted.name} is number ${here} here, but would be ${fresh} on a fresh Broker${others}.`;
  source.warn(source.offsetOf(field), `${fault} State the numbers in the file, as an export does.`);
}

function lacksNumber({ number, fields }: Field): boolean {
  return number === 0 || fields.some(lacksNumber);
}

/** The three lists are the same fields in the same order. */
function* renumbered(
  wanted: Field[],
  here: Field[],
  fresh: Field[],
  prefix: string,
): Generator<{ field: Field; path: string; here: number; fresh: number }> {
  for (const [index, field] of wanted.entries()) {
    const path = prefix + field.name;
    if (here[index]?.name !== field.name) return;
    if (here[index].number !== fresh[index].number)
      yield { field, path, here: here[index].number, fresh: fresh[index].number };
    yield* renumbered(field.fields, here[index].fields, fresh[index].fields, `${path}.`);
  }
}
