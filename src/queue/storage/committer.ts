import { WaybillError } from '../../base/errors.js';
import { MiB } from '../../base/limits.js';
import { type Scheduler, yieldThread } from '../../base/scheduler.js';
import { crashPoint } from '../../store/crash-points.js';
import { key } from '../../store/keys.js';
import type { Store, Write } from '../../store/store.js';
import { WireWriter } from '../../base/wire.js';
import type { ChunkCache } from './chunk-cache.js';
import { ChunkDraft } from './chunk-draft.js';
import type { Page } from './page.js';
import type { PageCache } from './page-cache.js';
import type { Queue } from '../queue.js';
import { QueueDraft } from './queue-draft.js';
import type { Quota } from '../quota.js';
import type { Work } from '../work.js';

/** A commit takes no further unit of work once it has this many bytes of new events. */
const COMMIT_BYTES = 16 * MiB;
const LINGER_MS = 2;
const ENGINE_KEY = key('engine');

export interface CommitterParts {
  readonly store: Store;
  readonly scheduler: Scheduler;
  readonly quota: Quota;
  readonly pageCache: PageCache;
  readonly chunkCache: ChunkCache;
  /** Told of each commit's effect on chunks. */
  committed(chunks: ChunkDraft): void;
  /** Told of each commit that failed, and of a defect in an action. */
  failed(error: WaybillError): void;
}

/**
 * Commits units of work in the order given, one group at a time. A group is drafted beside what memory holds, written, and
 * only then applied, so memory is never ahead of the disk.
 */
export class Committer {
  /** Pages whose delivery counts are not yet written. */
  readonly dirty = new Map<Page, Queue>();
  private waiting: Work[] = [];
  /** Whether the last commit stored new events, so that more are likely to follow. */
  private publishing = false;
  private stopLingering: (() => void) | undefined;
  private running: Promise<void> | undefined;

  constructor(
    private readonly parts: CommitterParts,
    private nextChunk: number,
  ) {}

  submit(work: Work): void {
    this.waiting.push(work);
    if (!work.unhurried) this.stopLingering?.();
    this.running ??= this.run();
  }

  /** Undoes what building a unit of work did. */
  fail(work: Work, error: WaybillError): void {
    this.discharge(work);
    for (const [queue, change] of work.changes) for (const entry of change.removed) queue.unclaim(entry);
    for (const action of work.failureActions) this.guarded(() => action(error));
  }

  /** Resolves once nothing is waiting. */
  async idle(): Promise<void> {
    while (this.running) await this.running;
  }

  private async run(): Promise<void> {
    while (this.waiting.length > 0) {
      if (this.publishing && this.waiting.every((work) => work.unhurried)) await this.linger();
      // All that arrives in this turn of the event loop shares the commit.
      await yieldThread(this.parts.scheduler);
      let bytes = 0;
      const full = this.waiting.findIndex((work) => (bytes += work.chargedStoredBytes) >= COMMIT_BYTES);
      await this.commit(this.waiting.splice(0, full < 0 ? this.waiting.length : full + 1));
    }
    this.running = undefined;
  }

  /**
   * A commit of acknowledgements alone would make the next publish wait for its sync, so they wait for that publish
   * instead.
   */
  private linger(): Promise<void> {
    return new Promise((resolve) => {
      const stop = (): void => {
        cancel();
        this.stopLingering = undefined;
        resolve();
      };
      const cancel = this.parts.scheduler.after(LINGER_MS, stop);
      this.stopLingering = stop;
    });
  }

  private async commit(works: Work[]): Promise<void> {
    const chunks = new ChunkDraft(this.parts.chunkCache, this.nextChunk);
    const drafts = this.draft(works, chunks);
    try {
      const reads = works.flatMap((work) => work.reads);
      for (const draft of drafts) draft.load(reads);
      chunks.load(reads);
      if (reads.length > 0) await Promise.all(reads);
      const writes = this.encode(works, drafts, chunks);
      if (writes.length > 0) await this.parts.store.write(writes);
    } catch (cause) {
      const error = WaybillError.from(cause);
      chunks.discard();
      for (const draft of drafts) draft.end();
      // Later work fails too: it may count on this, as a publisher's sequence numbers do.
      for (const work of [...works, ...this.waiting.splice(0)]) this.fail(work, error);
      return this.parts.failed(error);
    }
    crashPoint('engine-before-apply');
    this.apply(works, drafts, chunks);
  }

  private draft(works: Work[], chunks: ChunkDraft): QueueDraft[] {
    const drafts = new Map<Queue, QueueDraft>();
    const draftOf = (queue: Queue): QueueDraft => {
      if (!drafts.has(queue)) drafts.set(queue, new QueueDraft(queue, chunks));
      return drafts.get(queue)!;
    };
    for (const work of works) {
      for (const [queue, change] of work.changes) draftOf(queue).take(change);
      for (const [number, chunk] of work.rewrites ?? []) chunks.rewrite(number, chunk);
      if (!work.flushesCounts) continue;
      for (const [page, queue] of this.dirty) {
        if (page.dirty && page.stored.count > 0) draftOf(queue).flush(page);
        else page.dirty = false;
      }
      this.dirty.clear();
    }
    return [...drafts.values()];
  }

  private encode(works: Work[], drafts: QueueDraft[], chunks: ChunkDraft): Write[] {
    const writes: Write[] = [];
    chunks.encode(writes);
    if (writes.length > 0) {
      const storedBytes = this.parts.quota.storedBytes + chunks.storedBytesChange;
      const engineRecord = new WireWriter(32).number(1, chunks.nextChunk).number(2, storedBytes).finish();
      writes.push({ kind: 'put', key: ENGINE_KEY, value: engineRecord });
    }
    for (const draft of drafts) draft.encode(writes);
    for (const work of works) for (const write of work.writes) writes.push(write);
    return writes;
  }

  private apply(works: Work[], drafts: QueueDraft[], chunks: ChunkDraft): void {
    const { quota } = this.parts;
    for (const draft of drafts) {
      draft.apply();
      draft.end();
      quota.volatileBytes += draft.volatileBytesChange;
    }
    chunks.apply();
    this.publishing = chunks.nextChunk > this.nextChunk;
    this.nextChunk = chunks.nextChunk;
    quota.storedBytes += chunks.storedBytesChange;
    this.parts.committed(chunks);
    for (const work of works) {
      this.discharge(work);
      for (const action of work.commitActions) this.guarded(action);
    }
    for (const draft of drafts) this.guarded(() => draft.announce());
    this.parts.pageCache.trim();
  }

  private discharge(work: Work): void {
    this.parts.quota.discharge(work);
    for (const [queue, change] of work.changes) {
      queue.arrivingLength -= change.arrivals;
      queue.arrivingBytes -= change.addedBytes;
    }
  }

  /** A defect in one action must not keep the others from hearing of their commit. */
  private guarded(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.parts.failed(WaybillError.from(error));
    }
  }
}
