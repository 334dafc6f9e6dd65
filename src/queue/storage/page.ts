import type { Entry } from '../entry.js';

export const PAGE_SLOTS = 256;
export const DIRECTORY_PAGES = 64;
/** The one lane of every queue. Keys have room for more, for priorities. */
export const LANE = 0;

export function pageOf(position: number): number {
  return Math.floor(position / PAGE_SLOTS);
}

export function slotOf(position: number): number {
  return position & (PAGE_SLOTS - 1);
}

export function directoryOf(pageNumber: number): number {
  return Math.floor(pageNumber / DIRECTORY_PAGES);
}

export type Slots = (Entry | undefined)[];

const NO_ENTRIES: Slots = Array.from({ length: PAGE_SLOTS }, () => undefined);

export function emptySlots(): Slots {
  return NO_ENTRIES.slice();
}

/** The totals of some entries of a page. */
export interface Summary {
  readonly count: number;
  readonly bytes: number;
  readonly firstEnqueuedAt: number;
  /** Zero: none expires. */
  readonly earliestExpiry: number;
}

export const EMPTY: Summary = { count: 0, bytes: 0, firstEnqueuedAt: 0, earliestExpiry: 0 };

export function summarize(slots: Readonly<Slots>, storedOnly = false): Summary {
  let count = 0;
  let bytes = 0;
  let firstEnqueuedAt = 0;
  let earliestExpiry = 0;
  for (const entry of slots) {
    if (entry === undefined || (storedOnly && !entry.stored)) continue;
    const { size, expiresAt } = entry.body;
    if (count++ === 0) firstEnqueuedAt = entry.enqueuedAt;
    bytes += size;
    if (expiresAt !== 0 && (earliestExpiry === 0 || expiresAt < earliestExpiry)) earliestExpiry = expiresAt;
  }
  return count === 0 ? EMPTY : { count, bytes, firstEnqueuedAt, earliestExpiry };
}

export function entriesIn(slots: Slots): Entry[] {
  const entries: Entry[] = [];
  for (const entry of slots) if (entry) entries.push(entry);
  return entries;
}

/** 256 neighbouring positions of a queue. Its totals are always in memory, its entries only while it is loaded. */
export class Page {
  slots: Slots | undefined;
  /** Of all its entries. */
  all: Summary;
  /** While above zero, it stays loaded. */
  pins = 0;
  /** Its entries have delivery counts that are not yet written. */
  dirty = false;
  loading: Promise<void> | undefined = undefined;

  /**
   * @param stored Of the entries on disk.
   * @param clockOffset Wall time less monotonic time when it was written. Its delays are stored as wall times, and the
   *   wall clock may step before they are read back.
   */
  constructor(
    readonly queueNumber: number,
    readonly number: number,
    public stored: Summary = EMPTY,
    public clockOffset = 0,
  ) {
    this.all = stored;
    this.slots = stored.count === 0 ? emptySlots() : undefined;
  }
}
