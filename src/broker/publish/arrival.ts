import { fromBinary } from '@bufbuild/protobuf';
import { durationMs, timestampMs } from '@bufbuild/protobuf/wkt';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { type Envelope, EnvelopeSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { EventType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import type { Subject } from '../../filter/subject.js';
import { Body, orderingHash } from '../../queue/body.js';
import type { PayloadView } from '../../schema/payload-view.js';
import type { Catalog, DefinedType } from '../catalog/catalog.js';
import { RawEvent } from './raw-event.js';

/** A checked event on its way into queues. Its payload can be read only until the next event of its type is scanned. */
export class Arrival implements Subject {
  private decoded: Envelope | undefined = undefined;

  /** @param destination The addressee of a delivered event. Empty for a published one. */
  constructor(
    readonly type: DefinedType,
    readonly body: Body,
    readonly payload: PayloadView,
    readonly publisher: string,
    readonly destination: string,
  ) {}

  /** An event that already has the Broker's part of its envelope, as those of a transaction do. */
  static ofStamped(bytes: Buffer, catalog: Catalog): Arrival {
    const raw = new RawEvent().read(bytes);
    const type = catalog.requireType(raw.type);
    const envelope = envelopeOf(raw);
    const body = Body.of(bytes, {
      guaranteed: isGuaranteed(type.record),
      expiresAt: expiryOf(type.record, envelope.receiveTime ? timestampMs(envelope.receiveTime) : 0),
      key: envelope.orderingKey === '' ? 0 : orderingHash(Buffer.from(envelope.orderingKey)),
      publisher: orderingHash(Buffer.from(envelope.publisher)),
    });
    const payload = viewOf(raw, type, catalog);
    const arrival = new Arrival(type, body, payload, envelope.publisher, envelope.destination);
    arrival.decoded = envelope;
    return arrival;
  }

  /** The encoded `waybill.v1.Event`. Ask before its commit, after which the bytes may be only on disk. */
  get bytes(): Buffer {
    const { bytes, start, size } = this.body;
    return bytes!.subarray(start, start + size);
  }

  envelope(): Envelope {
    return (this.decoded ??= envelopeOf(new RawEvent().read(this.bytes)));
  }
}

/**
 * Field numbers are never reused, so the type as it is now can read an older revision for routing. But a field that was
 * unknown to that revision was never checked, and its number may have been given out since, so it is left out.
 */
function viewOf(raw: RawEvent, { record, schema }: DefinedType, catalog: Catalog): PayloadView {
  if (raw.revision === record.revision) return schema.view(raw.bytes, raw.bodyStart, raw.bodyEnd);
  const past = catalog.revision(raw.revision, record.name);
  return schema.view(past.encode(past.decode(raw.body)));
}

export function envelopeOf(raw: RawEvent): Envelope {
  return fromBinary(EnvelopeSchema, raw.bytes.subarray(raw.envelopeStart, raw.envelopeEnd));
}

export function isGuaranteed(type: EventType): boolean {
  return type.storageType !== StorageType.VOLATILE;
}

/** When an event that was received at some time expires. Zero: never. */
export function expiryOf(type: EventType, receivedMs: number): number {
  const liveMs = type.timeToLive ? durationMs(type.timeToLive) : 0;
  return liveMs > 0 ? receivedMs + liveMs : 0;
}
