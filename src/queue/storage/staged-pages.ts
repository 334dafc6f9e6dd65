import { assert } from '../../base/assert.js';
import { key } from '../../store/keys.js';
import type { Write } from '../../store/store.js';
import { type Entry, EntryState } from '../entry.js';
import type { Queue } from '../queue.js';
import { emptySlots, LANE, Page, PAGE_SLOTS, summarize } from './page.js';
import { encodePage } from './page-codec.js';
import { entryMemory, type Residents } from './residents.js';

/** Page numbers of one queue, from `first` up to but not including `end`. */
export interface PageRange {
  readonly first: number;
  readonly end: number;
}

/** Writes a page that no directory lists or, without a value, deletes it. */
export interface UnlistedWrite {
  readonly queue: Queue;
  readonly number: number;
  readonly value?: Buffer;
}

/** Nothing, if the queue has grown that far meanwhile and the page on disk is its own. */
export function writesOf({ queue, number, value }: UnlistedWrite): Write[] {
  if (queue.pages.at(number * PAGE_SLOTS)?.stored.count) return [];
  const pageKey = key('page', queue.number, LANE, number);
  return [value ? { kind: 'put', key: pageKey, value } : { kind: 'delete', key: pageKey }];
}

/** Whole pages of entries, some way beyond the tail of their queue, which knows nothing of them until they are revealed. */
export class StagedPages {
  pages: Page[] = [];
  count = 0;
  bytes = 0;
  /** Whether the queue overtook them, so that what was written is in the wrong place. */
  moved = false;
  /** What its volatile entries take, apart from their events. */
  private memoryBytes = 0;
  /** By page. They are kept in case the pages must move. */
  private readonly encoded: (Buffer | undefined)[] = [];

  constructor(
    readonly queue: Queue,
    public first: number,
  ) {}

  get end(): number {
    return this.first + this.pages.length;
  }

  /** The position of the entry that was added after `index` others. */
  positionOf(index: number): number {
    return this.first * PAGE_SLOTS + index;
  }

  /** Makes the next page, of entries whose stored events have their numbers. All pages but the last must be full. */
  add(entries: readonly Entry[]): UnlistedWrite[] {
    const slots = emptySlots();
    entries.forEach((entry, slot) => {
      entry.position = this.positionOf(this.count++);
      entry.moveTo(EntryState.Ready);
      if (!entry.stored) this.memoryBytes += entryMemory(entry.note);
      slots[slot] = entry;
    });
    const page = new Page(this.queue.number, this.end, summarize(slots, true));
    if (page.stored.count < entries.length) Object.assign(page, { slots, all: summarize(slots) });
    const value = page.stored.count > 0 ? encodePage(slots) : undefined;
    this.pages.push(page);
    this.encoded.push(value);
    this.bytes += page.all.bytes;
    return value ? [{ queue: this.queue, number: page.number, value }] : [];
  }

  /** Takes its receipt numbers, as the commit that reveals it is drafted. They must be above all that were given out. */
  takeReceipts(): void {
    const earliest = Math.ceil(this.queue.nextReceipt / PAGE_SLOTS);
    if (earliest > this.first) this.moveTo(earliest);
    this.queue.nextReceipt = this.end * PAGE_SLOTS;
  }

  /** A stored page does not say which number it has, so one that has moved is written as it was encoded. */
  encode(writes: Write[]): void {
    if (!this.moved) return;
    this.encoded.forEach((value, index) => {
      if (value) writes.push({ kind: 'put', key: key('page', this.queue.number, LANE, this.first + index), value });
    });
  }

  apply(residents: Residents): void {
    const { queue } = this;
    residents.ownBytes += this.memoryBytes;
    for (const page of this.pages) residents.countPage(page, 1);
    queue.pages.all.splice(queue.pages.indexFrom(this.first), 0, ...this.pages);
    queue.length += this.count;
    queue.bytes += this.bytes;
    assert(
      !queue.dispatcher.hasPassed(this.positionOf(0)),
      'Staged pages are revealed behind all that was handed out.',
    );
  }

  private moveTo(first: number): void {
    const distance = (first - this.first) * PAGE_SLOTS;
    this.pages = this.pages.map(({ stored, all, slots }, index) => {
      for (const entry of slots ?? []) if (entry) entry.position += distance;
      return Object.assign(new Page(this.queue.number, first + index, stored), { all, slots });
    });
    this.first = first;
    this.moved = true;
  }
}
