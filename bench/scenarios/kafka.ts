import { ratios } from '../kit/figure.js';
import { compare, warmUp } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { contenderOf } from '../kit/traffic.js';
import { Kafka } from '../systems/kafka.js';
import { WaybillServer } from '../systems/waybill-server.js';
import { waybillSystem } from '../systems/waybill.js';

/** By their names in the last line of `--json`. */
export const KAFKA_RACES = {
  single: { title: 'One consumer', load: {}, atLeast: 1.75 },
  fanout: { title: 'Ten consumers', load: { consumers: 10 }, atLeast: 1.25 },
  deep: { title: '20,000 unconfirmed', load: { window: 20_000 }, atLeast: 1 },
};

export function overKafka(title: string): string {
  return `${title}, over Kafka`;
}

export const kafka: Scenario = {
  name: 'kafka',
  title: 'Beside Kafka and its own Java client (needs a JDK and Maven)',
  async run(bench) {
    const [waybill, peer] = [await waybillSystem(await WaybillServer.start(bench)), await Kafka.start(bench)];
    for (const race of Object.values(KAFKA_RACES)) {
      const load = { durationMs: bench.scaled(1000), ...race.load };
      const [theirs, ours] = [await peer.tunedFor(load), contenderOf(waybill, load)];
      await warmUp(bench, ours.measure);
      const contenders = [ours, theirs].map(({ name, measure }) => ({ name: `${race.title}, ${name}`, measure }));
      const rates = await compare(bench, 'consumers' in load ? 'deliveries/s' : 'events/s', contenders, 7, 1);
      bench.report(overKafka(race.title), 'times', ratios(rates[0], rates[1]), { atLeast: race.atLeast });
    }
  },
};
