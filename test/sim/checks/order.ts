import type { Client, Delivery, Entry } from '../model/client.js';
import type { History } from '../model/history.js';
import { overlaps } from '../model/op.js';
import { reachOf } from '../model/site.js';
import { type Check, lastSeen, titleOf } from './check.js';
import { copiesFor } from './conservation.js';
import { mayExpire, mayRepeat, mustReach } from './routing.js';

export const queuesKeepOrder: Check = {
  rule: 'events are queued in the order of their publishing',
  *find(history) {
    for (const client of history.brokers.flatMap(({ consumers }) => consumers)) {
      const routed = inOrder(client).filter((entry) => isPlainlyRouted(history, entry));
      for (const origin of history.brokers) {
        /** Of the entries so far, the one whose publishing began last, and the last of each producer. */
        let latest: Entry | undefined;
        const byProducer = new Map<string | undefined, Entry>();
        for (const entry of routed.filter(({ event }) => event.origin === origin)) {
          const { op, producer, number } = entry.event;
          const previous = producer && byProducer.get(producer.name);
          const overtaker =
            latest && latest.event.op.start > op.end ? latest : previous && previous.event.number > number && previous;
          if (overtaker && !client.mayBeDestroyed(op.start, Math.max(seenBy(entry), seenBy(overtaker)))) {
            yield { text: `${titleOf(overtaker)} is ahead of ${titleOf(entry)}.`, at: seenBy(entry) };
          }
          if (!latest || op.start > latest.event.op.start) latest = entry;
          byProducer.set(producer?.name, entry);
        }
      }
    }
  },
};

export const keysKeepOrder: Check = {
  rule: 'an event is handed out only to the session that holds the earlier ones of its key',
  *find(history) {
    for (const client of history.brokers.flatMap(({ consumers }) => consumers)) {
      const earlierByKey = new Map<string, Entry[]>();
      for (const entry of inOrder(client).filter(({ event }) => event.key && !event.repair)) {
        const earlier = earlierByKey.get(entry.event.key) ?? [];
        for (const delivery of entry.deliveries.filter(({ session }) => !session.prefetches)) {
          const skipped = earlier.find((other) => lastSeen(other) > delivery.end && !mayPass(history, other, delivery));
          if (skipped) yield { text: `${titleOf(entry)} passed ${titleOf(skipped)}.`, at: delivery.end };
        }
        earlier.push(entry);
        earlierByKey.set(entry.event.key, earlier);
      }
    }
  },
};

/** Whether an entry that outlasted a delivery may rightly have let that pass. */
function mayPass(history: History, entry: Entry, { entry: later, session, start, end }: Delivery): boolean {
  const { client, event } = entry;
  const held = entry.deliveries.findLast((delivery) => delivery.session === session && delivery.end <= end);
  const gaveBack = entry.releases.some(
    ({ op, session: other }) => held && other === session && op.start > held.end && op.doneBy(start),
  );
  if (held && !gaveBack) return true;
  // A client that is made again numbers its events afresh, so the entry may not be the earlier one.
  if (client.mayBeDestroyed(Math.min(event.madeAt, later.event.madeAt), Math.max(end, seenBy(entry)))) return true;
  // An event that is on its way out holds nothing back, though its removal may yet fail.
  const calls = [...entry.removals, ...entry.releases, ...event.repairs].map(({ op }) => op).concat(client.clears);
  if (calls.some((op) => overlaps(op, start, end)) || entry.releases.some(({ claims }) => claims)) return true;
  const group = history.definitions.groups[client.group];
  const discarded = mayExpire(history, event) || group.ever(0, end, (rules) => rules?.sheds || rules?.maxDeliveries);
  return discarded && (client.broker.mayFail(start) || client.broker.mayStop(start));
}

function isPlainlyRouted(history: History, { event, client }: Entry): boolean {
  const failsOver = reachOf(history.site, event.origin.name).some((names) => names.length > 1);
  if (failsOver && client.broker !== event.origin) return false;
  // If it reached no stored queue at first, a crash forgets its number, and a resend routes it anew.
  if (mayRepeat(history, event) && !mustReach(history, event, client)) return false;
  return !event.repair && event.repairs.length === 0 && copiesFor(history, event, client) === 1;
}

function inOrder({ entries }: Client): Entry[] {
  return [...entries.values()].sort((one, other) => Number(one.receipt - other.receipt));
}

function seenBy({ sightings }: Entry): number {
  return sightings[0].end;
}
