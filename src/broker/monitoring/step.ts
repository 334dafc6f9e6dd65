import { BinaryReader } from '@bufbuild/protobuf/wire';
import type { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { TraceKind } from '../../../gen/ts/waybill/v1/trace_pb.js';
import type { Identity } from '../../../gen/ts/waybill/v1/common_pb.js';
import { LIMITS } from '../../base/limits.js';
import { LENGTH, tag, VARINT, WireReader } from '../../base/wire.js';
import type { TouchedEvent } from '../browsers/listener.js';
import { ENVELOPE, RawEvent } from '../publish/raw-event.js';

/** What traces say of an event. All its steps in one commit share one. It keeps none of the event's bytes alive. */
export interface TracedEvent {
  type: string;
  id: string;
  trackId: string;
  tag: number | undefined;
  bytes: number;
  publisher: string;
  destination: string;
}

/** Another Broker. */
export interface RemoteBroker {
  readonly broker: string;
  readonly host: string;
}

/** Where a step is taken, and by whom. The steps of one batch share one. */
export interface Scene {
  readonly clientId?: string;
  readonly queue?: string;
  readonly sessionId?: number;
  readonly peer?: RemoteBroker;
  readonly actorClientId?: string;
  readonly actor?: Identity;
  readonly reason?: DeadLetterReason;
  readonly targetQueue?: string;
}

/** A `waybill.v1.Trace` as the buffer keeps it. There are several for each event, so they share all that they can. */
export interface Step {
  readonly kind: TraceKind;
  readonly timeMs: number;
  readonly event: TracedEvent;
  readonly scene: Scene;
  readonly receipt: number;
}

const raw = new RawEvent();

/** Reads only the few fields of an encoded event that traces show. */
export function tracedEvent(bytes: Buffer): TracedEvent {
  const { type, envelopeStart, envelopeEnd } = raw.read(bytes);
  const event = { type, id: '', trackId: '', tag: undefined, bytes: bytes.length, publisher: '', destination: '' };
  return readEnvelope(new WireReader(bytes, envelopeStart, envelopeEnd), bytes, event);
}

function readEnvelope(input: WireReader, bytes: Buffer, event: TracedEvent): TracedEvent {
  const text = (maxBytes = Infinity): string => {
    const end = input.endOfField();
    const start = input.at;
    input.at = end;
    return bytes.toString('utf8', start, Math.min(end, start + maxBytes));
  };
  while (input.more) {
    const fieldTag = input.varint();
    if (fieldTag === tag(ENVELOPE.eventId, LENGTH)) event.id = text();
    else if (fieldTag === tag(ENVELOPE.publisher, LENGTH)) event.publisher = text();
    else if (fieldTag === tag(ENVELOPE.trackId, LENGTH)) event.trackId = text(LIMITS.traceTextBytes);
    else if (fieldTag === tag(ENVELOPE.destination, LENGTH)) event.destination = text(LIMITS.traceTextBytes);
    else {
      const start = input.at;
      input.skip(fieldTag);
      if (fieldTag === tag(ENVELOPE.tag, VARINT)) event.tag = new BinaryReader(bytes.subarray(start, input.at)).int32();
    }
  }
  return event;
}

export function tracedTouch({ type, size, envelope }: TouchedEvent): TracedEvent {
  const { eventId: id, publisher, trackId, destination } = envelope;
  return { type, id, trackId: cut(trackId), tag: envelope.tag, bytes: size, publisher, destination: cut(destination) };
}

/** A track id or an addressee as a trace keeps it. */
export function cut(text: string): string {
  return Buffer.from(text).toString('utf8', 0, LIMITS.traceTextBytes);
}

/** At least the encoded size of a step: UTF-8 takes up to three bytes for a UTF-16 unit. */
export function bytesOfStep({ event, scene }: Step): number {
  const { clientId, queue, peer, actorClientId, actor, targetQueue } = scene;
  let length = event.type.length + event.id.length + event.trackId.length;
  length += event.publisher.length + event.destination.length;
  for (const text of [clientId, queue, peer?.broker, peer?.host, actorClientId, targetQueue])
    length += text?.length ?? 0;
  return 128 + 3 * (length + (actor ? actor.user.length + actor.authenticator.length : 0));
}
