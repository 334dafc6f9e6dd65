// Which queues an event must reach, which it may, and what may rightly become of it there.
import type { BrokerHistory } from '../model/broker.js';
import type { Client, Subscription } from '../model/client.js';
import { type Event, FILTERS } from '../model/event.js';
import type { History } from '../model/history.js';
import { anyMayAct, type Op } from '../model/op.js';
import { reachOf, territoryOf } from '../model/site.js';

/** How long after a fault the links are surely up again. */
const RECONNECT_MS = 6000;

/** The last moment at which a Broker may have routed the event. */
export function routedBy(event: Event, { broker }: Client): number {
  return broker === event.origin ? Math.max(event.op.end, event.resentUntil) : Infinity;
}

export function mayReach(history: History, event: Event, client: Client): boolean {
  const { op, origin, addressee } = event;
  const [from, to] = [op.start, routedBy(event, client)];
  if (op.refused || (event.unclaimed && !mayRepeat(history, event, client))) return false;
  // A replacement of the same type needs no permission, as the event that it replaces needs none to stay.
  if (event.repair?.replaces) return client === addressee;
  if (!history.definitions.mayList(client.group, 'canSubscribe', event.type, event.madeAt, to)) return false;
  if (addressee) return client === addressee;
  if (!reachOf(history.site, origin.name).flat().includes(client.broker.name)) return false;
  const destructions = client.exists.calls((exists) => !exists);
  return client.subscribes.some((added) => {
    const undoes = (later: Op): boolean => later.start > added.op.end && later.doneBy(from);
    const removed = client.unsubscribes.some((other) => same(other, added) && undoes(other.op));
    return matches(added, event) && added.op.mayAct(0, to) && !removed && !destructions.some(undoes);
  });
}

/** Whether the event entered the client's queue, if it was published at all. */
export function mustReach(history: History, event: Event, client: Client): boolean {
  const { op, type, addressee } = event;
  const to = client.broker === event.origin ? op.end : Infinity;
  const permitted = (from: number): boolean =>
    history.definitions.surelyLists(client.group, 'canSubscribe', type, from, to) &&
    (client.broker === event.origin || mustCross(history, event, client));
  if (event.repair) return client === addressee;
  if (addressee) return client === addressee && client.surelyExists(op.start, to) && permitted(op.start);
  return client.subscribes.some((added) => {
    const since = added.op.start;
    if (!added.op.doneBy(op.start) || !matches(added, event) || client.mayBeDestroyed(since, to)) return false;
    if (client.unsubscribes.some((other) => same(other, added) && other.op.mayAct(since, to))) return false;
    return isKnownAt(history, event.origin, client, added.op) && permitted(since);
  });
}

/** A Broker cannot know of a subscription that was made while it was out of reach, nor at once of one beyond a gateway. */
function isKnownAt(history: History, origin: BrokerHistory, { broker }: Client, subscribing: Op): boolean {
  if (broker === origin || subscribing.end < history.stormBeganAt) return true;
  const fellows = territoryOf(history.site, origin.name) === territoryOf(history.site, broker.name);
  return fellows && history.calm(subscribing.start - RECONNECT_MS, subscribing.end);
}

/** Whether the links took the event to another Broker. */
function mustCross(history: History, event: Event, { broker }: Client): boolean {
  const { site, brokers, definitions } = history;
  const { origin, type, op } = event;
  if (mayExpire(history, event)) return false;
  if (mayBeVolatile(history, event) && brokers.some((each) => each.mayStop(op.start))) return false;
  if (brokers.some(({ departures, evictions }) => anyMayAct(evictions) || anyMayAct(departures, 0, op.end))) {
    return false;
  }
  if (territoryOf(site, origin.name) === territoryOf(site, broker.name)) return true;
  // A type crosses a gateway only while both ends define it alike.
  const edited = definitions.types[type].calls().some((edit) => edit.mayAct(history.stormBeganAt, op.end));
  return !edited && !anyMayAct(history.unshares[type]);
}

/** Whether a resend may have been queued again, because the Broker had rightly forgotten its sequence number. */
export function mayRepeat(history: History, event: Event, client?: Client): boolean {
  const { producer, origin, op } = event;
  const until = Math.max(op.end, event.resentUntil);
  if (!producer) return false;
  if (producer.forgottenWith?.mayBeDestroyed(op.start, until)) return true;
  // Only a stored event takes its number to disk.
  const stored = client && !client.volatile && !mayBeVolatile(history, event);
  return !stored && origin.mayCrash(op.start, until);
}

/** Whether the client's group may have lost the event's type between two times, which takes the event out of its queue. */
export function mayBeRevoked(history: History, event: Event, client: Client, to = Infinity): boolean {
  const { groups, types } = history.definitions;
  // A Broker that joins while the type is destroyed keeps its own type, and takes on the lists that lack it.
  const left = history.brokers.some(({ departures, evictions }) => anyMayAct([...departures, ...evictions], 0, to));
  if (
    left &&
    anyMayAct(
      types[event.type].calls((rules) => !rules),
      0,
      to,
    )
  )
    return true;
  return groups[client.group].ever(event.madeAt, to, (rules) => rules && !rules.canSubscribe.includes(event.type));
}

export function mayBeVolatile(history: History, event: Event): boolean {
  const to = history.federated ? Infinity : Math.max(event.op.end, event.resentUntil);
  if (event.repair?.replaces && mayBeVolatile(history, event.repair.replaces)) return true;
  return history.definitions.types[event.type].ever(event.madeAt, to, (rules) => rules?.volatile);
}

/** The times to live that it may have, with Infinity for none. A move or a resend gives it the one of that moment. */
export function lifetimesOf(history: History, event: Event): number[] {
  if (event.repair?.replaces) return [0, Infinity].slice(mayExpire(history, event.repair.replaces) ? 0 : 1);
  const to = history.federated || event.repairs.length > 0 ? Infinity : Math.max(event.op.end, event.resentUntil);
  return history.definitions.types[event.type].possible(event.madeAt, to).map(({ value }) => value?.ttlMs || Infinity);
}

export function mayExpire(history: History, event: Event): boolean {
  const moved = event.repairs.length > 0 && event.repair?.replaces;
  if (moved && history.definitions.types[event.type].ever(0, Infinity, (rules) => rules?.ttlMs)) return true;
  return lifetimesOf(history, event).some((ms) => ms < Infinity);
}

function matches({ type, filter }: Subscription, event: Event): boolean {
  return (type === event.type || type.endsWith('*')) && FILTERS[filter](event);
}

function same(one: Subscription, other: Subscription): boolean {
  return one.type === other.type && one.filter === other.filter;
}
