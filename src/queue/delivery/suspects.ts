import { LIMITS } from '../../base/limits.js';
import { type Entry, EntryState, type Holder, Standing } from '../entry.js';
import type { QueuePolicy } from '../policy.js';
import type { Pull } from './pull.js';

// When a holder fails with several events, any of them may be the cause, so none is blamed. They are suspects, and go out
// again in smaller lots, each to a holder that has nothing else, until one fails alone.
//
//   a session is lost with 1 to 20        lots of 3
//   1 2 3 are acknowledged; it is lost    4 5 6 go in lots of 1
//   with 4 5 6
//   4 is acknowledged; it is lost with 5  5 counts a failure, and stays in a lot of 1

/** Each failure splits a lot into this many. A crash costs more than a round trip does, so it is more than two. */
const SPLIT = 8;

/** Where no number of failures has a consequence, nobody need know whose they are. */
export function isSuspect(policy: QueuePolicy, entry: Entry): boolean {
  return entry.past !== undefined && entry.past.lot > 0 && policy.maxFailures > 0;
}

/** Makes suspects of events that failed together. */
export function suspect(entries: readonly Entry[]): void {
  for (const entry of entries) {
    const past = entry.withPast();
    if (past.lot === 1) past.retrials++;
    past.lot = Math.ceil(Math.min(past.lot || Infinity, entries.length) / SPLIT);
  }
}

/** Whether the events that a lost holder had on lease are the proven cause. If not, nor are those of its transactions. */
export function provenByLoss(holder: Holder): boolean {
  const unsettled = [...holder.held].filter(({ state }) => state !== EntryState.Removing);
  if (unsettled.length > 1) for (const entry of unsettled) entry.standing = Standing.InCompany;
  return unsettled.every(({ standing }) => standing !== Standing.InCompany);
}

/**
 * Whether a missed deadline is its event's own: it is the only one, and the holder has shown that it is alive by extending
 * the others. If not, the others may be waiting behind the cause, so their own misses will prove nothing either.
 */
export function provenByMiss(missed: readonly Entry[], others: readonly Entry[]): boolean {
  const unextended = others.filter(({ standing }) => standing !== Standing.Extended);
  if (missed.length === 1 && unextended.length === 0 && missed[0].standing !== Standing.InCompany) return true;
  for (const entry of unextended) entry.standing = Standing.InCompany;
  return false;
}

/** Whether a pull can take a suspect: its holder has nothing but the lot so far, or has been waited for in vain. */
export function fitsLot({ holder, batch, lot }: Pull, entry: Entry): boolean {
  if (holder.exempt) return true;
  const size = batch.entries.length;
  return holder.held.size === size && (size === 0 || size < Math.min(lot, entry.past!.lot));
}

export function joinLot(policy: QueuePolicy, pull: Pull, entry: Entry, now: number): void {
  if (pull.holder.exempt) return;
  pull.lot = Math.min(pull.lot || Infinity, entry.past!.lot);
  pause(policy, pull.holder, entry, now);
}

/**
 * Hands a holder no more until it has settled all that it has, or for a time. The time doubles whenever a suspect that
 * should have been alone failed in company, until it is longer than even a slow handler takes.
 */
export function pause({ ackDeadlineMs }: QueuePolicy, holder: Holder, entry: Entry, now: number): void {
  // A holder that waits for more before it settles must get them before its deadline.
  const firstMs = Math.min(LIMITS.lotMs, ackDeadlineMs / 2 || Infinity);
  holder.pausedUntil ||= now + Math.ceil(Math.min(firstMs * 2 ** entry.past!.retrials, LIMITS.longestLotMs));
}

/** A holder whose pause runs out is exempt from lots until it holds nothing, so one that settles by the hundred goes on. */
export function isPaused(holder: Holder, now: number): boolean {
  if (holder.pausedUntil === 0) return false;
  if (now < holder.pausedUntil) return true;
  holder.pausedUntil = 0;
  holder.exempt = true;
  return false;
}
