import { fromBinary } from '@bufbuild/protobuf';
import { EngineRecordSchema, QueueRecordSchema } from '../../gen/ts/waybill/storage/v1/queue_pb.js';
import { type Clock, every } from '../base/clock.js';
import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Log } from '../base/log.js';
import type { Scheduler } from '../base/scheduler.js';
import { key, numberIn, range } from '../store/keys.js';
import type { Store } from '../store/store.js';
import { ChunkCache } from './storage/chunk-cache.js';
import { Committer } from './storage/committer.js';
import type { Entry } from './entry.js';
import { expire, hasExpiredEvents } from './delivery/expiry.js';
import { Page } from './storage/page.js';
import { PageCache } from './storage/page-cache.js';
import { decodeDirectory } from './storage/page-codec.js';
import { Queue, type QueueContext, type QueueOptions } from './queue.js';
import { queueRecord } from './storage/queue-draft.js';
import { Quota, type QuotaLimits } from './quota.js';
import { Space } from './storage/space.js';
import { Work } from './work.js';

const UPKEEP_MS = 1000;
const CACHED_ENTRIES = 50_000;

export interface EngineOptions {
  readonly store: Store;
  readonly clock: Clock;
  readonly scheduler: Scheduler;
  readonly log: Log;
  readonly limits?: QuotaLimits;
  /** Called when the outcome of a commit cannot be known. The engine is then of no use, and must be opened again. */
  readonly onFatal?: (error: WaybillError) => void;
  /** Bounds of the two caches. */
  readonly cachedEntries?: number;
  readonly cachedEventBytes?: number;
}

/** The queues of one Broker, and the only way to write to its store. */
export class Engine {
  readonly quota: Quota;
  private readonly queues = new Set<Queue>();
  private readonly byName = new Map<string, Queue>();
  private readonly committer: Committer;
  private readonly space: Space;
  private readonly context: QueueContext;
  /** Upkeep that is running, by name, so that none starts twice. */
  private readonly chores = new Map<string, Promise<void>>();
  private nextQueue = 1;
  private lastFailure = '';
  private closed = false;
  private stopUpkeep = (): void => {};

  private constructor(
    private readonly options: EngineOptions,
    nextChunk: number,
  ) {
    const { store, clock, scheduler } = options;
    const pageCache = new PageCache(store, options.cachedEntries ?? CACHED_ENTRIES);
    const chunkCache = new ChunkCache(store, options.cachedEventBytes ?? LIMITS.eventCacheBytes);
    const quota = (this.quota = new Quota(options.limits));
    this.space = new Space(store, clock, quota, chunkCache);
    const committed = this.space.committed.bind(this.space);
    this.committer = new Committer(
      { store, scheduler, quota, pageCache, chunkCache, committed, failed: (error) => this.report(error) },
      nextChunk,
    );
    this.context = {
      clock,
      pageCache,
      chunkCache,
      markDirty: (queue, page) => {
        page.dirty = true;
        this.committer.dirty.set(page, queue);
      },
      remove: (queue, entries) => this.submit(removal(queue, entries)),
      sweep: (queue, receiptLimit) => this.sweep(queue, receiptLimit),
    };
  }

  /** Reads the queues and their directories, but no page and no event. */
  static async open(options: EngineOptions): Promise<Engine> {
    const { store } = options;
    const record = fromBinary(EngineRecordSchema, (await store.get(key('engine'))) ?? Buffer.of());
    const engine = new Engine(options, Number(record.nextChunk) || 1);
    engine.quota.storedBytes = Number(record.storedBytes);
    await engine.loadQueues();
    await engine.space.measure();
    engine.stopUpkeep = every(options.clock, UPKEEP_MS, () => void engine.upkeep());
    return engine;
  }

  queue(name: string): Queue | undefined {
    return this.byName.get(name);
  }

  /** All queues that have an owner. */
  all(): Iterable<Queue> {
    return this.byName.values();
  }

  /** The queue can be used in `work` at once, and elsewhere once that is committed. */
  createQueue(work: Work, options: QueueOptions): Queue {
    const queue = new Queue(this.nextQueue++, options, this.context);
    work.changeOf(queue).fate = 'created';
    work.onCommit(() => this.register(queue));
    return queue;
  }

  /** The queue is gone with the commit. Its events are released in the background, also after a restart. */
  dropQueue(work: Work, queue: Queue): void {
    work.changeOf(queue).fate = 'dropped';
    work.onCommit(() => {
      if (this.byName.get(queue.name) === queue) this.byName.delete(queue.name);
      void this.reap(queue);
    });
  }

  /** Resolves once the work is durable. If it rejects, none of it took effect, unless the reason is COMMIT_UNKNOWN. */
  commit(work: Work): Promise<void> {
    return new Promise((resolve, reject) => {
      work.onCommit(resolve);
      work.onFailure(reject);
      this.submit(work);
    });
  }

  /** Commits with nobody waiting. A failure is logged, and goes to the work's own actions. */
  submit(work: Work): void {
    if (this.closed) this.committer.fail(work, new WaybillError('SERVER_STOPPING', 'The Broker is stopping.'));
    else this.committer.submit(work);
  }

  /** Gives up a unit of work that was built but will not be committed. */
  abandon(work: Work, cause: unknown): void {
    this.committer.fail(work, WaybillError.from(cause));
  }

  /** One round of what runs every second. Resolves when it is done, and never rejects. */
  async upkeep(): Promise<void> {
    const commit = (work: Work): Promise<void> => this.commit(work);
    const dropped = [...this.queues].filter((queue) => queue.dropped);
    await Promise.all([
      this.chore('measure', () => this.space.measure()),
      this.chore('counts', () => this.flushCounts()),
      this.chore('expire', () => this.expireAll()),
      this.chore('rewrite', () => this.space.rewriteSparseChunks(commit)),
      this.chore('reclaim', () => this.space.reclaim()),
      ...dropped.map((queue) => this.reap(queue)),
    ]);
  }

  /** Commits what was asked for, with the delivery counts and the exact next receipt numbers. The store stays open. */
  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    this.stopUpkeep();
    await this.committer.idle();
    const last = Object.assign(new Work(), { flushesCounts: true });
    for (const queue of this.queues) {
      queue.stopTimer();
      if (!queue.options.persistent || queue.nextReceipt >= queue.receiptLimit) continue;
      last.writes.push(queueRecord(queue, queue.nextReceipt, queue.dropped));
    }
    this.committer.submit(last);
    await this.committer.idle();
  }

  private async loadQueues(): Promise<void> {
    const byNumber = new Map<number, Queue>();
    for await (const record of this.options.store.scan(range('queue'))) {
      const { name, guaranteed, receiptLimit, dropped } = fromBinary(QueueRecordSchema, record.value);
      const queue = new Queue(numberIn(record.key), { name, guaranteed, persistent: true }, this.context);
      queue.nextReceipt = queue.receiptLimit = Number(receiptLimit);
      queue.dropped = dropped;
      byNumber.set(queue.number, queue);
      this.register(queue);
      this.nextQueue = queue.number + 1;
    }
    for await (const record of this.options.store.scan(range('directory'))) {
      const queue = byNumber.get(numberIn(record.key));
      if (!queue)
        throw new WaybillError(
          'STORE_DAMAGED',
          `The store has events of queue ${numberIn(record.key)}, but no such queue.`,
        );
      for (const { number, stored } of decodeDirectory(numberIn(record.key, 2), record.value)) {
        queue.pages.all.push(new Page(queue.number, number, stored));
        queue.length += stored.count;
        queue.bytes += stored.bytes;
      }
    }
  }

  private register(queue: Queue): void {
    this.queues.add(queue);
    if (!queue.dropped) this.byName.set(queue.name, queue);
  }

  private async sweep(queue: Queue, receiptLimit: number): Promise<number> {
    let count = 0;
    let commits: Promise<void>[] = [];
    for await (const entries of queue.scan(-Infinity)) {
      if (entries[0].position >= receiptLimit) break;
      const selected = entries.filter((entry) => entry.receipt < receiptLimit && queue.available(entry));
      count += selected.length;
      const commit = this.commit(removal(queue, selected));
      commit.catch(() => {}); // It is awaited below, but may fail while the next page is being read.
      if (commits.push(commit) < 32) continue;
      await Promise.all(commits);
      commits = [];
    }
    await Promise.all(commits);
    return count;
  }

  private reap(queue: Queue): Promise<void> {
    return this.chore(`reap ${queue.number}`, async () => {
      queue.stopTimer();
      await queue.clear();
      if (queue.length > 0) return; // Something else has claimed the rest. A later round will see them gone.
      const work = new Work();
      work.changeOf(queue).fate = 'deleted';
      work.onCommit(() => this.queues.delete(queue));
      await this.commit(work);
    });
  }

  private async flushCounts(): Promise<void> {
    if (this.committer.dirty.size > 0) await this.commit(Object.assign(new Work(), { flushesCounts: true }));
  }

  private async expireAll(): Promise<void> {
    const now = this.options.clock.now();
    const committed = (): Promise<void> => this.commit(new Work());
    const due = [...this.byName.values()].filter((queue) => hasExpiredEvents(queue, now));
    for (const queue of due) await expire(queue, committed);
    if (due.length > 0) await committed();
  }

  private chore(name: string, run: () => Promise<unknown>): Promise<void> {
    let running = this.chores.get(name);
    if (!running) {
      running = run()
        .then(undefined, (error) => this.closed || this.report(WaybillError.from(error)))
        .then(() => void this.chores.delete(name));
      this.chores.set(name, running);
    }
    return running;
  }

  private report(error: WaybillError): void {
    if (error.message === this.lastFailure) return;
    this.lastFailure = error.message;
    const detail = error.cause instanceof Error && error.reason === 'INTERNAL' ? error.cause.stack : error.message;
    this.options.log.alert(error.reason, `The queue engine failed: ${detail}`);
    if (error.reason === 'COMMIT_UNKNOWN') this.options.onFatal?.(error);
  }
}

function removal(queue: Queue, entries: readonly Entry[]): Work {
  const work = new Work();
  work.removeAll(queue, entries);
  return work;
}
