import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { assert } from '../../base/assert.js';
import { type Entry, EntryState, Holder } from '../entry.js';
import { backoffAfter, type DiscardReason, orderingKey, type QueuePolicy } from '../policy.js';
import type { Staging } from '../views.js';

/** What leases need from their queue. */
export interface LeaseHost {
  readonly policy: QueuePolicy;
  monotonic(): number;
  /** Runs a step. If it throws, the engine halts. */
  guard(step: () => void): void;
  /** The entry can be handed out again, and its counts have changed. */
  returned(entry: Entry): void;
  discard(entries: Entry[], reason: DiscardReason): void;
  /** @param time Monotonic. */
  wakeAt(time: number): void;
}

/** Who holds which events of a queue, and what happens when they let go. None of this waits for a commit. */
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
    entry.moveTo(EntryState.Leased);
    entry.notBefore = 0;
    this.attach(entry, holder, deadline);
  }

  /** Puts leased entries in a transaction. They keep their holder, and no deadline takes them. */
  enlist(work: Staging, entries: readonly Entry[]): void {
    for (const entry of entries) entry.moveTo(EntryState.InTransaction);
    work.stage({ undo: () => entries.forEach((entry) => this.restore(entry, false)) });
  }

  /** Gives a prepared transaction's entries a holder of their own, so that they and their keys outlast its session. */
  keepPrepared(entries: readonly Entry[]): void {
    const holder = new Holder(0);
    // The transaction's commit may have shared the sync of its prepare.
    const queued = entries.filter(({ state }) => state !== EntryState.Removed);
    for (const entry of queued) this.detach(entry);
    for (const entry of queued) {
      if (entry.waiting) entry.moveTo(EntryState.InTransaction);
      this.attach(entry, holder, 0);
    }
  }

  /** The removal of an entry is committed. */
  removed(entry: Entry): void {
    entry.moveTo(EntryState.Removed);
    this.detach(entry);
  }

  /** Puts an entry back as it was before a decision that came to nothing. */
  restore(entry: Entry, inTransaction: boolean): void {
    if (inTransaction) entry.moveTo(EntryState.InTransaction);
    else if (!entry.holder || entry.holder.ended) this.requeue(entry);
    else {
      entry.moveTo(EntryState.Leased);
      if (entry.deadline !== 0) this.host.wakeAt(entry.deadline);
    }
  }

  extend(entries: readonly Entry[], allowedMs: number): void {
    const { ackDeadlineMs } = this.host.policy;
    if (ackDeadlineMs === 0) return;
    const deadline = this.host.monotonic() + (allowedMs || ackDeadlineMs);
    for (const entry of entries) entry.deadline = deadline;
    this.host.wakeAt(deadline);
  }

  /** Returns events with no failure counted. If they were never `seen`, the delivery does not count either. */
  release(entries: readonly Entry[], seen: boolean): void {
    this.host.guard(() => {
      for (const entry of entries) {
        assert(entry.state !== EntryState.Removing, 'An entry that is being removed is not given back.');
        if (!seen) entry.deliveries--;
        this.requeue(entry);
      }
    });
  }

  /** Returns events that failed. They wait for `delayMs`, or else the policy's back-off, unless they are discarded. */
  fail(entries: readonly Entry[], delayMs?: number): void {
    const { policy } = this.host;
    const now = this.host.monotonic();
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
   * Returns all that a holder has on lease. If the holder was `lost`, its oldest event may be what killed it, so that one
   * counts as failed. It does not wait, since what a session held comes again first.
   */
  end(holder: Holder, lost: boolean): void {
    holder.ended = true;
    const entries = [...holder.held].filter(({ state }) => state === EntryState.Leased);
    if (lost) this.fail(entries.splice(0, 1), 0);
    this.release(entries, true);
  }

  /** Fails the events whose deadline has passed, and asks to be woken for the next. */
  enforceDeadlines(): void {
    // Events may still carry the deadline of an earlier policy, which nobody can extend under this one.
    if (this.host.policy.ackDeadlineMs === 0) return;
    const now = this.host.monotonic();
    const missed: Entry[] = [];
    let next = Infinity;
    for (const holder of this.holders) {
      for (const entry of holder.held) {
        if (entry.deadline === 0 || entry.state !== EntryState.Leased) continue;
        if (entry.deadline <= now) missed.push(entry);
        else next = Math.min(next, entry.deadline);
      }
    }
    for (const entry of missed) entry.overdue = true;
    this.fail(missed);
    this.host.wakeAt(next);
  }

  private requeue(entry: Entry): void {
    entry.moveTo(entry.notBefore === 0 ? EntryState.Ready : EntryState.Delayed);
    this.detach(entry);
    this.host.returned(entry);
  }

  private attach(entry: Entry, holder: Holder, deadline: number): void {
    assert(!holder.ended, 'A holder that has ended is handed nothing.');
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
  private detach(entry: Entry): void {
    const { holder } = entry;
    if (!holder) return;
    holder.held.delete(entry);
    if (holder.held.size === 0) this.holders.delete(holder);
    entry.holder = undefined;
    this.count--;
    const key = this.contestedKey(entry);
    if (key !== 0 && --this.keys.get(key)!.count === 0) this.keys.delete(key);
  }

  private contestedKey(entry: Entry): number {
    return this.host.policy.shared ? orderingKey(this.host.policy, entry) : 0;
  }
}
