import { create, type MessageInitShape } from '@bufbuild/protobuf';
import { durationMs } from '@bufbuild/protobuf/wkt';
import { StorageType } from '../../gen/ts/waybill/v1/common_pb.js';
import {
  type EventType,
  EventTypeSchema,
  HistoryLimitSchema,
  Protection,
} from '../../gen/ts/waybill/v1/event_type_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { shapeOfMembers } from './field-shapes.js';
import type { History } from './history.js';
import { Numbering } from './numbering.js';
import { defineProtobuf } from './protobuf-definition.js';
import { revisionOf } from './revision.js';
import { shapeOfType } from './schema.js';
import { checkTypeName } from './type-names.js';

/** The most that a protobuf Duration holds: 10,000 years. */
const LONGEST_LIFE_MS = 315_576_000_000_000;

/** What a Broker knows beyond a type's last definition. */
export interface Lineage {
  /** Without it, no retired field can come back. */
  readonly history?: History;
  /** A Broker that would retire the number of a field that is widened or comes back. Such a field then gets a new one. */
  readonly renumberingPeer?: string;
}

/**
 * Checks a definition and completes it: every field gets its number, what `previous` had and this has not is retired,
 * and the revision is computed. The input is not changed, and defining the result again gives an equal record.
 * `systemDefined` and the times are passed through for the catalog to set.
 */
export function defineType(
  input: MessageInitShape<typeof EventTypeSchema>,
  previous?: EventType,
  lineage: Lineage = {},
): EventType {
  const type = { ...create(EventTypeSchema, input) };
  checkTypeName(type.name);
  checkSettings(type);
  checkInfosets(type);
  type.storageType ||= StorageType.GUARANTEED;
  if (type.protect === Protection.NOBODY) type.protect = Protection.UNSPECIFIED;
  if (type.timeToLive?.seconds === 0n && type.timeToLive.nanos === 0) delete type.timeToLive;
  defineHistory(type);

  const before = previous && shapeOfType(previous);
  if (type.protobuf) {
    if (type.fields.length > 0) throw invalid(type, 'has both fields and a protobuf message. Give one or the other');
    const [protobuf, shape] = defineProtobuf(type.protobuf, before);
    return { ...type, protobuf, retiredNumbers: [], retiredNames: [], revision: revisionOf(type.name, shape) };
  }
  const members = new Numbering(type.name, lineage.renumberingPeer).members(type, before, lineage.history);
  return { ...type, ...members, revision: revisionOf(type.name, shapeOfMembers(members)) };
}

function checkSettings(type: EventType): void {
  if (Buffer.byteLength(type.description) > LIMITS.descriptionBytes) {
    throw invalid(type, `has a description of more than ${LIMITS.descriptionBytes} bytes`);
  }
  if (!(type.storageType in StorageType)) throw invalid(type, `has the unknown storage type ${type.storageType}`);
  if (!(type.protect in Protection)) throw invalid(type, `has the unknown protection ${type.protect}`);
  if (!type.timeToLive) return;
  const ms = durationMs(type.timeToLive);
  if (ms < 0 || ms > LONGEST_LIFE_MS || (ms === 0 && type.timeToLive.nanos !== 0)) {
    throw invalid(type, 'needs a time to live from 1 millisecond to 10,000 years, or zero for forever');
  }
}

/** Checks the limit, and leaves unset what is zero. */
function defineHistory(type: EventType): void {
  if (!type.history) return;
  const { maxAge, maxBytes } = type.history;
  const ms = maxAge ? durationMs(maxAge) : 0;
  if (ms < 0 || ms > LONGEST_LIFE_MS || (ms === 0 && maxAge?.nanos)) {
    throw invalid(type, 'needs a history from 1 millisecond to 10,000 years long, or zero for no bound in time');
  }
  if (ms === 0 && maxBytes === 0n) return void delete type.history;
  if (type.storageType === StorageType.VOLATILE) {
    throw invalid(type, 'is volatile, and only guaranteed events are kept in history. Turn one of the two off');
  }
  if (ms === 0 && maxAge) type.history = create(HistoryLimitSchema, { maxBytes });
}

function checkInfosets(type: EventType): void {
  const infosets = Object.entries(type.infosets);
  const tooMuch = (what: string): WaybillError =>
    new WaybillError('LIMIT_EXCEEDED', `The event type ${type.name} has ${what}.`, { name: type.name });
  if (infosets.length > LIMITS.infosetsPerType) throw tooMuch(`more than ${LIMITS.infosetsPerType} infosets`);
  for (const [name, infoset] of infosets) {
    checkTypeName(name, 'infoset name');
    if (Buffer.byteLength(JSON.stringify(infoset)) > LIMITS.infosetBytes) {
      throw tooMuch(`an infoset ${quote(name)} of more than ${LIMITS.infosetBytes} bytes`);
    }
  }
}

function invalid({ name }: EventType, fault: string): WaybillError {
  return new WaybillError('INVALID_EVENT_TYPE', `The event type ${name} ${fault}.`, { name });
}
