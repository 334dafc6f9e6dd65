import {
  create,
  type DescMessage,
  fromBinary,
  type JsonObject,
  type MessageInitShape,
  type MessageShape,
} from '@bufbuild/protobuf';
import { type Duration, durationFromMs } from '@bufbuild/protobuf/wkt';
import {
  type Envelope,
  EnvelopeSchema,
  type QueuedEvent,
  QueuedEventSchema,
} from '../../gen/ts/waybill/v1/event_pb.js';
import type { GiveBackSchema } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { DEEP_READ } from '../base/deep-read.js';
import { messageOf, quote, WaybillError } from '../base/errors.js';
import { RETRIES } from '../base/features.js';
import { LIMITS } from '../base/limits.js';
import { cutReason } from '../base/reason.js';
import { Schema } from '../schema/schema.js';
import { type BodyOf, bodyOf, type EventClass, nameOf, type NameOrClass } from './event-class.js';
import { kindOf } from './event-kind.js';
import type { EnvelopeOptions } from './outgoing-event.js';
import type { Published } from './publish-batch.js';
import type { Publisher } from './publisher.js';
import type { Revision } from './schemas.js';
import type { Settlement, Settler } from './settler.js';

/** The constructor behind `subarray`, without the checks that double its cost. */
const BufferView = (Buffer as unknown as Record<symbol, new (...view: [ArrayBufferLike, number, number]) => Buffer>)[
  Symbol.species
];

export interface GiveBackOptions {
  /** How long it waits. Default: the group's back-off. */
  readonly delayMs?: number;
  /** It comes again at once, and nothing is counted. */
  readonly unseen?: boolean;
  /** Why it failed, for those who browse its queue and for its dead letter. It is cut to 1 KiB. */
  readonly reason?: string;
}

type Fate = MessageInitShape<typeof GiveBackSchema>['fate'];

/** What the events of one response share. */
export interface Origin {
  readonly bytes: Buffer;
  /** Those of `bytes`, which are slow to ask for. */
  readonly buffer: ArrayBufferLike;
  readonly byteOffset: number;
  readonly settler: Settler;
  readonly publisher: Publisher;
}

/**
 * An event that the session holds until it is acknowledged or given back. It is a view of the response that it came in,
 * and decodes only what is asked for.
 */
export class ReceivedEvent {
  /** @internal Whether the program has acknowledged it, given it back, rejected it or put it in a transaction. */
  settled = false;
  /** @internal Whether it went to a handler, and not to a loop. */
  handled = false;
  /** @internal Its move to the dead letters, which may be refused. */
  rejection?: Settlement;
  private knownKind = -1;
  private decoded?: QueuedEvent;
  private decodedFields?: JsonObject;

  constructor(
    private readonly origin: Origin,
    private readonly start: number,
    private readonly end: number,
    private readonly number: number,
    private readonly revision: Revision,
    private readonly payloadStart: number,
    private readonly payloadEnd: number,
  ) {}

  get type(): string {
    return this.revision.type;
  }

  /** Names the event in its queue. */
  get receipt(): bigint {
    return BigInt(this.number);
  }

  /** The receipt number, for a call under a session's token. In any other session it might name another event. */
  receiptUnder(sessionToken: string): bigint {
    if (sessionToken === this.origin.settler.token) return this.receipt;
    const message = 'The event was received by another client, or in a session that has ended. It stays in its queue.';
    throw new WaybillError('EVENT_NOT_HELD', message, { receipt: String(this.number) });
  }

  /** The protobuf encoding of the type's message. Copy it to keep it: it holds its whole batch in memory. */
  get payload(): Buffer {
    const { buffer, byteOffset } = this.origin;
    return new BufferView(buffer, byteOffset + this.payloadStart, this.payloadEnd - this.payloadStart);
  }

  /** The content as JSON, by the revision that it was published under: a `long` is a string, a `date` RFC 3339. */
  get fields(): JsonObject {
    return (this.decodedFields ??= this.schema.decode(this.payload));
  }

  /** The content in protobuf's own JSON mapping, which any protobuf library parses into the type's generated class. */
  get protoJson(): JsonObject {
    return this.schema.protoJson(this.payload);
  }

  /** The content as the generated message of its type. It throws if the event is of another type. */
  as<Message extends DescMessage>({ name, schema }: EventClass<Message>): MessageShape<Message> {
    if (name !== this.type)
      throw new WaybillError('INVALID_ARGUMENT', `The event is a ${quote(this.type)}, not a ${quote(String(name))}.`);
    try {
      return fromBinary(schema, this.payload, DEEP_READ);
    } catch (cause) {
      const message = `An event of ${quote(name)} does not fit ${schema.typeName}, which may be out of date: ${messageOf(cause)}`;
      throw new WaybillError('INVALID_EVENT', message, {}, { cause });
    }
  }

  private get schema(): Schema {
    const { schema } = this.revision;
    if (!(schema instanceof Schema)) throw WaybillError.from(schema);
    return schema;
  }

  get envelope(): Envelope {
    return this.queued.event?.envelope ?? create(EnvelopeSchema);
  }

  /** How often it was handed out before. Zero does not prove that it is new. */
  get redeliveryCount(): number {
    return this.queued.redeliveryCount;
  }

  /** Whether it was copied from history. */
  get replayed(): boolean {
    return this.queued.replayed;
  }

  /** The whole record, with the enqueue time, the subscriptions that matched and why it is a dead letter. */
  get queued(): QueuedEvent {
    return (this.decoded ??= fromBinary(QueuedEventSchema, this.origin.bytes.subarray(this.start, this.end)));
  }

  /** Removes it from the queue for good. */
  ack(): Settlement {
    this.letGo();
    return this.origin.settler.acknowledge(this.number);
  }

  /** Counts a failure, and has it come again, ahead of the later events of its key that the program has not been handed. */
  giveBack({ delayMs, unseen, reason = '' }: GiveBackOptions = {}): Settlement {
    const delayed = delayMs === undefined ? undefined : ({ case: 'delay', value: delay(delayMs) } as const);
    return ReceivedEvent.giveBackAll([this], unseen ? { case: 'unseen', value: true } : delayed, reason);
  }

  /** Moves it to the group's dead-letter client now. The reason is cut to 1 KiB. */
  deadLetter(reason: string): Settlement {
    this.letGo();
    const fate = { case: 'deadLetterReason', value: cutReason(String(reason)) } as const;
    return (this.rejection = this.settler.settle(this.number, { giveBack: [{ receipts: [this.receipt], fate }] }));
  }

  /** Asks for more time, from now. Default: the group's acknowledgement deadline. */
  extend(deadlineMs = 0): Settlement {
    const extension = { receipts: [this.receipt], deadline: delay(deadlineMs) };
    for (const listener of this.settler.listeners) listener.settled(this);
    return this.settler.settle(this.number, { extend: [extension] });
  }

  /** Delivers an answer to whoever asked, with the request's tag and track id. The request is not acknowledged by it. */
  reply<Type extends NameOrClass>(type: Type, body: BodyOf<Type>, options?: EnvelopeOptions): Promise<Published> {
    const { replyTo, publisher, tag, trackId } = this.envelope;
    return this.origin.publisher.publish(nameOf(type), bodyOf(type, body), {
      ...options,
      destination: replyTo || publisher,
      tag,
      trackId,
    });
  }

  /** @internal */
  get settler(): Settler {
    return this.origin.settler;
  }

  /** @internal Its bytes in the response. */
  get size(): number {
    return this.end - this.start;
  }

  /** @internal What it keeps its order with. Zero: nothing. */
  get kind(): number {
    if (this.knownKind < 0) this.knownKind = kindOf(this.origin.bytes, this.start, this.end, this.settler.ordering);
    return this.knownKind;
  }

  /** @internal Marks it as settled. */
  letGo(): void {
    this.settled = true;
    for (const listener of this.origin.settler.listeners) listener.settled(this);
  }

  /** @internal Notes that it has gone back to its queue. */
  returned(): void {
    for (const listener of this.settler.listeners) listener.returned(this);
  }

  /** @internal Gives it back for a handler that threw. A server that lacks `default_backoff` is told the wait outright. */
  retry(reason: string): Settlement {
    const { sdkBackoffMs, sdkMaxBackoffMs } = LIMITS;
    const fate: Fate = this.settler.session.has(RETRIES)
      ? { case: 'defaultBackoff', value: { first: delay(sdkBackoffMs), longest: delay(sdkMaxBackoffMs) } }
      : { case: 'delay', value: delay(Math.min(sdkBackoffMs * 2 ** this.redeliveryCount, sdkMaxBackoffMs)) };
    return ReceivedEvent.giveBackAll([this], fate, reason);
  }

  /** @internal The events must be of one session. */
  static giveBackAll(events: readonly ReceivedEvent[], fate: Fate, reason: string): Settlement {
    for (const event of events) {
      event.letGo();
      event.returned();
    }
    const giveBack = { receipts: events.map(({ receipt }) => receipt), fate, reason: cutReason(String(reason)) };
    return events[0].settler.settle(events[0].number, { giveBack: [giveBack] });
  }

  toJSON(): object {
    return { type: this.type, receipt: String(this.number), fields: this.fields };
  }

  [Symbol.for('nodejs.util.inspect.custom')](): object {
    return this.toJSON();
  }
}

function delay(ms: number): Duration {
  if (ms >= 0 && ms <= LIMITS.delayMs) return durationFromMs(Math.round(ms));
  throw new WaybillError('INVALID_ARGUMENT', `A delay or deadline must be from 0 to ${LIMITS.delayMs} ms, not ${ms}.`);
}
