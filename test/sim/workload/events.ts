import type { MessageInitShape } from '@bufbuild/protobuf';
import type { EventSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { type GroupName, TYPES } from '../model/definitions.js';
import { type Event, payloadOf } from '../model/event.js';
import { Op } from '../model/op.js';
import { territoryOf } from '../model/site.js';
import type { Office } from './office.js';

/** Event numbers have 14 bits, and a run should stay quick. */
const MANY_EVENTS = 700;

/** Makes an event and tells the model, which takes it for unsent until it is given an `op`. */
export function makeEvent(office: Office, group: GroupName, facts: Partial<Event> = {}): Event {
  const { dice, history, broker, world } = office;
  const madeAt = world.loop.stamp();
  const event: Event = {
    number: history.events.length,
    type: dice.chance(0.4) ? TYPES[0] : dice.pick(TYPES),
    key: dice.pick(['', '', 'red', 'blue', 'green']),
    padding: dice.pick([0, 10, 120]),
    origin: broker,
    group,
    madeAt,
    op: Object.assign(new Op('nothing', madeAt), { outcome: 'refused' }),
    resentUntil: 0,
    unclaimed: false,
    entries: [],
    repairs: [],
    ...facts,
  };
  history.events.push(event);
  return event;
}

/** A few events to publish, of which some are addressed to one client. */
export function makeBatch(office: Office, group: GroupName, facts: Partial<Event> = {}): Event[] {
  const { dice, history, broker } = office;
  // A page of a queue has 256 events.
  const many = history.events.length < MANY_EVENTS && dice.chance(0.002);
  return Array.from({ length: many ? dice.integer(100, 300) : dice.pick([1, 1, 1, 2, 4]) }, () => {
    const far = history.site.kind === 'territory' ? dice.pick(history.brokers) : broker;
    return makeEvent(office, group, { addressee: dice.chance(0.1) ? dice.pick(far.consumers) : undefined, ...facts });
  });
}

export function envelopeOf(
  { history }: Office,
  event: Event,
): { orderingKey: string; destination: string; priority?: number } {
  const { key, addressee, origin, repair } = event;
  // No group here has priorities on, so these must cross pages, repairs and links, and change nothing.
  const priority = event.number % 7 === 6 ? event.number % 10 : undefined;
  if (!addressee || repair) return { orderingKey: key, destination: '', priority };
  const { name } = addressee.broker;
  const prefix = addressee.broker === origin ? '' : `/${territoryOf(history.site, name)}/${name}/`;
  return { orderingKey: key, destination: prefix + addressee.id, priority };
}

export function messageOf(office: Office, event: Event): MessageInitShape<typeof EventSchema> {
  return { type: event.type, body: { case: 'payload', value: payloadOf(event) }, envelope: envelopeOf(office, event) };
}

/** Tells the model that a call sends some events, all or none. */
export function sendUnder(op: Op, events: readonly Event[]): Op {
  for (const event of events) event.op = op;
  return op;
}

export function noteOutcomes(events: readonly Event[], outcomes: readonly Outcome[] = []): void {
  outcomes.forEach(
    (outcome, index) => (events[index].unclaimed = [Outcome.UNCLAIMED, Outcome.DROPPED].includes(outcome)),
  );
}
