import type { Clock } from '../../base/clock.js';
import { MiB } from '../../base/limits.js';
import { ALL_KEYS } from '../../store/keys.js';
import type { Store } from '../../store/store.js';
import type { Quota } from '../quota.js';
import type { Chunk } from './chunk.js';
import type { ChunkCache } from './chunk-cache.js';
import type { ChunkDraft } from './chunk-draft.js';

/** How long a sparse chunk is left alone, in case its last events are about to be acknowledged too. */
const SETTLE_MS = 500;
const REWRITES_PER_COMMIT = 32;
/** Dead bytes that a busy store may keep beyond its live bytes, and that an idle one may. */
const BUSY_SLACK_BYTES = 256 * MiB;
const IDLE_SLACK_BYTES = 8 * MiB;
/** The disk is measured again after so many bytes of events, since other Brokers write to it too. */
const MEASURE_BYTES = 4 * MiB;
/** A rewrite takes disk before it frees any, so none is made with less than this free. */
const ROOM_TO_REWRITE_BYTES = 32 * MiB;
/** While the disk stays low, the pause between two reclaims doubles up to this many rounds of upkeep. */
const LONGEST_PAUSE_ROUNDS = 32;

/** Gets disk space back: rewrites chunks that a slow queue keeps alive, and has the store compact what was deleted. */
export class Space {
  /** Chunks that are mostly dead, with when each last lost a reference, oldest first. */
  private readonly sparse = new Map<number, number>();
  /** Since the store last reclaimed. What an earlier run left behind is not known, so it is taken to be much. */
  private freedBytes = Infinity;
  private busy = false;
  private urged = false;
  /** Of all chunks ever written, and that count when the disk was last measured. */
  private writtenBytes = 0;
  private measuredAtBytes = 0;
  private pauseRounds = 1;
  private roundsSinceReclaim = 0;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly quota: Quota,
    private readonly chunkCache: ChunkCache,
  ) {}

  committed(chunks: ChunkDraft): void {
    this.freedBytes += chunks.freedBytes;
    this.busy ||= chunks.countsByChunk.size > 0;
    this.writtenBytes += chunks.writtenBytes;
    this.quota.diskFreeBytes -= diskCostOf(chunks.writtenBytes);
    // Upkeep measures too, and reports a failure.
    if (this.writtenBytes - this.measuredAtBytes >= MEASURE_BYTES) this.measure().catch(() => {});
    for (const [number, counts] of chunks.countsByChunk) {
      this.sparse.delete(number);
      if (counts.liveBytes > 0 && counts.sparse) this.sparse.set(number, this.clock.now());
    }
  }

  /** Has the next reclaim go as on a low disk. */
  urge(): void {
    this.urged = true;
  }

  async measure(): Promise<number> {
    const before = (this.measuredAtBytes = this.writtenBytes);
    const { allocatedBytes, diskFreeBytes = Infinity, diskNeededBytes = 0 } = await this.store.usage();
    this.quota.diskFreeBytes = diskFreeBytes - diskCostOf(this.writtenBytes - before);
    this.quota.diskNeededBytes = diskNeededBytes;
    return allocatedBytes;
  }

  async rewriteSparseChunks(commit: (rewrites: Map<number, Chunk>) => Promise<void>): Promise<void> {
    const settledAt = this.clock.now() - SETTLE_MS;
    const due = [...this.sparse].filter(([, touchedAt]) => touchedAt <= settledAt).map(([number]) => number);
    while (due.length > 0 && this.quota.diskFreeBytes >= ROOM_TO_REWRITE_BYTES) {
      const rewrites = new Map<number, Chunk>();
      const reads = due.splice(0, REWRITES_PER_COMMIT).map(async (number) => {
        if (this.sparse.delete(number)) rewrites.set(number, await this.chunkCache.peek(number));
      });
      // A chunk that was deleted meanwhile cannot be read, and needs no rewrite.
      await Promise.allSettled(reads);
      await commit(rewrites);
    }
  }

  /**
   * Compacting rewrites what is live, so it waits until it can free about as much. On a low disk it settles for less, and
   * also tries again without new deletions: the store may have lacked room, or a backup may have held the space.
   */
  async reclaim(): Promise<void> {
    const { busy } = this;
    const { storedBytes } = this.quota;
    const diskLow = this.quota.diskLow || this.urged;
    this.busy = this.urged = false;
    const worthwhileBytes = diskLow ? storedBytes / 16 : storedBytes + (busy ? BUSY_SLACK_BYTES : IDLE_SLACK_BYTES);
    const freedEnough = this.freedBytes > worthwhileBytes;
    const retryDue = diskLow && ++this.roundsSinceReclaim >= this.pauseRounds;
    if (!freedEnough && !retryDue) return;
    if ((await this.measure()) - storedBytes <= worthwhileBytes) return;
    this.pauseRounds = freedEnough ? 1 : Math.min(2 * this.pauseRounds, LONGEST_PAUSE_ROUNDS);
    this.freedBytes = this.roundsSinceReclaim = 0;
    await this.store.reclaim(ALL_KEYS);
    await this.measure();
  }
}

/** An event takes its size on the disk, and adds as much to the room that a compaction needs. */
function diskCostOf(eventBytes: number): number {
  return 2 * eventBytes;
}
