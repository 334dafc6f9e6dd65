import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import type { Client } from '../model/client.js';
import { type Event, namesOf } from '../model/event.js';
import { Op } from '../model/op.js';
import { makeBatch, messageOf, noteOutcomes, sendUnder } from './events.js';
import type { Office, Operation } from './office.js';

const TRIES = 4;

/** One call, from a client that is made for it. */
export const publish: Operation = {
  weight: 14,
  always: true,
  async run(office) {
    const events = makeBatch(office, 'tills');
    const op = sendUnder(office.alice.begin(`publish ${namesOf(events)}`), events);
    const request = { group: 'tills', events: events.map((event) => messageOf(office, event)) };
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
    const messages = [...events.map((event) => messageOf(office, event))];
    const place = dice.integer(0, events.length);
    const request = { group: 'tills', events: messages.toSpliced(place, 0, invalid), allowPartial };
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

/** A lasting client numbers its events, and resends them after a failure, and sometimes after a confirmation too. */
export const publishNumbered: Operation = {
  weight: 14,
  run(office) {
    const till = office.dice.pick(office.broker.tills);
    const producerId = office.dice.pick(['', '', 'named']);
    const name = `${till.id}/${producerId}`;
    return office.alone(name, async () => {
      const events = makeBatch(office, 'tills', { producer: { name, forgottenWith: producerId ? undefined : till } });
      const firstSequence = (office.sequences.get(name) ?? 0) + 1;
      office.sequences.set(name, firstSequence + events.length - 1);
      const send = (): Promise<Op> => sendNumbered(office, till, producerId, firstSequence, events);
      const whole = sendUnder(new Op(`publish ${namesOf(events)}`, office.world.loop.stamp()), events);
      const tries = [await send()];
      while (!tries.at(-1)!.confirmed && tries.length < TRIES) tries.push(await office.pause(500).then(send));
      const doubtful = tries.some(({ outcome }) => outcome === 'unknown');
      if (tries.at(-1)!.confirmed || !doubtful) Object.assign(whole, tries.at(-1), { start: whole.start });
      if (whole.confirmed && office.dice.chance(0.4)) await office.pause(1500).then(send);
      else if (!doubtful) return;
      await office.world.settled(office.node);
      for (const event of events) event.resentUntil = office.world.loop.stamp();
      if (whole.outcome === 'unknown') whole.end = office.world.loop.stamp();
    });
  },
};

async function sendNumbered(
  office: Office,
  till: Client,
  producerId: string,
  first: number,
  events: Event[],
): Promise<Op> {
  const op = office.alice.begin(`${till.id} publishes ${namesOf(events)} as "${producerId}", from number ${first}`);
  const request = {
    clientId: till.id,
    group: till.group,
    producerId,
    firstSequence: BigInt(first),
    events: events.map((event) => messageOf(office, event)),
  };
  await office.alice.call(op, (api, options) => api.events.publish(request, options));
  return op;
}
