import { KiB } from '../../src/base/limits.js';
import { median, ratios, type Target } from '../kit/figure.js';
import { compare, LONG_WARM_UP, warmUp } from '../kit/rounds.js';
import type { Bench, Scenario } from '../kit/scenario.js';
import { contenderOf, type Load, WINDOW } from '../kit/traffic.js';
import { Kafka } from '../systems/kafka.js';
import { startPeers } from '../systems/peers.js';
import { waybillSystem } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

export const OVER_FASTEST_PEER = 'Waybill over the fastest peer';

interface Race {
  load: Load;
  /** The peers' load, if it differs. */
  peerLoad?: Load;
  withKafka?: boolean;
  target?: Target;
}

async function race(bench: Bench, { load, peerLoad = load, withKafka, target }: Race): Promise<void> {
  // A quick run has a minute in all.
  const { quick } = bench.settings;
  const waybill = await waybillSystem(await WaybillServer.start(bench));
  const peers = await startPeers(bench);
  const contenders = [contenderOf(waybill, load), ...peers.map((peer) => contenderOf(peer, peerLoad))];
  if (!quick) for (const { measure } of contenders) await warmUp(bench, measure);
  if (!quick && withKafka) contenders.push(await (await Kafka.start(bench)).tunedFor(peerLoad));
  const unit = load.consumers ? 'deliveries/s' : 'events/s';
  const [ours, ...theirs] = await compare(bench, unit, contenders, quick ? 3 : 5, quick ? LONG_WARM_UP : 1);
  const [fastest] = theirs.sort((a, b) => median(b) - median(a));
  bench.report(OVER_FASTEST_PEER, 'times', ratios(ours, fastest), target);
}

function headline(bench: Bench, load: Partial<Load>, atLeast: number): Promise<void> {
  return race(bench, { load: { durationMs: bench.scaled(1000), ...load }, target: { atLeast } });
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
  run(bench) {
    const load = { durationMs: bench.scaled(500), eventBytes: 64 * KiB };
    return race(bench, { load, withKafka: true, target: { atLeast: 1 } });
  },
};

export const slowDisk: Scenario = {
  name: 'slow-disk',
  title: 'One publisher and one consumer, where every sync takes 2 ms longer (needs strace)',
  run(bench) {
    bench.syncDelayMs = 2;
    return race(bench, { load: { durationMs: bench.scaled(1000) }, withKafka: true, target: { atLeast: 1.5 } });
  },
};

export const packed: Scenario = {
  name: 'packed',
  title: 'The peers with 100 events packed into each message, and Waybill with one',
  run(bench) {
    const load = { durationMs: bench.scaled(700) };
    return race(bench, { load, peerLoad: { ...load, packed: 100, window: WINDOW / 100 } });
  },
};
