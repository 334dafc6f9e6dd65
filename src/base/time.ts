import { type Duration, durationMs, type Timestamp, timestampFromMs } from '@bufbuild/protobuf/wkt';
import { WaybillError } from './errors.js';

/** A time for the API. Inside, zero means "never", which the API leaves unset. */
export function timestampOrUnset(ms: number): Timestamp | undefined {
  return ms > 0 && ms !== Infinity ? timestampFromMs(ms) : undefined;
}

/** A duration from a request, in milliseconds. Unset is zero. */
export function checkedMs(field: string, duration: Duration | undefined, maxMs: number): number {
  const ms = duration ? durationMs(duration) : 0;
  if (ms >= 0 && ms <= maxMs) return ms;
  const message = `${field} must be from 0 to ${maxMs / 1000} seconds, but is ${ms / 1000}.`;
  throw new WaybillError('INVALID_ARGUMENT', message, { field });
}
