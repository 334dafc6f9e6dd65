import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { events, TYPE } from '../kit/events.js';
import { ratios } from '../kit/figure.js';
import { processorMs } from '../kit/footprint.js';
import { compare, type Contender } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { pump } from '../kit/traffic.js';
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

    for (const callers of [1, 16]) {
      const load = callers === 1 ? 'One caller' : `${callers} callers`;
      const calls = bench.scaled(callers === 1 ? 1500 : 5000);
      const contender = (how: string, by: { session: string } | { group: string }): Contender => ({
        name: `${load}, ${how}`,
        async measure() {
          const startMs = processorMs(server.program.pid);
          const publish = (serial: number): Promise<unknown> =>
            service.publish({ ...by, events: [{ type: TYPE, body: { case: 'payload', value: event(serial) } }] });
          await pump(publish, (sent) => sent < calls, callers);
          return (1000 * (processorMs(server.program.pid) - startMs)) / calls;
        },
      });
      const contenders = [contender('a session', { session: sessionToken }), contender('a group', { group: GROUP })];
      const [inSession, inGroup] = await compare(bench, 'µs', contenders, 5);
      bench.report(`${load}, group over session`, 'times', ratios(inGroup, inSession), { atMost: 1.2 });
    }
  },
};
