import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { LIMITS } from '../../base/limits.js';
import { type Entry, EntryState, type Holder } from '../entry.js';
import { orderingKey } from '../policy.js';
import { type Chunk, chunkOf, placeOf } from '../storage/chunk.js';
import type { ChunkCache } from '../storage/chunk-cache.js';
import { type Page, PAGE_SLOTS, pageOf } from '../storage/page.js';
import type { PageCache } from '../storage/page-cache.js';
import type { PageList } from '../storage/page-list.js';
import type { LeaseHost, Leases } from './leases.js';
import type { Pull } from './pull.js';

/** Pages, and chunks, that are read together when the next one is not in memory. */
const READ_AHEAD = 8;

export interface DispatchHost extends LeaseHost {
  readonly pages: PageList;
  readonly leases: Leases;
  readonly pageCache: PageCache;
  readonly chunkCache: ChunkCache;
  /** Whether the queue hands nothing out for now. */
  readonly suspended: boolean;
  now(): number;
  markDirty(page: Page): void;
}

/** The state of one walk along the queue. */
interface Pass {
  /** Wall time, for expiry. */
  readonly now: number;
  /** For delays and deadlines. */
  readonly monotonic: number;
  /** The pulls that have room. */
  readonly hungry: Pull[];
  turn: number;
  /** Keys of events that were passed over, which hold back all later events with that key. */
  readonly blocked: Set<number>;
  passedOver: number;
  readonly expired: Entry[];
  /** The chunk of the last stored event, which the next nearly always shares. */
  chunk: Chunk | undefined;
  chunkNumber: number;
}

/** Hands a queue's events to the pulls that wait for them, in order. */
export class Dispatcher {
  private readonly pulls = new Set<Pull>();
  /** Every event before this position is held or on its way out. */
  private cursor = -Infinity;
  private scheduled = false;
  private reading = false;

  constructor(private readonly host: DispatchHost) {}

  add(pull: Pull): void {
    this.pulls.add(pull);
    this.wake();
  }

  /** Withdraws a pull, which is then never answered. */
  cancel(pull: Pull): void {
    this.pulls.delete(pull);
  }

  /** Has a pull answered soon, with no events if there are none. */
  hurry(pull: Pull): void {
    pull.patient = false;
    this.wake();
  }

  /** Notes that the event at a position can be handed out. */
  rewind(position: number): void {
    if (position < this.cursor) this.cursor = position;
  }

  /** Looks for events to hand out, once the caller's own changes are complete. */
  wake(): void {
    if (this.scheduled || this.pulls.size === 0) return;
    this.scheduled = true;
    queueMicrotask(() => {
      this.scheduled = false;
      this.host.guard(this.dispatch);
    });
  }

  private readonly dispatch = (): void => {
    if (this.reading) return;
    const hungry = this.host.suspended ? [] : [...this.pulls].filter((pull) => mayHoldMore(pull.holder));
    const pass: Pass = {
      now: this.host.now(),
      monotonic: this.host.monotonic(),
      hungry,
      turn: 0,
      blocked: new Set(),
      passedOver: 0,
      expired: [],
      chunk: undefined,
      chunkNumber: 0,
    };
    const { all } = this.host.pages;
    for (let index = this.host.pages.indexFrom(pageOf(this.cursor)); index < all.length; index++) {
      if (hungry.length === 0 || !this.walk(index, pass)) break;
    }
    if (pass.expired.length > 0) this.host.discard(pass.expired, DeadLetterReason.EXPIRED);
    for (const pull of this.pulls) {
      if (pull.batch.entries.length === 0 && (pull.patient || this.reading)) continue;
      this.pulls.delete(pull);
      pull.answer(pull.batch);
    }
  };

  /** Offers the events of one page. Returns whether to go on to the next. */
  private walk(index: number, pass: Pass): boolean {
    const page = this.host.pages.all[index];
    if (!page.slots) return this.readPages(index);
    for (let slot = Math.max(0, this.cursor - page.number * PAGE_SLOTS); slot < PAGE_SLOTS; slot++) {
      const entry = page.slots[slot];
      if (!entry) continue;
      if (entry.waiting) {
        if (entry.expired(pass.now)) pass.expired.push(entry);
        else if (!this.offer(entry, index, pass)) return false;
      }
      if (pass.passedOver === 0) this.cursor = entry.position + 1;
      if (pass.hungry.length === 0) return false;
    }
    return true;
  }

  /** Hands out an event or passes over it. Returns whether to go on. */
  private offer(entry: Entry, pageIndex: number, pass: Pass): boolean {
    const key = orderingKey(this.host.policy, entry);
    const waits = entry.state === EntryState.Delayed && entry.notBefore > pass.monotonic;
    const pull = waits || (key !== 0 && pass.blocked.has(key)) ? undefined : this.choose(entry, key, pass);
    if (!pull) {
      if (waits) this.host.wakeAt(entry.notBefore);
      if (key !== 0) pass.blocked.add(key);
      return ++pass.passedOver < LIMITS.lookAheadEvents;
    }

    const { body } = entry;
    const { batch, holder } = pull;
    if (body.bytes) {
      batch.buffers.push(body.bytes);
      batch.starts.push(body.start);
    } else {
      const number = chunkOf(body.number);
      if (number !== pass.chunkNumber) pass.chunk = this.host.chunkCache.cached((pass.chunkNumber = number));
      const { chunk } = pass;
      if (!chunk) return this.readChunks(entry, pageIndex);
      batch.buffers.push(chunk.bytes);
      batch.starts.push(chunk.starts[placeOf(body.number)]);
    }
    batch.entries.push(entry);
    batch.bytes += body.size;

    const { ackDeadlineMs } = this.host.policy;
    this.host.leases.grant(entry, holder, ackDeadlineMs && pass.monotonic + ackDeadlineMs);
    if (ackDeadlineMs > 0) this.host.wakeAt(entry.deadline);
    entry.deliveries++;
    if (entry.stored) this.host.markDirty(this.host.pages.all[pageIndex]);
    if (batch.entries.length >= pull.maxEvents || !mayHoldMore(holder))
      pass.hungry.splice(pass.hungry.indexOf(pull), 1);
    return true;
  }

  /** The pull of the holder that has the key, or else the next in turn. */
  private choose(entry: Entry, key: number, pass: Pass): Pull | undefined {
    const { hungry } = pass;
    const owner = key === 0 ? undefined : this.host.leases.ownerOf(key);
    while (hungry.length > 0) {
      const index = owner ? hungry.findIndex((pull) => pull.holder === owner) : pass.turn++ % hungry.length;
      if (index < 0) break;
      const { batch, maxBytes } = hungry[index];
      if (batch.entries.length === 0 || batch.bytes + entry.body.size <= maxBytes) return hungry[index];
      hungry.splice(index, 1);
    }
    return undefined;
  }

  private readPages(index: number): false {
    const { pages, pageCache } = this.host;
    // The next walk starts at the cursor again. If these reads pushed out the pages before them, it would never get further.
    const needed = pages.all.slice(pages.indexFrom(pageOf(this.cursor)), index + READ_AHEAD);
    for (const page of needed) page.pins++;
    const reads = pages.all.slice(index, index + READ_AHEAD).map((page) => pageCache.load(page));
    return this.awaitReads(reads, () => true, needed);
  }

  private readChunks(first: Entry, pageIndex: number): false {
    const numbers = new Set<number>();
    let bytes = 0;
    for (const page of this.host.pages.all.slice(pageIndex, pageIndex + READ_AHEAD)) {
      for (const entry of page.slots ?? []) {
        if (!entry || entry.position < first.position || entry.body.bytes || !entry.waiting) continue;
        if (numbers.size < READ_AHEAD && bytes < LIMITS.replyBytes) numbers.add(chunkOf(entry.body.number));
        bytes += entry.body.size;
      }
    }
    // The chunk of an event that was removed meanwhile is rightly gone.
    return this.awaitReads(
      [...numbers].map((number) => this.host.chunkCache.load(number)),
      () => this.host.pages.has(first) && first.waiting,
    );
  }

  /** Resumes when the reads are done. Only the first is needed now, so only its failure is reported. */
  private awaitReads(reads: Promise<unknown>[], stillNeeded: () => boolean, pinned: Page[] = []): false {
    this.reading = true;
    void Promise.allSettled(reads).then(([first]) => {
      this.reading = false;
      for (const page of pinned) page.pins--;
      if (first.status === 'fulfilled' || !stillNeeded()) return this.host.guard(this.dispatch);
      const pulls = [...this.pulls];
      this.pulls.clear();
      for (const pull of pulls) pull.fail(first.reason);
    });
    return false;
  }
}

function mayHoldMore(holder: Holder): boolean {
  return holder.held.size < LIMITS.heldEvents;
}
