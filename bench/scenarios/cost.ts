import { processorMs } from '../kit/footprint.js';
import { ratios } from '../kit/figure.js';
import { CHECKOUT } from '../kit/program.js';
import { buildRelease, release } from '../kit/releases.js';
import { interleave, LONG_WARM_UP } from '../kit/rounds.js';
import type { Bench, Scenario } from '../kit/scenario.js';
import { type System, throughput } from '../kit/traffic.js';
import { waybillSystem } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

/** Two processes of one build differ by a few percent, by what the compiler happens to make of each. */
const PAIRS_OF_SERVERS = 3;
const ROUNDS = 5;

export const cost: Scenario = {
  name: 'cost',
  title: "The server's processor time for each event, beside that of 0.1.0",
  async run(bench) {
    const baseline = release('0.1.0');
    buildRelease(baseline, CHECKOUT);
    for (const consumers of [1, 10]) {
      const [before, today]: number[][] = [[], []];
      for (let pair = 0; pair < PAIRS_OF_SERVERS; pair++) {
        const servers = [await WaybillServer.start(bench, { root: baseline.root }), await WaybillServer.start(bench)];
        const measure = (server: WaybillServer): Promise<number> => microsecondsPerEvent(bench, server, consumers);
        const samples = await interleave(servers, measure, ROUNDS, LONG_WARM_UP);
        before.push(...samples[0]);
        today.push(...samples[1]);
        for (const { program } of servers) await program.kill();
      }
      const load = consumers === 1 ? 'One consumer' : 'Ten consumers';
      bench.report(`${load}, 0.1.0`, 'µs', before);
      bench.report(`${load}, today`, 'µs', today);
      bench.report(`${load}, over 0.1.0`, 'times', ratios(today, before), { atMost: 1.05 });
    }
  },
};

async function microsecondsPerEvent(bench: Bench, server: WaybillServer, consumers: number): Promise<number> {
  const waybill = await waybillSystem(server);
  let events = 0;
  const counted: System = {
    name: waybill.name,
    async open(arrivals) {
      const route = await waybill.open(arrivals);
      return { ...route, publish: (message) => (events++, route.publish(message)) };
    },
  };
  const startMs = processorMs(server.program.pid);
  await throughput(counted, { durationMs: bench.scaled(1000), consumers });
  return (1000 * (processorMs(server.program.pid) - startMs)) / events;
}
