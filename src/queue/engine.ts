import { fromBinary } from '@bufbuild/protobuf';
import { EngineRecordSchema, QueueRecordSchema } from '../../gen/ts/waybill/storage/v1/queue_pb.js';
import { assert, BrokenInvariant } from '../base/assert.js';
import { type Clock, every, readClock } from '../base/clock.js';
import { WaybillError } from '../base/errors.js';
import { Histogram, SYNC_BOUNDS_MS } from '../base/histogram.js';
import { LIMITS } from '../base/limits.js';
import type { Log } from '../base/log.js';
import { MemoryBudget } from '../base/memory-budget.js';
import type { Scheduler } from '../base/scheduler.js';
import { key, numberIn, range } from '../store/keys.js';
import type { Store } from '../store/store.js';
import { Health } from './health.js';
import { LargeWork } from './large-work.js';
import { Queue, type QueueContext, type QueueOptions } from './queue.js';
import { Quota, type QuotaLimits } from './quota.js';
import { ChunkCache } from './storage/chunk-cache.js';
import type { ChunkDraft } from './storage/chunk-draft.js';
import { Committer } from './storage/committer.js';
import { Page } from './storage/page.js';
import { PageCache } from './storage/page-cache.js';
import { decodeDirectory } from './storage/page-codec.js';
import { queueRecord } from './storage/queue-draft.js';
import { Residents } from './storage/residents.js';
import { Space } from './storage/space.js';
import { StagingAreas } from './storage/staging-areas.js';
import { Upkeep } from './upkeep.js';
import { isDeciding, Table, withLatest } from './views.js';
import { Work } from './work.js';

const UPKEEP_MS = 1000;
const CACHED_ENTRIES = 50_000;

/** Where large work begins. */
export interface Slicing {
  /** The most entries that one decision adds, and the longest that it routes. */
  readonly directEntries: number;
  readonly directMs: number;
  /** Receipt numbers of each queue that are left to other work while pages are staged. */
  readonly receiptGap: number;
}

const SLICING: Slicing = { directEntries: LIMITS.directEntries, directMs: 20, receiptGap: 16_384 };

export interface EngineOptions {
  readonly store: Store;
  readonly clock: Clock;
  readonly scheduler: Scheduler;
  readonly log: Log;
  readonly limits?: QuotaLimits;
  /** The server's. Unset: there is no bound. */
  readonly memory?: MemoryBudget;
  readonly slicing?: Slicing;
  /** Hears of each refusal by a quota before the publisher does. */
  readonly onRefusal?: (error: WaybillError) => void;
  /** Called when memory and disk may differ. The engine has halted, and must be closed and opened again. */
  readonly onFatal: (error: WaybillError) => void;
  /** Bounds of the two caches. */
  readonly cachedEntries?: number;
  readonly cachedEventBytes?: number;
}

const STOPPING = new WaybillError('SERVER_STOPPING', 'The Broker is stopping.');

/** The queues of one Broker, and the only way to write to its store. */
export class Engine {
  readonly quota: Quota;
  readonly health: Health;
  readonly slicing: Slicing;
  /** How long the store takes to make a commit durable. */
  readonly commitTimes = new Histogram(SYNC_BOUNDS_MS);
  /** The clock that it was given, but a timer's action that throws halts the engine, and not the process. */
  readonly clock: Clock;
  /** Every queue that has a record or events, dropped ones too. */
  private readonly queues = new Set<Queue>();
  private readonly byName = new Table<Queue>();
  private readonly committer: Committer;
  private readonly space: Space;
  private readonly chores: Upkeep;
  private readonly areas: StagingAreas;
  private readonly context: QueueContext;
  private nextQueue = 1;
  private closed = false;
  private stopUpkeep = (): void => {};

  private constructor(
    private readonly options: EngineOptions,
    nextChunk: number,
  ) {
    const { store, scheduler, memory = new MemoryBudget() } = options;
    this.slicing = options.slicing ?? SLICING;
    const areas = (this.areas = new StagingAreas(this, this.slicing.receiptGap));
    const health = (this.health = new Health(options.log, options.onFatal));
    const clock = (this.clock = guarded(options.clock, health));
    const pageCache = new PageCache(store, options.cachedEntries ?? CACHED_ENTRIES, memory);
    const chunkCache = new ChunkCache(store, options.cachedEventBytes ?? LIMITS.eventCacheBytes, memory);
    const quota = (this.quota = new Quota(options.limits, options.onRefusal, memory));
    const space = (this.space = new Space(store, clock, quota, chunkCache));
    const committed = (chunks: ChunkDraft): void => space.committed(chunks);
    const parts = {
      store,
      clock,
      scheduler,
      health,
      quota,
      pageCache,
      chunkCache,
      residents: new Residents(),
      commitTimes: this.commitTimes,
      committed,
    };
    const { dirty } = (this.committer = new Committer(parts, nextChunk));
    this.chores = new Upkeep({
      clock,
      health,
      space,
      areas,
      queues: this.queues,
      hasUnwrittenCounts: () => dirty.size > 0,
      transact: (decide) => this.transact(decide),
    });
    this.context = {
      clock,
      scheduler,
      pageCache,
      chunkCache,
      guard: health.guard,
      halted: () => health.halted,
      markDirty(queue, page) {
        page.dirty = true;
        dirty.set(page, queue);
      },
      remove: (queue, entries) => this.transactInBackground((work) => work.removeAll(queue, entries)),
      sweep: (queue, receiptLimit) => this.chores.sweep(queue, receiptLimit),
    };
  }

  /** Reads the queues and their directories, but no page and no event. */
  static async open(options: EngineOptions): Promise<Engine> {
    const { store } = options;
    const record = fromBinary(EngineRecordSchema, (await store.get(key('engine'))) ?? Buffer.of());
    const engine = new Engine(options, Number(record.nextChunk) || 1);
    engine.quota.storedBytes = Number(record.storedBytes);
    engine.quota.spareBytes = Number(record.spareBytes);
    await engine.loadQueues();
    await engine.space.measure();
    engine.stopUpkeep = every(options.clock, UPKEEP_MS, () => void engine.upkeep());
    return engine;
  }

  /**
   * Decides a change, and commits it. `decide` runs at once, sees the latest view, and must not await; its work is
   * submitted as it returns, so the order of deciding is the order of committing. Do all I/O before.
   *
   * It resolves once the work is durable. If it rejects, none of the work took effect, unless the reason is COMMIT_UNKNOWN.
   * A throw takes the work back, and is passed on once the commits that the decision saw are durable.
   */
  transact<Result>(decide: (work: Work) => Result): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.checkOpen();
      const work = new Work(this.quota);
      let confirm: () => void;
      try {
        assert(!isDeciding(), 'No decision is taken inside another.');
        const result = withLatest(() => decide(work));
        confirm = () => resolve(result);
      } catch (error) {
        if (error instanceof BrokenInvariant) throw this.health.halt(error);
        this.health.guard(() => work.rollBack());
        confirm = () => reject(error);
      }
      this.committer.submit({ work, confirm, reject });
    });
  }

  /** The same with nobody waiting. A failure is logged. */
  transactInBackground(decide: (work: Work) => void): void {
    this.transact(decide).catch((error) => this.health.report('commit', error));
  }

  /** Resolves once all that has been decided so far is committed or has failed. */
  async flush(): Promise<void> {
    await this.transact(() => {}).catch(() => {});
  }

  /** Whether so many entries await their commit that new events should wait for it. */
  get congested(): boolean {
    return this.committer.entriesInFlight > this.slicing.directEntries;
  }

  /** For more entries than one decision has time for. */
  beginLargeWork(): LargeWork {
    const { quota, areas } = this;
    const { directEntries } = this.slicing;
    const tidy = (): void => void this.chores.clearStagingAreas();
    return new LargeWork(
      { quota, areas, directEntries, tidy, transact: (decide) => this.transact(decide) },
      this.clock.now(),
    );
  }

  /** Throws once it decides nothing more. */
  checkOpen(): void {
    if (this.closed) throw STOPPING;
    this.health.check();
  }

  queue(name: string): Queue | undefined {
    return this.byName.get(name);
  }

  /** All queues that have an owner. */
  all(): Iterable<Queue> {
    return this.byName.values();
  }

  createQueue(work: Work, options: QueueOptions): Queue {
    assert(!this.byName.get(options.name), 'No two queues have one name.');
    const queue = new Queue(this.nextQueue++, options, this.context);
    work.changeOf(queue).fate = 'created';
    queue.create(work);
    this.byName.set(work, queue.name, queue);
    work.onCommit(() => this.queues.add(queue));
    return queue;
  }

  /** The queue is gone with the commit. Its events are released in the background, also after a restart. */
  dropQueue(work: Work, queue: Queue): void {
    assert(this.byName.get(queue.name) === queue, 'A queue is dropped once.');
    work.changeOf(queue).fate = 'dropped';
    queue.drop(work);
    this.byName.set(work, queue.name, undefined);
    work.onCommit(() => void this.chores.reap(queue));
  }

  /** Has the space of deleted events given back to the disk soon, although that is not yet low. */
  reclaimSoon(): void {
    this.space.urge();
  }

  /** One round of what runs every second. Resolves when it is done, and never rejects. */
  upkeep(): Promise<void> {
    this.context.pageCache.charge();
    return this.chores.round();
  }

  /** Commits what was asked for, with the delivery counts and the exact next receipt numbers. The store stays open. */
  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    this.stopUpkeep();
    await this.committer.idle();
    const work = new Work(this.quota);
    work.flushesCounts = true;
    for (const queue of this.queues) {
      queue.stopTimer();
      if (!queue.options.persistent || queue.nextReceipt >= queue.receiptLimit) continue;
      work.writes.push(queueRecord(queue, queue.nextReceipt, queue.dropped));
    }
    await new Promise<unknown>((ended) =>
      this.committer.submit({ work, confirm: () => ended(undefined), reject: ended }),
    );
    this.health.close();
    for (const account of [this.quota, this.context.pageCache, this.context.chunkCache]) account.close();
  }

  private async loadQueues(): Promise<void> {
    const { store, clock } = this.options;
    const byNumber = new Map<number, Queue>();
    const reading = readClock(clock);
    for await (const record of store.scan(range('queue'))) {
      const { name, guaranteed, receiptLimit, dropped } = fromBinary(QueueRecordSchema, record.value);
      const queue = new Queue(numberIn(record.key), { name, guaranteed, persistent: true }, this.context, dropped);
      queue.nextReceipt = queue.receiptLimit = Number(receiptLimit);
      byNumber.set(queue.number, queue);
      this.queues.add(queue);
      if (!dropped) this.byName.load(name, queue);
      this.nextQueue = queue.number + 1;
    }
    for await (const record of store.scan(range('directory'))) {
      const queue = byNumber.get(numberIn(record.key));
      if (!queue) {
        const message = `The store has events of queue ${numberIn(record.key)}, but no such queue.`;
        throw new WaybillError('STORE_DAMAGED', message);
      }
      for (const { number, stored } of decodeDirectory(numberIn(record.key, 2), record.value)) {
        queue.pages.all.push(new Page(queue.number, number, stored, reading));
        queue.length += stored.count;
        queue.bytes += stored.bytes;
      }
    }
    await this.areas.load(store, byNumber);
  }
}

function guarded(clock: Clock, { guard }: Health): Clock {
  return {
    now: () => clock.now(),
    monotonic: () => clock.monotonic(),
    precise: () => clock.precise(),
    after: (delayMs, action) => clock.after(delayMs, () => guard(action)),
  };
}
