import type { Delivery, Session } from '../model/client.js';
import { namesOf, payloadOf } from '../model/event.js';
import { Op } from '../model/op.js';
import { type ReceivedEvent, type WaybillClient, WaybillError } from '../world/product.js';
import { envelopeOf, makeBatch, sendUnder } from './events.js';
import type { Office, Operation } from './office.js';
import { acknowledgeUnder, namesIn } from './sessions.js';
import { enlist, newTransaction } from './transactions.js';

const RETRY_FOR_MS = 2000;

type Handle = (office: Office, client: WaybillClient, event: ReceivedEvent, delivery: Delivery) => Promise<unknown>;

/** A program publishes in bursts, and leaves the batching, numbering and resending to the SDK. */
export const sdkPublish: Operation = {
  weight: 3,
  async run(office) {
    const { alice, dice, history } = office;
    const options = { group: 'tills', retryForMs: RETRY_FOR_MS };
    const client = await alice.ask('the SDK opens a temporary client', () => alice.sdk.openClient(options));
    if (!client) return;
    const producer = { name: `the SDK of #${history.events.length} at ${office.world.loop.stamp()}` };
    const answers: Promise<unknown>[] = [];
    for (let bursts = dice.integer(1, 4); bursts > 0; bursts--) {
      for (const event of makeBatch(office, 'tills', { producer })) {
        event.op = alice.begin(`the SDK publishes ${namesOf([event])}`);
        const send = (): Promise<unknown> => client.publish(event.type, payloadOf(event), envelopeOf(office, event));
        answers.push(inDoubtUnlessConfirmed(office, event.op, send));
      }
      await office.pause(500);
    }
    await Promise.all(answers);
    await client.close();
  },
};

/** A program runs the SDK's loop, which fetches ahead and reconnects, and handles each event in one of some ways. */
export function sdkConsuming(weight: number, ways: readonly Handle[]): Operation {
  return {
    weight,
    async run(office) {
      const { alice, dice, broker, world } = office;
      const owner = dice.pick(broker.consumers);
      const { start } = alice.begin(`the SDK consumes ${owner.id}`);
      const client = await alice.ask(`the SDK opens ${owner.id}`, () => alice.sdk.openClient({ id: owner.id }));
      if (!client) return;
      const stop = new AbortController();
      world.loop.after(dice.scale(200, 3000), () => stop.abort());
      const options = { prefetch: dice.pick([1, 3, 20]), limit: dice.pick([3, 10, 20]), signal: stop.signal };
      let session: Session | undefined;
      await alice.ask(`the loop over ${owner.id}`, async () => {
        for await (const event of client.consume(options)) {
          const token = client.sessionToken;
          if (session?.token !== token) session = { client: owner, token, aliveAt: start, prefetches: true };
          const delivery = office.take(session, event.queued, { start, end: world.loop.stamp() });
          if (dice.chance(0.3)) await office.pause(300);
          await dice.pick(ways)(office, client, event, delivery);
        }
      });
      await client.close();
    },
  };
}

export const sdkAcknowledge: Handle = async (office, _client, event, delivery) => {
  const op = office.alice.begin(`the SDK acknowledges ${namesIn([delivery])}`);
  // Two copies of one event that are acknowledged together are both confirmed, so only the first proves a removal.
  const again = delivery.entry.removals.some(({ op }) => op.end === Infinity && !op.reason);
  acknowledgeUnder(again ? op.echo() : op, [delivery]);
  const answer = inDoubtUnlessConfirmed(office, op, async () => event.ack());
  if (office.dice.chance(0.5)) await answer;
};

export const sdkGiveBack: Handle = async (office, _client, event, { entry, session }) => {
  const op = office.alice.begin(`the SDK gives back ${namesOf([entry.event])}`);
  entry.releases.push({ session, op });
  await inDoubtUnlessConfirmed(office, op, async () => event.giveBack());
};

export const sdkTransact: Handle = async (office, client, event, delivery) => {
  const events = makeBatch(office, delivery.entry.client.group);
  const op = office.alice.begin(`the SDK acknowledges ${namesIn([delivery])} and publishes ${namesOf(events)}`);
  acknowledgeUnder(sendUnder(op, events), [delivery]);
  await office.alice.call(op, () =>
    client.transact((transaction) => {
      transaction.ack(event);
      for (const each of events) transaction.publish(each.type, payloadOf(each), envelopeOf(office, each));
    }),
  );
};

export const sdkPrepare: Handle = async (office, client, event, delivery) => {
  const { alice, dice } = office;
  const transaction = newTransaction(office, 0);
  const { externalId } = transaction;
  const events = makeBatch(office, delivery.entry.client.group);
  const op = alice.begin(
    `the SDK prepares ${externalId}, to acknowledge ${namesIn([delivery])} and publish ${namesOf(events)}`,
  );
  enlist(transaction, op, events, [delivery]);
  transaction.prepare = op;
  const prepared = await alice.call(op, () =>
    client.prepare(externalId, (work) => {
      work.ack(event);
      for (const each of events) work.publish(each.type, payloadOf(each), envelopeOf(office, each));
    }),
  );
  // After a failure, the SDK tries to abort it.
  if (!prepared) return transaction.attempt('abort', new Op(op.what, op.start));
  const action = dice.chance(0.75) ? 'commit' : 'abort';
  const settling = alice.begin(`the SDK ${action}s ${externalId}`);
  transaction.attempt(action, settling);
  await alice.call(settling, () => prepared[action]());
};

/** The SDK sends over streams and resends, so its last error does not say what became of the earlier tries. */
async function inDoubtUnlessConfirmed({ world, node }: Office, op: Op, send: () => Promise<unknown>): Promise<void> {
  try {
    await send();
    Object.assign(op, { outcome: 'confirmed', end: world.loop.stamp() });
  } catch (error) {
    if (!(error instanceof WaybillError) || error.reason === 'INTERNAL') throw error;
    op.reason = error.reason;
  }
  world.journal.note(`${node.name}: ${op.reason || 'done'}: ${op.what}`);
}
