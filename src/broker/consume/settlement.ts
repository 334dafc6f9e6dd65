import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { Backoff, Extension, GiveBack } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { checkSize } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import { cutReason } from '../../base/reason.js';
import { checkedMs } from '../../base/time.js';
import {
  doublingWait,
  type Entry,
  EntryState,
  fixedWait,
  type Wait,
  type Holder,
  type Remover,
  type Work,
} from '../../queue/index.js';
import type { Destination } from '../clients/destination.js';
import type { Flow } from '../monitoring/flow.js';
import type { DeadLetters } from './dead-letters.js';

export interface SettlementParts {
  readonly deadLetters: DeadLetters;
  readonly flow: Flow;
}

/** Told of a receipt number that cannot be settled. Throwing refuses the whole request, before anything is done. */
export type OnRefusal = (receipt: number, error: WaybillError) => void;

export const refuseAll: OnRefusal = (_, error) => {
  throw error;
};

/** What a holder can do with the events that it got from a queue. */
export class Settlement {
  constructor(
    private readonly parts: SettlementParts,
    private readonly source: Destination,
    private readonly holder: Holder,
  ) {}

  /** The entries with these receipt numbers, and all that were handed out up to `through` unless that is zero. Each once. */
  find(receipts: readonly number[], through: number, onRefusal: OnRefusal): Entry[] {
    checkReceiptCount(receipts.length);
    const entries: Entry[] = [];
    let ascending = through === 0;
    let previous = 0;
    // Events are nearly always settled in the order in which they were handed out, which saves looking them up.
    let next: Entry | undefined;
    for (const receipt of receipts) {
      const entry =
        next?.receipt === receipt && next.state === EntryState.Leased ? next : this.held(receipt, onRefusal);
      if (entry) entries.push(entry);
      next = entry?.nextHeld;
      ascending &&= previous < receipt;
      previous = receipt;
    }
    const last = through === 0 ? undefined : this.held(through, onRefusal);
    for (const entry of last ? this.holder.held : []) {
      // The last may have come again unnoticed, behind events that the caller has not yet handled.
      if (entry.state === EntryState.Leased && entry.firstDelivery <= last!.firstDelivery) entries.push(entry);
      if (entry === last) break;
    }
    return ascending || receipts.length === 0 ? entries : [...new Set(entries)];
  }

  acknowledge(entries: readonly Entry[], work: Work): void {
    acknowledge(this.parts.flow, this.source, entries, this.holder, work);
  }

  /** Puts events back in the queue, at once. It writes nothing, so it is no decision. */
  giveBack({ receipts, fate, reason }: GiveBack, onRefusal: OnRefusal): void {
    const { leases, policy } = this.source.queue;
    const delayMs = fate.case === 'delay' ? checkedMs('delay', fate.value, LIMITS.delayMs) : undefined;
    const backoff = fate.case === 'defaultBackoff' ? backoffOf(fate.value) : undefined;
    checkSize('reason', Buffer.byteLength(reason), LIMITS.reasonBytes);
    const entries = this.find(required(receipts), 0, onRefusal);
    if (fate.case === 'unseen' && fate.value) return leases.release(entries, false);
    leases.explain(entries, reason);
    if (fate.case === 'together' && fate.value) leases.abort(entries);
    else if (backoff && policy.backoffMs === 0) leases.giveBack(entries, backoff);
    else leases.giveBack(entries, delayMs === undefined ? policy : fixedWait(delayMs));
  }

  /** Returns a function that gives back, as having failed together, those of some events whose present lease still runs. */
  aborter(receipts: readonly number[]): (reason: string) => void {
    const leased = this.find(receipts, 0, () => {}).map((entry) => ({ entry, delivery: entry.delivery }));
    return (reason) => {
      const { leases } = this.source.queue;
      const entries = leased.flatMap(({ entry, delivery }) =>
        entry.isLeasedTo(this.holder) && entry.delivery === delivery ? [entry] : [],
      );
      leases.explain(entries, cutReason(reason));
      leases.abort(entries);
    };
  }

  /** Gives events back as dead letters. */
  reject(receipts: readonly bigint[], reason: string, work: Work, onRefusal: OnRefusal): void {
    const { source, holder } = this;
    const entries = this.find(required(receipts), 0, onRefusal);
    checkSize('dead_letter_reason', Buffer.byteLength(reason), LIMITS.reasonBytes);
    if (this.parts.deadLetters.stage(source, entries, DeadLetterReason.REJECTED, reason, work, holder)) return;
    const message =
      `The group of ${quote(source.name)} has no other client to take its dead letters, so the event is still held. ` +
      'Set deadLetterClient on the group, and create that client. A volatile one also needs room in memory.';
    for (const entry of entries) onRefusal(entry.receipt, new WaybillError('WRONG_STATE', message));
  }

  extend({ receipts, deadline }: Extension, onRefusal: OnRefusal): void {
    const allowedMs = checkedMs('deadline', deadline, LIMITS.delayMs);
    this.source.queue.leases.extend(this.find(required(receipts), 0, onRefusal), allowedMs);
  }

  private held(receipt: number, onRefusal: OnRefusal): Entry | undefined {
    const entry = this.source.queue.pages.loadedEntry(receipt);
    if (entry?.isLeasedTo(this.holder)) return entry;
    const message =
      `This session holds no event with the receipt number ${receipt}. ` +
      'It may be settled already, past its deadline, or from an earlier session; if it is still queued, it comes again.';
    onRefusal(receipt, new WaybillError('EVENT_NOT_HELD', message, { receipt: String(receipt) }));
    return undefined;
  }
}

/** Removes events as acknowledged, by their holder or by its transaction. */
export function acknowledge(flow: Flow, source: Destination, entries: readonly Entry[], by: Remover, work: Work): void {
  if (entries.length === 0) return;
  work.removeAll(source.queue, entries, by);
  flow.leaving(source, entries, { kind: 'acknowledged' }, work);
  work.onCommit(() => {
    const counts = source.tally.edit();
    counts.acknowledged += entries.length;
    counts.lastAcknowledgeMs = source.queue.now();
    if (source.totals) source.totals.edit().acknowledged += entries.length;
  });
}

export function checkReceiptCount(count: number): void {
  if (count <= LIMITS.heldEvents) return;
  const message = `A request can name at most ${LIMITS.heldEvents} receipt numbers, which is all that a session can hold.`;
  throw new WaybillError('LIMIT_EXCEEDED', message, { limit: 'held_events' });
}

function backoffOf({ first, longest }: Backoff): Wait {
  return doublingWait(
    checkedMs('default_backoff.first', first, LIMITS.delayMs),
    checkedMs('default_backoff.longest', longest, LIMITS.delayMs),
  );
}

function required(receipts: readonly bigint[]): number[] {
  if (receipts.length > 0) return receipts.map(Number);
  throw new WaybillError('INVALID_ARGUMENT', 'Name at least one receipt number.', { field: 'receipts' });
}
