import { hasReason } from '../../base/errors.js';
import { key } from '../../store/keys.js';
import type { Write } from '../../store/store.js';
import type { Body } from '../body.js';
import type { Entry } from '../entry.js';
import { referencesOf } from '../label.js';
import type { SharedEvent } from '../work.js';
import { Chunk, CHUNK_BYTES, CHUNK_PLACES, chunkOf, placeOf } from './chunk.js';
import type { ChunkCache } from './chunk-cache.js';
import { ReferenceCounts } from './reference-counts.js';

type Referrer = Pick<Entry, 'body' | 'note'>;

interface NewChunk {
  readonly number: number;
  readonly bodies: Body[];
  readonly counts: ReferenceCounts;
}

/** What one commit does to chunks. The cache and the totals change only in `apply`. */
export class ChunkDraft {
  /** By how much the bytes of events that have references grow. */
  storedBytesChange = 0;
  /** The same for those that only history refers to. */
  spareBytesChange = 0;
  /** Bytes of the chunks that are written, and of those deleted or written over. */
  writtenBytes = 0;
  freedBytes = 0;
  /** The counts of every chunk that is touched, as they will be. */
  readonly countsByChunk = new Map<number, ReferenceCounts>();
  /** Chunks whose counts are missing or wrong. Such a chunk is kept, so that its events can still be moved or removed. */
  readonly damaged = new Set<number>();
  private readonly created: NewChunk[] = [];
  private readonly written = new Map<number, Chunk>();
  /** Events of chunks that exist, which gain and lose a reference once the counts are loaded. */
  private readonly retained: Referrer[] = [];
  private shared: readonly SharedEvent[] = [];
  private readonly released: (readonly Entry[])[] = [];
  private readonly rewrites = new Map<number, Chunk>();
  private readonly firstNew: number;
  /** Neighbours nearly always share a chunk. */
  private latest: { readonly number: number; readonly counts: ReferenceCounts } | undefined;

  constructor(
    private readonly cache: ChunkCache,
    public nextChunk: number,
  ) {
    this.firstNew = nextChunk;
  }

  /** Adds a reference to an event, and gives it a number if it has none. */
  retain(entry: Referrer): void {
    const { body } = entry;
    if (body.number === 0) this.place(body);
    const index = chunkOf(body.number) - this.firstNew;
    if (index < 0) this.retained.push(entry);
    else this.created[index].counts.retain(placeOf(body.number), body.size, referencesOf(entry.note));
  }

  /** Adds the references of staged entries, whose events are stored already. */
  share(events: readonly SharedEvent[]): void {
    this.shared = this.shared.concat(events.filter(({ stored }) => stored > 0));
  }

  /** Drops the references of those entries that are stored. */
  release(entries: readonly Entry[]): void {
    this.released.push(entries);
  }

  rewrite(number: number, chunk: Chunk): void {
    this.rewrites.set(number, chunk);
  }

  /** Starts reading the counts that are not in memory. */
  load(reads: Promise<unknown>[]): void {
    const numbers = new Set(this.rewrites.keys());
    for (const { body } of this.retained) numbers.add(chunkOf(body.number));
    for (const { body } of this.shared) numbers.add(chunkOf(body.number));
    let previous = 0;
    for (const entries of this.released) {
      for (const { body, stored } of entries) {
        if (stored && chunkOf(body.number) !== previous) numbers.add((previous = chunkOf(body.number)));
      }
    }
    for (const number of numbers) {
      const cached = this.cache.cachedCounts(number);
      if (cached) this.countsByChunk.set(number, cached.copy());
      else reads.push(this.loadCounts(number));
    }
  }

  encode(writes: Write[]): void {
    for (const counts of this.countsByChunk.values()) {
      this.storedBytesChange -= counts.liveBytes;
      this.spareBytesChange -= counts.spareBytes;
    }
    for (const { body, note } of this.retained)
      this.countsOf(body)?.retain(placeOf(body.number), body.size, referencesOf(note));
    for (const { body, stored } of this.shared) this.countsOf(body)?.retain(placeOf(body.number), body.size, stored);
    for (const entries of this.released) {
      for (const { body, stored, note } of entries) if (stored) this.releaseOne(body, referencesOf(note));
    }
    for (const { number, bodies, counts } of this.created) {
      this.countsByChunk.set(number, counts);
      this.written.set(number, Chunk.of(bodies));
    }
    for (const [number, counts] of this.countsByChunk) {
      this.storedBytesChange += counts.liveBytes;
      this.spareBytesChange += counts.spareBytes;
      if (counts.liveBytes === 0) {
        this.freedBytes += counts.heldBytes;
        writes.push({ kind: 'delete', key: key('chunk', number) }, { kind: 'delete', key: key('chunkUse', number) });
        continue;
      }
      const sparse = this.rewrites.get(number);
      if (sparse) {
        this.written.set(number, sparse.keeping(counts.livePlaces()));
        this.freedBytes += counts.heldBytes;
        counts.heldBytes = counts.liveBytes;
      }
      writes.push({ kind: 'put', key: key('chunkUse', number), value: counts.encode() });
    }
    for (const [number, chunk] of this.written) {
      this.writtenBytes += chunk.bytes.length;
      writes.push({ kind: 'put', key: key('chunk', number), value: chunk.bytes });
    }
  }

  apply(): void {
    for (const [number, chunk] of this.written) this.cache.keep(number, chunk);
    for (const [number, counts] of this.countsByChunk) {
      if (counts.liveBytes === 0) this.cache.forget(number);
      else this.cache.keepCounts(number, counts);
    }
    for (const { bodies } of this.created)
      for (const body of bodies) if (body.memoryReferences === 0) body.bytes = undefined;
  }

  /** Takes back the numbers that were given out, so that the events can be tried again. */
  discard(): void {
    for (const { bodies } of this.created) for (const body of bodies) body.number = 0;
  }

  private place(body: Body): void {
    let chunk = this.created.at(-1);
    if (!chunk || chunk.bodies.length === CHUNK_PLACES || chunk.counts.heldBytes + body.size > CHUNK_BYTES) {
      this.created.push((chunk = { number: this.nextChunk++, bodies: [], counts: new ReferenceCounts() }));
    }
    body.number = chunk.number * CHUNK_PLACES + chunk.bodies.length;
    chunk.bodies.push(body);
    chunk.counts.references.push(0);
    chunk.counts.heldBytes += body.size;
  }

  private async loadCounts(number: number): Promise<void> {
    try {
      const counts = await this.cache.loadCounts(number);
      if (counts) this.countsByChunk.set(number, counts);
    } catch (error) {
      if (!hasReason(error, 'STORE_DAMAGED')) throw error;
    }
  }

  private releaseOne(body: Body, references: number): void {
    const counts = this.countsOf(body);
    const place = placeOf(body.number);
    if (counts && counts.references[place] >= references) counts.release(place, body.size, references);
    else this.damaged.add(chunkOf(body.number));
  }

  private countsOf(body: Body): ReferenceCounts | undefined {
    const number = chunkOf(body.number);
    if (number === this.latest?.number) return this.latest.counts;
    const counts = this.countsByChunk.get(number);
    if (counts) this.latest = { number, counts };
    else this.damaged.add(number);
    return counts;
  }
}
