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

/** The range of `google.protobuf.Timestamp`: the years 1 to 9999. */
const SECONDS = { first: -62_135_596_800n, last: 253_402_300_799n };

/** A time from a request, in milliseconds since 1970, rounded up. */
export function checkedTimeMs(field: string, time: Timestamp | undefined): number | undefined {
  if (!time) return undefined;
  const { seconds, nanos } = time;
  if (seconds >= SECONDS.first && seconds <= SECONDS.last && nanos >= 0 && nanos < 1e9)
    return Number(seconds) * 1000 + Math.ceil(nanos / 1e6);
  throw new WaybillError('INVALID_ARGUMENT', `${field} must be a time in the years 1 to 9999.`, { field });
}
