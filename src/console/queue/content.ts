import type { JsonObject, JsonValue } from '@bufbuild/protobuf';
import type { Event } from '../../../gen/ts/waybill/v1/event_pb.js';
import { type Field, FieldType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { messageOf, WaybillError } from '../../base/errors.js';

export function fieldsOf(event: Event | undefined): JsonObject {
  return event?.body.case === 'fields' ? event.body.value : {};
}

/** The body of an event, from what the operator typed. */
export function parseBody(text: string): { case: 'fields'; value: JsonObject } {
  let value: JsonValue;
  try {
    value = JSON.parse(text) as JsonValue;
  } catch (error) {
    const offset = Number(/position (\d+)/.exec(messageOf(error))?.[1] ?? NaN);
    const place: Record<string, string> = offset >= 0 ? { column: String([...text.slice(0, offset)].length + 1) } : {};
    throw new WaybillError('INVALID_EVENT', `This is not JSON: ${messageOf(error)}.`, place);
  }
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return { case: 'fields', value };
  throw new WaybillError('INVALID_EVENT', 'The fields must be one JSON object, in braces.');
}

/** A valid event of a type, to be filled in. */
export function blankOf(fields: readonly Field[]): JsonObject {
  return Object.fromEntries(fields.map((field) => [field.name, blankValue(field, field.dimensions)]));
}

function blankValue(field: Field, dimensions: number): JsonValue {
  // A sequence of bytes is written in base64.
  if (field.type === FieldType.BYTE && dimensions === 1) return '';
  if (dimensions > 0) return [blankValue(field, dimensions - 1)];
  const blanks: Partial<Record<FieldType, JsonValue>> = {
    [FieldType.STRUCT]: blankOf(field.fields),
    [FieldType.MAP]: {},
    [FieldType.JSON]: {},
    [FieldType.BOOLEAN]: false,
    [FieldType.STRING]: '',
    [FieldType.CHAR]: 'a',
    [FieldType.DATE]: new Date().toISOString(),
  };
  return blanks[field.type] ?? 0;
}
