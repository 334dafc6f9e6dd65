import { equals } from '@bufbuild/protobuf';
import { type EventType, EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { compareTypes, describeChange, type FieldChange, isRefused } from '../../schema/compatibility.js';
import { defineType, type Lineage } from '../../schema/define-type.js';
import { History } from '../../schema/history.js';
import { Schema, shapeOfType } from '../../schema/schema.js';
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

export function defineEventType(
  input: EventType,
  before: DefinedType | undefined,
  bySystem: boolean,
  lineage?: Lineage,
): DefinedType {
  const old = before?.record;
  if (!bySystem && !old && isSystemTypeName(input.name)) {
    throw systemDefined('scope', 'Broker', `${quote(input.name)} cannot be defined in it. Choose another`);
  }
  const record = { ...defineType(input, old, lineage), systemDefined: bySystem || (old?.systemDefined ?? false) };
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
  const unset = { timeToLive: undefined, history: undefined, createTime: undefined, updateTime: undefined };
  return { ...type, ...unset, description: '', storageType: 0, protect: 0, infosets: {} };
}

/** What a type's fields were in some of its definitions. */
export function historyOf(definitions: Iterable<DefinedType>): History {
  return new History(() => Array.from(definitions, ({ record }) => shapeOfType(record)));
}

/** Why a change needs force, if it does: events would be misread, or programs that the type protects would break. */
export function breakingChange(before: EventType, after: EventType, history?: History): WaybillError | undefined {
  const refused = compareTypes(before, after, history).filter((change) =>
    isRefused(change, before.protect, after.protect),
  );
  if (refused.length === 0) return undefined;
  const listed = refused.slice(0, 10).map((change) => `${describeChange(change)} ${whoBreaks(change)}`);
  if (refused.length > 10) listed.push(`There are ${refused.length - 10} more.`);
  const fault = refused.some(({ misread }) => misread)
    ? `The wire format of ${quote(after.name)} would change under the programs that use it.`
    : `The change to ${quote(after.name)} would break old programs, which the type protects.`;
  return new WaybillError('INCOMPATIBLE_CHANGE', `${fault} ${listed.join(' ')}`, { type: after.name });
}

function whoBreaks({ breaksPublishers, breaksConsumers }: FieldChange): string {
  return `That breaks old ${[breaksPublishers && 'publishers', breaksConsumers && 'consumers'].filter(Boolean).join(' and ')}.`;
}
