import { isUtf8 } from 'node:buffer';
import { fromBinary, type JsonObject, toBinary, toJson } from '@bufbuild/protobuf';
import { StructSchema } from '@bufbuild/protobuf/wkt';
import { type Identity, IdentitySchema } from '../../../gen/ts/waybill/v1/common_pb.js';
import { messageOf, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { checkValueCount } from '../../base/value-count.js';
import { LENGTH, numberSize, tag, VARINT, varintSize, WireReader, WireWriter } from '../../base/wire.js';
import { gapBefore } from '../../queue/index.js';
import type { Catalog, DefinedType } from '../catalog/catalog.js';
import type { Arrival } from './arrival.js';
import { deliverMsOf } from './delivery-time.js';
import { EventFacts, PRIORITY_TAG } from './event-facts.js';
import { ENVELOPE, EVENT, KEY_TAG, type RawEvent } from './raw-event.js';

const { destination, trackId, replyTo, errorsTo, orderingKey, headers } = ENVELOPE;
const TEXT_TAGS = [destination, trackId, replyTo, errorsTo, orderingKey].map((field) => tag(field, LENGTH));
const NUMBER_TAGS = [ENVELOPE.tag, ENVELOPE.appSequence, ENVELOPE.appLastSequence].map((field) => tag(field, VARINT));
/** About what stamping adds to an event. */
const STAMP_BYTES = 96;

const NO_BATCH = new WireWriter(0);

export interface EnvelopeEncoderParts {
  readonly catalog: Catalog;
  readonly publisher: string;
  readonly identity: Identity | undefined;
  readonly idPrefix: string;
  readonly maxEventBytes: () => number;
}

/**
 * Checks a publisher's events and writes each as it will be stored and received: its own bytes, the revision of its type,
 * and the Broker's part of the envelope. This runs for every event, so it decodes nothing that it can copy.
 */
export class EnvelopeEncoder {
  private readonly facts = new EventFacts();
  private readonly sender: Buffer;
  private readonly idPrefix: Buffer;
  private out = NO_BATCH;
  /** The publisher's part of the envelope of the event at hand. */
  private readonly given = new WireWriter();
  /** What is the same for all events of a batch, and for all of one type. */
  private common: Buffer = Buffer.alloc(0);
  private type: DefinedType | undefined;
  private head: Buffer = Buffer.alloc(0);
  private maxBytes = 0;

  constructor(private readonly parts: EnvelopeEncoderParts) {
    this.facts.setPublisher(Buffer.from(parts.publisher));
    const sender = new WireWriter().string(ENVELOPE.publisher, parts.publisher);
    if (parts.identity) sender.field(ENVELOPE.publisherIdentity, toBinary(IdentitySchema, parts.identity));
    this.sender = sender.finish();
    this.idPrefix = Buffer.from(parts.idPrefix);
  }

  /** Starts a batch of about this size, all received at one time. */
  begin(now: number, events: number, bytes: number): void {
    this.out = new WireWriter(bytes + events * (STAMP_BYTES + this.sender.length));
    this.maxBytes = this.parts.maxEventBytes();
    if (now === this.facts.receivedMs) return;
    this.facts.receivedMs = now;
    this.common = new WireWriter().raw(this.sender).timestamp(ENVELOPE.receiveTime, now).finish();
  }

  /** Lets go of the batch, which an idle stream would otherwise keep in memory. */
  end(): void {
    this.out = NO_BATCH;
  }

  /** @throws INVALID_EVENT or LIMIT_EXCEEDED. */
  stamp(raw: RawEvent, type: DefinedType, idNumber: number, sequence: number): Arrival {
    if (type !== this.type) this.useType(type);
    const fields = raw.hasFields ? jsonOf(raw.body) : this.outdatedFields(raw, type);
    const bytes = fields ? type.schema.encode(fields) : raw.bytes;
    const start = fields ? 0 : raw.bodyStart;
    const end = fields ? bytes.length : raw.bodyEnd;
    this.takeEnvelope(raw);
    checkSize('event', end - start + this.given.at, this.maxBytes, 'max_event_bytes');
    const payload = type.schema.scan(bytes, start, end);

    const { out, given, common, idPrefix } = this;
    const digits = digitsIn(idNumber);
    const idSize = idPrefix.length + digits;
    const envelopeSize = given.at + common.length + 2 + idSize + numberSize(sequence);
    const gap = gapBefore(this.head.length + fieldSize(end - start) + fieldSize(envelopeSize));
    out.reserve(gap);
    const from = (out.at += gap);
    out.raw(this.head).field(EVENT.payload, bytes, start, end).header(EVENT.envelope, envelopeSize);
    out.raw(given.bytes, 0, given.at).raw(common).header(ENVELOPE.eventId, idSize).raw(idPrefix).reserve(digits);
    for (let at = (out.at += digits), rest = idNumber; rest > 0; rest = Math.floor(rest / 10)) {
      out.bytes[--at] = 0x30 + (rest % 10);
    }
    out.number(ENVELOPE.sequence, sequence);

    return this.facts.arrival(type, payload, out.bytes, from, out.at);
  }

  /** A payload that names a past revision goes by its fields' names, since its numbers may mean something else now. */
  private outdatedFields(raw: RawEvent, { record }: DefinedType): JsonObject | undefined {
    if (!raw.hasRevision) return undefined;
    const { revision } = raw;
    if (revision === record.revision) return undefined;
    return this.parts.catalog
      .pastDefinition(revision, record.name)
      ?.schema.decode(raw.body, !record.allowUnknownFields);
  }

  private useType(type: DefinedType): void {
    const { name, revision } = type.record;
    this.type = type;
    this.head = new WireWriter(64).string(EVENT.type, name).string(EVENT.revision, revision).finish();
  }

  /** Copies the fields that a publisher may set, once sure that every consumer can decode them, and drops the rest. */
  private takeEnvelope({ bytes, envelopeStart, envelopeEnd }: RawEvent): void {
    this.given.at = 0;
    this.facts.clear();
    if (envelopeStart === envelopeEnd) return;
    checkSize('envelope', envelopeEnd - envelopeStart, LIMITS.envelopeBytes, 'envelope_bytes');
    let deliverTime: Buffer | undefined;
    let delay: Buffer | undefined;
    for (const input = new WireReader(bytes, envelopeStart, envelopeEnd); input.more;) {
      const fieldTag = input.varint();
      if (TEXT_TAGS.includes(fieldTag)) {
        const { at, end } = checkedText(input);
        this.given.field(fieldTag >>> 3, bytes, at, end);
        this.facts.note(fieldTag >>> 3, bytes, at, end);
      } else if (fieldTag === tag(headers, LENGTH)) {
        const entry = input.nested();
        this.given.field(headers, bytes, entry.at, entry.end);
        while (entry.more) {
          const part = bytes[entry.at++];
          if (part !== tag(1, LENGTH) && part !== tag(2, LENGTH)) throw badEnvelope('a malformed header');
          checkedText(entry);
        }
      } else if (fieldTag === PRIORITY_TAG) {
        const priority = input.varint();
        this.facts.setPriority(priority);
        this.given.varint(fieldTag).varint(priority);
      } else if (fieldTag === KEY_TAG) {
        const { at, end } = checkedText(input);
        checkSize('idempotency key', end - at, LIMITS.idempotencyKeyBytes, 'idempotency_key_bytes');
        this.given.field(ENVELOPE.idempotencyKey, bytes, at, end);
        this.facts.note(ENVELOPE.idempotencyKey, bytes, at, end);
      } else if (fieldTag === tag(ENVELOPE.deliverTime, LENGTH)) deliverTime = input.slice();
      else if (fieldTag === tag(ENVELOPE.delay, LENGTH)) delay = input.slice();
      else {
        const start = input.at;
        input.skip(fieldTag);
        if (NUMBER_TAGS.includes(fieldTag)) this.given.varint(fieldTag).raw(bytes, start, input.at);
      }
    }
    if (!deliverTime && !delay) return;
    this.facts.deliverMs = deliverMsOf(deliverTime, delay, this.facts.receivedMs);
    if (this.facts.deliverMs > 0) this.given.timestamp(ENVELOPE.deliverTime, this.facts.deliverMs);
  }
}

/** Passes over the next field, which must be UTF-8, and returns a reader of it. */
export function checkedText(input: WireReader): WireReader {
  const text = input.nested();
  let ascii = text.at;
  while (ascii < text.end && text.bytes[ascii] < 0x80) ascii++;
  if (ascii < text.end && !isUtf8(text.bytes.subarray(ascii, text.end))) throw badEnvelope('text that is not UTF-8');
  return text;
}

function badEnvelope(fault: string): WaybillError {
  return new WaybillError('INVALID_EVENT', `The event's envelope has ${fault}.`, { field: 'envelope' });
}

function checkSize(what: string, size: number, maxBytes: number, limit: string): void {
  if (size <= maxBytes) return;
  throw new WaybillError('LIMIT_EXCEEDED', `The ${what} has ${size} bytes, and the limit is ${maxBytes}.`, { limit });
}

function jsonOf(struct: Buffer): JsonObject {
  checkValueCount('The event', StructSchema, struct);
  try {
    return toJson(StructSchema, fromBinary(StructSchema, struct));
  } catch (cause) {
    throw new WaybillError('INVALID_EVENT', `The event's fields are not JSON: ${messageOf(cause)}.`, {}, { cause });
  }
}

function fieldSize(size: number): number {
  return 1 + varintSize(size) + size;
}

function digitsIn(value: number): number {
  let digits = 1;
  for (let limit = 10; value >= limit; limit *= 10) digits++;
  return digits;
}
