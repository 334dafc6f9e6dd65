import type { Clock } from './clock.js';

const MINUTE_MS = 60_000;

/**
 * Returns a test that passes once a minute for each key, so that what callers can provoke at will cannot flood the log.
 * Keys must come from a small, fixed set.
 */
export function atMostEachMinute(clock: Clock): (key: string) => boolean {
  const passedMs = new Map<string, number>();
  return (key) => {
    if (clock.monotonic() - (passedMs.get(key) ?? -Infinity) < MINUTE_MS) return false;
    passedMs.set(key, clock.monotonic());
    return true;
  };
}
