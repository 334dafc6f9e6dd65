import type { ClockReading } from '../../base/clock.js';
import { DEFAULT_PRIORITY, PRIORITY_LEVELS } from '../../base/priority.js';
import type { Entry } from '../entry.js';
import { typeBit, typeNumberIn } from '../label.js';

export const PAGE_SLOTS = 256;
export const DIRECTORY_PAGES = 64;
/** A part of the stored keys that is always the same. All priorities share a queue's pages. */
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

/** What a page of history covers, so that a search need not read the others. */
export interface Coverage {
  /** The `typeBit` of each of its types. */
  readonly typeBits: number;
  readonly earliestMs: number;
  readonly latestMs: number;
}

/** The totals of some entries of a page. */
export interface Summary {
  readonly count: number;
  readonly bytes: number;
  readonly firstEnqueuedAt: number;
  /** Zero: none expires. */
  readonly earliestExpiry: number;
  /** How many have each priority. Unset: all have the default. */
  readonly priorities: readonly number[] | undefined;
  /** Set in history alone. */
  readonly coverage: Coverage | undefined;
}

export const EMPTY: Summary = {
  count: 0,
  bytes: 0,
  firstEnqueuedAt: 0,
  earliestExpiry: 0,
  priorities: undefined,
  coverage: undefined,
};

export function summarize(slots: Readonly<Slots>, storedOnly = false): Summary {
  let count = 0;
  let bytes = 0;
  let first: Entry | undefined;
  let earliestExpiry = 0;
  let priorities: number[] | undefined;
  for (const entry of slots) {
    if (entry === undefined || (storedOnly && !entry.stored)) continue;
    const { size, expiresAt, priority } = entry.body;
    if (count++ === 0) first = entry;
    bytes += size;
    if (expiresAt !== 0 && (earliestExpiry === 0 || expiresAt < earliestExpiry)) earliestExpiry = expiresAt;
    if (priority !== DEFAULT_PRIORITY) (priorities ??= new Array<number>(PRIORITY_LEVELS).fill(0))[priority]++;
  }
  if (priorities) priorities[DEFAULT_PRIORITY] = priorities.reduce((rest, others) => rest - others, count);
  if (!first) return EMPTY;
  const coverage = first.note?.label === undefined ? undefined : coverageOf(slots, first.enqueuedAt);
  return { count, bytes, firstEnqueuedAt: first.enqueuedAt, earliestExpiry, priorities, coverage };
}

function coverageOf(slots: Readonly<Slots>, firstMs: number): Coverage {
  let typeBits = 0;
  let earliestMs = firstMs;
  let latestMs = firstMs;
  for (const entry of slots) {
    if (entry === undefined) continue;
    typeBits |= typeBit(typeNumberIn(entry.note?.label ?? 0));
    if (entry.enqueuedAt < earliestMs) earliestMs = entry.enqueuedAt;
    else if (entry.enqueuedAt > latestMs) latestMs = entry.enqueuedAt;
  }
  return { typeBits, earliestMs, latestMs };
}

export function hasPriority({ priorities }: Summary, priority: number): boolean {
  return priorities ? priorities[priority] > 0 : priority === DEFAULT_PRIORITY;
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
   * @param reading From when it was written, or else from when the engine opened. Its delays are stored as wall times,
   *   and the wall clock may step before they are read back.
   */
  constructor(
    readonly queueNumber: number,
    readonly number: number,
    public stored: Summary = EMPTY,
    public reading: ClockReading | undefined = undefined,
  ) {
    this.all = stored;
    this.slots = stored.count === 0 ? emptySlots() : undefined;
  }
}
