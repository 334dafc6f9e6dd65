import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import type { EnvelopeOptions, WaybillClient } from '../../src/client/index.js';
import type { Arrivals } from '../kit/arrivals.js';
import { events, TYPE } from '../kit/events.js';
import type { Bench } from '../kit/scenario.js';
import { pump, type System } from '../kit/traffic.js';
import { consume, defineOrders, GROUP } from './waybill.js';
import { WaybillServer } from './waybill-server.js';

export const QUEUE = 'work';

/** A server with one shared client, whose queue outlasts the rounds of a measurement. */
export async function serverWithQueue(bench: Bench, { priorities = false } = {}): Promise<WaybillServer> {
  const server = await WaybillServer.start(bench);
  await defineOrders(server);
  const connection = server.connect();
  const change = { clientGroup: { name: GROUP, priorities }, updateMask: { paths: ['priorities'] } };
  await connection.service(ClientGroupService).updateClientGroup(change);
  const client = { id: QUEUE, group: GROUP, shared: true, subscriptions: [{ type: TYPE }] };
  await connection.service(ClientService).createClient({ client });
  return server;
}

export async function fillQueue(
  server: WaybillServer,
  count: number,
  envelopeOf: (serial: number) => EnvelopeOptions | undefined,
): Promise<void> {
  const publisher = await server.connect().openClient({ group: GROUP });
  const event = events();
  await pump(
    (serial) => publisher.publish(TYPE, event(serial), envelopeOf(serial)),
    (sent) => sent < count,
  );
  await publisher.close();
}

export function openQueue(server: WaybillServer): Promise<WaybillClient> {
  return server.connect().openClient({ id: QUEUE });
}

/** Traffic through that queue, behind whatever waits in it. An event of the backlog that comes out fails the run. */
export function throughQueue(
  name: string,
  server: WaybillServer,
  envelopeOf: (serial: number) => EnvelopeOptions,
  read: (arrivals: Arrivals) => Promise<() => Promise<void>> = (arrivals) => consume(server.connect(), QUEUE, arrivals),
): System {
  return {
    name,
    async open([arrivals]) {
      const settle = await read(arrivals);
      const publisher = await server.connect().openClient({ group: GROUP });
      let serial = 0;
      return {
        publish: (message) => publisher.publish(TYPE, message, envelopeOf(serial++)),
        settle,
        close: () => publisher.close(),
      };
    },
  };
}
