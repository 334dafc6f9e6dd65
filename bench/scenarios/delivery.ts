import { setTimeout as sleep } from 'node:timers/promises';
import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { orderingHash } from '../../src/base/ordering-hash.js';
import type { EnvelopeOptions } from '../../src/client/index.js';
import type { Arrivals } from '../kit/arrivals.js';
import { events, serialOf, TYPE } from '../kit/events.js';
import { median, ratios } from '../kit/figure.js';
import { MB, peakResidentBytes } from '../kit/footprint.js';
import { compare, LONG_WARM_UP } from '../kit/rounds.js';
import type { Bench, Scenario } from '../kit/scenario.js';
import { lasting, latencies, pump, throughput } from '../kit/traffic.js';
import { GROUP } from '../systems/waybill.js';
import { fillQueue, openQueue, serverWithQueue, throughQueue } from '../systems/waybill-queue.js';
import { WaybillServer } from '../systems/waybill-server.js';

const BACKLOG = 1_000_000;
const KEYS = 5000;
const ROUNDS = 5;
const HOUR_MS = 3_600_000;
const ENVELOPES = Array.from({ length: KEYS }, (_, index) => ({ orderingKey: `customer-${index}` }));

const keyed = (serial: number): EnvelopeOptions => ENVELOPES[serial % KEYS];

/**
 * Compares keyed traffic behind a backlog with the same on a second, empty server, before and after a kill -9. The rate
 * leaves out the first walk over the backlog, which is reported by itself.
 *
 * @param block Makes the backlog wait. It runs again after the restart.
 */
async function behind(
  bench: Bench,
  envelopeOf: (serial: number) => EnvelopeOptions,
  block: (server: WaybillServer, count: number, restarted: boolean) => Promise<void>,
): Promise<void> {
  const count = bench.scaled(BACKLOG);
  const usual = throughQueue('Usual', await serverWithQueue(bench), keyed);
  let server = await serverWithQueue(bench);
  await fillQueue(server, count, envelopeOf);
  for (const when of ['', ', restarted']) {
    if (when) {
      // Delays reach the disk within a second, which the rounds before have taken only at full size.
      await sleep(1500);
      await server.program.kill();
      server = await WaybillServer.start(bench, { folder: server.folder });
    }
    await block(server, count, when !== '');
    const blocked = throughQueue('Behind the backlog', server, keyed);
    bench.report(`The first event behind it${when}`, 'ms', (await latencies(blocked, 0))[0]);
    const contenders = [usual, blocked].map((system) => ({
      name: system.name + when,
      measure: () => throughput(system, { durationMs: bench.scaled(1000) }),
    }));
    const rates = await compare(bench, 'events/s', contenders, ROUNDS, LONG_WARM_UP);
    bench.report(`Over the usual rate${when}`, 'times', ratios(rates[1], rates[0]), { atLeast: 0.8 });
    bench.report(`Peak resident memory${when}`, 'MB', peakResidentBytes(server.program.pid) / MB, { atMost: 400 });
  }
}

export const heldKey: Scenario = {
  name: 'held-key',
  title: 'Other events behind a million of one key that a session holds',
  run: (bench) =>
    behind(
      bench,
      () => ({ orderingKey: 'held' }),
      async (server) => void (await (await openQueue(server)).receive({ waitMs: 1000 })),
    ),
};

export const delayed: Scenario = {
  name: 'delayed',
  title: 'Other events behind a million that are delayed, each with a key of its own',
  run: (bench) =>
    behind(bench, ownKeys(), async (server, count, restarted) => {
      if (!restarted) await delayAll(server, count);
    }),
};

/** Keys that share their hash with no other. One that did would wait for that other, and the round with it. */
function ownKeys(): () => EnvelopeOptions {
  const hashOf = (key: string): number => orderingHash(Buffer.from(key));
  const taken = new Set(ENVELOPES.map(({ orderingKey }) => hashOf(orderingKey)));
  let serial = 0;
  return () => {
    for (;;) {
      const [orderingKey, before] = [`delayed-${serial++}`, taken.size];
      if (taken.add(hashOf(orderingKey)).size > before) return { orderingKey };
    }
  };
}

async function delayAll(server: WaybillServer, count: number): Promise<void> {
  const client = await openQueue(server);
  const service = server.connect().service(EventService);
  for (let left = count; left > 0;) {
    const receipts = (await client.receive({ max: 10_000, waitMs: 1000 })).map(({ receipt }) => receipt);
    const fate = { case: 'delay', value: durationFromMs(HOUR_MS) } as const;
    await service.giveBack({ session: client.sessionToken, giveBack: { receipts, fate } });
    left -= receipts.length;
  }
  await client.close();
}

export const urgent: Scenario = {
  name: 'urgent',
  title: 'An event of priority 9, while a consumer works through a million of priority 4',
  async run(bench) {
    const [idle, busy] = [await urgentLatency(bench, 0), await urgentLatency(bench, bench.scaled(BACKLOG))];
    const contenders = [
      { name: 'Through an empty queue, p50', measure: idle },
      { name: 'Past the backlog, p50', measure: busy },
    ];
    const times = await compare(bench, 'ms', contenders, ROUNDS, LONG_WARM_UP);
    bench.report('Over the idle latency', 'times', ratios(times[1], times[0]), { atMost: 10 });
  },
};

/** Returns what measures a round. The consumer fetches 10 ahead, and spends a millisecond on each batch of the backlog. */
async function urgentLatency(bench: Bench, backlog: number): Promise<() => Promise<number>> {
  const server = await serverWithQueue(bench, { priorities: true });
  await fillQueue(server, backlog, () => undefined);
  const [reader, publisher] = [await openQueue(server), await server.connect().openClient({ group: GROUP })];
  const event = events()(0);
  return async () => {
    const consumer = reader.consume({ prefetch: 10 });
    let arrived = (): void => {};
    const reading = (async () => {
      for await (const batch of consumer.batches()) {
        for (const each of batch) each.ack();
        if (batch.some(({ envelope }) => envelope.priority === 9)) arrived();
        else await sleep(1);
      }
    })();
    const times: number[] = [];
    const roundTrip = async (): Promise<void> => {
      const start = performance.now();
      const arrival = new Promise<void>((resolve) => (arrived = resolve));
      await Promise.all([publisher.publish(TYPE, event, { priority: 9 }), Promise.race([arrival, reading])]);
      times.push(performance.now() - start);
    };
    await pump(roundTrip, lasting(bench.scaled(1000)), 1);
    await consumer.close();
    return median(times);
  };
}

export const handlers: Scenario = {
  name: 'handlers',
  title: 'handle() with 5,000 keys and a handler that does nothing, beside consume()',
  async run(bench) {
    const server = await serverWithQueue(bench);
    const withLoop = async (arrivals: Arrivals): Promise<() => Promise<void>> => {
      const client = await openQueue(server);
      const read = async (): Promise<void> => {
        for await (const event of client.consume()) {
          event.ack();
          arrivals.take(event.payload);
        }
      };
      read().catch((error) => arrivals.fail(error));
      return () => client.close();
    };
    const withHandlers = (concurrency: number) => async (arrivals: Arrivals) => {
      const client = await openQueue(server);
      // Keys may pass each other, so each event is checked against the last of its own key.
      const next = Array.from({ length: KEYS }, (_, index) => index);
      const handler = ({ payload }: { payload: Buffer }): void => {
        const serial = serialOf(payload);
        if (serial !== next[serial % KEYS]) arrivals.fail(new Error(`Event ${serial} is out of its key's order.`));
        next[serial % KEYS] += KEYS;
        arrivals.countOne();
      };
      client.handle(handler, { concurrency }).catch((error) => arrivals.fail(error));
      return () => client.close();
    };
    const systems = [
      throughQueue('consume()', server, keyed, withLoop),
      throughQueue('handle(), one at a time', server, keyed, withHandlers(1)),
      throughQueue('handle(), 100 at a time', server, keyed, withHandlers(100)),
    ];
    const contenders = systems.map((system) => ({
      name: system.name,
      measure: () => throughput(system, { durationMs: bench.scaled(1000) }),
    }));
    const [loop, ...rates] = await compare(bench, 'events/s', contenders, ROUNDS, LONG_WARM_UP);
    rates.forEach((rate, index) =>
      bench.report(`${systems[index + 1].name}, over consume()`, 'times', ratios(rate, loop), { atLeast: 0.7 }),
    );
  },
};
