/** Time, passed in so that tests can move it. */
export interface Clock {
  /** Wall time, in milliseconds since 1970. It may step either way, so it is for what is stored or shown. */
  now(): number;
  /** Whole milliseconds that never step, from an origin that means nothing. Delays and deadlines run on these. */
  monotonic(): number;
  /** Monotonic milliseconds with their fractions, for measuring. Nothing is decided by them. */
  precise(): number;
  /** Runs `action` once after a monotonic delay, and returns a function that cancels it. A pending action keeps no process alive. */
  after(delayMs: number, action: () => void): () => void;
}

/** Both times at one moment, by which either is turned into the other. */
export interface ClockReading {
  readonly wall: number;
  readonly monotonic: number;
}

export function readClock(clock: Clock): ClockReading {
  return { wall: clock.now(), monotonic: clock.monotonic() };
}

/** `setTimeout` fires at once when given more than this. */
export const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: Date.now,
  monotonic: () => Math.ceil(performance.now()),
  precise: () => performance.now(),
  after(delayMs, action) {
    let timer: NodeJS.Timeout;
    const wait = (leftMs: number): void => {
      const next = leftMs > LONGEST_TIMEOUT_MS ? () => wait(leftMs - LONGEST_TIMEOUT_MS) : action;
      timer = setTimeout(next, Math.min(leftMs, LONGEST_TIMEOUT_MS)).unref();
    };
    wait(delayMs);
    return () => clearTimeout(timer);
  },
};

/** Runs `action` at an interval, and returns a function that stops it. */
export function every(clock: Clock, intervalMs: number, action: () => void): () => void {
  const tick = (): void => {
    cancel = clock.after(intervalMs, tick);
    action();
  };
  let cancel = clock.after(intervalMs, tick);
  return () => cancel();
}
