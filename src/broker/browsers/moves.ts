import { quote, WaybillError } from '../../base/errors.js';
import type { Entry, Note, Work } from '../../queue/index.js';
import type { Destination } from '../clients/destination.js';
import { liveMsOf } from '../publish/event-facts.js';
import { queueNotFound } from './locks.js';
import { eventHeld } from './receipts.js';
import type { Repair } from './repair.js';
import type { Fate, Landing } from './sweep.js';

/** A dead letter stays one. Any other event loses its subscription ids, which mean nothing to another client. */
export function moveTo(repair: Repair, target: Destination): Fate {
  const carrier = new Carrier(repair);
  carrier.checkTarget(target);
  return {
    verb: 'moved',
    detail: `to ${quote(target.name)}`,
    stage(entry, type, work) {
      const note = entry.note?.deadLetter ? entry.note : undefined;
      if (!note) repair.checkPermitted(target, type);
      return carrier.carry(entry, target, note, entry.body.expiresAt, work);
    },
  };
}

export function resend(repair: Repair): Fate {
  const { queues, catalog, clock } = repair.parts;
  const carrier = new Carrier(repair);
  return {
    verb: 'sent back',
    detail: '',
    stage(entry, type, work) {
      const { deadLetter, subscriptionIds = [], replayed } = entry.note ?? {};
      if (!deadLetter?.source) {
        const state = deadLetter ? 'was unclaimed, so it came from no queue' : 'is not a dead letter';
        throw new WaybillError('WRONG_STATE', `The event ${entry.receipt} ${state}. Move it to a queue instead.`);
      }
      const source = queues.find(deadLetter.source);
      if (!source) throw queueNotFound(deadLetter.source);
      repair.checkPermitted(source, type);
      const record = catalog.type(type)?.record;
      const note = subscriptionIds.length > 0 || replayed ? { subscriptionIds, replayed } : undefined;
      const liveMs = record ? liveMsOf(record) : 0;
      return carrier.carry(entry, source, note, liveMs && clock.now() + liveMs, work);
    },
  };
}

/** Puts the events of one repair in other queues, without storing them again. */
class Carrier {
  /** A queue that had no room for one event gets no later one, which would overtake it. */
  private readonly full = new Map<Destination, WaybillError>();

  constructor(private readonly repair: Repair) {}

  checkTarget(target: Destination): void {
    this.repair.locks.checkEditable(target);
    if (target !== this.repair.destination) return;
    throw new WaybillError('INVALID_ARGUMENT', 'Events cannot be moved to the queue that they are in.', {
      field: 'target',
    });
  }

  carry(
    entry: Entry,
    target: Destination,
    note: Note | undefined,
    expiresAt: number,
    work: Work | undefined,
  ): Landing | undefined {
    const { destination, parts } = this.repair;
    // Its holder may be handling it now, and it would then be handled twice.
    if (entry.holder) throw eventHeld(destination.queue, entry);
    this.checkTarget(target);
    if (!work) return undefined;
    this.reserve(entry, target, work);
    work.remove(destination.queue, entry);
    return { destination: target, entry: work.carry(entry, target.queue, parts.clock.now(), note, expiresAt) };
  }

  private reserve({ body, stored }: Entry, target: Destination, work: Work): void {
    const refusal = this.full.get(target);
    if (refusal) throw refusal;
    try {
      target.checkRoom(body.size);
      // Only a move between disk and memory needs room that the event does not have already.
      if (stored !== (body.guaranteed && target.queue.options.guaranteed)) this.repair.charge(work, target, body);
    } catch (error) {
      this.full.set(target, WaybillError.from(error));
      throw error;
    }
  }
}
