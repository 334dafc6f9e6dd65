import type { Event, QueuedEvent } from '../../../gen/ts/waybill/v1/event_pb.js';
import { QueueKind } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { type Entry, EventReader, type Queue } from '../../queue/index.js';
import { isGuaranteed } from '../publish/event-facts.js';
import { type TouchedEvent, touchedEvent } from './listener.js';
import { eachEvent, type NewEvent, NewEvents } from './new-event.js';
import { allFound, checkAvailable, checkedReceipts, eventHeld, eventNotFound } from './receipts.js';
import { listed, type Repair } from './repair.js';

// The repairs that take one commit, and so happen whole or not at all.

/** Returns the receipt numbers of the new events. */
export async function insert(repair: Repair, events: readonly Event[], atHead: boolean): Promise<number[]> {
  const { parts, destination, actor } = repair;
  if (atHead && parts.queues.kindOf(destination) === QueueKind.FORWARDING) {
    const message =
      'A forwarding queue takes events only at its tail: its peer would take one at the head for a duplicate.';
    throw new WaybillError('INVALID_ARGUMENT', message, { field: 'at_head' });
  }
  const maker = new NewEvents(parts, actor);
  const receipts = await add(
    repair,
    eachEvent(events, (event) => maker.fresh(event)),
    atHead,
  );
  repair.record('inserted', receipts.length, `at the ${atHead ? 'head' : 'tail'} ${listed(receipts)}`);
  return receipts;
}

/** Returns the new receipt numbers of the events. */
export async function load(repair: Repair, events: readonly QueuedEvent[]): Promise<number[]> {
  const maker = new NewEvents(repair.parts, repair.actor);
  const receipts = await add(
    repair,
    eachEvent(events, (event) => maker.loaded(event)),
    false,
  );
  repair.record('loaded', receipts.length, listed(receipts));
  return receipts;
}

export async function replace(repair: Repair, given: readonly { receipt: bigint; event: Event }[]): Promise<void> {
  const { parts, destination, actor } = repair;
  const { queue } = destination;
  const receipts = checkedReceipts(
    'replacements',
    given.map(({ receipt }) => receipt),
  );
  await queue.withEntries(receipts, async (found) => {
    const entries = allFound(queue, receipts, found);
    const olds = await summariesOf(queue, entries);
    const maker = new NewEvents(parts, actor);
    const events = eachEvent(given, ({ event }, index) => {
      if (event.type !== olds[index].type) checkRetyping(repair, entries[index], event.type);
      return maker.replacing(event, olds[index].envelope, entries[index].body);
    });
    await repair.transact((work) => {
      let growth = 0;
      entries.forEach((entry, index) => {
        const { body, feature } = events[index];
        if (feature) work.requireFormat(feature);
        checkAvailable(queue, entry);
        if (entry.holder) throw eventHeld(queue, entry);
        repair.charge(work, destination, body);
        growth += body.size - entry.body.size;
        work.replace(queue, entry, body);
      });
      if (growth > 0 && queue.latestBytes > destination.bounds.maxBytes) destination.checkRoom(0);
    });
    tell(repair, 'replace', entries, events);
  });
  repair.record('replaced', receipts.length, listed(receipts));
}

export async function remove(repair: Repair, given: readonly bigint[]): Promise<void> {
  const { destination, listeners, actor } = repair;
  const { queue } = destination;
  const receipts = checkedReceipts('receipts', given);
  await queue.withEntries(receipts, async (found) => {
    const entries = allFound(queue, receipts, found);
    // An event whose bytes are damaged cannot be described, and is the very one that must be deletable.
    const touched = listeners.wantEvents ? await summariesOf(queue, entries).catch(() => []) : [];
    await repair.transact((work) => {
      for (const entry of entries) checkAvailable(queue, entry);
      work.removeAll(queue, entries);
    });
    listeners.tell('delete', destination, actor, touched);
  });
  repair.record('deleted', receipts.length, listed(receipts));
}

async function add(repair: Repair, events: readonly NewEvent[], atHead: boolean): Promise<number[]> {
  const { destination } = repair;
  const now = repair.parts.clock.now();
  const entries = await repair.transact((work) =>
    eachEvent(events, ({ type, body, note, feature }) => {
      if (feature) work.requireFormat(feature);
      if (!note?.deadLetter) repair.checkPermitted(destination, type);
      destination.checkRoom(body.size);
      repair.charge(work, destination, body);
      return work.enqueue(destination.queue, body, now, note, atHead);
    }),
  );
  tell(repair, 'insert', entries, events);
  return entries.map(({ receipt }) => receipt);
}

function checkRetyping(repair: Repair, { body, note, receipt }: Entry, type: string): void {
  const { record } = repair.parts.catalog.requireType(type);
  if (!note?.deadLetter) repair.checkPermitted(repair.destination, type);
  if (isGuaranteed(record) === body.guaranteed) return;
  const storage = body.guaranteed ? 'guaranteed' : 'volatile';
  const message = `The event ${receipt} is ${storage}, and ${quote(type)} is not. Delete it and insert the new one.`;
  throw new WaybillError('INVALID_EVENT', message, { field: 'type' });
}

async function summariesOf(queue: Queue, entries: readonly Entry[]): Promise<TouchedEvent[]> {
  const reader = new EventReader(queue);
  const summaries: TouchedEvent[] = [];
  for (const entry of entries) {
    const event = await reader.read(entry);
    if (!event) throw eventNotFound(queue, entry.receipt);
    summaries.push(touchedEvent(entry, event));
  }
  return summaries;
}

function tell(
  repair: Repair,
  touch: 'insert' | 'replace',
  entries: readonly Entry[],
  events: readonly NewEvent[],
): void {
  const { listeners, destination, actor } = repair;
  if (!listeners.wantEvents) return;
  listeners.tell(
    touch,
    destination,
    actor,
    entries.map((entry, index) => touchedEvent(entry, events[index].bytes)),
  );
}
