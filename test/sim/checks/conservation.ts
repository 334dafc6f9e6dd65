// Each copy of an event is in one place at a time, and leaves it only in a way that the docs name.
import type { Client, Entry } from '../model/client.js';
import type { Event } from '../model/event.js';
import type { History } from '../model/history.js';
import type { Op } from '../model/op.js';
import { reachOf } from '../model/site.js';
import { type Check, entriesOf, lastSeen, titleOf } from './check.js';
import { mayBeRevoked, mayBeVolatile, mayExpire, mayReach, mayRepeat, mustReach } from './routing.js';

/** A queue and, for a dead letter, the queue that it came from. */
interface Place {
  readonly client: Client;
  readonly source?: Client;
}

/** Events that share a commit are all or none, so one that is seen proves the commit of a call whose answer was lost. */
export function confirmWhatWasSeen({ events }: History): void {
  for (const { op, entries } of events) if (op.outcome === 'unknown' && entries.length > 0) op.outcome = 'confirmed';
}

export const nothingIsLost: Check = {
  rule: 'nothing confirmed is lost',
  *find(history) {
    // A commit of which an event is missing did not happen, so it acknowledged nothing.
    const unknown = history.events.filter(({ op }) => op.outcome === 'unknown');
    const undone = new Set(unknown.filter((event) => missedBy(history, event, new Set())).map(({ op }) => op));
    for (const event of history.events.filter(({ op }) => op.confirmed)) {
      const client = missedBy(history, event, undone);
      if (client)
        yield { text: `#${event.number} was published on ${event.origin.name}, but ${client.title} lacks it.` };
    }
    for (const entry of entriesOf(history)) {
      if (isAccountedFor(history, entry.event, placeOf(entry), lastSeen(entry), undone)) continue;
      yield { text: `${titleOf(entry)} is gone, though nobody removed it.` };
    }
  },
};

export const nothingIsRevived: Check = {
  rule: 'a confirmed removal is final',
  *find(history) {
    for (const entry of entriesOf(history)) {
      const { client, event } = entry;
      const firstSeen = entry.sightings[0].end;
      const discards = [...client.exists.calls((exists) => !exists), ...client.clears];
      // Clearing spares what a transaction or an acknowledgement under way has claimed.
      const spared = entry.releases.length > 0 || entry.deliveries.length > 0 || client.broker.mayFail(firstSeen);
      const ops = [...entry.removals.map(({ op }) => op), ...(spared ? [] : discards)];
      const done = ops.filter((op) => op.start > firstSeen && op.doneBy(lastSeen(entry)));
      if (done[0]) yield { text: `${titleOf(entry)} is seen again after "${done[0].what}".`, at: lastSeen(entry) };
      if (entry.removals.filter(({ op }) => op.confirmed).length > 1) {
        yield { text: `#${event.number} was removed twice from ${client.title}.` };
      }
    }
  },
};

export const nothingIsInvented: Check = {
  rule: 'an event is queued once, and only where it was sent',
  *find(history) {
    for (const event of history.events) {
      for (const home of new Set(event.entries.map((entry) => placeOf(entry).source ?? entry.client))) {
        const here = entriesAt(event, { client: home });
        const dead = entriesAt(event, { client: home.broker.morgue, source: home });
        const repairs = event.repairs.filter(({ op, from }) => !op.refused && from.broker === home.broker);
        const moves = repairs.filter(({ to }) => to === home.broker.shelf);
        const sources = home === home.broker.shelf ? [...new Set(moves.map(({ from }) => from))] : [home];
        const copies = sources.reduce((sum, source) => sum + copiesFor(history, event, source), 0);
        const turns = copies && copies + repairs.filter(({ to }) => to === 'source').length;
        const shelved = moves.every(({ from }) => from === home) ? entriesAt(event, { client: home.broker.shelf }) : [];
        const ends = [...new Set([...here, ...dead, ...shelved])].filter((entry) => isRemoved(entry));
        const at = (here[0] ?? dead[0]).sightings[0].end;
        const name = `#${event.number}`;
        if (event.op.refused) yield { text: `${name} was refused, but ${home.title} has it.`, at };
        else if (copies === 0) yield { text: `${name} was not meant for ${home.title}, which has it.`, at };
        else if (Math.max(here.length, dead.length) > turns || ends.length > copies) {
          yield { text: `${name} was queued more than once: ${[...here, ...dead].map(titleOf).join(', ')}.` };
        }
      }
    }
  },
};

export const receiptsAreUnique: Check = {
  rule: 'a receipt number is never reused',
  *find({ brokers }) {
    for (const client of brokers.flatMap(({ lasting }) => lasting)) {
      const byReceipt = new Map<bigint, Entry>();
      for (const entry of client.entries.values()) {
        const other = byReceipt.get(entry.receipt);
        byReceipt.set(entry.receipt, entry);
        if (!other || entry.event.repair?.replaces || other.event.repair?.replaces) continue;
        const [from, to] = [Math.min(other.sightings[0].start, entry.sightings[0].start), entry.sightings[0].end];
        if (!client.mayBeDestroyed(from, to)) yield { text: `${titleOf(entry)} follows ${titleOf(other)}.`, at: to };
      }
    }
  },
};

export function copiesFor(history: History, event: Event, client: Client): number {
  if (!mayReach(history, event, client)) return 0;
  return mayRepeat(history, event, client) ? Infinity : 1;
}

/** A client that must have got the event, and in which nothing explains its absence. */
function missedBy(history: History, event: Event, undone: ReadonlySet<Op>): Client | undefined {
  const lacks = (client: Client): boolean =>
    mustReach(history, event, client) && !isAccountedFor(history, event, { client }, event.op.start, undone);
  if (event.addressee) return lacks(event.addressee) ? event.addressee : undefined;
  for (const names of reachOf(history.site, event.origin.name)) {
    for (const { id } of event.origin.consumers) {
      const clients = names.map((name) => history.broker(name).clients.get(id)!);
      if (clients.every(lacks)) return clients[0];
    }
  }
  return undefined;
}

/** Whether something may rightly have taken the event out of a place, or out of those to which it can go from there. */
function isAccountedFor(history: History, event: Event, start: Place, since: number, undone: ReadonlySet<Op>): boolean {
  const { broker } = start.client;
  const places = [start];
  const follow = (next: Place): void => {
    if (!places.some(({ client, source }) => client === next.client && source === next.source)) places.push(next);
  };
  for (const place of places) {
    const { client, source } = place;
    const removals = entriesAt(event, place).flatMap(({ removals }) => removals);
    if (removals.some(({ op }) => op.mayAct(since) && !undone.has(op))) return true;
    if (client.mayBeEmptied(since)) return true;
    if (broker.mayStop(since) && (client.volatile || mayBeVolatile(history, event) || wasInMemory(event, place))) {
      return true;
    }
    for (const { from, to, op } of event.repairs) {
      if (from !== client || !op.mayAct(since)) continue;
      if (!to) return true;
      if (to !== 'source' || source) follow({ client: to === 'source' ? source! : to });
    }
    if (source) continue;
    const group = history.definitions.groups[client.group];
    const dropped = mayExpire(history, event) || mayBeRevoked(history, event, client);
    const kept = group.always(since, Infinity, (rules) => rules?.deadLetters) && broker.morgue.surelyExists(since);
    if (dropped && !kept) return true;
    const rejected = entriesAt(event, place).some(({ releases }) => releases.some(({ rejects }) => rejects));
    if (dropped || rejected || group.ever(since, Infinity, (rules) => rules?.sheds || rules?.maxDeliveries)) {
      follow({ client: broker.morgue, source: client });
    }
  }
  return false;
}

/** What leaves a volatile queue as a dead letter or by a move may stay in memory. */
function wasInMemory({ repairs }: Event, { client, source }: Place): boolean {
  return source ? source.volatile : repairs.some(({ from, to }) => to === client && from.volatile);
}

function placeOf({ client, deadLetter }: Entry): Place {
  return { client, source: deadLetter && client.broker.clients.get(deadLetter.source) };
}

function entriesAt({ entries }: Event, { client, source }: Place): Entry[] {
  return entries.filter((entry) => entry.client === client && entry.deadLetter?.source === source?.id);
}

function isRemoved({ removals }: Entry): boolean {
  return removals.some(({ op }) => op.confirmed);
}
