import type { Client, Subscription } from '../model/client.js';
import { type TypeName, TYPES } from '../model/definitions.js';
import { FILTERS } from '../model/event.js';
import type { Op } from '../model/op.js';
import type { Dice } from '../world/dice.js';
import type { Office, Operation } from './office.js';
import { readLastSequence, readQueueStats } from './watching.js';

export const subscribe: Operation = {
  weight: 2,
  run: (office) => addSubscription(office, office.dice.pick(office.broker.consumers), anySubscription(office.dice)),
};

export const unsubscribe: Operation = {
  weight: 1,
  async run({ operator, dice, broker }) {
    const client = dice.pick(broker.consumers);
    const { type, filter } = dice.pick(client.subscribes);
    const op = operator.begin(`unsubscribe ${client.id} from ${type} "${filter}"`);
    client.unsubscribes.push({ type, filter, op });
    const request = { clientId: client.id, subscriptions: [{ type, filter }], allowMissing: true };
    await operator.call(op, (api, options) => api.clients.unsubscribe(request, options));
  },
};

export const disconnect: Operation = {
  weight: 0.7,
  run({ operator, dice, broker }) {
    const { id } = dice.pick(broker.consumers);
    const request = { clientId: id, sessions: { case: 'all', value: true } } as const;
    return operator.ask(`disconnect ${id}`, (api, options) => api.clients.disconnectClient(request, options));
  },
};

/** An operation that destroys a client, looks at what is left, and makes it again. */
export function remaking(weight: number, choose: (office: Office) => Client): Operation {
  return {
    weight,
    run(office) {
      const { operator } = office;
      const client = choose(office);
      return office.alone(`remake ${client.id}`, async () => {
        const op = operator.begin(`destroy ${client.id}`);
        client.exists.set(false, op);
        await operator.call(op, (api, options) => api.clients.deleteClient({ clientId: client.id }, options));
        const look = (): Promise<unknown> =>
          office.broker.tills.includes(client) ? readLastSequence(office, client) : readQueueStats(office);
        await look();
        if (op.refused && op.reason !== 'CLIENT_NOT_FOUND') return;
        await office.world.loop.sleep(office.dice.scale(5, 1500));
        await look();
        await createClient(office, client);
      });
    },
  };
}

export async function createClient(office: Office, client: Client): Promise<Op> {
  const { operator, dice, broker } = office;
  const { id, group, shared } = client;
  const count = broker.consumers.includes(client) ? dice.integer(1, 3) : 0;
  const subscriptions = Array.from({ length: count }, () => anySubscription(dice));
  const words = subscriptions.map(({ type, filter }) => `, subscribed to ${type} "${filter}"`);
  const op = operator.begin(`create ${id}${words.join('')}`);
  client.exists.set(true, op);
  for (const subscription of subscriptions) client.subscribes.push({ ...subscription, op });
  await operator.call(op, (api) => api.clients.createClient({ client: { id, group, shared, subscriptions } }));
  return op;
}

/** Gives a type that was made anew a subscriber. */
export function subscribeAgain(office: Office, type: TypeName): Promise<unknown> {
  return addSubscription(office, office.dice.pick(office.broker.consumers), { type, filter: '' });
}

function addSubscription({ operator }: Office, client: Client, subscription: Subscription): Promise<unknown> {
  const op = operator.begin(`subscribe ${client.id} to ${subscription.type} "${subscription.filter}"`);
  client.subscribes.push({ ...subscription, op });
  const request = { clientId: client.id, subscriptions: [subscription] };
  return operator.call(op, (api, options) => api.clients.subscribe(request, options));
}

function anySubscription(dice: Dice): Subscription {
  if (dice.chance(0.2)) return { type: 'Sim::*', filter: '' };
  return { type: dice.pick(TYPES), filter: dice.pick(['', ...Object.keys(FILTERS)]) };
}
