import { type Clock, type ClockReading, readClock } from '../../base/clock.js';
import type { WaybillError } from '../../base/errors.js';
import { WireWriter } from '../../base/wire.js';
import { key } from '../../store/keys.js';
import type { Write } from '../../store/store.js';
import type { Queue } from '../queue.js';
import type { Quota } from '../quota.js';
import type { Work } from '../work.js';
import type { ChunkCache } from './chunk-cache.js';
import { ChunkDraft } from './chunk-draft.js';
import type { Page } from './page.js';
import type { PageCache } from './page-cache.js';
import { QueueDraft } from './queue-draft.js';
import type { Residents } from './residents.js';
import { writesOf } from './staged-pages.js';

const ENGINE_KEY = key('engine');

export interface CommitParts {
  readonly clock: Clock;
  readonly quota: Quota;
  readonly pageCache: PageCache;
  readonly chunkCache: ChunkCache;
  readonly residents: Residents;
}

/** The draft of one commit: what some units of work do to queues and chunks, beside what memory holds. */
export class Commit {
  readonly chunks: ChunkDraft;
  private readonly queues = new Map<Queue, QueueDraft>();
  private readonly reading: ClockReading;

  /** @param dirty Pages whose delivery counts are not yet written. Those that the commit writes are taken out. */
  constructor(
    private readonly parts: CommitParts,
    private readonly works: readonly Work[],
    nextChunk: number,
    private readonly dirty: Map<Page, Queue>,
  ) {
    this.chunks = new ChunkDraft(parts.chunkCache, nextChunk);
    this.reading = readClock(parts.clock);
    for (const work of works) {
      for (const [queue, change] of work.changes) this.draftOf(queue).take(change);
      for (const [number, chunk] of work.rewrites ?? []) this.chunks.rewrite(number, chunk);
      if (work.flushesCounts) this.flush();
      if (work.shared) this.chunks.share(work.shared);
      work.drafted();
    }
  }

  /** Set after `reads` if new entries met a damaged page. The commit must then be drafted again. */
  get damage(): WaybillError | undefined {
    for (const { damage } of this.queues.values()) if (damage) return damage;
    return undefined;
  }

  /** Starts reading what the commit needs and memory lacks. */
  reads(): Promise<unknown>[] {
    const reads = this.works.flatMap((work) => work.reads);
    for (const draft of this.queues.values()) draft.load(reads);
    this.chunks.load(reads);
    return reads;
  }

  encode(): Write[] {
    const { chunks } = this;
    const writes: Write[] = [];
    chunks.encode(writes);
    if (writes.length > 0) {
      const storedBytes = this.parts.quota.storedBytes - this.parts.quota.unchunkedBytes + chunks.storedBytesChange;
      const spareBytes = this.parts.quota.spareBytes + chunks.spareBytesChange;
      const engineRecord = new WireWriter(32)
        .number(1, chunks.nextChunk)
        .number(2, storedBytes)
        .number(3, spareBytes)
        .finish();
      writes.push({ kind: 'put', key: ENGINE_KEY, value: engineRecord });
    }
    // These come first, in case this very commit brings a queue that far.
    for (const { unlisted } of this.works) if (unlisted) writes.push(...unlisted.flatMap(writesOf));
    for (const draft of this.queues.values()) draft.encode(writes);
    for (const work of this.works) for (const write of work.writes) writes.push(write);
    return writes;
  }

  /** Shows it in memory, once it is durable. */
  apply(): void {
    const { quota, pageCache, residents } = this.parts;
    for (const { shared = [] } of this.works) {
      for (const { copy, volatile } of shared) if (volatile > 0) residents.retain(copy!, volatile);
    }
    for (const draft of this.queues.values()) {
      draft.apply();
      draft.end();
    }
    this.chunks.apply();
    for (const work of this.works) work.discharge();
    quota.committed(this.chunks, residents);
    for (const work of this.works) work.committed();
    for (const draft of this.queues.values()) draft.announce();
    pageCache.trim();
  }

  discard(): void {
    this.chunks.discard();
    for (const [queue, draft] of this.queues) {
      // A page that passed for clean could be unloaded, and its delays and failures would go with it.
      for (const page of draft.pagesWithCounts()) this.dirty.set(Object.assign(page, { dirty: true }), queue);
      draft.end();
    }
  }

  private flush(): void {
    const { dirty } = this;
    for (const [page, queue] of dirty) {
      if (page.dirty && page.stored.count > 0) this.draftOf(queue).flush(page);
      else page.dirty = false;
    }
    dirty.clear();
  }

  private draftOf(queue: Queue): QueueDraft {
    let draft = this.queues.get(queue);
    if (!draft)
      this.queues.set(queue, (draft = new QueueDraft(queue, this.chunks, this.parts.residents, this.reading)));
    return draft;
  }
}
