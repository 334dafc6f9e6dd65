import { assert } from './assert.js';

/** Parts of the budget: what volatile events may bring its use up to, and what the caches of all Brokers may take. */
const KEEPING_SHARE = 3 / 4;
const EVENT_CACHE_SHARE = 1 / 8;
const PAGE_CACHE_SHARE = 1 / 16;

/** A cache that gives way to those of other Brokers. */
export interface SharedCache {
  readonly bytes: number;
  clear(): void;
}

/** The caches of one kind. Together they keep to a limit, so that they are never the reason why an event is refused. */
export class CachePool {
  /** The least recently grown first. */
  private readonly caches = new Set<SharedCache>();

  constructor(readonly limitBytes: number) {}

  /** Empties other caches until all fit. The one that grew is in use, and keeps to the limit by itself. */
  grew(cache: SharedCache): void {
    const { caches } = this;
    caches.delete(cache);
    let bytes = cache.bytes;
    for (const other of caches) bytes += other.bytes;
    for (const other of caches) {
      if (bytes <= this.limitBytes) break;
      bytes -= other.bytes;
      other.clear();
      bytes += other.bytes;
      if (other.bytes === 0) caches.delete(other);
    }
    caches.add(cache);
  }

  remove(cache: SharedCache): void {
    this.caches.delete(cache);
  }
}

/** The memory that load can make one server use. Whatever grows with load has an account here. */
export class MemoryBudget {
  chargedBytes = 0;
  peakChargedBytes = 0;
  readonly eventCaches: CachePool;
  readonly pageCaches: CachePool;

  constructor(readonly limitBytes = Infinity) {
    this.eventCaches = new CachePool(limitBytes * EVENT_CACHE_SHARE);
    this.pageCaches = new CachePool(limitBytes * PAGE_CACHE_SHARE);
  }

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
