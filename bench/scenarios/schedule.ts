import { setTimeout as sleep } from 'node:timers/promises';
import type { EnvelopeOptions } from '../../src/client/index.js';
import { Arrivals } from '../kit/arrivals.js';
import { events, TYPE } from '../kit/events.js';
import { ratios } from '../kit/figure.js';
import { MB, peakResidentBytes } from '../kit/footprint.js';
import { compare } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { contenderOf, perSecond, pump } from '../kit/traffic.js';
import {
  consume,
  createSubscriber,
  defineOrders,
  destroySubscribers,
  GROUP,
  waybillSystem,
} from '../systems/waybill.js';
import { type Endpoint, WaybillServer } from '../systems/waybill-server.js';

const DAY_MS = 86_400_000;

/** Schedules a number of events, and returns the rate. */
async function scheduleAll(endpoint: Endpoint, count: number, envelope: () => EnvelopeOptions): Promise<number> {
  const connection = endpoint.connect();
  const publisher = await connection.openClient({ group: GROUP, temporary: true });
  const [event, start] = [events(), performance.now()];
  const publish = async (serial: number): Promise<void> => {
    const { outcome } = await publisher.publish(TYPE, event(serial), envelope());
    if (outcome !== 'scheduled') throw new Error(`Event ${serial} was ${outcome}, since its time had come already.`);
  };
  await pump(publish, (sent) => sent < count);
  const rate = perSecond(count, start);
  await connection.close();
  return rate;
}

export const schedule: Scenario = {
  name: 'schedule',
  title: '2 million events scheduled in random order, then kill -9, a restart and live traffic',
  async run(bench) {
    const first = await WaybillServer.start(bench);
    await defineOrders(first);
    const anyDay = (): EnvelopeOptions => ({ delayMs: DAY_MS * (1 + 30 * Math.random()) });
    bench.report('Scheduling', 'events/s', await scheduleAll(first, bench.scaled(2_000_000), anyDay));
    bench.report('Peak resident memory', 'MB', peakResidentBytes(first.program.pid) / MB, { atMost: 400 });

    await first.program.kill();
    const killed = performance.now();
    const full = await WaybillServer.start(bench, { folder: first.folder });
    bench.report('Ready after kill -9', 's', (performance.now() - killed) / 1000, { atMost: 3 });

    const systems = [
      await waybillSystem(await WaybillServer.start(bench), { name: 'Live, with an empty schedule' }),
      await waybillSystem(full, { name: 'Live, with the full one' }),
    ];
    const contenders = systems.map((system) => contenderOf(system, { durationMs: bench.scaled(1000) }));
    const [without, beside] = await compare(bench, 'events/s', contenders, 7, 4);
    bench.report('Full over empty', 'times', ratios(beside, without), { atLeast: 0.9 });
  },
};

export const burst: Scenario = {
  name: 'burst',
  title: '100,000 events due at one moment, from then until all are acknowledged',
  async run(bench) {
    const server = await WaybillServer.start(bench);
    const count = bench.scaled(100_000);
    const live = contenderOf(await waybillSystem(server, { name: 'Live' }), { durationMs: bench.scaled(1000) });
    async function measure(): Promise<number> {
      const [connection, arrivals] = [server.connect(), new Arrivals()];
      const id = await createSubscriber(connection);
      const stop = await consume(connection, id, arrivals);
      const deliverAt = new Date(Date.now() + 1000 + count / 25);
      await scheduleAll(server, count, () => ({ deliverAt }));
      const start = performance.now() + deliverAt.getTime() - Date.now();
      await sleep(start - performance.now());
      await arrivals.reach(count);
      await stop();
      const rate = perSecond(count, start);
      await connection.close();
      await destroySubscribers(server, [id]);
      return rate;
    }
    const [lives, bursts] = await compare(bench, 'events/s', [live, { name: 'Due at one moment', measure }]);
    bench.report('Due over live', 'times', ratios(bursts, lives), { atLeast: 0.5 });
  },
};
