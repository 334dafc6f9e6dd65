import { type Duration, durationFromMs } from '@bufbuild/protobuf/wkt';
import type { Clock } from '../base/clock.js';
import type { ReceivedEvent } from './received-event.js';
import type { Settler } from './settler.js';

/** Below these, a deadline is too short for any round trip, and events are handed out regardless. */
const LEAST_TICK_MS = 10;
const LEAST_SAFE_MS = 100;

export interface DeadlinesHost {
  /** The events to extend, by a whole deadline. It is asked three times in each. */
  due(now: number): ReceivedEvent[];
}

/** Extends the deadlines of the events that a feed holds, and knows until when those that wait are surely its own. */
export class Deadlines {
  /** The group's deadline. Zero: none, or the server does not say. */
  ms = 0;
  private safeUntil = Infinity;
  /** The unsettled events that the program was handed since the last tick, and when. Their time counts from then. */
  private readonly handed = new Map<ReceivedEvent, number>();
  private cancelTick = (): void => {};

  constructor(
    private readonly clock: Clock,
    private readonly settler: Settler,
    private readonly host: DeadlinesHost,
  ) {}

  /** Whether an event that waits may have missed its deadline, as when the thread was blocked. */
  get lapsed(): boolean {
    return this.ms > 0 && this.clock.monotonic() >= this.safeUntil;
  }

  /** @param since A time before which no event with this deadline was handed out. */
  learn(ms: number, since: number): void {
    if (ms === this.ms) return;
    const before = this.ms > 0 ? this.safeUntil : Infinity;
    this.ms = ms;
    this.safeUntil = Math.min(before, this.safeFrom(since));
    this.cancelTick();
    if (ms === 0) return this.handed.clear();
    this.settler.listenForLosses();
    // What waits under an earlier deadline is extended at once.
    if (before === Infinity) this.schedule();
    else this.tick();
  }

  /** Nothing waits, so whatever comes has its whole time. */
  restart(): void {
    this.safeUntil = this.safeFrom(this.clock.monotonic());
  }

  handOver(events: readonly ReceivedEvent[]): void {
    const now = this.clock.monotonic();
    for (const event of events) this.handed.set(event, now);
  }

  /** The program has settled an event, or taken its deadline into its own hands. */
  forget(event: ReceivedEvent): void {
    this.handed.delete(event);
  }

  /** Gives the events that were handed over the time that they spent waiting. */
  makeUp(now = this.clock.monotonic()): void {
    const byTimeLeft = new Map<number, ReceivedEvent[]>();
    for (const [event, at] of this.handed) {
      const leftMs = at + this.ms - now;
      if (!byTimeLeft.has(leftMs)) byTimeLeft.set(leftMs, []);
      byTimeLeft.get(leftMs)!.push(event);
    }
    this.handed.clear();
    const extend = [...byTimeLeft].flatMap(([leftMs, events]) => (leftMs > 0 ? [extension(events, leftMs)] : []));
    if (extend.length > 0) this.settler.settle(0, { extend });
  }

  stop(): void {
    this.cancelTick();
    this.handed.clear();
  }

  private readonly tick = (): void => {
    const now = this.clock.monotonic();
    this.schedule();
    this.makeUp(now);
    const events = this.host.due(now);
    if (events.length === 0) return this.restart();
    const safeUntil = this.safeFrom(now);
    this.settler.settle(0, { extend: [extension(events, this.ms)] }).then(
      () => (this.safeUntil = Math.max(this.safeUntil, safeUntil)),
      () => {}, // The session has ended, and the feed with it.
    );
  };

  private schedule(): void {
    this.cancelTick = this.clock.after(Math.max(Math.floor(this.ms / 3), LEAST_TICK_MS), this.tick);
  }

  /** A sixth is left for the time that an event or an extension is on its way. */
  private safeFrom(time: number): number {
    return time + Math.max((5 * this.ms) / 6, LEAST_SAFE_MS);
  }
}

function extension(events: readonly ReceivedEvent[], ms: number): { receipts: bigint[]; deadline: Duration } {
  return { receipts: events.map(({ receipt }) => receipt), deadline: durationFromMs(ms) };
}
