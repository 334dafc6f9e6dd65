import { Overflow, type QueueLimit } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import type { Note, Queue } from '../../queue/index.js';
import type { Tally } from '../monitoring/counters.js';

/** Where an event came from, if not from a client of this Broker. Only its maker knows what it is. */
export type Origin = object;

/** A queue's limit, in the form that is checked for each event. */
export interface Bounds {
  /** Infinity: no bound. */
  readonly maxLength: number;
  readonly maxBytes: number;
  /** Whether a full queue refuses events, as opposed to shedding its oldest. */
  readonly refusesWhenFull: boolean;
}

export function boundsOf(limit: QueueLimit | undefined): Bounds {
  return {
    maxLength: Number(limit?.maxLength ?? 0) || Infinity,
    maxBytes: Number(limit?.maxBytes ?? 0) || Infinity,
    refusesWhenFull: limit?.overflow !== Overflow.DEAD_LETTER_OLDEST,
  };
}

const UNBOUNDED = boundsOf(undefined);

/** A queue that events can be routed to, with its statistics and its limit: that of a client, a link or the event log. */
export class Destination {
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

  get bounds(): Bounds {
    return UNBOUNDED;
  }

  /** Where its dead letters go, if anywhere. */
  deadLetterTarget(): Destination | undefined {
    return undefined;
  }

  /** Whether it takes events of an origin. A link uses it to keep events from going back or round. */
  takes(_origin: Origin | undefined): boolean {
    return true;
  }

  /** Whether one more event fits, without any being shed. */
  hasRoom(size: number): boolean {
    const { maxLength, maxBytes } = this.bounds;
    const { queue } = this;
    return (
      queue.latestLength + queue.reservedLength < maxLength &&
      queue.latestBytes + queue.reservedBytes + size <= maxBytes
    );
  }

  /** Throws QUEUE_FULL unless the queue can take one more event. One that cannot shed its oldest refuses too. */
  checkRoom(size: number): void {
    if (this.hasRoom(size)) return;
    const { maxLength, maxBytes, refusesWhenFull } = this.bounds;
    if (!refusesWhenFull && this.deadLetterTarget()) return;
    const tooLong = this.queue.latestLength + this.queue.reservedLength >= maxLength;
    const limit = tooLong ? `${maxLength} event${maxLength === 1 ? '' : 's'}` : `${maxBytes} bytes`;
    throw new WaybillError(
      'QUEUE_FULL',
      `The queue of ${quote(this.name)} is at its limit of ${limit}. Drain or clear it, or raise its group's queue limit.`,
      { queue: this.name, limit: tooLong ? 'max_length' : 'max_bytes' },
    );
  }
}
