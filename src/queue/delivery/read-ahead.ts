import { LIMITS } from '../../base/limits.js';
import { type Scheduler, yieldThread } from '../../base/scheduler.js';
import { type Entry, EntryState } from '../entry.js';
import { orderingKey, type QueuePolicy } from '../policy.js';
import { chunkOf } from '../storage/chunk.js';
import type { ChunkCache } from '../storage/chunk-cache.js';
import { type Page, PAGE_SLOTS } from '../storage/page.js';
import type { PageCache } from '../storage/page-cache.js';
import type { PageList } from '../storage/page-list.js';
import type { Lane } from './lane.js';
import type { Need } from './pass.js';

/** Pages, and chunks, that are read together when the next one is not in memory. */
const READ_AHEAD = 8;

export interface ReadAheadHost {
  readonly policy: QueuePolicy;
  readonly pages: PageList;
  readonly pageCache: PageCache;
  readonly chunkCache: ChunkCache;
  readonly scheduler: Scheduler;
}

/**
 * Gets what a pass stopped for, with what the next will probably want. `then` runs before the caches can let go of it.
 * Only the first read is needed now, so only its failure is reported.
 */
export function readAhead(host: ReadAheadHost, need: Need, then: (failure?: PromiseRejectedResult) => void): void {
  if (need.kind === 'rest') return void yieldThread(host.scheduler).then(() => then());
  const pages = pagesFrom(host, need.lane, need.page);
  for (const page of pages) page.pins++;
  const reads: Promise<unknown>[] =
    need.kind === 'page'
      ? pages.map((page) => host.pageCache.load(page))
      : chunksFrom(host, need.lane, need.entry, pages).map((number) => host.chunkCache.load(number));
  void Promise.allSettled(reads).then(([first]) => {
    for (const page of pages) page.pins--;
    // The chunk of an event that was removed meanwhile is rightly gone.
    const needed = need.kind === 'page' || (host.pages.has(need.entry) && need.entry.waiting);
    then(first.status === 'rejected' && needed ? first : undefined);
  });
}

/** A page and those that its lane comes to next: the pages of a key that resumes there, or else its neighbours. */
function pagesFrom({ pages }: ReadAheadHost, lane: Lane, first: Page): Page[] {
  if (lane.nextRevisit === first.number) {
    const [key = 0] = lane.revisit(first.number);
    const ofKey = lane.blocked.firstPages(key, READ_AHEAD).map((number) => pages.at(number * PAGE_SLOTS));
    return [...new Set([first, ...ofKey.filter((page) => !!page)])];
  }
  const index = pages.indexFrom(first.number);
  return [first, ...pages.all.slice(index + 1, index + READ_AHEAD).filter((page) => lane.hasEventsIn(page))];
}

function chunksFrom({ policy }: ReadAheadHost, lane: Lane, first: Entry, pages: readonly Page[]): number[] {
  const numbers = new Set([chunkOf(first.body.number)]);
  const firstKey = orderingKey(policy, first);
  let bytes = 0;
  for (const page of pages) {
    for (const entry of page.slots ?? []) {
      if (!entry || entry.position < first.position || entry.body.bytes) continue;
      if (entry.state !== EntryState.Ready || !lane.takes(entry)) continue;
      const key = orderingKey(policy, entry);
      if (key !== firstKey && lane.blocked.firstPage(key) !== undefined) continue;
      if (numbers.size === READ_AHEAD || bytes >= LIMITS.replyBytes) return [...numbers];
      numbers.add(chunkOf(entry.body.number));
      bytes += entry.body.size;
    }
  }
  return [...numbers];
}
