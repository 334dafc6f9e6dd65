import { Arrivals } from '../kit/arrivals.js';
import { events, TYPE } from '../kit/events.js';
import { perSecond, pump } from '../kit/traffic.js';
import { consume, GROUP } from './waybill.js';
import type { Endpoint } from './waybill-server.js';

/** Publishes a number of events, for subscribers that are away. Returns the rate. */
export async function fill(endpoint: Endpoint, count: number): Promise<number> {
  const connection = endpoint.connect();
  const publisher = await connection.openClient({ group: GROUP, temporary: true });
  const [event, start] = [events(), performance.now()];
  await pump(
    (serial) => publisher.publish(TYPE, event(serial)),
    (sent) => sent < count,
  );
  const rate = perSecond(count, start);
  await connection.close();
  return rate;
}

/** Receives and acknowledges a client's backlog, which must be exactly `count` events. Returns the rate. */
export async function drain(endpoint: Endpoint, id: string, count: number, arrivals = new Arrivals()): Promise<number> {
  const connection = endpoint.connect();
  const start = performance.now();
  const stop = await consume(connection, id, arrivals);
  await arrivals.reach(count);
  await stop();
  const rate = perSecond(count, start);
  await connection.close();
  await arrivals.reach(count);
  return rate;
}
