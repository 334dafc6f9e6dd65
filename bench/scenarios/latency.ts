import { percentile, ratios } from '../kit/figure.js';
import { interleave, warmUp } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { latencies } from '../kit/traffic.js';
import { startPeers } from '../systems/peers.js';
import { waybillSystem } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

/** A second has under a thousand events, whose p99 would rest on a handful. */
const ROUND_MS = 3000;

export const latency: Scenario = {
  name: 'latency',
  title: 'One event at a time, until it is confirmed and received',
  async run(bench) {
    const systems = [await waybillSystem(await WaybillServer.start(bench)), ...(await startPeers(bench))];
    for (const system of systems) await warmUp(bench, async () => (await latencies(system, bench.scaled(1000))).length);
    const times = await interleave(systems, (system) => latencies(system, bench.scaled(ROUND_MS)), 5, 0);
    const [redis, rabbit] = ['Redis', 'RabbitMQ'].map((peer) => systems.findIndex(({ name }) => name.startsWith(peer)));
    for (const percent of [50, 99]) {
      const figures = times.map((rounds) => rounds.map((round) => percentile(round, percent)));
      systems.forEach(({ name }, index) => bench.report(`${name}, p${percent}`, 'ms', figures[index]));
      if (percent === 50)
        bench.report('Waybill over Redis, p50', 'times', ratios(figures[0], figures[redis]), { atMost: 1 });
      if (rabbit < 0) continue;
      bench.report(`Waybill over RabbitMQ, p${percent}`, 'times', ratios(figures[0], figures[rabbit]), { atMost: 1 });
    }
  },
};
