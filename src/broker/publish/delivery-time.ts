import { fromBinary } from '@bufbuild/protobuf';
import { DurationSchema, TimestampSchema } from '@bufbuild/protobuf/wkt';
import { WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';

/**
 * When a publisher wants an event routed, in milliseconds since 1970, rounded up so that it is never early. Zero: at once.
 *
 * @param time The envelope's encoded `deliver_time`, if it has one.
 * @param delay Its `delay`.
 * @throws INVALID_EVENT or LIMIT_EXCEEDED.
 */
export function deliverMsOf(time: Buffer | undefined, delay: Buffer | undefined, now: number): number {
  const timeMs = time ? Math.max(msIn(TimestampSchema, time, 'deliver_time'), 0) : 0;
  const delayMs = delay ? msIn(DurationSchema, delay, 'delay') : 0;
  if (delayMs < 0) throw refusal('delay', 'cannot be negative');
  if (timeMs > 0 && delayMs > 0) throw refusal('delay', 'cannot go with a deliver_time. Set one of the two');
  const deliverMs = delayMs > 0 ? now + delayMs : timeMs;
  if (deliverMs - now <= LIMITS.scheduleMs) return deliverMs;
  const days = (ms: number): number => Math.ceil(ms / 86_400_000);
  const message = `An event can be scheduled up to ${days(LIMITS.scheduleMs)} days ahead, and this one is ${days(deliverMs - now)} days ahead.`;
  throw new WaybillError('LIMIT_EXCEEDED', message, { limit: 'schedule' });
}

function msIn(schema: typeof TimestampSchema | typeof DurationSchema, bytes: Buffer, field: string): number {
  let value: { seconds: bigint; nanos: number };
  try {
    value = fromBinary(schema, bytes);
  } catch {
    throw refusal(field, 'is malformed');
  }
  if (Math.abs(value.nanos) >= 1e9) throw refusal(field, 'has more than a second in its nanos');
  return Number(value.seconds) * 1000 + Math.ceil(value.nanos / 1e6);
}

function refusal(field: string, fault: string): WaybillError {
  return new WaybillError('INVALID_EVENT', `The event's ${field} ${fault}.`, { field: `envelope.${field}` });
}
