import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import type { Connection } from '../../src/client/index.js';
import type { Arrivals } from '../kit/arrivals.js';
import { TYPE } from '../kit/events.js';
import { type Route, type System, WINDOW } from '../kit/traffic.js';
import { createSubscriber, destroySubscribers, GROUP } from './waybill.js';
import type { Endpoint } from './waybill-server.js';

/** Waybill without streams: a Publish call for each event, and Receive and Acknowledge for what has gathered. */
export function unarySystem(endpoint: Endpoint, filter: string): System {
  return { name: 'Waybill, unary calls', open: (consumers) => open(endpoint, filter, consumers) };
}

async function open(endpoint: Endpoint, filter: string, consumers: Arrivals[]): Promise<Route> {
  const connection = endpoint.connect();
  const ids = await Promise.all(consumers.map(() => createSubscriber(connection, [filter])));
  const stops = await Promise.all(ids.map((id, index) => poll(connection, id, consumers[index])));
  const { session } = await connection.service(SessionService).openSession({ group: GROUP, temporary: true });
  const service = connection.service(EventService);
  return {
    publish: (value) => service.publish({ session, events: [{ type: TYPE, body: { case: 'payload', value } }] }),
    settle: async () => void (await Promise.all(stops.map((stop) => stop()))),
    async close() {
      await connection.service(SessionService).closeSession({ session });
      await connection.close();
      await destroySubscribers(endpoint, ids);
    },
  };
}

async function poll(connection: Connection, clientId: string, arrivals: Arrivals): Promise<() => Promise<void>> {
  const { session } = await connection.service(SessionService).openSession({ clientId });
  const service = connection.service(EventService);
  const stopping = new AbortController();
  let acknowledged: Promise<unknown> = Promise.resolve();
  const read = async (): Promise<void> => {
    for (;;) {
      const request = { session, maxEvents: WINDOW, wait: { seconds: 60n } };
      const { events } = await service.receive(request, { signal: stopping.signal });
      if (events.length === 0) continue;
      acknowledged = service.acknowledge({ session, through: events[events.length - 1].receipt });
      for (const { event } of events) if (event?.body.case === 'payload') arrivals.take(event.body.value);
      await acknowledged;
    }
  };
  read().catch((error) => stopping.signal.aborted || arrivals.fail(error));
  return async () => {
    await acknowledged;
    stopping.abort();
  };
}
