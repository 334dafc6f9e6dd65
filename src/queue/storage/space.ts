import type { Clock } from '../../base/clock.js';
import { MiB } from '../../base/limits.js';
import { ALL_KEYS } from '../../store/keys.js';
import type { Store } from '../../store/store.js';
import type { Chunk } from './chunk.js';
import type { ChunkCache } from './chunk-cache.js';
import type { ChunkDraft } from './chunk-draft.js';
import type { Quota } from '../quota.js';
import { Work } from '../work.js';

/** How long a sparse chunk is left alone, in case its last events are about to be acknowledged too. */
const SETTLE_MS = 500;
const REWRITES_PER_COMMIT = 32;
/** Dead bytes that a busy store may keep beyond its live bytes, and that an idle one may. */
const BUSY_SLACK_BYTES = 256 * MiB;
const IDLE_SLACK_BYTES = 8 * MiB;

/** Gets disk space back: rewrites chunks that a slow queue keeps alive, and has the store compact what was deleted. */
export class Space {
  /** Chunks that are mostly dead, with when each last lost a reference, oldest first. */
  private readonly sparse = new Map<number, number>();
  /** Since the store last reclaimed. What an earlier run left behind is not known, so it is taken to be much. */
  private freedBytes = Infinity;
  private busy = false;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly quota: Quota,
    private readonly chunkCache: ChunkCache,
  ) {}

  committed(chunks: ChunkDraft): void {
    this.freedBytes += chunks.freedBytes;
    this.busy ||= chunks.uses.size > 0;
    // An event is written to the store's log, and again to its tables.
    this.quota.diskFreeBytes -= 2 * chunks.writtenBytes;
    for (const [number, use] of chunks.uses) {
      this.sparse.delete(number);
      if (use.liveBytes > 0 && use.sparse) this.sparse.set(number, this.clock.now());
    }
  }

  async measure(): Promise<number> {
    const { allocatedBytes, diskFreeBytes } = await this.store.usage();
    this.quota.diskFreeBytes = diskFreeBytes ?? Infinity;
    return allocatedBytes;
  }

  async rewriteSparseChunks(commit: (work: Work) => Promise<void>): Promise<void> {
    const settledAt = this.clock.now() - SETTLE_MS;
    const due = [...this.sparse].filter(([, touchedAt]) => touchedAt <= settledAt).map(([number]) => number);
    while (due.length > 0) {
      const rewrites = new Map<number, Chunk>();
      const reads = due.splice(0, REWRITES_PER_COMMIT).map(async (number) => {
        if (this.sparse.delete(number)) rewrites.set(number, await this.chunkCache.peek(number));
      });
      // A chunk that was deleted meanwhile cannot be read, and needs no rewrite.
      await Promise.allSettled(reads);
      await commit(Object.assign(new Work(), { rewrites }));
    }
  }

  /** Compacting rewrites what is live, so it waits until it can free about as much. */
  async reclaim(): Promise<void> {
    const { busy } = this;
    this.busy = false;
    const { storedBytes, diskLow } = this.quota;
    const worthwhileBytes = diskLow ? storedBytes / 16 : storedBytes + (busy ? BUSY_SLACK_BYTES : IDLE_SLACK_BYTES);
    if (this.freedBytes <= worthwhileBytes) return;
    if ((await this.measure()) - storedBytes <= worthwhileBytes) return;
    this.freedBytes = 0;
    await this.store.reclaim(ALL_KEYS);
    await this.measure();
  }
}
