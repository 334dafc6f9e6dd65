import { WaybillError } from '../../base/errors.js';
import { MemoryAccount, type MemoryBudget, type SharedCache } from '../../base/memory-budget.js';
import { key } from '../../store/keys.js';
import type { StoreReader } from '../../store/store.js';
import { LANE, type Page } from './page.js';
import { decodePage } from './page-codec.js';
import { readable } from './readable.js';
import { bodyMemory, entryMemory } from './residents.js';

/** What the slots of a loaded page cost, in entries. */
const PAGE_WEIGHT = 8;
const ENTRY_BYTES = entryMemory(undefined) + bodyMemory(0);
/** Busy pages that one trim passes over before it gives up until next time. */
const TRIM_ATTEMPTS = 32;

/** Loads pages, and unloads the least recently written once those of all queues hold too many entries. */
export class PageCache implements SharedCache {
  /** Pages that could be read back, with their weights. One with volatile entries cannot, so it is never here. */
  private readonly loaded = new Map<Page, number>();
  private weight = 0;
  private readonly maxEntries: number;
  private readonly account: MemoryAccount;

  constructor(
    private readonly store: StoreReader,
    maxEntries: number,
    private readonly memory: MemoryBudget,
  ) {
    this.maxEntries = Math.min(maxEntries, memory.pageCaches.limitBytes / ENTRY_BYTES);
    this.account = new MemoryAccount(memory);
  }

  /** As last charged. */
  get bytes(): number {
    return this.account.bytes;
  }

  /** Brings its charge to the budget up to date, which is not worth doing for each page. */
  charge(): void {
    const before = this.bytes;
    this.trim();
    this.account.set(this.weight * ENTRY_BYTES);
    if (this.bytes > before) this.memory.pageCaches.grew(this);
  }

  /** Busy pages stay. */
  clear(): void {
    for (const page of this.loaded.keys()) this.unload(page);
    this.account.set(this.weight * ENTRY_BYTES);
  }

  close(): void {
    this.memory.pageCaches.remove(this);
    this.account.close();
  }

  /** A page that is not pinned may be unloaded again before the caller looks at it. */
  load(page: Page): Promise<void> {
    if (page.slots) return Promise.resolve();
    return (page.loading ??= this.read(page).finally(() => (page.loading = undefined)));
  }

  /** Notes that a loaded page has changed. */
  touch(page: Page): void {
    this.remove(page);
    if (page.all.count === 0 || page.all.count !== page.stored.count) return;
    this.loaded.set(page, page.all.count + PAGE_WEIGHT);
    this.weight += page.all.count + PAGE_WEIGHT;
  }

  trim(): void {
    let attempts = TRIM_ATTEMPTS;
    for (const page of this.loaded.keys()) {
      if (this.weight <= this.maxEntries) return;
      if (this.unload(page)) continue;
      this.touch(page);
      if (--attempts === 0) return;
    }
  }

  /** Unloads a page unless it is busy or could not be read back, and returns whether it did. */
  unload(page: Page): boolean {
    if (!this.loaded.has(page) || page.pins > 0 || page.dirty) return false;
    if (page.slots!.some((entry) => entry && !entry.waiting)) return false;
    this.remove(page);
    page.slots = undefined;
    return true;
  }

  private remove(page: Page): void {
    this.weight -= this.loaded.get(page) ?? 0;
    this.loaded.delete(page);
  }

  private async read(page: Page): Promise<void> {
    const bytes = await this.store.get(key('page', page.queueNumber, LANE, page.number));
    if (!bytes) {
      throw new WaybillError('STORE_DAMAGED', `The store has no page ${page.number} of queue ${page.queueNumber}.`);
    }
    this.trim();
    page.slots = readable(`page ${page.number} of queue ${page.queueNumber}`, () =>
      decodePage(page.number, bytes, page.reading),
    );
    this.touch(page);
  }
}
