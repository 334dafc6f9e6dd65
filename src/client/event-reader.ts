import { fromBinary } from '@bufbuild/protobuf';
import { durationMs, DurationSchema } from '@bufbuild/protobuf/wkt';
import type { Ordering } from '../../gen/ts/waybill/v1/client_pb.js';
import { LENGTH, tag, VARINT, WireReader } from '../base/wire.js';
import { type Origin, ReceivedEvent } from './received-event.js';
import type { Revision, Schemas } from './schemas.js';

const EVENTS = tag(1, LENGTH);
const ACK_DEADLINE = tag(5, LENGTH);
const ORDERING = tag(7, VARINT);
const RECEIPT = tag(1, VARINT);
const EVENT = tag(2, LENGTH);
const TYPE = tag(1, LENGTH);
const PAYLOAD = tag(2, LENGTH);
const REVISION = tag(5, LENGTH);

export interface EventBatch {
  readonly events: ReceivedEvent[];
  /** The revisions to load before the events' fields can be read. */
  readonly unknown: Set<Revision>;
  /** The group's deadline and the client's ordering, if the response says them. */
  deadlineMs?: number;
  ordering?: Ordering;
}

/**
 * Finds the events in a ConsumeResponse or a ReceiveResponse. It makes one object an event, and no string unless the
 * type differs from that of the event before.
 */
export function readEvents(origin: Origin, schemas: Pick<Schemas, 'revision'>): EventBatch {
  const { bytes } = origin;
  const batch: EventBatch = { events: [], unknown: new Set() };
  const reader = new WireReader(bytes);
  const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const parts = new EventParts();
  /** The revision of the event before, and where the head of an event that names it lies. */
  let revision: Revision | undefined;
  let headAt = 0;
  let headSize = 0;
  while (reader.more) {
    const responseTag = reader.varint();
    if (responseTag !== EVENTS) {
      if (responseTag === ACK_DEADLINE) batch.deadlineMs = durationMs(fromBinary(DurationSchema, reader.slice()));
      else if (responseTag === ORDERING) batch.ordering = reader.varint();
      else reader.skip(responseTag);
      continue;
    }
    const end = reader.endOfField();
    const start = reader.at;
    let receipt = 0;
    let eventAt = end;
    let eventEnd = end;
    while (reader.at < end && (receipt === 0 || eventAt === end)) {
      const queuedTag = reader.varint();
      if (queuedTag === RECEIPT) receipt = reader.varint();
      else if (queuedTag !== EVENT) reader.skip(queuedTag);
      else {
        eventEnd = reader.endOfField();
        eventAt = reader.at;
        reader.at = eventEnd;
      }
    }
    if (revision && headSize > 0 && headSize < eventEnd - eventAt && same(words, headAt, eventAt, headSize)) {
      reader.at = eventAt + headSize;
      parts.payloadEnd = reader.endOfField();
      parts.payloadAt = reader.at;
    } else {
      parts.read(new WireReader(bytes, eventAt, eventEnd));
      revision = schemas.revision(parts.type, parts.revision);
      if (!revision.schema) batch.unknown.add(revision);
      headAt = eventAt;
      headSize = parts.headSize;
    }
    reader.at = end;
    batch.events.push(new ReceivedEvent(origin, start, end, receipt, revision, parts.payloadAt, parts.payloadEnd));
  }
  return batch;
}

/** What the SDK needs at once from a `waybill.v1.Event`. */
class EventParts {
  type = '';
  revision = '';
  payloadAt = 0;
  payloadEnd = 0;
  /** Its bytes up to the payload's length, if the type and the revision are among them, as the server puts them. Or zero. */
  headSize = 0;

  read(reader: WireReader): void {
    const start = reader.at;
    this.type = this.revision = '';
    this.payloadAt = this.payloadEnd = this.headSize = 0;
    while (reader.more) {
      const eventTag = reader.varint();
      if (eventTag === TYPE) this.type = reader.string();
      else if (eventTag === REVISION) this.revision = reader.string();
      else if (eventTag !== PAYLOAD) reader.skip(eventTag);
      else {
        if (this.type !== '' && this.revision !== '') this.headSize = reader.at - start;
        this.payloadEnd = reader.endOfField();
        this.payloadAt = reader.at;
        reader.at = this.payloadEnd;
      }
    }
  }
}

/** Compares four bytes at a time. For so few, that is cheaper than the native call of `Buffer.compare`. */
function same(words: DataView, one: number, other: number, size: number): boolean {
  const last = size - 4;
  for (let at = 0; at < last; at += 4)
    if (words.getInt32(one + at, true) !== words.getInt32(other + at, true)) return false;
  return words.getInt32(one + last, true) === words.getInt32(other + last, true);
}
