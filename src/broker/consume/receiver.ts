import { MiB } from '../../base/limits.js';
import { type Batch, type Holder, Pull } from '../../queue/index.js';
import type { Destination } from '../clients/destination.js';

/** Bytes of events that are handed out together, unless one is larger. */
const BATCH_BYTES = MiB;

/** Takes events from a queue for one holder, a batch at a time. */
export class Receiver {
  private pull: Pull | undefined;

  constructor(
    private readonly source: Destination,
    private readonly holder: Holder,
  ) {}

  /** Asks for events, or raises the number of a request that is waiting. One of the callbacks runs, unless it is cancelled. */
  request(maxEvents: number, answer: (batch: Batch) => void, fail: (error: unknown) => void): void {
    if (this.pull) {
      this.pull.maxEvents = maxEvents;
      return;
    }
    const answered = (batch: Batch): void => {
      this.pull = undefined;
      this.count(batch.entries.length);
      answer(batch);
    };
    this.pull = new Pull(this.holder, maxEvents, BATCH_BYTES, answered, fail);
    this.source.queue.dispatcher.add(this.pull);
  }

  /** Has the request answered now, with no events if there are none. */
  hurry(): void {
    if (this.pull) this.source.queue.dispatcher.hurry(this.pull);
  }

  cancel(): void {
    if (this.pull) this.source.queue.dispatcher.cancel(this.pull);
    this.pull = undefined;
  }

  /** Returns the events of a batch from `index` on, which were never sent. */
  putBack(batch: Batch, index: number): void {
    const unsent = batch.entries.slice(index).filter((entry) => entry.isLeasedTo(this.holder));
    this.source.queue.leases.release(unsent, false);
    this.count(-unsent.length);
  }

  private count(events: number): void {
    if (events === 0) return;
    const counts = this.source.tally.edit();
    counts.retrieved += events;
    counts.lastRetrieveMs = this.source.queue.now();
  }
}
