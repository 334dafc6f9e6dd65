import { DeadLetterReason } from '../../gen/ts/waybill/v1/event_pb.js';
import { assert } from '../base/assert.js';
import type { Clock } from '../base/clock.js';
import { DEFAULT_PRIORITY, PRIORITY_LEVELS } from '../base/priority.js';
import type { Scheduler } from '../base/scheduler.js';
import { Dispatcher, type DispatchHost } from './delivery/dispatcher.js';
import { Leases } from './delivery/leases.js';
import type { Entry } from './entry.js';
import { type DiscardReason, PLAIN_POLICY, type QueuePolicy } from './policy.js';
import type { ChunkCache } from './storage/chunk-cache.js';
import { entriesIn, type Page, PAGE_SLOTS, pageOf } from './storage/page.js';
import type { PageCache } from './storage/page-cache.js';
import { PageList } from './storage/page-list.js';
import { Cell, type Staging, withLatest } from './views.js';

export interface QueueOptions {
  /** A client id, or a name starting with `#` for a queue of the Broker's own. */
  readonly name: string;
  /** Whether it stores guaranteed events. */
  readonly guaranteed: boolean;
  /** Whether the queue itself outlives a restart. A guaranteed one must. */
  readonly persistent: boolean;
}

/** What all queues of an engine share. */
export interface QueueContext {
  readonly clock: Clock;
  readonly scheduler: Scheduler;
  readonly pageCache: PageCache;
  readonly chunkCache: ChunkCache;
  markDirty(queue: Queue, page: Page): void;
  /** Removes entries in a unit of work of its own. */
  remove(queue: Queue, entries: Entry[]): void;
  /** Runs a step that changes entries outside any unit of work. If it throws, the engine halts. */
  guard(step: () => void): void;
  /** Whether the engine has halted, so that what memory holds cannot be trusted. */
  halted(): boolean;
  /** Removes the entries with receipt numbers below a limit, a few pages in each commit, and returns how many. */
  sweep(queue: Queue, receiptLimit: number): Promise<number>;
}

const NO_LISTENERS = [] as const;

/** An ordered queue of events. It is read here, and changed only by committing a `Work`. */
export class Queue implements DispatchHost {
  /** Committed events, held ones included. */
  length = 0;
  bytes = 0;
  nextReceipt = 1;
  /** Receipt numbers below this one are reserved on disk. */
  receiptLimit = 1;
  /** Room that large work has been promised. */
  reservedLength = 0;
  reservedBytes = 0;
  /** Nothing from this position on is handed out. It is the first of a page. */
  horizon = Infinity;
  policy: QueuePolicy = PLAIN_POLICY;
  readonly pages: PageList;
  readonly leases: Leases = new Leases(this);
  readonly dispatcher: Dispatcher = new Dispatcher(this);
  /** By how much the work in flight changes its length and its bytes. */
  private lengthInFlight = 0;
  private bytesInFlight = 0;
  private readonly ownerGone: Cell<boolean>;
  private suspensions = 0;
  private readonly arrivalListeners = new Set<(count: number) => void>();
  private commitListeners: readonly (() => void)[] = NO_LISTENERS;
  private returnListeners: readonly ((entry: Entry) => void)[] = NO_LISTENERS;
  private wakeTime = Infinity;
  private cancelWake: (() => void) | undefined;

  constructor(
    readonly number: number,
    readonly options: QueueOptions,
    private readonly context: QueueContext,
    dropped = false,
  ) {
    this.ownerGone = new Cell(dropped);
    this.pages = new PageList(number);
  }

  get name(): string {
    return this.options.name;
  }

  /** Its length once the work in flight is committed. Limits go by this. */
  get latestLength(): number {
    return this.length + this.lengthInFlight;
  }

  get latestBytes(): number {
    return this.bytes + this.bytesInFlight;
  }

  /** Its owner is gone. It takes no more events, and those it has are being released. */
  get dropped(): boolean {
    return this.ownerGone.value;
  }

  /** When its oldest event was queued. Zero if there is none. Those inserted at the head stand newest first. */
  get oldestEnqueuedMs(): number {
    const { all } = this.pages;
    const tail = this.pages.indexFrom(0);
    const appended = all.find((page, index) => index >= tail && page.all.count > 0)?.all.firstEnqueuedAt;
    const page = tail > 0 ? all.slice(0, tail).findLast((each) => each.all.count > 0) : undefined;
    if (!page) return appended ?? 0;
    // The totals of a page that is not loaded know only its first entry.
    const inserted = page.slots?.findLast(Boolean)?.enqueuedAt ?? page.all.firstEnqueuedAt;
    return Math.min(inserted, appended ?? Infinity);
  }

  /** How many of its events have each priority. It looks at the totals of every page. */
  lengthsByPriority(): number[] {
    const lengths = new Array<number>(PRIORITY_LEVELS).fill(0);
    for (const { all } of this.pages.all) {
      if (all.priorities) all.priorities.forEach((count, priority) => (lengths[priority] += count));
      else lengths[DEFAULT_PRIORITY] += all.count;
    }
    return lengths;
  }

  get suspended(): boolean {
    return this.suspensions > 0 || this.context.halted();
  }

  /** Stops handing out events until the returned function is called. Arrivals and acknowledgements go on. */
  suspend(): () => void {
    this.suspensions++;
    let resumed = false;
    return () => {
      if (resumed) return;
      resumed = true;
      if (--this.suspensions === 0 && !this.dropped) this.policy.resumed?.();
      this.dispatcher.wake();
    };
  }

  /** Sets aside the first receipt numbers of a new queue for `Work.place`, and holds back all later events. */
  keepReceipts(count: number): void {
    assert(this.nextReceipt === 1 && this.latestLength === 0, 'Receipt numbers are kept only in a new queue.');
    this.holdBack((pageOf(count) + 1) * PAGE_SLOTS);
  }

  /** The same after a start, with the horizon that it had. */
  holdBack(horizon: number): void {
    this.horizon = horizon;
    this.nextReceipt = Math.max(this.nextReceipt, horizon);
  }

  /** Lets the events that `keepReceipts` held back be handed out. */
  liftHorizon(): void {
    this.horizon = Infinity;
    this.dispatcher.wake();
  }

  /** Calls back after each commit that changes it. Returns a function that stops it. */
  onCommit(listener: () => void): () => void {
    this.commitListeners = [...this.commitListeners, listener];
    return () => (this.commitListeners = this.commitListeners.filter((other) => other !== listener));
  }

  /** Calls back after each commit that adds events. Returns a function that stops it. */
  onArrival(listener: (count: number) => void): () => void {
    this.arrivalListeners.add(listener);
    return () => this.arrivalListeners.delete(listener);
  }

  /** Calls back when an entry that was held waits again, in time to suspend the queue. Returns a function that stops it. */
  onReturn(listener: (entry: Entry) => void): () => void {
    this.returnListeners = [...this.returnListeners, listener];
    return () => (this.returnListeners = this.returnListeners.filter((other) => other !== listener));
  }

  /**
   * The entries from a position on, a page at a time. They can be removed until the loop moves on; after any `await`,
   * ask `available` first.
   */
  async *scan(from = -Infinity, wanted: (page: Page) => boolean = () => true): AsyncGenerator<Entry[]> {
    for (let next = from; ;) {
      let index = this.pages.indexFrom(pageOf(next));
      while (index < this.pages.all.length && !wanted(this.pages.all[index])) index++;
      const page = this.pages.all.at(index);
      if (!page) return;
      page.pins++;
      try {
        await this.pageCache.load(page);
        const entries = entriesIn(page.slots!).filter((entry) => entry.position >= next);
        // The page may fill up while the caller is busy, so it is left only once it has nothing new.
        next = entries.length > 0 ? entries.at(-1)!.position + 1 : (page.number + 1) * PAGE_SLOTS;
        if (entries.length > 0) yield entries;
      } finally {
        page.pins--;
      }
    }
  }

  /** Finds events by receipt number, with `undefined` for any that is not there. They can be removed while `use` runs. */
  async withEntries<T>(
    receipts: readonly number[],
    use: (entries: (Entry | undefined)[]) => T | Promise<T>,
  ): Promise<T> {
    const positions = receipts.flatMap((receipt) => [receipt, -receipt]);
    const pages = [...new Set(positions.map((position) => this.pages.at(position)))].filter((page) => !!page);
    for (const page of pages) page.pins++;
    try {
      await Promise.all(pages.map((page) => this.pageCache.load(page)));
      return await use(receipts.map((receipt) => this.pages.loadedEntry(receipt)));
    } finally {
      for (const page of pages) page.pins--;
    }
  }

  /** The entries of some of its pages, in order. They can be removed while `use` runs. */
  async withPages<T>(pages: readonly Page[], use: (entries: Entry[]) => T | Promise<T>): Promise<T> {
    for (const page of pages) page.pins++;
    try {
      await Promise.all(pages.map((page) => this.pageCache.load(page)));
      return await use(([] as Entry[]).concat(...pages.map((page) => entriesIn(page.slots!))));
    } finally {
      for (const page of pages) page.pins--;
    }
  }

  /** The position of the event that has `index` events before it. Only its own page is read. */
  async positionAt(index: number): Promise<number | undefined> {
    let left = index;
    const reached = (page: Page): boolean => {
      if (left < page.all.count) return true;
      left -= page.all.count;
      return false;
    };
    for await (const entries of this.scan(-Infinity, reached))
      return entries[Math.min(left, entries.length - 1)].position;
    return undefined;
  }

  /** How many events are ahead of a position. Only its own page is read. */
  async indexAt(position: number): Promise<number> {
    const own = this.pages.at(position);
    let index = 0;
    for await (const entries of own ? this.scan(position, (page) => page === own) : []) {
      index -= entries.length;
      break;
    }
    for (const page of this.pages.all) {
      if (page.number > pageOf(position)) break;
      index += page.all.count;
    }
    return Math.max(index, 0);
  }

  /** The wall time until which an entry is delayed. Zero if it is not. */
  retryTimeOf({ notBefore }: Entry): number {
    const waitMs = notBefore - this.monotonic();
    return notBefore !== 0 && waitMs > 0 ? this.now() + waitMs : 0;
  }

  /** Whether an entry that was read earlier is still queued, and is not being removed. */
  available(entry: Entry): boolean {
    return entry.removable && this.pages.has(entry);
  }

  /** The encoded event of an entry. */
  read(entry: Entry): Promise<Buffer> {
    return this.chunkCache.read(entry.body);
  }

  /** Removes the events that are queued now, held ones too, and returns how many. A long queue takes several commits. */
  async clear(): Promise<number> {
    const resume = this.suspend();
    return this.context.sweep(this, this.nextReceipt).finally(resume);
  }

  // The rest is for the engine, the dispatcher and the leases.

  get pageCache(): PageCache {
    return this.context.pageCache;
  }

  get chunkCache(): ChunkCache {
    return this.context.chunkCache;
  }

  get scheduler(): Scheduler {
    return this.context.scheduler;
  }

  now(): number {
    return this.context.clock.now();
  }

  monotonic(): number {
    return this.context.clock.monotonic();
  }

  guard(step: () => void): void {
    this.context.guard(step);
  }

  expect(length: number, bytes: number): void {
    this.lengthInFlight += length;
    this.bytesInFlight += bytes;
  }

  /** Whoever found it in the latest view must see that it is gone, if the work that creates it is undone. */
  create(work: Staging): void {
    work.stage({ undo: () => this.ownerGone.reset(true) });
  }

  drop(work: Staging): void {
    this.ownerGone.set(work, true);
  }

  committed(arrivals: number): void {
    assert(this.latestLength >= 0 && this.latestBytes >= 0, 'A queue loses no more than it has.');
    assert(this.leases.count <= this.length, 'A queue has every entry that is held.');
    if (arrivals > 0) for (const listener of this.arrivalListeners) listener(arrivals);
    for (const listener of this.commitListeners) listener();
    if (this.length === 0) this.dispatcher.emptied();
    this.dispatcher.wake();
  }

  markDirty(page: Page): void {
    if (!page.dirty) this.context.markDirty(this, page);
  }

  returned(entry: Entry): void {
    for (const listener of this.returnListeners) listener(entry);
    if (entry.stored) this.markDirty(this.pages.at(entry.position)!);
    this.dispatcher.note(entry);
    // Upkeep removes an expired one. Were the dispatcher woken to try, a store that refuses writes would have it spin.
    if (!entry.expired(this.now())) this.dispatcher.wake();
  }

  freed(key: number): void {
    if (key !== 0) this.dispatcher.resume(key);
  }

  discard(entries: Entry[], reason: DiscardReason): void {
    if (this.policy.discard && !withLatest(() => this.dropped)) this.policy.discard(entries, reason);
    else if (reason === DeadLetterReason.EXPIRED) this.context.remove(this, entries);
  }

  wakeAt(time: number): void {
    if (time >= this.wakeTime) return;
    this.stopTimer();
    this.wakeTime = time;
    this.cancelWake = this.context.clock.after(time - this.monotonic(), () => {
      this.wakeTime = Infinity;
      this.leases.enforceDeadlines();
      this.dispatcher.wake();
    });
  }

  stopTimer(): void {
    this.cancelWake?.();
    this.wakeTime = Infinity;
  }
}
