import { MiB } from '../../base/limits.js';
import { type ReplyRoom, SMALL_REPLY_BYTES } from '../../base/reply-room.js';
import { type Batch, type Holder, Pull } from '../../queue/index.js';
import type { Destination } from '../clients/destination.js';

/** Bytes of events that are handed out together, unless one is larger. */
const BATCH_BYTES = MiB;

/** Takes events from a queue for one holder, a batch at a time. */
export class Receiver {
  private pull: Pull | undefined;
  private stopWaiting: (() => void) | undefined;

  /** @param replies Set if the events go into replies. They are then handed out only while those have room. */
  constructor(
    private readonly source: Destination,
    private readonly holder: Holder,
    private readonly replies?: ReplyRoom,
  ) {}

  /** Asks for events, or raises the number of a request that is waiting. One of the callbacks runs, unless it is cancelled. */
  request(maxEvents: number, answer: (batch: Batch) => void, fail: (error: unknown) => void): void {
    if (this.pull) {
      this.pull.maxEvents = maxEvents;
      return;
    }
    const answered = (batch: Batch): void => {
      this.count(batch.entries.length);
      if (this.replies?.claim(batch.bytes) === false) return this.awaitRoom(this.replies, batch, answer);
      this.pull = undefined;
      answer(batch);
    };
    this.pull = new Pull(this.holder, maxEvents, this.replies?.tight ? SMALL_REPLY_BYTES : BATCH_BYTES, answered, fail);
    this.source.queue.dispatcher.add(this.pull);
  }

  /** Has the request answered now, with no events if there are none. */
  hurry(): void {
    if (this.pull) this.source.queue.dispatcher.hurry(this.pull);
  }

  cancel(): void {
    this.stopWaiting?.();
    if (this.pull) this.source.queue.dispatcher.cancel(this.pull);
    this.pull = undefined;
  }

  /** Returns the events of a batch from `index` on, which were never sent. */
  putBack(batch: Batch, index: number): void {
    const unsent = batch.entries.slice(index).filter((entry) => entry.isLeasedTo(this.holder));
    this.source.queue.leases.release(unsent, false);
    this.count(-unsent.length);
  }

  /** The events go back, so that others can have them and their bytes are not kept. */
  private awaitRoom(replies: ReplyRoom, batch: Batch, answer: (batch: Batch) => void): void {
    const pull = this.pull!;
    this.putBack(batch, 0);
    this.stopWaiting = replies.wait(batch.entries[0].body.size, () => {
      this.pull = undefined;
      this.request(pull.maxEvents, answer, pull.fail);
      if (!pull.patient) this.hurry();
    });
  }

  private count(events: number): void {
    if (events === 0) return;
    const counts = this.source.tally.edit();
    counts.retrieved += events;
    counts.lastRetrieveMs = this.source.queue.now();
  }
}
