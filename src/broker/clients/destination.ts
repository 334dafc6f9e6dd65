import { Overflow, type QueueLimit } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import type { Note } from '../../queue/entry.js';
import type { Queue } from '../../queue/queue.js';
import type { Tally } from '../monitoring/counters.js';

/** Where an event came from, if not from a client of this Broker. Only its maker knows what it is. */
export type Origin = object;

/** A queue that events can be routed to, with its statistics and its limit: that of a client, a link or the event log. */
export class Destination {
  /** Infinity: no bound. */
  maxLength = Infinity;
  maxBytes = Infinity;
  /** Whether a full queue refuses events, as opposed to shedding its oldest. */
  refusesWhenFull = true;
  /** Where its dead letters go, if anywhere. */
  deadLetterTarget: () => Destination | undefined = () => undefined;
  /** Whether it takes events of an origin. A link uses it to keep events from going back or round. */
  takes: ((origin: Origin | undefined) => boolean) | undefined = undefined;
  /** The router's scratch space: the last event that chose this destination, and why. */
  mark = 0;
  note: Note | undefined = undefined;

  /** @param totals The Broker's own tally, which sums those of its clients. */
  constructor(
    readonly queue: Queue,
    readonly tally: Tally,
    readonly totals?: Tally,
  ) {
    queue.onArrival((count) => {
      const counts = tally.edit();
      counts.queued += count;
      counts.lastQueueMs = queue.now();
      if (totals) totals.edit().queued += count;
      if (queue.length <= counts.highestLength) return;
      counts.highestLength = queue.length;
      counts.highestLengthMs = counts.lastQueueMs;
    });
  }

  get name(): string {
    return this.queue.name;
  }

  setLimit(limit: QueueLimit | undefined): void {
    this.maxLength = Number(limit?.maxLength ?? 0) || Infinity;
    this.maxBytes = Number(limit?.maxBytes ?? 0) || Infinity;
    this.refusesWhenFull = limit?.overflow !== Overflow.DEAD_LETTER_OLDEST;
  }

  /** Throws QUEUE_FULL unless the queue can take one more event. One that cannot shed its oldest refuses too. */
  checkRoom(size: number): void {
    const { queue } = this;
    const tooLong = queue.length + queue.arrivingLength >= this.maxLength;
    if (!tooLong && queue.bytes + queue.arrivingBytes + size <= this.maxBytes) return;
    if (!this.refusesWhenFull && this.deadLetterTarget()) return;
    const limit = tooLong ? `${this.maxLength} event${this.maxLength === 1 ? '' : 's'}` : `${this.maxBytes} bytes`;
    throw new WaybillError(
      'QUEUE_FULL',
      `The queue of ${quote(this.name)} is at its limit of ${limit}. Drain or clear it, or raise its group's queue limit.`,
      { queue: this.name, limit: tooLong ? 'max_length' : 'max_bytes' },
    );
  }
}
