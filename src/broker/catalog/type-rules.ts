import { equals } from '@bufbuild/protobuf';
import { type EventType, EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { wireIncompatibilities } from '../../schema/compatibility.js';
import { defineType } from '../../schema/define-type.js';
import { Schema } from '../../schema/schema.js';
import { isSystemTypeName } from '../../schema/type-names.js';
import { systemDefined } from './field-rules.js';

export interface DefinedType {
  readonly record: EventType;
  /** The same object for as long as payloads are checked and read alike, so compiled filters stay good. */
  readonly schema: Schema;
}

export function storedType(record: EventType): DefinedType {
  return { record, schema: Schema.of(record) };
}

export function defineEventType(input: EventType, before: DefinedType | undefined, bySystem: boolean): DefinedType {
  const old = before?.record;
  if (!bySystem && !old && isSystemTypeName(input.name)) {
    throw systemDefined('scope', 'Broker', `${quote(input.name)} cannot be defined in it. Choose another`);
  }
  const record = { ...defineType(input, old), systemDefined: bySystem || (old?.systemDefined ?? false) };
  if (old?.systemDefined && !bySystem) {
    const { infosets, createTime, updateTime } = old;
    if (!equals(EventTypeSchema, { ...record, infosets, createTime, updateTime }, old)) {
      throw systemDefined('event type', record.name, 'only its infosets can be changed');
    }
  }
  const alike = before && equals(EventTypeSchema, formatOf(record), formatOf(before.record));
  return alike ? { record, schema: before.schema } : storedType(record);
}

/** A type with only what it takes to check and read its payloads. */
export function formatOf(type: EventType): EventType {
  const unset = { timeToLive: undefined, createTime: undefined, updateTime: undefined };
  return { ...type, ...unset, description: '', storageType: 0, infosets: {} };
}

/** Why programs that were built for a type's old definition could no longer publish or read it, if that is so. */
export function breakingChange(before: EventType, after: EventType): WaybillError | undefined {
  const problems = wireIncompatibilities(before, after);
  if (problems.length === 0) return undefined;
  const listed =
    problems.length > 10 ? [...problems.slice(0, 10), `There are ${problems.length - 10} more.`] : problems;
  const message = `The wire format of ${quote(after.name)} would change under the programs that use it. ${listed.join(' ')}`;
  return new WaybillError('INCOMPATIBLE_CHANGE', message, { type: after.name });
}
