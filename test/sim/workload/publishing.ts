import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import type { Client } from '../model/client.js';
import { namesOf } from '../model/event.js';
import { Op } from '../model/op.js';
import { makeBatch, messageOf, noteOutcomes, sendUnder } from './events.js';
import type { NumberedBatch, Office, Operation } from './office.js';

const TRIES = 3;

/** One call, which opens a session for itself. */
export const publish: Operation = {
  weight: 14,
  always: true,
  async run(office) {
    const events = makeBatch(office, 'tills');
    const op = sendUnder(office.alice.begin(`publish ${namesOf(events)}`), events);
    const request = { ...anyPublisher(office), events: events.map((event) => messageOf(office, event)) };
    const reply = await office.alice.call(op, (api, options) => api.events.publish(request, options));
    noteOutcomes(events, reply?.result!.outcomes);
  },
};

/** A batch with an invalid event, which spoils the others unless the call allows a part to be taken. */
export const publishInvalid: Operation = {
  weight: 2,
  async run(office) {
    const { alice, dice, world } = office;
    const events = makeBatch(office, 'tills');
    const allowPartial = dice.chance(0.7);
    const op = alice.begin(
      `publish ${namesOf(events)} and an invalid event, ${allowPartial ? 'in part' : 'all or none'}`,
    );
    // Each event has an outcome of its own, so none proves anything of the others.
    if (allowPartial) for (const event of events) event.op = new Op(op.what, op.start);
    const invalid = { type: events[0].type, body: { case: 'payload', value: Buffer.of(255) } } as const;
    const messages = events.map((event) => messageOf(office, event));
    const place = dice.integer(0, events.length);
    const request = { ...anyPublisher(office), events: messages.toSpliced(place, 0, invalid), allowPartial };
    const reply = await alice.call(op, (api, options) => api.events.publish(request, options));
    const outcomes = reply?.result!.outcomes.toSpliced(place, 1);
    if (reply && reply.result!.outcomes[place] !== Outcome.REFUSED) {
      world.fail('an invalid event is refused', `"${op.what}" was taken whole.`);
    }
    if (!allowPartial || op.outcome === 'unknown') return;
    noteOutcomes(events, outcomes);
    events.forEach((event, index) => {
      const taken = outcomes && outcomes[index] !== Outcome.REFUSED;
      Object.assign(event.op, { end: op.end, outcome: taken ? 'confirmed' : 'refused' });
    });
  },
};

/**
 * A lasting client numbers its events, and resends them after a failure. Sometimes it first repeats its last batch, as a
 * program does that has died before it could note the confirmation.
 */
export const publishNumbered: Operation = {
  weight: 14,
  run(office) {
    const { dice, broker, world, lastBatches } = office;
    const till = dice.pick(broker.tills);
    const producerId = dice.pick(['', '', 'named']);
    const name = `${till.id}/${producerId}`;
    return office.alone(name, async () => {
      const last = lastBatches.get(name);
      if (last?.events[0].op.confirmed && dice.chance(0.4)) {
        await sendNumbered(office, till, producerId, last);
        await noteResent(office, last);
      }

      const events = makeBatch(office, 'tills', { producer: { name, forgottenWith: producerId ? undefined : till } });
      const batch = { events, firstSequence: last ? last.firstSequence + last.events.length : 1 };
      lastBatches.set(name, batch);
      const send = (): Promise<Op> => sendNumbered(office, till, producerId, batch);
      const whole = sendUnder(new Op(`publish ${namesOf(events)}`, world.loop.stamp()), events);
      const tries = [await send()];
      while (tries.length < TRIES && !tries.at(-1)!.confirmed) tries.push(await office.pause(500).then(send));
      const doubtful = tries.some(({ outcome }) => outcome === 'unknown');
      if (tries.at(-1)!.confirmed || !doubtful) Object.assign(whole, tries.at(-1), { start: whole.start });
      if (doubtful) await noteResent(office, batch);
      if (whole.outcome === 'unknown') whole.end = world.loop.stamp();
    });
  },
};

async function sendNumbered(office: Office, till: Client, producerId: string, batch: NumberedBatch): Promise<Op> {
  const { events, firstSequence } = batch;
  const op = office.alice.begin(`${till.id} publishes ${namesOf(events)} as "${producerId}", from ${firstSequence}`);
  const request = {
    clientId: till.id,
    group: till.group,
    producerId,
    firstSequence: BigInt(firstSequence),
    events: events.map((event) => messageOf(office, event)),
  };
  if (!producerId) till.numbered.push({ op, sequence: firstSequence + events.length - 1 });
  await office.alice.call(op, (api, options) => api.events.publish(request, options));
  return op;
}

/** Tells the model until when a try may have reached the Broker. */
async function noteResent({ world, node }: Office, { events }: NumberedBatch): Promise<void> {
  await world.settled(node);
  for (const event of events) event.resentUntil = world.loop.stamp();
}

/** A lasting client, or now and then one that is made for the call. */
function anyPublisher({ dice, broker }: Office): { clientId: string } | { group: string } {
  return dice.chance(0.85) ? { clientId: broker.clerk.id } : { group: broker.clerk.group };
}
