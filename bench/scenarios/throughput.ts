import { KiB } from '../../src/limits.js';
import { median, ratios, type Target } from '../kit/figure.js';
import { compare } from '../kit/rounds.js';
import type { Bench, Scenario } from '../kit/scenario.js';
import { type Load, throughput, WINDOW } from '../kit/traffic.js';
import { startPeers } from '../systems/peers.js';
import { waybillSystem } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

export const OVER_FASTEST_PEER = 'Waybill over the fastest peer';

interface Race {
  load: Load;
  /** The peers' load, if it differs. */
  peerLoad?: Load;
  rounds?: number;
  target?: Target;
}

async function race(bench: Bench, { load, peerLoad = load, rounds, target }: Race): Promise<void> {
  const waybill = await waybillSystem(await WaybillServer.start(bench));
  const contenders = [waybill, ...(await startPeers(bench))].map((system) => ({
    name: system.name,
    measure: () => throughput(system, system === waybill ? load : peerLoad),
  }));
  const [ours, ...theirs] = await compare(bench, load.consumers ? 'deliveries/s' : 'events/s', contenders, rounds);
  const [fastest] = theirs.sort((a, b) => median(b) - median(a));
  bench.report(OVER_FASTEST_PEER, 'times', ratios(ours, fastest), target);
}

export const single: Scenario = {
  name: 'single',
  title: 'One publisher and one consumer',
  run: (bench) => race(bench, { load: { durationMs: bench.scaled(1000) }, rounds: 5, target: { atLeast: 2 } }),
};

export const fanout: Scenario = {
  name: 'fanout',
  title: 'One publisher and ten consumers that each get every event',
  run: (bench) =>
    race(bench, { load: { durationMs: bench.scaled(1000), consumers: 10 }, rounds: 5, target: { atLeast: 2.5 } }),
};

export const large: Scenario = {
  name: 'large',
  title: 'Events of 64 KiB',
  run: (bench) => race(bench, { load: { durationMs: bench.scaled(500), eventBytes: 64 * KiB } }),
};

export const packed: Scenario = {
  name: 'packed',
  title: 'The peers with 100 events packed into each message, and Waybill with one',
  run(bench) {
    const load = { durationMs: bench.scaled(700) };
    return race(bench, { load, peerLoad: { ...load, packed: 100, window: WINDOW / 100 } });
  },
};
