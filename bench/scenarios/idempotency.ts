import { randomUUID } from 'node:crypto';
import type { EnvelopeOptions } from '../../src/client/index.js';
import { events, TYPE } from '../kit/events.js';
import { ratios } from '../kit/figure.js';
import { MB, peakResidentBytes } from '../kit/footprint.js';
import { compare } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { contenderOf, pump } from '../kit/traffic.js';
import { defineOrders, GROUP, waybillSystem } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

/** Random keys are the worst case for a store, and the usual one. */
const anyKey = (): EnvelopeOptions => ({ idempotencyKey: randomUUID() });

export const idempotency: Scenario = {
  name: 'idempotency',
  title: 'A key on each event, with 5 million keys in the window',
  async run(bench) {
    const server = await WaybillServer.start(bench);
    await defineOrders(server);
    const publisher = await server.connect().openClient({ group: GROUP, temporary: true });
    const event = events();
    /** Nobody subscribes yet, so only the keys stay. Returns the server's peak memory. */
    async function takeKeys(count: number): Promise<number> {
      await pump(
        (serial) => publisher.publish(TYPE, event(serial), anyKey()),
        (sent) => sent < bench.scaled(count),
      );
      return peakResidentBytes(server.program.pid) / MB;
    }
    const [early, late] = [await takeKeys(2_000_000), await takeKeys(3_000_000)];
    bench.report('Peak resident memory, 2 million keys', 'MB', early);
    bench.report('Peak resident memory, 5 million keys', 'MB', late);
    bench.report('5 million over 2 million', 'times', late / early, { atMost: 1.15 });

    const systems = [
      await waybillSystem(await WaybillServer.start(bench), { name: 'Without keys' }),
      await waybillSystem(server, { name: 'With keys', envelope: anyKey }),
    ];
    const contenders = systems.map((system) => contenderOf(system, { durationMs: bench.scaled(1000) }));
    const [plain, keyed] = await compare(bench, 'events/s', contenders, 5, 4);
    bench.report('With over without', 'times', ratios(keyed, plain), { atLeast: 0.5 });
  },
};
