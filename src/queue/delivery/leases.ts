import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { Entry, Holder } from '../entry.js';
import { backoffAfter, type DiscardReason, orderingKey, type QueuePolicy } from '../policy.js';

/** What leases need from their queue. */
export interface LeaseHost {
  readonly policy: QueuePolicy;
  now(): number;
  /** The entry can be handed out again, and its counts have changed. */
  returned(entry: Entry): void;
  discard(entries: Entry[], reason: DiscardReason): void;
  wakeAt(time: number): void;
}

/** Who holds which events of a queue, and what happens when they let go. */
export class Leases {
  /** Events that are handed out and not yet removed. */
  count = 0;
  private readonly holders = new Set<Holder>();
  private readonly keys = new Map<number, { readonly holder: Holder; count: number }>();

  constructor(private readonly host: LeaseHost) {}

  ownerOf(key: number): Holder | undefined {
    return this.keys.get(key)?.holder;
  }

  /** @param deadline Zero: none. */
  grant(entry: Entry, holder: Holder, deadline: number): void {
    if (holder.held.size === 0) this.holders.add(holder);
    holder.held.add(entry);
    entry.holder = holder;
    entry.deadline = deadline;
    this.count++;
    const key = this.contestedKey(entry);
    if (key === 0) return;
    const owner = this.keys.get(key);
    if (owner) owner.count++;
    else this.keys.set(key, { holder, count: 1 });
  }

  /** Takes an entry from its holder, if it has one. */
  revoke(entry: Entry): void {
    const { holder } = entry;
    if (!holder) return;
    holder.held.delete(entry);
    if (holder.held.size === 0) this.holders.delete(holder);
    entry.holder = undefined;
    this.count--;
    const key = this.contestedKey(entry);
    if (key !== 0 && --this.keys.get(key)!.count === 0) this.keys.delete(key);
  }

  extend(entries: readonly Entry[], allowedMs: number): void {
    const { ackDeadlineMs } = this.host.policy;
    if (ackDeadlineMs === 0) return;
    const deadline = this.host.now() + (allowedMs || ackDeadlineMs);
    for (const entry of entries) entry.deadline = deadline;
    this.host.wakeAt(deadline);
  }

  /** Returns events with no failure counted. If they were never `seen`, the delivery does not count either. */
  release(entries: readonly Entry[], seen: boolean): void {
    for (const entry of entries) {
      if (!seen) entry.deliveries--;
      this.revoke(entry);
      this.host.returned(entry);
    }
  }

  /** Returns events that failed. They wait for `delayMs`, or else the policy's back-off, unless they are discarded. */
  fail(entries: readonly Entry[], delayMs?: number): void {
    const { policy } = this.host;
    const now = this.host.now();
    for (const entry of entries) {
      const waitMs = delayMs ?? backoffAfter(policy, entry.failures + 1);
      entry.failures++;
      entry.notBefore = waitMs > 0 ? Math.ceil(now + waitMs) : 0;
    }
    this.release(entries, true);
    const exhausted = entries.filter((entry) => policy.maxFailures > 0 && entry.failures >= policy.maxFailures);
    if (exhausted.length > 0) this.host.discard(exhausted, DeadLetterReason.MAX_DELIVERIES);
  }

  /**
   * Returns all that a holder has, except what is on its way out. If the holder was `lost`, its oldest event may be what
   * killed it, so that one counts as failed. It does not wait, since what a session held comes again first.
   */
  end(holder: Holder, lost: boolean): void {
    holder.ended = true;
    const entries = [...holder.held].filter((entry) => !entry.claimed);
    if (lost) this.fail(entries.splice(0, 1), 0);
    this.release(entries, true);
  }

  /** Fails the events whose deadline has passed, and asks to be woken for the next. */
  enforceDeadlines(): void {
    // Events may still carry the deadline of an earlier policy, which nobody can extend under this one.
    if (this.host.policy.ackDeadlineMs === 0) return;
    const now = this.host.now();
    const missed: Entry[] = [];
    let next = Infinity;
    for (const holder of this.holders) {
      for (const entry of holder.held) {
        if (entry.deadline === 0 || entry.claimed) continue;
        if (entry.deadline <= now) missed.push(entry);
        else next = Math.min(next, entry.deadline);
      }
    }
    for (const entry of missed) entry.overdue = true;
    this.fail(missed);
    this.host.wakeAt(next);
  }

  private contestedKey(entry: Entry): number {
    return this.host.policy.shared ? orderingKey(this.host.policy, entry) : 0;
  }
}
