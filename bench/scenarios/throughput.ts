import { KiB } from '../../src/base/limits.js';
import { median, ratios, type Target } from '../kit/figure.js';
import { compare, LONG_WARM_UP } from '../kit/rounds.js';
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
  warmUps?: number;
  target?: Target;
}

async function race(bench: Bench, { load, peerLoad = load, rounds, warmUps, target }: Race): Promise<void> {
  const waybill = await waybillSystem(await WaybillServer.start(bench));
  const contenders = [waybill, ...(await startPeers(bench))].map((system) => ({
    name: system.name,
    measure: () => throughput(system, system === waybill ? load : peerLoad),
  }));
  const unit = load.consumers ? 'deliveries/s' : 'events/s';
  const [ours, ...theirs] = await compare(bench, unit, contenders, rounds, warmUps);
  const [fastest] = theirs.sort((a, b) => median(b) - median(a));
  bench.report(OVER_FASTEST_PEER, 'times', ratios(ours, fastest), target);
}

function headline(bench: Bench, load: Partial<Load>, atLeast: number): Promise<void> {
  // A quick run has a minute in all.
  const rounds = bench.settings.quick ? 3 : 5;
  return race(bench, {
    load: { durationMs: bench.scaled(1000), ...load },
    rounds,
    warmUps: LONG_WARM_UP,
    target: { atLeast },
  });
}

export const single: Scenario = {
  name: 'single',
  title: 'One publisher and one consumer',
  run: (bench) => headline(bench, {}, 2),
};

export const fanout: Scenario = {
  name: 'fanout',
  title: 'One publisher and ten consumers that each get every event',
  run: (bench) => headline(bench, { consumers: 10 }, 2.5),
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
