import { WaybillError } from '../../base/errors.js';
import { MemoryAccount, type MemoryBudget, type SharedCache } from '../../base/memory-budget.js';
import { key } from '../../store/keys.js';
import type { StoreReader } from '../../store/store.js';
import type { Body } from '../body.js';
import { Chunk, chunkOf, placeOf } from './chunk.js';
import { ReferenceCounts } from './reference-counts.js';
import { readable } from './readable.js';

/** What a cached chunk costs beyond its bytes, so that very small ones are bounded too. */
const OVERHEAD_BYTES = 1024;
const CACHED_COUNTS = 1024;

function memoryOf({ bytes, starts }: Chunk): number {
  return bytes.length + 16 * starts.length + OVERHEAD_BYTES;
}

/** Reads chunks and their reference counts, and keeps the latest of each within a bound. */
export class ChunkCache implements SharedCache {
  /**
   * Each chunk is in a box that is emptied as it leaves. The tables that a Map outgrows keep their values until the next full
   * collection, which every chunk would then live to see, and so hasten.
   */
  private readonly chunks = new Map<number, { chunk: Chunk | undefined }>();
  private readonly loading = new Map<number, Promise<Chunk>>();
  private readonly countsByChunk = new Map<number, ReferenceCounts>();
  private readonly maxBytes: number;
  private readonly account: MemoryAccount;

  constructor(
    private readonly store: StoreReader,
    maxBytes: number,
    private readonly memory: MemoryBudget,
  ) {
    this.maxBytes = Math.min(maxBytes, memory.eventCaches.limitBytes);
    this.account = new MemoryAccount(memory);
  }

  get bytes(): number {
    return this.account.bytes;
  }

  clear(): void {
    this.chunks.clear();
    this.account.set(0);
  }

  close(): void {
    this.clear();
    this.memory.eventCaches.remove(this);
    this.account.close();
  }

  cached(number: number): Chunk | undefined {
    return this.chunks.get(number)?.chunk;
  }

  load(number: number): Promise<Chunk> {
    const cached = this.cached(number);
    if (cached) return Promise.resolve(cached);
    let loading = this.loading.get(number);
    if (!loading) {
      // A chunk that is deleted meanwhile is no longer among those that are loading.
      loading = this.fetch(number)
        .then((chunk) => (this.loading.has(number) ? this.keep(number, chunk) : chunk))
        .finally(() => this.loading.delete(number));
      this.loading.set(number, loading);
    }
    return loading;
  }

  /** Reads a chunk that no consumer wants, without pushing others out of the cache. */
  async peek(number: number): Promise<Chunk> {
    return this.cached(number) ?? this.fetch(number);
  }

  /** The bytes of an event, wherever they are. They may be part of a larger buffer. */
  async read(body: Body): Promise<Buffer> {
    if (body.bytes) return body.bytes.subarray(body.start, body.start + body.size);
    const event = (await this.load(chunkOf(body.number))).event(placeOf(body.number));
    if (!event) throw new WaybillError('STORE_DAMAGED', `The store has no event number ${body.number}.`);
    return event;
  }

  keep(number: number, chunk: Chunk): Chunk {
    this.evict(number);
    for (const oldest of this.chunks.keys()) {
      if (this.bytes + memoryOf(chunk) <= this.maxBytes) break;
      this.evict(oldest);
    }
    this.chunks.set(number, { chunk });
    this.account.add(memoryOf(chunk));
    if (this.bytes > 0) this.memory.eventCaches.grew(this);
    return chunk;
  }

  cachedCounts(number: number): ReferenceCounts | undefined {
    return this.countsByChunk.get(number);
  }

  /** Undefined once the chunk is deleted. Any caller but the commit in progress may read a stale count. */
  async loadCounts(number: number): Promise<ReferenceCounts | undefined> {
    const bytes = await this.store.get(key('chunkUse', number));
    return bytes && readable(`reference counts for chunk ${number}`, () => ReferenceCounts.decode(bytes));
  }

  /** Whether only history refers to each of some events. A commit in progress may change the answer. */
  async areSpare(bodies: readonly Body[]): Promise<boolean[]> {
    const numbers = [...new Set(bodies.map((body) => chunkOf(body.number)))];
    const counts = await Promise.all(
      numbers.map(async (number) => this.cachedCounts(number) ?? this.loadCounts(number)),
    );
    const byChunk = new Map(numbers.map((number, index) => [number, counts[index]]));
    return bodies.map(({ number }) => byChunk.get(chunkOf(number))?.isSpare(placeOf(number)) ?? false);
  }

  keepCounts(number: number, counts: ReferenceCounts): void {
    this.countsByChunk.delete(number);
    this.countsByChunk.set(number, counts);
    if (this.countsByChunk.size > CACHED_COUNTS) this.countsByChunk.delete(this.countsByChunk.keys().next().value!);
  }

  forget(number: number): void {
    this.evict(number);
    this.loading.delete(number);
    this.countsByChunk.delete(number);
  }

  private evict(number: number): void {
    const box = this.chunks.get(number);
    if (!box) return;
    this.chunks.delete(number);
    this.account.add(-memoryOf(box.chunk!));
    box.chunk = undefined;
  }

  private async fetch(number: number): Promise<Chunk> {
    const bytes = await this.store.get(key('chunk', number));
    if (!bytes) throw new WaybillError('STORE_DAMAGED', `The store has no chunk ${number}, which a queue refers to.`);
    return readable(`chunk ${number}`, () => Chunk.decode(bytes));
  }
}
