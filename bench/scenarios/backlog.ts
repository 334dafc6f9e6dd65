import { setTimeout as sleep } from 'node:timers/promises';
import { median } from '../kit/figure.js';
import { diskBytes, MB, peakResidentBytes } from '../kit/footprint.js';
import { compare } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { throughput } from '../kit/traffic.js';
import { createSubscriber, waybillSystem } from '../systems/waybill.js';
import { drain, fill } from '../systems/waybill-backlog.js';
import { measureBrowsing } from '../systems/waybill-browse.js';
import { WaybillServer } from '../systems/waybill-server.js';

/** The share of the backlog's disk that may stay in use once it is drained. */
const LEFT_OVER = 0.1;

export const backlog: Scenario = {
  name: 'backlog',
  title: '5 million events in one queue, browsed, then kill -9, a restart and a drain',
  async run(bench) {
    const count = bench.scaled(5_000_000);
    const first = await WaybillServer.start(bench);
    const system = await waybillSystem(first);
    const measure = (): Promise<number> => throughput(system, { durationMs: bench.scaled(1000) });
    const [live] = await compare(bench, 'events/s', [{ name: 'Live, with no backlog', measure }]);

    const id = await createSubscriber(first.connect());
    bench.report('Filling', 'events/s', await fill(first, count));
    bench.report('Peak resident memory, filling', 'MB', peakResidentBytes(first.program.pid) / MB, { atMost: 400 });
    const full = diskBytes(first.folder);
    bench.report('Disk, full', 'MB', full / MB);

    await measureBrowsing(bench, first, { id, count }, measure);
    bench.report('Peak resident memory, browsing', 'MB', peakResidentBytes(first.program.pid) / MB, { atMost: 400 });

    await first.program.kill();
    const killed = performance.now();
    const second = await WaybillServer.start(bench, { folder: first.folder });
    bench.report('Ready after kill -9', 's', (performance.now() - killed) / 1000, { atMost: 3 });

    const draining = await drain(second, id, count);
    bench.report('Draining', 'events/s', draining);
    bench.report('Draining over live', 'times', draining / median(live), { atLeast: 1 });
    bench.report('Peak resident memory, draining', 'MB', peakResidentBytes(second.program.pid) / MB, { atMost: 400 });

    const drained = performance.now();
    while (diskBytes(second.folder) > full * LEFT_OVER && performance.now() - drained < bench.scaled(60_000))
      await sleep(250);
    bench.report('Disk, drained', 'MB', diskBytes(second.folder) / MB, { atMost: (full * LEFT_OVER) / MB });
    bench.report('Wait for that', 's', (performance.now() - drained) / 1000);
  },
};
