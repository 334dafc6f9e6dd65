import { durationMs } from '@bufbuild/protobuf/wkt';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import type { EventType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { WaybillError } from '../../base/errors.js';
import { DEFAULT_PRIORITY, isPriority, PRIORITY_LEVELS } from '../../base/priority.js';
import { LENGTH, tag, VARINT, WireReader } from '../../base/wire.js';
import { Body, orderingHash } from '../../queue/index.js';
import type { PayloadView } from '../../schema/payload-view.js';
import type { Catalog } from '../catalog/catalog.js';
import type { DefinedType } from '../catalog/type-rules.js';
import { Arrival } from './arrival.js';
import { ENVELOPE, RawEvent } from './raw-event.js';

export const PRIORITY_TAG = tag(ENVELOPE.priority, VARINT);

const NO_BYTES = Buffer.alloc(0);

/**
 * Derives what routing and queues must know of an event, however it came: published, forwarded, committed by a
 * transaction or put in by a repair. Whoever walks an envelope notes its fields here. One object serves event after event.
 */
export class EventFacts {
  /** When its first Broker received it, in milliseconds since 1970. */
  receivedMs = 0;
  /** Zero: it has no delivery time. */
  deliverMs = 0;
  private keyed = false;
  private destination = '';
  private key = 0;
  private priority = DEFAULT_PRIORITY;
  private publisher = '';
  private publisherHash = orderingHash(NO_BYTES);
  /** What the last event's type says, which the next nearly always shares. */
  private type: DefinedType | undefined;
  private guaranteed = true;
  private liveMs = 0;

  /** Starts on the next event. Its publisher and its time stay as they were. */
  clear(): void {
    this.destination = '';
    this.key = this.deliverMs = 0;
    this.keyed = false;
    this.priority = DEFAULT_PRIORITY;
  }

  setPublisher(address: Buffer): void {
    this.publisher = address.toString();
    this.publisherHash = orderingHash(address);
  }

  /** @throws INVALID_EVENT */
  setPriority(priority: number): void {
    if (!isPriority(priority)) {
      const message = `The event's priority must be from 0 to ${PRIORITY_LEVELS - 1}, but is ${priority}.`;
      throw new WaybillError('INVALID_EVENT', message, { field: 'envelope.priority' });
    }
    this.priority = priority;
  }

  /** Takes note of a length-delimited field of the envelope, which has been checked. */
  note(field: number, bytes: Buffer, start: number, end: number): void {
    if (field === ENVELOPE.destination) this.destination = bytes.toString('utf8', start, end);
    else if (field === ENVELOPE.orderingKey) this.key = start === end ? 0 : orderingHash(bytes, start, end);
    else if (field === ENVELOPE.publisher) this.setPublisher(bytes.subarray(start, end));
    else if (field === ENVELOPE.receiveTime) this.receivedMs = msOf(new WireReader(bytes, start, end));
    else if (field === ENVELOPE.deliverTime) this.deliverMs = msOf(new WireReader(bytes, start, end));
    else if (field === ENVELOPE.idempotencyKey) this.keyed = start !== end;
  }

  /** Takes note of the whole envelope of an event that has been stamped. */
  read({ bytes, envelopeStart, envelopeEnd }: RawEvent): this {
    for (const input = new WireReader(bytes, envelopeStart, envelopeEnd); input.more;) {
      const fieldTag = input.varint();
      if (fieldTag === PRIORITY_TAG) this.setPriority(input.varint());
      else if ((fieldTag & 7) !== LENGTH) input.skip(fieldTag);
      else {
        const { at, end } = input.nested();
        this.note(fieldTag >>> 3, bytes, at, end);
      }
    }
    return this;
  }

  /** The event at hand, which lies in `bytes` as it will be stored. */
  body(type: DefinedType, bytes: Buffer, start = 0, end = bytes.length): Body {
    if (type !== this.type) {
      this.type = type;
      this.guaranteed = isGuaranteed(type.record);
      this.liveMs = liveMsOf(type.record);
    }
    const expiresAt = this.liveMs > 0 ? this.receivedMs + this.liveMs : 0;
    return new Body(bytes, start, end - start, this.guaranteed, expiresAt, this.key, this.publisherHash, this.priority);
  }

  arrival(type: DefinedType, payload: PayloadView, bytes: Buffer, start = 0, end = bytes.length): Arrival {
    const { deliverMs, keyed } = this;
    const terms = keyed || deliverMs > 0 ? { deliverMs, early: deliverMs > this.receivedMs, keyed } : undefined;
    return new Arrival(type, this.body(type, bytes, start, end), payload, this.publisher, this.destination, terms);
  }
}

/** An event that already has the Broker's part of its envelope, as those of a transaction do. */
export function stampedArrival(
  bytes: Buffer,
  catalog: Catalog,
  typeNamed = (name: string): DefinedType => catalog.requireType(name),
): Arrival {
  const raw = new RawEvent().read(bytes);
  const type = typeNamed(raw.type);
  return new EventFacts().read(raw).arrival(type, viewOf(raw, type, catalog), bytes);
}

export function isGuaranteed(type: EventType): boolean {
  return type.storageType !== StorageType.VOLATILE;
}

/** A type's time to live. Zero: for ever. */
export function liveMsOf({ timeToLive }: EventType): number {
  return timeToLive ? durationMs(timeToLive) : 0;
}

/**
 * Field numbers are never reused, so the type as it is now can read an older revision for routing. But a field that was
 * unknown to that revision was never checked, and its number may have been given out since, so it is left out.
 */
export function viewOf(raw: RawEvent, { record, schema }: DefinedType, catalog: Catalog): PayloadView {
  if (raw.revision === record.revision) return schema.view(raw.bytes, raw.bodyStart, raw.bodyEnd);
  const past = catalog.revision(raw.revision, record.name);
  return schema.view(past.encode(past.decode(raw.body)));
}

/** Reads a `google.protobuf.Timestamp`. */
function msOf(time: WireReader): number {
  let ms = 0;
  while (time.more) ms += time.varint() === tag(1, VARINT) ? time.varint() * 1000 : Math.floor(time.varint() / 1e6);
  return ms;
}
