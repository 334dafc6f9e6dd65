// What a session holds is its own, until it lets go, misses its deadline or ends.
import type { Delivery, Entry, Release } from '../model/client.js';
import type { History } from '../model/history.js';
import { overlaps, type Span } from '../model/op.js';
import { type Check, entriesOf, titleOf } from './check.js';

/** Clocks count whole milliseconds. */
const ROUNDING_MS = 3;
/** How late a deadline may be enforced. */
const LATE_MS = 1500;

export const oneHolderAtATime: Check = {
  rule: 'a held event is not handed out again',
  *find(history) {
    for (const entry of entriesOf(history).filter(({ deliveries }) => deliveries.length > 1)) {
      for (const [index, later] of entry.deliveries.entries()) {
        const earlier = entry.deliveries.slice(0, index);
        const found = { text: `${titleOf(entry)} came again while a session held it.`, at: later.end };
        const taken = (first: Delivery): boolean =>
          first.session !== later.session && Math.min(heldUntil(history, first), heldUntil(history, later)) > later.end;
        if (earlier.some(taken)) yield found;

        const own = earlier.filter(({ session }) => session === later.session);
        const returns = entry.releases.filter(
          (release) => release.session === later.session && release.op.start < later.end && mayReturn(entry, release),
        );
        if (own.length > returns.length && earliestDeadline(history, own[0], later.end) > later.end) yield found;
      }
    }
  },
};

export const holderMaySettle: Check = {
  rule: 'a session can settle what it holds',
  *find(history) {
    for (const entry of entriesOf(history)) {
      for (const { op, session } of entry.releases.filter(({ op }) => op.reason === 'EVENT_NOT_HELD')) {
        // A session that ends while its call waits has lost its events by then.
        if (session.prefetches || session.aliveAt < op.end) continue;
        // A call is all or none, so any of its events may be the cause.
        const named = [...entry.client.entries.values()].filter(({ releases }) => releases.some((r) => r.op === op));
        const mayBeLost = (each: Entry): boolean => {
          const delivery = each.deliveries.findLast((d) => d.session === session && d.end < op.start)!;
          const letGo = each.releases.some((r) => r.op !== op && r.session === session && r.op.start > delivery.end);
          return (
            letGo || earliestDeadline(history, delivery, op.end) < op.end || mayBeTaken(each, delivery.start, op.end)
          );
        };
        if (!named.some(mayBeLost)) yield { text: `"${op.what}" failed with EVENT_NOT_HELD.`, at: op.end };
      }
    }
  },
};

export const deadlinesAreKept: Check = {
  rule: 'a session loses an event at its deadline',
  *find(history) {
    for (const entry of entriesOf(history)) {
      for (const { op, session } of entry.releases.filter(({ op }) => op.confirmed)) {
        const delivery = entry.deliveries.findLast((each) => each.session === session && each.end < op.start);
        if (!delivery || session.prefetches || entry.extensions.length > 0 || entry.releases.length > 1) continue;
        const settings = history.definitions.groups[entry.client.group].possible(delivery.start, op.end);
        const longestMs = Math.max(...settings.map(({ value }) => value?.deadlineMs || Infinity));
        if (op.start < delivery.end + longestMs + LATE_MS) continue;
        yield { text: `${titleOf(entry)} was still held long after its deadline of ${longestMs} ms.`, at: op.end };
      }
    }
  },
};

export const waitingEventsStay: Check = {
  rule: 'an event that is delayed, locked or prepared is not handed out',
  *find(history) {
    for (const entry of entriesOf(history)) {
      const { client, releases, preparedDuring } = entry;
      const delays = releases.flatMap(({ op, delayMs }) =>
        op.confirmed && delayMs ? { start: op.end, end: op.start + delayMs - ROUNDING_MS } : [],
      );
      for (const { start, end } of entry.deliveries) {
        const within = (span: Span): boolean => span.start < start && end < span.end;
        const found = (when: string): { text: string; at: number } => ({
          text: `${titleOf(entry)} was handed out ${when}.`,
          at: end,
        });
        if (delays.some((delay) => within(delay) && !client.broker.mayStop(delay.start, end))) yield found('too soon');
        if (client.locks.some(within)) yield found('while its queue was locked');
        if (preparedDuring.some(within)) yield found('while a prepared transaction acknowledged it');
      }
    }
  },
};

export const locksProtect: Check = {
  rule: 'a locked queue is neither cleared nor destroyed',
  *find({ brokers }) {
    for (const client of brokers.flatMap(({ lasting }) => lasting)) {
      for (const op of [...client.clears, ...client.exists.calls((exists) => !exists)]) {
        if (!op.confirmed || !client.locks.some(({ start, end }) => start < op.start && op.end < end)) continue;
        yield { text: `"${op.what}" succeeded while ${client.title} was locked.`, at: op.end };
      }
    }
  },
};

/** An acknowledgement that was confirmed brings nothing back. */
function mayReturn({ removals }: Entry, { op }: Release): boolean {
  return !op.confirmed || !removals.some((removal) => removal.op === op);
}

/** Until when the session surely held the event. */
function heldUntil(history: History, delivery: Delivery): number {
  const { entry, session, start } = delivery;
  const releases = entry.releases.filter((release) => release.session === session && release.op.end > start);
  return Math.min(
    session.aliveAt,
    earliestDeadline(history, delivery, session.aliveAt),
    ...releases.map(({ op }) => op.start),
  );
}

/** The first moment, up to a time, at which a deadline may have passed. That takes a group which has one at that moment. */
function earliestDeadline(history: History, { entry, start }: Delivery, until: number): number {
  const group = history.definitions.groups[entry.client.group];
  const settings = group.possible(start, until).filter(({ value }) => value?.deadlineMs);
  const spans = [...settings.map(({ value }) => value!.deadlineMs), ...entry.extensions.map(({ ms }) => ms)];
  if (settings.length === 0) return Infinity;
  const due = start + Math.min(...spans) - ROUNDING_MS;
  const enforcing = group.possible(due, Infinity).filter(({ value }) => value?.deadlineMs);
  return Math.max(due, Math.min(...enforcing.map(({ op }) => op.start)));
}

/** Whether an administrator may have removed it. */
function mayBeTaken({ client, event, removals }: Entry, from: number, to: number): boolean {
  const repairs = [...event.repairs, ...removals.filter(({ acknowledges }) => !acknowledges)];
  // A repair that then fails has still claimed the event for a while.
  return [...client.clears, ...repairs.map(({ op }) => op)].some((op) => overlaps(op, from, to));
}
