import type { Clock } from '../../src/base/clock.js';

/** A clock that moves only when told to. */
export class FakeClock implements Clock {
  private readonly timers = new Set<{ at: number; action: () => void }>();
  private elapsed = 1;

  constructor(private time = Date.UTC(2030, 0, 1)) {}

  now() {
    return this.time;
  }

  monotonic() {
    return this.elapsed;
  }

  precise() {
    return this.elapsed;
  }

  after(delayMs: number, action: () => void) {
    const timer = { at: this.elapsed + Math.max(delayMs, 1), action };
    this.timers.add(timer);
    return () => void this.timers.delete(timer);
  }

  /** Jumps ahead, then runs each timer that has come due, once and in order. */
  advance(ms: number) {
    this.time += ms;
    this.elapsed += ms;
    for (const timer of [...this.timers].filter(({ at }) => at <= this.elapsed).sort((a, b) => a.at - b.at)) {
      if (this.timers.delete(timer)) timer.action();
    }
  }

  /** Sets the wall clock forward or back, while no time passes. */
  step(ms: number) {
    this.time += ms;
  }
}
