import { ratios } from '../kit/figure.js';
import { compare, warmUp } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { contenderOf } from '../kit/traffic.js';
import { WaybillServer } from '../systems/waybill-server.js';
import { waybillSystem } from '../systems/waybill.js';

export const objects: Scenario = {
  name: 'objects',
  title: 'Events that are published and read as objects, beside events as bytes',
  async run(bench) {
    const server = await WaybillServer.start(bench);
    const systems = [
      await waybillSystem(server, { name: 'As objects', objects: true }),
      await waybillSystem(server, { name: 'As bytes' }),
    ];
    const contenders = systems.map((system) => contenderOf(system, { durationMs: bench.scaled(1000) }));
    for (const { measure } of contenders) await warmUp(bench, measure);
    const [asObjects, asBytes] = await compare(bench, 'events/s', contenders, 7, 0);
    bench.report('Objects over bytes', 'times', ratios(asObjects, asBytes), { atLeast: 0.8 });
  },
};
