import { Arrivals } from './arrivals.js';
import { EVENT_BYTES, type EventMaker, events, FIRST_ACCOUNT } from './events.js';
import type { Contender } from './rounds.js';

/** The most events that a publisher has unconfirmed, and that a consumer fetches ahead. */
export const WINDOW = 1000;

/** A running broker, as the workloads see it. */
export interface System {
  name: string;
  /** Makes a new durable queue for each consumer, and starts each on its own connection, acknowledging all it gets. */
  open(consumers: Arrivals[]): Promise<Route>;
}

/** One publisher, and the consumers that each get all its events. */
export interface Route {
  /** Resolves when the broker has confirmed the message. */
  publish(message: Buffer): Promise<unknown>;
  /** Resolves when the broker has all acknowledgements. Nothing is published after it. */
  settle(): Promise<void>;
  /** Removes the queues. */
  close(): Promise<void>;
}

export interface Load {
  /** How long the publisher goes on. */
  durationMs: number;
  consumers?: number;
  eventBytes?: number;
  /** Events packed into each message by hand. */
  packed?: number;
  /** Unconfirmed messages. */
  window?: number;
}

/** Publishes messages 0, 1, 2… with `window` unconfirmed, while `more` says so. Returns how many were confirmed. */
export async function pump(
  publish: (serial: number) => Promise<unknown>,
  more: (sent: number) => boolean,
  window = WINDOW,
): Promise<number> {
  let sent = 0;
  const lane = async (): Promise<void> => {
    while (more(sent)) await publish(sent++);
  };
  await Promise.all(Array.from({ length: window }, lane));
  return sent;
}

/** A condition for `pump` that holds for a time, and for one message at least. It reads no clock per event. */
export function lasting(durationMs: number): (sent: number) => boolean {
  let over = false;
  setTimeout(() => (over = true), durationMs);
  return (sent) => !over || sent === 0;
}

function packing(event: EventMaker, packed: number): EventMaker {
  if (packed === 1) return event;
  return (serial) => Buffer.concat(Array.from({ length: packed }, (_, index) => event(serial * packed + index)));
}

/** Deliveries a second, from the first publish until every consumer has acknowledged every event. */
export function throughput(system: System, load: Load): Promise<number> {
  return combinedThroughput([system], load);
}

export function contenderOf(system: System, load: Load): Contender {
  return { name: system.name, measure: () => throughput(system, load) };
}

/** The throughput of several publishers at once, each under the load. The events of the nth are for the nth account. */
export async function combinedThroughput(systems: System[], load: Load): Promise<number> {
  const { durationMs, consumers = 1, eventBytes = EVENT_BYTES, packed = 1, window = WINDOW } = load;
  const flows = await Promise.all(
    systems.map(async (system, index) => {
      const arrivals = Array.from({ length: consumers }, () => new Arrivals(eventBytes));
      const message = packing(events({ bytes: eventBytes, account: FIRST_ACCOUNT + index }), packed);
      return { arrivals, message, route: await system.open(arrivals) };
    }),
  );
  try {
    const [start, more] = [performance.now(), lasting(durationMs)];
    const deliveries = await Promise.all(
      flows.map(async ({ arrivals, message, route }) => {
        const count = packed * (await pump((serial) => route.publish(message(serial)), more, window));
        for (const consumer of arrivals) await consumer.reach(count);
        await route.settle();
        // Once more, to catch an event that came again after the last one.
        for (const consumer of arrivals) await consumer.reach(count);
        return count * consumers;
      }),
    );
    return perSecond(
      deliveries.reduce((sum, count) => sum + count),
      start,
    );
  } finally {
    await Promise.all(flows.map(({ route }) => route.close()));
  }
}

/** For each event, sent alone: milliseconds until it is both confirmed and received. */
export async function latencies(system: System, durationMs: number): Promise<number[]> {
  const event = events();
  const arrivals = new Arrivals();
  const route = await system.open([arrivals]);
  try {
    const times: number[] = [];
    const roundTrip = async (serial: number): Promise<void> => {
      const start = performance.now();
      await Promise.all([route.publish(event(serial)), arrivals.reach(serial + 1)]);
      times.push(performance.now() - start);
    };
    await pump(roundTrip, lasting(durationMs), 1);
    await route.settle();
    await arrivals.reach(times.length);
    return times;
  } finally {
    await route.close();
  }
}

/** The rate of `count` things since `start`, a reading of `performance.now()`. */
export function perSecond(count: number, start: number): number {
  return (count * 1000) / (performance.now() - start);
}
