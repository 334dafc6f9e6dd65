import { LENGTH, tag, VARINT, WireReader } from '../wire.js';
import { type Origin, ReceivedEvent } from './received-event.js';
import type { Revision, Schemas } from './schemas.js';

const EVENTS = tag(1, LENGTH);
const RECEIPT = tag(1, VARINT);
const EVENT = tag(2, LENGTH);
const TYPE = tag(1, LENGTH);
const PAYLOAD = tag(2, LENGTH);
const REVISION = tag(5, LENGTH);

export interface EventBatch {
  readonly events: ReceivedEvent[];
  /** The revisions to load before the events' fields can be read. */
  readonly unknown: Set<Revision>;
}

/**
 * Finds the events in a ConsumeResponse or a ReceiveResponse. It makes one object an event, and no string unless the
 * type differs from that of the event before.
 */
export function readEvents(origin: Origin, schemas: Pick<Schemas, 'revision'>): EventBatch {
  const { bytes } = origin;
  const batch: EventBatch = { events: [], unknown: new Set() };
  const reader = new WireReader(bytes);
  let revision: Revision | undefined;
  while (reader.more) {
    const responseTag = reader.varint();
    if (responseTag !== EVENTS) {
      reader.skip(responseTag);
      continue;
    }
    const end = reader.endOfField();
    const start = reader.at;
    let receipt = 0;
    // prettier-ignore
    let typeAt = 0, typeEnd = 0, payloadAt = 0, payloadEnd = 0, idAt = 0, idEnd = 0;
    while (reader.at < end) {
      const queuedTag = reader.varint();
      if (queuedTag === RECEIPT) receipt = reader.varint();
      else if (queuedTag !== EVENT) reader.skip(queuedTag);
      else {
        for (const eventEnd = reader.endOfField(); reader.at < eventEnd;) {
          const eventTag = reader.varint();
          if ((eventTag & 7) !== LENGTH) {
            reader.skip(eventTag);
            continue;
          }
          const fieldEnd = reader.endOfField();
          if (eventTag === PAYLOAD) {
            payloadAt = reader.at;
            payloadEnd = fieldEnd;
          } else if (eventTag === TYPE) {
            typeAt = reader.at;
            typeEnd = fieldEnd;
          } else if (eventTag === REVISION) {
            idAt = reader.at;
            idEnd = fieldEnd;
          }
          reader.at = fieldEnd;
        }
      }
    }
    if (!revision || !same(revision.idBytes, bytes, idAt, idEnd) || !same(revision.typeBytes, bytes, typeAt, typeEnd)) {
      revision = schemas.revision(bytes.toString('utf8', typeAt, typeEnd), bytes.toString('utf8', idAt, idEnd));
      if (!revision.schema) batch.unknown.add(revision);
    }
    batch.events.push(new ReceivedEvent(origin, start, end, receipt, revision, payloadAt, payloadEnd));
  }
  return batch;
}

/** For names this short, a loop is cheaper than the native call of `Buffer.compare`. */
function same(known: Buffer, bytes: Buffer, start: number, end: number): boolean {
  if (known.length !== end - start) return false;
  for (let i = 0; i < known.length; i++) if (known[i] !== bytes[start + i]) return false;
  return true;
}
