import { accountFilter } from '../kit/events.js';
import { ratios } from '../kit/figure.js';
import { compare } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { combinedThroughput, type System, throughput, WINDOW } from '../kit/traffic.js';
import { waybillSystem } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

export const connections: Scenario = {
  name: 'connections',
  title: '100 publishers that each feed one of 100 consumers, on 200 connections',
  async run(bench) {
    const server = await WaybillServer.start(bench);
    const one = await waybillSystem(server);
    const pairs: System[] = [];
    while (pairs.length < Math.min(100, bench.scaled(100))) {
      pairs.push(await waybillSystem(server, { filter: accountFilter(pairs.length) }));
    }

    const load = { durationMs: bench.scaled(1000) };
    const [single, full, thin] = await compare(bench, 'events/s', [
      { name: 'One pair', measure: () => throughput(one, load) },
      { name: 'All pairs, 1,000 unconfirmed each', measure: () => combinedThroughput(pairs, load) },
      {
        name: 'All pairs, 10 unconfirmed each',
        measure: () => combinedThroughput(pairs, { ...load, window: WINDOW / 100 }),
      },
    ]);
    bench.report('1,000 each, over one pair', 'times', ratios(full, single), { atLeast: 0.5 });
    bench.report('10 each, over one pair', 'times', ratios(thin, single), { atLeast: 0.4 });
  },
};
