import { EVENT_BYTES, serialOf } from './events.js';

const SILENCE_MS = 60_000;

/** What one consumer has received. Any event that is missing, repeated, out of order or cut fails the run. */
export class Arrivals {
  count = 0;
  private failure?: Error;
  private waiter?: { count: number; wake(): void };

  /** @param step The distance between serial numbers, for a consumer that takes only some events. */
  constructor(
    private readonly eventBytes = EVENT_BYTES,
    private readonly step = 1,
  ) {}

  /** Takes one message, which holds one event or several end to end. */
  take(message: Uint8Array): void {
    if (message.length % this.eventBytes !== 0) this.fail(new Error(`A message of ${message.length} bytes arrived.`));
    for (let offset = 0; offset < message.length; offset += this.eventBytes) {
      this.takeSerial(serialOf(message, offset));
    }
  }

  takeSerial(serial: number): void {
    const due = this.count++ * this.step;
    if (serial !== due) this.fail(new Error(`Event ${serial} arrived when event ${due} was due.`));
    if (this.waiter && this.count >= this.waiter.count) this.waiter.wake();
  }

  /** Counts an event whose order the caller has checked. */
  countOne(): void {
    if (++this.count === this.waiter?.count) this.waiter.wake();
  }

  fail(error: unknown): void {
    this.failure ??= error instanceof Error ? error : new Error(String(error));
    this.waiter?.wake();
  }

  /** Resolves when exactly `count` events have arrived. */
  async reach(count: number): Promise<void> {
    while (this.count < count && !this.failure) {
      const before = this.count;
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((wake) => {
        this.waiter = { count, wake };
        timer = setTimeout(wake, SILENCE_MS);
      });
      clearTimeout(timer);
      this.waiter = undefined;
      if (this.count === before) break;
    }
    if (this.failure) throw this.failure;
    if (this.count !== count) throw new Error(`${this.count} events arrived, and ${count} were due.`);
  }
}
