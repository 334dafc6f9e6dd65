import { onTestFinished } from 'vitest';
import { ChangeService } from '../../gen/ts/waybill/v1/change_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { connect, type DialOptions, type ReceivedEvent } from '../../src/client/index.js';
import { field } from './event-types.js';
import { startServer, type TestServer, type TestServerOptions } from './server.js';

export const ORDER = 'Shop::Order';
export const RECEIPT = 'Shop::Receipt';

type AnyServer = Pick<TestServer, 'address' | 'service'>;

/** Two types, a group `shop` that may send and receive both, and its client `billing`, subscribed to every order. */
export async function furnishShop<Server extends AnyServer>(server: Server, group: object = {}) {
  const types = [ORDER, RECEIPT];
  await server.service(ChangeService).changeDefinitions({
    eventTypes: [
      {
        name: ORDER,
        fields: ['int n', 'string note', 'long total', 'date placed', 'byte[] blob'].map((f) => field(f)),
      },
      { name: RECEIPT, fields: [field('int n')] },
    ],
    clientGroups: [{ name: 'shop', canPublish: types, canSubscribe: types, ...group }],
  });
  const clients = server.service(ClientService);
  await clients.createClient({ client: { id: 'billing', group: 'shop', subscriptions: [{ type: ORDER }] } });
  const dialShop = (address = server.address, options?: DialOptions) => {
    const connection = connect(address, options);
    onTestFinished(() => connection.close());
    return connection;
  };
  const waybill = dialShop();
  const till = await waybill.openClient({ group: 'shop' });
  return {
    server,
    waybill,
    clients,
    /** A temporary client to publish with. */
    till,
    /** Another connection, closed when the test ends. */
    connect: dialShop,
    /** Publishes orders numbered from zero. */
    order: (count: number) => Promise.all(upTo(count).map((n) => till.publish(ORDER, { n }))),
    stats: async (clientId = 'billing') => (await clients.getClientStats({ clientId })).stats!,
  };
}

export async function openShop(group: object = {}, options?: TestServerOptions) {
  return furnishShop(await startServer(options), group);
}

export const upTo = (count: number) => Array.from({ length: count }, (_, n) => n);

export const numbers = (events: ReceivedEvent[]) => events.map((event) => event.fields.n);

/** Reads a loop to its end, and settles nothing. */
export async function collect<T>(source: AsyncIterable<T>) {
  const items: T[] = [];
  for await (const item of source) items.push(item);
  return items;
}
