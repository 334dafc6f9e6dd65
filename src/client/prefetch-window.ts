import { LIMITS } from '../base/limits.js';

/** Handlers fetch ahead what they get through in about this time, which covers a round trip and a sync. */
const HORIZON_MS = 100;
/** Events that would wait longer than this here are better off with other sessions. */
const LONGEST_WAIT_MS = 2000;
/** What a handler is taken to cost that is too quick for the clock. */
const LEAST_MS = 0.001;
/** The fewest handlers that the mean time is taken over. */
const LEAST_SAMPLE = 8;

/** How much a pool of handlers fetches ahead: nothing while they are slow or untried, and more with each quick one. */
export class PrefetchWindow {
  /** Events beyond those that the handlers can take at once. */
  ahead = 0;
  private meanMs = 0;

  constructor(private readonly concurrency: number) {}

  /** What one handler gets through within the horizon, so that no key fills the window. A power of two, to change seldom. */
  get perKey(): number {
    const events = 1 + Math.min(this.ahead, HORIZON_MS / this.meanMs);
    return 1 << (31 - Math.clz32(events));
  }

  handled(tookMs: number): void {
    // The mean is over about one window, so that a pause of the collector does not close that. A long time counts at once.
    const sample = LEAST_SAMPLE + this.ahead;
    this.meanMs = tookMs > HORIZON_MS ? tookMs : this.meanMs + (Math.max(tookMs, LEAST_MS) - this.meanMs) / sample;
    const wanted = this.concurrency * Math.floor(HORIZON_MS / this.meanMs);
    this.ahead = Math.min(this.ahead + 1, wanted, LIMITS.sdkPrefetchEvents);
  }

  /** Whether so many waiting events are more than its share, now that handlers have become slower. */
  isExceededBy(waiting: number): boolean {
    return waiting > this.concurrency && waiting * this.meanMs > LONGEST_WAIT_MS * this.concurrency;
  }
}
