import type { Clock } from '../../src/clock.js';

/** A clock that moves only when told to. */
export class FakeClock implements Clock {
  private readonly timers = new Set<{ at: number; action: () => void }>();

  constructor(private time = Date.UTC(2030, 0, 1)) {}

  now() {
    return this.time;
  }

  after(delayMs: number, action: () => void) {
    const timer = { at: this.time + Math.max(delayMs, 1), action };
    this.timers.add(timer);
    return () => void this.timers.delete(timer);
  }

  /** Jumps ahead, then runs each timer that has come due, once and in order. */
  advance(ms: number) {
    this.time += ms;
    for (const timer of [...this.timers].filter(({ at }) => at <= this.time).sort((a, b) => a.at - b.at)) {
      if (this.timers.delete(timer)) timer.action();
    }
  }
}
