import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { LIMITS } from '../../base/limits.js';
import type { Queue } from '../queue.js';
import type { Page } from '../storage/page.js';

/**
 * Discards a queue's expired events, so that their space comes back without anyone reading it. Only pages that hold one
 * are read. An event that is held stays with its holder, and a suspended queue is left alone, since it is being repaired.
 *
 * @param committed Resolves when the work so far is committed, which bounds how much is in flight at once.
 */
export async function expire(queue: Queue, committed: () => Promise<void>): Promise<void> {
  const now = queue.now();
  let inFlight = 0;
  for await (const entries of queue.scan(-Infinity, (page) => isDue(page, now))) {
    if (queue.suspended || queue.policy.keepsExpired) return;
    const expired = entries.filter((entry) => entry.expired(now) && entry.waiting && queue.available(entry));
    if (expired.length > 0) queue.discard(expired, DeadLetterReason.EXPIRED);
    if ((inFlight += expired.length) < LIMITS.batchEvents) continue;
    await committed();
    inFlight = 0;
  }
}

export function hasExpiredEvents(queue: Queue, now: number): boolean {
  return !queue.policy.keepsExpired && queue.pages.all.some((page) => isDue(page, now));
}

function isDue({ all }: Page, now: number): boolean {
  return all.earliestExpiry !== 0 && all.earliestExpiry <= now;
}
