import { create } from '@bufbuild/protobuf';
import { type Gap, GapReason, GapSchema } from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { Signal } from '../../base/signal.js';
import { LIMITS } from '../../base/limits.js';

export interface Numbered<Item> {
  readonly number: number;
  readonly item: Item;
}

export interface BufferPage<Item> {
  /** What was missed ahead of the entries. */
  readonly gap: Gap | undefined;
  readonly entries: Numbered<Item>[];
  /** Where to read on. */
  readonly next: number;
}

/** The latest items of a series, numbered, in a ring. Readers keep their own place, so a slow one costs nothing. */
export class RingBuffer<Item> {
  /** The number that the next item gets. */
  next: number;
  /** Notifies of each new item. */
  readonly appended = new Signal();
  /** A slot without an item stands for a time in which nothing was recorded. */
  private readonly ring: (Item | undefined)[] = [];
  /** The latest such slot that the ring has let go. */
  private lostBreak = 0;

  /** @param bytesOf At least the encoded size of an item. */
  constructor(
    private readonly first: number,
    private readonly capacity: number,
    private readonly bytesOf: (item: Item) => number,
  ) {
    this.next = first;
  }

  get oldest(): number {
    return this.next - this.ring.length;
  }

  append(item: Item): void {
    this.put(item);
  }

  /** Notes that items may be missing here, so that whoever reads across this place is told. */
  interrupt(): void {
    this.put(undefined);
  }

  /** The wanted items from a number on: up to `count`, while they fit a reply, and never across a gap. */
  read(from: number, wanted: (item: Item) => boolean, count: number): BufferPage<Item> {
    let gap = this.gapBefore(from);
    let number = gap ? this.oldest : from;
    const entries: Numbered<Item>[] = [];
    for (let bytes = 0; number < this.next && entries.length < count; number++) {
      const item = this.ring[this.slotOf(number)];
      if (item === undefined) {
        if (entries.length > 0) break;
        gap = create(GapSchema, { reason: gap?.reason ?? GapReason.NOT_RECORDED });
      } else if (wanted(item)) {
        if ((bytes += this.bytesOf(item)) > LIMITS.replyBytes && entries.length > 0) break;
        entries.push({ number, item });
      }
    }
    return { gap, entries, next: number };
  }

  private gapBefore(from: number): Gap | undefined {
    if (from < this.first || from > this.next) return create(GapSchema, { reason: GapReason.RESTARTED });
    if (from >= this.oldest) return undefined;
    const missed = from > this.lostBreak ? BigInt(this.oldest - from) : undefined;
    return create(GapSchema, { reason: GapReason.OVERRUN, missed });
  }

  private put(item: Item | undefined): void {
    const slot = this.slotOf(this.next);
    if (slot < this.ring.length && this.ring[slot] === undefined) this.lostBreak = this.oldest;
    this.ring[slot] = item;
    this.next++;
    this.appended.notify();
  }

  private slotOf(number: number): number {
    return (number - this.first) % this.capacity;
  }
}
