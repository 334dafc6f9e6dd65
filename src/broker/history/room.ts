import { MiB } from '../../base/limits.js';
import { bodyMemory, entryMemory, PAGE_SLOTS, type Queue, type Quota } from '../../queue/index.js';
import type { LiveClient } from '../clients/clients.js';
import type { Found } from './search.js';

/** The part of a queue's limit, and of the quota for volatile events, that a replay may fill. The rest is for publishers. */
const SHARE = 0.5;
/** The memory that a client that catches up may always have ahead of its live events. */
const LEAST_MEMORY_BYTES = MiB;

/** How many more events a replay may put in a client's queue just now. */
export class Room {
  /** What those that it has admitted take, if the queue is volatile. */
  memoryBytes = 0;
  /** Why it has refused one. Empty if it has not. */
  refusal = '';
  private length: number;
  private bytes: number;
  /** Whether the client has nothing to receive. It then gets one event, however large. */
  private starved: boolean;
  private readonly leastMemoryBytes: number;

  constructor(
    private readonly client: LiveClient,
    private readonly quota: Quota,
  ) {
    const { queue, bounds } = client;
    const whole = { length: queue.latestLength + queue.reservedLength, bytes: queue.latestBytes + queue.reservedBytes };
    const catchingUp = queue.horizon < Infinity;
    const own = catchingUp ? aheadOfHorizon(queue) : whole;
    this.starved = own.length === 0;
    this.leastMemoryBytes = catchingUp && this.starved ? LEAST_MEMORY_BYTES : 0;
    // Live events that are held back cannot be drained. If they fill the queue, a catch-up must go past its limit.
    const within = (limit: number, taken: number, ownTaken: number): number =>
      Math.min(Math.ceil(SHARE * limit) - ownTaken, taken >= limit && this.starved ? Infinity : limit - taken);
    this.length = within(bounds.maxLength, whole.length, own.length);
    this.bytes = within(bounds.maxBytes, whole.bytes, own.bytes);
  }

  /** Counts an event in, if it fits. */
  admits({ entry: { body }, note }: Found): boolean {
    const { starved, quota } = this;
    if (!starved && (this.length < 1 || this.bytes < body.size)) return this.refuse('The queue is half full.');
    if (!this.client.queue.options.guaranteed) {
      const memoryBytes = this.memoryBytes + entryMemory(note) + bodyMemory(body.size);
      const assured = this.leastMemoryBytes > 0 && (starved || memoryBytes <= this.leastMemoryBytes);
      if (!assured && !quota.fitsShare(memoryBytes, SHARE))
        return this.refuse('Memory for volatile events is half full.');
      this.memoryBytes = memoryBytes;
    }
    this.starved = false;
    this.length--;
    this.bytes -= body.size;
    return true;
  }

  private refuse(why: string): false {
    this.refusal = why;
    return false;
  }
}

function aheadOfHorizon({ pages, horizon }: Queue): { length: number; bytes: number } {
  let [length, bytes] = [0, 0];
  for (const { number, all } of pages.all) {
    if (number * PAGE_SLOTS >= horizon) break;
    length += all.count;
    bytes += all.bytes;
  }
  return { length, bytes };
}
