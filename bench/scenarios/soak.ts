import { Arrivals } from '../kit/arrivals.js';
import { EVENT_BYTES, events, samplingFilter } from '../kit/events.js';
import { median } from '../kit/figure.js';
import { diskBytes, MB, residentBytes } from '../kit/footprint.js';
import type { Scenario } from '../kit/scenario.js';
import { lasting, perSecond, pump } from '../kit/traffic.js';
import { createSubscriber, waybillSystem } from '../systems/waybill.js';
import { drain } from '../systems/waybill-backlog.js';
import { WaybillServer } from '../systems/waybill-server.js';

const SAMPLES = 60;
const KEPT_ONE_IN = 1000;
/** Disk that does not grow with the queues: the store's logs, and what compaction has not yet reached. */
const DISK_CONSTANT_MB = 512;

/** The last quarter over the second. The first is left to caches that are filling. */
function drift(samples: number[]): number {
  return median(samples.slice(-SAMPLES / 4)) / median(samples.slice(SAMPLES / 4, SAMPLES / 2));
}

export const soak: Scenario = {
  name: 'soak',
  title: 'Ten minutes at full rate, with an offline queue that takes 1 event in 1,000',
  optional: true,
  async run(bench) {
    const server = await WaybillServer.start(bench);
    const [event, arrivals] = [events(), new Arrivals()];
    const route = await (await waybillSystem(server)).open([arrivals]);
    const offline = await createSubscriber(server.connect(), [samplingFilter(KEPT_ONE_IN)]);

    const [rates, memory, excessDisk]: number[][] = [[], [], []];
    let total = 0;
    while (rates.length < SAMPLES) {
      const start = performance.now();
      const count = await pump(
        (serial) => route.publish(event(total + serial)),
        lasting(bench.scaled(600_000 / SAMPLES)),
      );
      total += count;
      await arrivals.reach(total);
      rates.push(perSecond(count, start));
      memory.push(residentBytes(server.program.pid) / MB);
      excessDisk.push((diskBytes(server.folder) - (3 * EVENT_BYTES * total) / KEPT_ONE_IN) / MB);
    }
    await route.settle();
    await route.close();
    const kept = Math.ceil(total / KEPT_ONE_IN);
    await drain(server, offline, kept, new Arrivals(EVENT_BYTES, KEPT_ONE_IN));

    bench.report('Rate', 'events/s', rates);
    bench.report('Rate, last quarter over second', 'times', drift(rates), { atLeast: 0.9 });
    bench.report('Resident memory', 'MB', memory);
    bench.report('Memory, last quarter over second', 'times', drift(memory), { atMost: 1.1 });
    bench.report('Live bytes at the end', 'MB', (kept * EVENT_BYTES) / MB);
    bench.report('Most disk beyond 3 times the live bytes', 'MB', Math.max(...excessDisk), {
      atMost: DISK_CONSTANT_MB,
    });
  },
};
