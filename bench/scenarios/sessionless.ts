import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { type Call, compareCallCosts } from '../kit/call-cost.js';
import { events, TYPE } from '../kit/events.js';
import type { Scenario } from '../kit/scenario.js';
import { createSubscriber, defineOrders, GROUP } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

export const sessionless: Scenario = {
  name: 'sessionless',
  title: "The server's processor time for a unary publish, with a session and with only a group",
  async run(bench) {
    const server = await WaybillServer.start(bench);
    await defineOrders(server);
    const connection = server.connect();
    await createSubscriber(connection);
    const { sessionToken } = await connection.openClient({ group: GROUP, temporary: true });
    const [service, event] = [connection.service(EventService), events()];

    const call = (name: string, by: { session: string } | { group: string }): Call => ({
      name,
      pid: server.program.pid,
      send: (serial) =>
        service.publish({ ...by, events: [{ type: TYPE, body: { case: 'payload', value: event(serial) } }] }),
    });
    const pair = [call('a group', { group: GROUP }), call('a session', { session: sessionToken })] as const;
    await compareCallCosts(bench, pair, { name: 'group over session', target: { atMost: 1.2 } });
  },
};
