import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { assert } from '../../base/assert.js';
import { Heap } from '../../base/heap.js';
import { LIMITS } from '../../base/limits.js';
import { type Entry, EntryState, Holder, Standing } from '../entry.js';
import { backoffAfter, type DiscardReason, fixedWait, orderingKey, type QueuePolicy, type Wait } from '../policy.js';
import type { Staging } from '../views.js';
import { KeyOwners } from './key-owners.js';
import { provenByLoss, provenByMiss, suspect } from './suspects.js';

/** What leases need from their queue. */
export interface LeaseHost {
  readonly policy: QueuePolicy;
  monotonic(): number;
  /** Runs a step. If it throws, the engine halts. */
  guard(step: () => void): void;
  /** The entry can be handed out again, and its counts have changed. */
  returned(entry: Entry): void;
  /** What held back the later events of a key has gone. */
  freed(key: number): void;
  discard(entries: Entry[], reason: DiscardReason): void;
  /** @param time Monotonic. */
  wakeAt(time: number): void;
}

/** Who holds which events of a queue, and what happens when they let go. None of this waits for a commit. */
export class Leases {
  /** Events that are handed out and not yet removed. */
  count = 0;
  private readonly holders = new Set<Holder>();
  /** Kept only where it matters: in a shared queue, and once a holder has asked for a limit on each key. */
  private owners: KeyOwners | undefined;
  /** Holders, each by a time before which none of its deadlines ends. */
  private deadlines: Heap<Holder> | undefined;
  private handedOut = 0;
  /** Entries that have a reason and are not stored, so that it takes memory which no quota counts. */
  private volatileReasons = 0;

  constructor(private readonly host: LeaseHost) {}

  ownerOf(key: number): Holder | undefined {
    return this.owners?.of(key);
  }

  /** Whether a key's owner may have no more of it. */
  isFull(key: number): boolean {
    return this.owners!.isFull(key);
  }

  /** @param maxPerKey The most events of one key that a holder may have from now on. Zero: as before. */
  limitKeys(holder: Holder, maxPerKey: number): void {
    if (maxPerKey === 0 || maxPerKey === holder.maxPerKey) return;
    const raised = holder.maxPerKey !== 0 && maxPerKey > holder.maxPerKey;
    holder.maxPerKey = maxPerKey;
    if (raised) for (const entry of holder.held) this.host.freed(orderingKey(this.host.policy, entry));
    if (this.owners) return;
    this.owners = new KeyOwners();
    for (const each of this.holders) for (const entry of each.held) this.own(entry, each);
  }

  /** @param deadline Zero: none. */
  grant(entry: Entry, holder: Holder, deadline: number): void {
    entry.moveTo(EntryState.Leased);
    entry.notBefore = 0;
    entry.deliveries++;
    entry.delivery = ++this.handedOut;
    entry.standing = Standing.Plain;
    entry.past?.handedTo(holder.id);
    this.attach(entry, holder, deadline);
    if (deadline !== 0) this.watch(holder, deadline);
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
    if (entry.past?.reason && !entry.stored) this.volatileReasons--;
    if (entry.holder) this.detach(entry);
    else this.host.freed(orderingKey(this.host.policy, entry));
  }

  /** Puts an entry back as it was before a decision that came to nothing. */
  restore(entry: Entry, inTransaction: boolean): void {
    if (inTransaction) entry.moveTo(EntryState.InTransaction);
    else if (!entry.holder || entry.holder.ended) this.requeue(entry);
    else {
      entry.moveTo(EntryState.Leased);
      if (entry.deadline !== 0) this.watch(entry.holder, entry.deadline);
    }
  }

  extend(entries: readonly Entry[], allowedMs: number): void {
    const { ackDeadlineMs } = this.host.policy;
    if (ackDeadlineMs === 0) return;
    const deadline = this.host.monotonic() + (allowedMs || ackDeadlineMs);
    for (const entry of entries) {
      entry.deadline = deadline;
      entry.standing = Standing.Extended;
      this.watch(entry.holder!, deadline);
    }
  }

  /** Notes why events failed, before they are given back. */
  explain(entries: readonly Entry[], reason: string): void {
    for (const entry of reason === '' ? [] : entries) {
      if (!entry.stored && !entry.past?.reason) {
        if (this.volatileReasons === LIMITS.volatileReasons) continue;
        this.volatileReasons++;
      }
      entry.withPast().reason = reason;
    }
  }

  /** Returns events with no failure counted. If they were never `seen`, the delivery does not count either. */
  release(entries: readonly Entry[], seen: boolean): void {
    this.host.guard(() => {
      for (const entry of entries) {
        assert(entry.state !== EntryState.Removing, 'An entry that is being removed is not given back.');
        if (!seen) entry.deliveries--;
        else if (entry.holder && !entry.holder.ended) entry.withPast().leftBy(entry.holder.id, entry.delivery);
        this.requeue(entry);
      }
    });
  }

  /** Returns events that their holder says have failed. Since it lives to say so, they are no longer suspects. */
  giveBack(entries: readonly Entry[], wait: Wait): void {
    for (const { past } of entries) if (past) past.lot = past.retrials = 0;
    this.fail(entries, wait);
  }

  /** Returns events that failed together, as those of a transaction do. */
  abort(entries: readonly Entry[]): void {
    this.accuse(entries, entries.length === 1 && entries[0].standing !== Standing.InCompany);
  }

  /** Returns all that a holder has on lease. If it was `lost`, they may be what killed it. None waits for a back-off. */
  end(holder: Holder, lost: boolean): void {
    holder.ended = true;
    const entries = [...holder.held].filter(({ state }) => state === EntryState.Leased);
    const proven = lost && provenByLoss(holder);
    if (proven || (lost && this.host.policy.maxFailures > 0)) this.accuse(entries, proven, fixedWait(0));
    else this.release(entries, true);
  }

  /** Takes back the events whose deadline has passed, and asks to be woken for the next. */
  enforceDeadlines(): void {
    if (!this.deadlines) return;
    const now = this.host.monotonic();
    for (const holder of this.deadlines.takeUpTo(now)) {
      holder.earliestDeadline = Infinity;
      // Events may still carry the deadline of an earlier policy, which nobody can extend under this one.
      if (this.host.policy.ackDeadlineMs > 0) this.enforce(holder, now);
    }
    this.host.wakeAt(this.deadlines.least);
  }

  private enforce(holder: Holder, now: number): void {
    const missed: Entry[] = [];
    const others: Entry[] = [];
    for (const entry of holder.held) {
      if (entry.state === EntryState.Leased)
        (entry.deadline !== 0 && entry.deadline <= now ? missed : others).push(entry);
    }
    for (const { deadline } of others) if (deadline !== 0) this.watch(holder, deadline);
    if (missed.length === 0) return;
    for (const entry of missed) entry.withPast().overdue = true;
    holder.lose(missed);
    this.accuse(missed, provenByMiss(missed, others));
  }

  private accuse(entries: readonly Entry[], proven: boolean, wait: Wait = this.host.policy): void {
    if (this.host.policy.maxFailures === 0) return this.fail(entries, wait);
    if (proven) {
      // It goes alone from now on, so that each further failure counts.
      for (const entry of entries) entry.withPast().lot = 1;
      return this.fail(entries, wait);
    }
    suspect(entries);
    this.release(entries, true);
  }

  /** Counts a failure of each. They then wait, unless that was their last. */
  private fail(entries: readonly Entry[], wait: Wait): void {
    const { policy } = this.host;
    const now = this.host.monotonic();
    for (const entry of entries) {
      const waitMs = backoffAfter(wait, entry.failures + 1);
      entry.failures++;
      entry.notBefore = waitMs > 0 ? Math.ceil(now + waitMs) : 0;
    }
    this.release(entries, true);
    const exhausted = entries.filter((entry) => policy.maxFailures > 0 && entry.failures >= policy.maxFailures);
    if (exhausted.length > 0) this.host.discard(exhausted, DeadLetterReason.MAX_DELIVERIES);
  }

  private watch(holder: Holder, deadline: number): void {
    if (deadline >= holder.earliestDeadline) return;
    holder.earliestDeadline = deadline;
    (this.deadlines ??= new Heap()).offer(holder, deadline);
    this.host.wakeAt(deadline);
  }

  private requeue(entry: Entry): void {
    entry.moveTo(entry.notBefore === 0 ? EntryState.Ready : EntryState.Delayed);
    this.detach(entry);
    this.host.returned(entry);
  }

  private attach(entry: Entry, holder: Holder, deadline: number): void {
    assert(!holder.ended, 'A holder that has ended is handed nothing.');
    if (holder.held.size === 0) {
      this.holders.add(holder);
      if (this.host.policy.shared) this.owners ??= new KeyOwners();
    }
    holder.held.add(entry);
    entry.holder = holder;
    entry.deadline = deadline;
    this.count++;
    if (this.owners) this.own(entry, holder);
  }

  private own(entry: Entry, holder: Holder): void {
    const key = orderingKey(this.host.policy, entry);
    if (key !== 0) this.owners!.add(key, holder);
  }

  /** Takes an entry from its holder, if it has one. */
  private detach(entry: Entry): void {
    const { holder } = entry;
    if (!holder) return;
    holder.held.delete(entry);
    if (holder.held.size === 0) {
      this.holders.delete(holder);
      this.deadlines?.delete(holder);
      holder.emptied();
    }
    entry.holder = undefined;
    this.count--;
    const key = this.owners ? orderingKey(this.host.policy, entry) : 0;
    if (key !== 0 && this.owners!.remove(key)) this.host.freed(key);
  }
}
