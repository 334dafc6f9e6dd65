import { create, type JsonValue, toBinary } from '@bufbuild/protobuf';
import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import { EnvelopeSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { EventTypeService } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import type { EnvelopeOptions } from '../../client/index.js';
import { hasReason, quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { parsePath } from '../../schema/field-path.js';
import { JSON_VALUE } from '../../schema/json-shape.js';
import { Schema } from '../../schema/schema.js';
import { type Shape, shapeName } from '../../schema/shape.js';
import type { Cli } from '../cli.js';
import type { EventPlace } from '../files/event-file.js';

export interface EnvelopeFlags {
  to?: string;
  key?: string;
  keyField?: string;
  header?: Record<string, string>;
  priority?: number;
  trackId?: string;
  replyTo?: string;
  /** In milliseconds. */
  delay?: number;
  at?: Date;
  idempotencyField?: string;
}

/** An event of a file, ready to be published. */
export interface Outgoing {
  readonly payload: Uint8Array;
  readonly envelope: EnvelopeOptions | undefined;
  readonly place: EventPlace;
}

/** Throws for whatever the Broker would refuse in the event itself. */
export type Prepare = (fields: Record<string, unknown>, place: EventPlace) => Outgoing;

/** What the tag and length of a key add to an envelope, and what a delivery time does, at most. */
const KEY_FRAME_BYTES = 4;
const TIME_BYTES = 16;

export async function preparerFor(cli: Cli, type: string, flags: EnvelopeFlags): Promise<Prepare> {
  const { eventType } = await cli.service(EventTypeService).getEventType({ name: type });
  const schema = Schema.of(eventType!);
  const maxBytes = await maxEventBytes(cli);
  const { to: destination, key: orderingKey, header: headers, trackId, replyTo, priority } = flags;
  const given = { destination, orderingKey, headers, trackId, replyTo, priority };
  const common = { ...given, delayMs: flags.delay, deliverAt: flags.at };
  const timeBytes = flags.delay || flags.at ? TIME_BYTES : 0;
  const commonBytes = toBinary(EnvelopeSchema, create(EnvelopeSchema, given)).length + timeBytes;
  const keyOf = flags.keyField === undefined ? undefined : keyReader(schema, '--key-field', flags.keyField);
  const idempotencyKeyOf =
    flags.idempotencyField === undefined ? undefined : idempotencyKeyReader(schema, flags.idempotencyField);

  return (fields, place) => {
    const payload = schema.encode(fields);
    const key = keyOf?.(payload);
    const idempotencyKey = idempotencyKeyOf?.(payload);
    const envelopeBytes = commonBytes + framedBytes(key) + framedBytes(idempotencyKey);
    checkSize('envelope', envelopeBytes, LIMITS.envelopeBytes);
    checkSize('event', payload.length + envelopeBytes, maxBytes);
    return {
      payload,
      place,
      envelope: envelopeBytes > 0 ? { ...common, orderingKey: key || orderingKey, idempotencyKey } : undefined,
    };
  };
}

function framedBytes(key: string | undefined): number {
  return key ? Buffer.byteLength(key) + KEY_FRAME_BYTES : 0;
}

/** An event without a key would be queued again by each rerun, which is what the flag is there to prevent. */
function idempotencyKeyReader(schema: Schema, path: string): (payload: Uint8Array) => string {
  const keyOf = keyReader(schema, '--idempotency-field', path);
  return (payload) => {
    const key = keyOf(payload);
    if (key === '')
      throw new WaybillError('INVALID_EVENT', `The event has no value for --idempotency-field ${quote(path)}.`);
    checkSize('idempotency key', Buffer.byteLength(key), LIMITS.idempotencyKeyBytes);
    return key;
  };
}

/** A caller who may not read the Broker's settings learns of a lower limit only from a refusal. */
async function maxEventBytes(cli: Cli): Promise<number> {
  try {
    const { settings } = await cli.service(BrokerService).getBroker({});
    return settings ? Number(settings.maxEventBytes) || LIMITS.eventBytes : LIMITS.requestBytes;
  } catch (error) {
    if (hasReason(error, 'PERMISSION_DENIED', 'UNAUTHENTICATED')) return LIMITS.requestBytes;
    throw error;
  }
}

function checkSize(what: string, bytes: number, limit: number): void {
  if (bytes > limit)
    throw new WaybillError('LIMIT_EXCEEDED', `The ${what} has ${bytes} bytes, and the limit is ${limit}.`);
}

/** Reads the key from the payload, not the file, so that `7` and `"7"`, or two spellings of a date, are one key. */
function keyReader(schema: Schema, flag: string, path: string): (payload: Uint8Array) => string {
  const steps = parsePath(path);
  const shape = steps.reduce<Shape | undefined>((within, name) => {
    if (within === JSON_VALUE) return within;
    return within?.kind === 'message'
      ? within.byName.get(name)?.shape
      : within?.kind === 'map'
        ? within.value
        : undefined;
  }, schema.root);
  if (!shape)
    throw new WaybillError('FIELD_NOT_FOUND', `${flag} names ${quote(path)}, which ${schema.name} does not have.`);
  if ((shape.kind === 'message' && shape !== JSON_VALUE) || shape.kind === 'list' || shape.kind === 'map') {
    throw new WaybillError(
      'INVALID_ARGUMENT',
      `${flag} needs one plain value, but ${quote(path)} is a ${shapeName(shape)}.`,
    );
  }
  return (payload) => {
    const own = (value: JsonValue | undefined, name: string): JsonValue | undefined =>
      value && typeof value === 'object' && Object.hasOwn(value, name)
        ? (value as Record<string, JsonValue>)[name]
        : undefined;
    const value = steps.reduce(own, schema.decode(payload)) ?? '';
    return typeof value === 'string' ? value : JSON.stringify(value);
  };
}
