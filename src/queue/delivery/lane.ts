import { Heap } from '../../base/heap.js';
import type { Entry } from '../entry.js';
import { hasPriority, type Page, pageOf } from '../storage/page.js';
import { BlockedKeys } from './blocked-keys.js';

/**
 * How far the handing out of one priority has come. The cursor only moves on. An event that waits behind it is found
 * again by its page, which is revisited when a delay in it ends, or when a key that resumes there may be free.
 */
export class Lane {
  /** The first position that has not been looked at. */
  cursor = -Infinity;
  /** It lists the page of every event with a key that waits behind the cursor. */
  readonly blocked = new BlockedKeys();
  /** The pages to look at again, each with the keys that resume there. */
  private readonly revisits = new Map<number, Set<number>>();
  private readonly order = new Heap<number>();

  /** @param priority Unset: the one lane of a queue in which priorities do not count. */
  constructor(private readonly priority?: number) {}

  /** Whether it remembers nothing but its cursor. */
  get clear(): boolean {
    return this.blocked.size === 0 && this.revisits.size === 0;
  }

  /** The number of the first page to revisit. */
  get nextRevisit(): number | undefined {
    return this.order.first;
  }

  takes(entry: Entry): boolean {
    return this.priority === undefined || entry.body.priority === this.priority;
  }

  hasEventsIn(page: Page): boolean {
    return this.priority === undefined || hasPriority(page.all, this.priority);
  }

  /** Notes an entry that has begun to wait, in case the cursor is past it. */
  note(entry: Entry, key: number): void {
    if (entry.position >= this.cursor || !this.takes(entry)) return;
    if (key === 0) return void this.revisit(pageOf(entry.position));
    this.blocked.add(key, pageOf(entry.position));
    this.resume(key);
  }

  /** What held a key back may have gone. */
  resume(key: number): void {
    const page = this.blocked.size === 0 ? undefined : this.blocked.firstPage(key);
    if (page !== undefined) this.revisit(page).add(key);
  }

  /** Has a page looked at again, and returns the keys that resume there. */
  revisit(page: number): Set<number> {
    let keys = this.revisits.get(page);
    if (!keys) {
      this.revisits.set(page, (keys = new Set()));
      this.order.offer(page, page);
    }
    return keys;
  }

  /** A page has been looked at to its end. The keys of which nothing was `passed` over go on to their next page. */
  revisited(page: number, passed: ReadonlySet<number>): void {
    const keys = this.revisits.get(page)!;
    this.revisits.delete(page);
    this.order.delete(page);
    for (const key of keys) {
      if (passed.has(key) || this.blocked.firstPage(key) !== page) continue;
      this.blocked.shift(key);
      this.resume(key);
    }
  }
}
