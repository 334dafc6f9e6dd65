import type { Heap } from '../../base/heap.js';
import { LIMITS } from '../../base/limits.js';
import { type Entry, EntryState, type Holder } from '../entry.js';
import { orderingKey } from '../policy.js';
import { type Chunk, chunkOf, placeOf } from '../storage/chunk.js';
import type { ChunkCache } from '../storage/chunk-cache.js';
import { type Page, PAGE_SLOTS, pageOf } from '../storage/page.js';
import type { PageList } from '../storage/page-list.js';
import type { Lane } from './lane.js';
import type { LeaseHost, Leases } from './leases.js';
import type { Pull } from './pull.js';
import { fitsLot, isSuspect, joinLot, pause } from './suspects.js';

/** Pages that one pass looks at before it lets others have the thread. */
const PASS_PAGES = 128;

export interface PassHost extends LeaseHost {
  readonly pages: PageList;
  readonly leases: Leases;
  readonly chunkCache: ChunkCache;
  readonly horizon: number;
  now(): number;
  markDirty(page: Page): void;
}

/** Why a pass stopped while pulls still had room. */
export type Need =
  | { readonly kind: 'page'; readonly lane: Lane; readonly page: Page }
  | { readonly kind: 'chunk'; readonly lane: Lane; readonly page: Page; readonly entry: Entry }
  | { readonly kind: 'rest' };

/** One walk along a queue, which hands events to pulls until they are full, or it must wait. It never yields. */
export class Pass {
  need: Need | undefined = undefined;
  readonly expired: Entry[] = [];
  /** How many entries it has looked at. */
  examined = 0;
  /** Wall time, for expiry. */
  private readonly now: number;
  private turn = 0;
  private pagesLeft = PASS_PAGES;
  /** The chunk of the last stored event, which the next nearly always shares. */
  private chunk: Chunk | undefined = undefined;
  private chunkNumber = 0;

  /**
   * @param hungry The pulls that have room.
   * @param delays The numbers of pages, by the earliest time at which a delay in each ends.
   */
  constructor(
    private readonly host: PassHost,
    private readonly hungry: Pull[],
    private readonly delays: Heap<number>,
    private readonly monotonic: number,
  ) {
    this.now = host.now();
  }

  /** Offers what waits behind the cursor, and then what lies ahead. Returns whether to go on to the next lane. */
  walk(lane: Lane): boolean {
    const { pages, horizon } = this.host;
    for (let number = lane.nextRevisit; number !== undefined; number = lane.nextRevisit) {
      const page = pages.at(number * PAGE_SLOTS);
      const passed = new Set<number>();
      if (page && !(this.enter(lane, page) && this.revisit(lane, page, passed))) return false;
      lane.revisited(number, passed);
    }
    for (let index = pages.indexFrom(pageOf(lane.cursor)); index < pages.all.length; index++) {
      const page = pages.all[index];
      if (page.number * PAGE_SLOTS >= horizon) break;
      if (lane.hasEventsIn(page)) {
        if (!(this.enter(lane, page) && this.advance(lane, page))) return false;
      } else if (page.all.count > 0) lane.cursor = Math.max(lane.cursor, page.number * PAGE_SLOTS);
    }
    return true;
  }

  private enter(lane: Lane, page: Page): boolean {
    if (this.hungry.length === 0) return false;
    if (!page.slots) this.need = { kind: 'page', lane, page };
    else if (this.pagesLeft-- === 0) this.need = { kind: 'rest' };
    return !this.need;
  }

  /** Moves the cursor through a page. Returns whether it reached the end. */
  private advance(lane: Lane, page: Page): boolean {
    const slots = page.slots!;
    const { blocked } = lane;
    for (let slot = Math.max(0, lane.cursor - page.number * PAGE_SLOTS); slot < PAGE_SLOTS; slot++) {
      const entry = slots[slot];
      if (!entry) continue;
      if (this.hungry.length === 0) return false;
      if (this.isCandidate(lane, page, entry)) {
        const key = orderingKey(this.host.policy, entry);
        const behindOthers = key !== 0 && blocked.size > 0 && blocked.firstPage(key) !== undefined;
        if (behindOthers || !this.offer(lane, page, entry, key)) {
          if (this.need || this.hungry.length === 0) return false;
          if (key !== 0) blocked.add(key, page.number);
        }
      }
      lane.cursor = entry.position + 1;
    }
    return true;
  }

  /** Offers the events of a page that are behind the cursor, and notes the keys that are `passed` over again. */
  private revisit(lane: Lane, page: Page, passed: Set<number>): boolean {
    const resuming = lane.revisit(page.number);
    for (const entry of page.slots!) {
      if (!entry) continue;
      if (entry.position >= lane.cursor) break;
      if (!this.isCandidate(lane, page, entry)) continue;
      const key = orderingKey(this.host.policy, entry);
      if (key !== 0) {
        if (passed.has(key) || (lane.blocked.firstPage(key) ?? Infinity) < page.number) continue;
        resuming.add(key);
      }
      if (this.offer(lane, page, entry, key)) continue;
      if (this.need || this.hungry.length === 0) return false;
      if (key === 0) continue;
      passed.add(key);
      lane.blocked.add(key, page.number);
    }
    return true;
  }

  /** Whether an entry waits in this lane. It also takes note of its expiry and of its delay. */
  private isCandidate(lane: Lane, page: Page, entry: Entry): boolean {
    this.examined++;
    if (!entry.waiting || !lane.takes(entry)) return false;
    if (entry.expired(this.now)) {
      this.expired.push(entry);
      return false;
    }
    if (this.isDelayed(entry)) this.delays.offer(page.number, entry.notBefore);
    return true;
  }

  private isDelayed(entry: Entry): boolean {
    return entry.state === EntryState.Delayed && entry.notBefore > this.monotonic;
  }

  /** Hands out an event if it can, and returns whether it did. */
  private offer(lane: Lane, page: Page, entry: Entry, key: number): boolean {
    const pull = this.isDelayed(entry) ? undefined : this.choose(entry, key);
    if (!pull) return false;
    const { body } = entry;
    const { batch, holder } = pull;
    if (body.bytes) {
      batch.buffers.push(body.bytes);
      batch.starts.push(body.start);
    } else {
      const number = chunkOf(body.number);
      if (number !== this.chunkNumber) this.chunk = this.host.chunkCache.cached((this.chunkNumber = number));
      const { chunk } = this;
      if (!chunk) {
        this.need = { kind: 'chunk', lane, page, entry };
        return false;
      }
      batch.buffers.push(chunk.bytes);
      batch.starts.push(chunk.starts[placeOf(body.number)]);
    }
    const { policy } = this.host;
    if (isSuspect(policy, entry)) joinLot(policy, pull, entry, this.monotonic);
    batch.entries.push(entry);
    batch.bytes += body.size;
    this.host.leases.grant(entry, holder, policy.ackDeadlineMs && this.monotonic + policy.ackDeadlineMs);
    if (entry.stored) this.host.markDirty(page);
    if (batch.entries.length >= pull.maxEvents || !mayHoldMore(holder))
      this.hungry.splice(this.hungry.indexOf(pull), 1);
    return true;
  }

  /** The pull of the holder that has the key, or else the next in turn. A pull that cannot take the event is done. */
  private choose(entry: Entry, key: number): Pull | undefined {
    const { hungry } = this;
    const { policy, leases } = this.host;
    const owner = key === 0 ? undefined : leases.ownerOf(key);
    if (owner && owner.maxPerKey !== 0 && leases.isFull(key)) return undefined;
    const suspect = isSuspect(policy, entry);
    while (hungry.length > 0) {
      const index = owner ? hungry.findIndex((pull) => pull.holder === owner) : this.nextInTurn(entry, suspect);
      if (index < 0) break;
      const pull = hungry[index];
      const { batch, holder } = pull;
      const fits = batch.entries.length === 0 || batch.bytes + entry.body.size <= pull.maxBytes;
      if (fits && (suspect ? fitsLot(pull, entry) : holder.pausedUntil === 0)) return pull;
      if (fits && suspect) pause(policy, holder, entry, this.monotonic);
      hungry.splice(index, 1);
    }
    if (owner) (owner.awaitedKeys ??= new Set()).add(key);
    return undefined;
  }

  private nextInTurn(entry: Entry, suspect: boolean): number {
    const free = suspect ? this.hungry.findIndex((pull) => fitsLot(pull, entry)) : -1;
    return free >= 0 ? free : this.turn++ % this.hungry.length;
  }
}

export function mayHoldMore(holder: Holder): boolean {
  return holder.held.size < LIMITS.heldEvents;
}
