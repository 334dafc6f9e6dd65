import {
  create,
  fromJson,
  isMessage,
  type JsonObject,
  type JsonValue,
  type MessageInitShape,
  toBinary,
} from '@bufbuild/protobuf';
import { durationFromMs, StructSchema, timestampFromDate } from '@bufbuild/protobuf/wkt';
import { type Envelope, EnvelopeSchema, type EventSchema } from '../../gen/ts/waybill/v1/event_pb.js';
import { messageOf, quote, WaybillError } from '../base/errors.js';
import type { Feature } from '../base/feature-set.js';
import { FEATURES, IDEMPOTENCY_KEYS } from '../base/features.js';
import { LIMITS } from '../base/limits.js';
import { isPriority } from '../base/priority.js';
import { varintSize, WireWriter } from '../base/wire.js';
import { type Body, ClassBody } from './event-class.js';
import type { Schemas } from './schemas.js';
import { withCallersContext } from './spans.js';

export type { Body };

/** What a publisher may put in the envelope. event.proto describes each. */
export interface EnvelopeOptions {
  readonly destination?: string;
  readonly tag?: number;
  readonly trackId?: string;
  readonly replyTo?: string;
  readonly errorsTo?: string;
  readonly appSequence?: number;
  readonly appLastSequence?: number;
  readonly orderingKey?: string;
  /** From 0 to 9. Default: 4. It counts in groups that have priorities on. */
  readonly priority?: number;
  readonly headers?: Record<string, string>;
  /** How long the Broker keeps the event in its schedule before it routes it. Up to 366 days. */
  readonly delayMs?: number;
  /** When it does so, in place of `delayMs`. */
  readonly deliverAt?: Date;
  /** Another event of this type and group with the same key, within the group's window, is a duplicate. Up to 255 bytes. */
  readonly idempotencyKey?: string;
}

// Fields of Event, and of PublishStreamRequest.
const [TYPE, PAYLOAD, FIELDS, ENVELOPE, REVISION] = [1, 2, 3, 4, 5];
const EVENTS = 5;
const HEADERS = EnvelopeSchema.field.headers.number;
const IDEMPOTENCY_KEY = EnvelopeSchema.field.idempotencyKey.number;

const TEXT_OPTIONS = ['destination', 'trackId', 'replyTo', 'errorsTo', 'orderingKey', 'idempotencyKey'] as const;
const NOTHING = Buffer.alloc(0);
const NO_FEATURES: readonly Feature[] = [];
const KEYS_ALONE: readonly Feature[] = [IDEMPOTENCY_KEYS];

/** Encodes one event at a time: `prepare` does all that can fail, so that `writeTo` never leaves half an event. */
export class EventEncoder {
  /** Of the prepared Event message. */
  size = 0;
  /** The features that its envelope uses. */
  needed = NO_FEATURES;
  private type?: string;
  private typeBytes = NOTHING;
  private bodyField = PAYLOAD;
  private body: Uint8Array = NOTHING;
  private envelope: Uint8Array = NOTHING;
  /** The revision by which the SDK encoded the body, if it did. */
  private revision = NOTHING;
  private lastRevision = { id: '', bytes: NOTHING };

  constructor(
    private readonly schemas: Pick<Schemas, 'current'>,
    private readonly features = FEATURES,
  ) {}

  prepare(type: string, body: Body, envelope?: EnvelopeOptions): void {
    try {
      if (type !== this.type) this.typeBytes = Buffer.from(type);
      this.type = type;
      this.bodyField = PAYLOAD;
      this.revision = NOTHING;
      this.body = body instanceof Uint8Array ? body : this.encodeFields(type, body);
      this.encodeEnvelope(envelope);
    } catch (error) {
      throw malformed(type, error);
    }
    const envelopeSize = this.envelope.length > 0 ? fieldSize(this.envelope) : 0;
    const revisionSize = this.revision.length > 0 ? fieldSize(this.revision) : 0;
    this.size = fieldSize(this.typeBytes) + fieldSize(this.body) + envelopeSize + revisionSize;
  }

  /** Adds the prepared event to a PublishStreamRequest. */
  writeTo(request: WireWriter): void {
    request.header(EVENTS, this.size).field(TYPE, this.typeBytes).field(this.bodyField, this.body);
    if (this.envelope.length > 0) request.field(ENVELOPE, this.envelope);
    if (this.revision.length > 0) request.field(REVISION, this.revision);
    this.body = NOTHING;
  }

  private encodeEnvelope(options: EnvelopeOptions | undefined): void {
    const byHand = options && encodeUsual(options);
    const message = options && !byHand ? envelopeOf(options) : undefined;
    this.envelope = message ? toBinary(EnvelopeSchema, message) : (byHand ?? NOTHING);
    if (message) this.needed = this.features.usedBy(EnvelopeSchema, message);
    else this.needed = options?.idempotencyKey ? KEYS_ALONE : NO_FEATURES;
  }

  /**
   * Where the type is not known yet, or the fields do not fit what is known of it, the server gets them as JSON. So no
   * event waits for a definition, and none is refused by one that is out of date. Nor is any misread, since a payload
   * names its revision.
   */
  private encodeFields(type: string, fields: object): Uint8Array {
    if (fields instanceof ClassBody) return fields.encode();
    if (fields?.constructor !== Object || '$typeName' in fields) checkFields(fields);
    try {
      const schema = this.schemas.current(type);
      if (schema) {
        const payload = schema.encode(fields);
        const id = schema.revision;
        if (id !== this.lastRevision.id) this.lastRevision = { id, bytes: Buffer.from(id) };
        this.revision = this.lastRevision.bytes;
        return payload;
      }
    } catch {
      // The server has the last word, and names the field.
    }
    this.bodyField = FIELDS;
    return toBinary(StructSchema, fromJson(StructSchema, jsonOf(fields, 0)));
  }
}

/** An event for a call that is not worth encoding by hand. */
export function eventMessage(
  type: string,
  body: Body,
  envelope?: EnvelopeOptions,
): MessageInitShape<typeof EventSchema> {
  const { body: value, envelope: options } = copyOf(type, body, envelope);
  const own = options && envelopeOf(options);
  if (value instanceof Uint8Array) return { type, envelope: own, body: { case: 'payload', value } };
  return { type, envelope: own, body: { case: 'fields', value } };
}

/** For an event that is encoded after the call, when the caller may have reused what it passed. */
export function copyOf(
  type: string,
  body: Body,
  envelope?: EnvelopeOptions,
): { body: Uint8Array | JsonObject; envelope: EnvelopeOptions | undefined } {
  try {
    if (envelope) checkOptions(envelope);
    const deliverAt = envelope?.deliverAt && new Date(envelope.deliverAt);
    const own = withCallersContext(envelope && { ...envelope, deliverAt, headers: { ...envelope.headers } });
    if (body instanceof Uint8Array) return { body: Buffer.from(body), envelope: own };
    if (body instanceof ClassBody) return { body: body.encode(), envelope: own };
    checkFields(body);
    return { body: jsonOf(body, 0) as JsonObject, envelope: own };
  } catch (error) {
    throw malformed(type, error);
  }
}

/** A promise, an ArrayBuffer and their like have no properties of their own, and would pass for an empty event. */
function checkFields(body: unknown): void {
  const kind = Object.prototype.toString.call(body).slice('[object '.length, -1);
  if (kind !== 'Object') throw new Error(`its body must be a Uint8Array or an object of fields, not ${kind}.`);
  if (isMessage(body))
    throw new Error('a generated message goes with an eventClass(), in place of the name of its type.');
}

/** The protobuf library would turn anything into text, such as "undefined" or "[object Object]". */
function checkOptions(envelope: EnvelopeOptions): void {
  for (const name of TEXT_OPTIONS) {
    if (typeof (envelope[name] ?? '') !== 'string') throw new Error(`its ${name} must be a string.`);
  }
  const { headers, priority, delayMs, deliverAt, idempotencyKey } = envelope;
  // UTF-8 would make one key of all that differ only there.
  if (idempotencyKey && /\p{Cs}/u.test(idempotencyKey)) throw new Error('its idempotencyKey has broken Unicode.');
  if (!Number.isFinite(delayMs ?? 0) || delayMs! < 0)
    throw new Error(`its delayMs must be zero or more, not ${delayMs}.`);
  if (deliverAt !== undefined && !(deliverAt instanceof Date && !Number.isNaN(deliverAt.getTime())))
    throw new Error('its deliverAt must be a valid Date.');
  if (delayMs && deliverAt) throw new Error('it can have a delayMs or a deliverAt, but not both.');
  if (!isPriority(priority ?? 0)) throw new Error(`its priority must be a whole number from 0 to 9, not ${priority}.`);
  if (!headers) return;
  if (typeof headers !== 'object' || Symbol.iterator in headers) throw new Error('its headers must be a plain object.');
  for (const [name, value] of Object.entries(headers)) {
    if (typeof value !== 'string') throw new Error(`its header ${quote(name)} must be a string.`);
  }
}

function malformed(type: string, cause: unknown): WaybillError {
  return new WaybillError('INVALID_EVENT', `An event of ${quote(String(type))} is malformed: ${messageOf(cause)}`);
}

/**
 * A tracer puts headers on every event, and a program that uses idempotency keys a key. Often there is no more, and by hand
 * they take a fraction of the library's time.
 */
function encodeUsual(envelope: EnvelopeOptions): Buffer | undefined {
  for (const option in envelope) if (option !== 'headers' && option !== 'idempotencyKey') return undefined;
  const { headers, idempotencyKey } = envelope;
  if (!headers && !idempotencyKey) return undefined;
  checkOptions(envelope);
  const out = new WireWriter(headers ? 128 : 64);
  if (idempotencyKey) out.string(IDEMPOTENCY_KEY, idempotencyKey);
  for (const [name, value] of headers ? Object.entries(headers) : []) {
    const [nameBytes, valueBytes] = [Buffer.from(name), Buffer.from(value)];
    out
      .header(HEADERS, fieldSize(nameBytes) + fieldSize(valueBytes))
      .field(1, nameBytes)
      .field(2, valueBytes);
  }
  return out.finish();
}

function fieldSize(content: Uint8Array): number {
  return 1 + varintSize(content.length) + content.length;
}

function envelopeOf(options: EnvelopeOptions & { sequence?: unknown }): Envelope {
  checkOptions(options);
  const { destination, tag, trackId, replyTo, errorsTo, appSequence, appLastSequence, orderingKey, headers } = options;
  const { priority, idempotencyKey, delayMs, deliverAt } = options;
  const own = {
    destination,
    tag,
    trackId,
    replyTo,
    errorsTo,
    appSequence,
    appLastSequence,
    orderingKey,
    headers,
    priority,
    idempotencyKey,
    delay: delayMs ? durationFromMs(Math.ceil(delayMs)) : undefined,
    deliverTime: deliverAt && timestampFromDate(deliverAt),
  };
  return create(EnvelopeSchema, own);
}

/** The JSON spelling of the values that a Schema also takes as they are. */
function jsonOf(value: unknown, depth: number): JsonValue {
  if (depth > 2 * LIMITS.typeDepth) throw new Error(`it nests deeper than ${LIMITS.typeDepth} levels.`);
  if (value === undefined || value === null) return null;
  if (typeof value === 'string' && /\p{Cs}/u.test(value)) throw new Error(`${quote(value)} has broken Unicode.`);
  if (typeof value === 'string' || typeof value === 'boolean') return value;
  if (typeof value === 'number') return Number.isFinite(value) ? value : String(value);
  if (typeof value === 'bigint') return String(value);
  if (value instanceof Date) return value.toISOString();
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  if (Array.isArray(value)) return value.map((item) => jsonOf(item, depth + 1));
  if (typeof value !== 'object' || Symbol.iterator in value) throw new Error('a field holds what is not plain data.');
  const set = Object.entries(value).filter(([, item]) => item !== undefined);
  return Object.fromEntries(set.map(([name, item]) => [name, jsonOf(item, depth + 1)]));
}
