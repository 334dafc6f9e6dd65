import { assert } from './assert.js';

/** Parts of the budget: what volatile events may bring its use up to, and what the caches of events may take together. */
const KEEPING_SHARE = 3 / 4;
const CACHE_SHARE = 1 / 8;

/** A cache that gives way to those of other Brokers. */
export interface SharedCache {
  readonly bytes: number;
  clear(): void;
}

/** The memory that load can make one server use. Whatever grows with load has an account here. */
export class MemoryBudget {
  chargedBytes = 0;
  peakChargedBytes = 0;
  /** The least recently grown first. */
  private readonly caches = new Set<SharedCache>();

  constructor(readonly limitBytes = Infinity) {}

  /** The use beyond which volatile events are refused. */
  get keepingBytes(): number {
    return Math.floor(this.limitBytes * KEEPING_SHARE);
  }

  /** Whether so many more bytes fit for as long as a commit takes. */
  fitsBriefly(bytes: number): boolean {
    return this.chargedBytes + bytes <= this.limitBytes;
  }

  /** Whether they fit for good. They must leave room for replies and commits, or nothing could be drained. */
  fitsForGood(bytes: number): boolean {
    return this.chargedBytes + bytes <= this.keepingBytes;
  }

  /** Empties other caches until all fit their share. The one that grew is in use, and has a bound of its own. */
  cacheGrew(cache: SharedCache): void {
    const { caches } = this;
    caches.delete(cache);
    let bytes = cache.bytes;
    for (const other of caches) bytes += other.bytes;
    for (const other of caches) {
      if (bytes <= this.limitBytes * CACHE_SHARE) break;
      bytes -= other.bytes;
      other.clear();
    }
    caches.add(cache);
  }

  cacheEmptied(cache: SharedCache): void {
    this.caches.delete(cache);
  }
}

/** What one part has charged to the budget. */
export class MemoryAccount {
  private charged = 0;
  private closed = false;

  constructor(private readonly budget: MemoryBudget) {}

  get bytes(): number {
    return this.charged;
  }

  set(bytes: number): void {
    if (this.closed) return;
    assert(bytes >= 0, 'No more memory is released than was charged.');
    const { budget } = this;
    budget.chargedBytes += bytes - this.charged;
    this.charged = bytes;
    if (budget.chargedBytes > budget.peakChargedBytes) budget.peakChargedBytes = budget.chargedBytes;
  }

  add(bytes: number): void {
    this.set(this.charged + bytes);
  }

  /** Releases all. What its owner still does as it winds down is not counted. */
  close(): void {
    this.set(0);
    this.closed = true;
  }
}
