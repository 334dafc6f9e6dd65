import { FIRST_ACCOUNT } from '../kit/events.js';
import { ratios } from '../kit/figure.js';
import { compare, LONG_WARM_UP } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { throughput } from '../kit/traffic.js';
import { createSubscriber, waybillSystem } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

const MATCHING = 10;
const PER_CLIENT = 10;

/** The nth span of ten accounts. Every event is in span 0, which has others on both sides. */
function rangeFilter(span: number): string {
  const first = FIRST_ACCOUNT + 10 * span;
  return `account >= ${first} and account < ${first + 10}`;
}

export const ranges: Scenario = {
  name: 'ranges',
  title: '20,000 subscriptions with a range filter each, of which 10 match',
  async run(bench) {
    const options = { filter: rangeFilter(0) };
    const server = await WaybillServer.start(bench);
    const crowded = await waybillSystem(server, options);
    const alone = await waybillSystem(await WaybillServer.start(bench), options);

    const connection = server.connect();
    const spans = Array.from({ length: bench.scaled(20_000 - MATCHING) }, (_, n) => (n % 2 ? -1 : 1) * (1 + (n >> 1)));
    const made: Promise<string>[] = [];
    while (spans.length > 0) made.push(createSubscriber(connection, spans.splice(-PER_CLIENT).map(rangeFilter)));
    await Promise.all(made);

    const load = { durationMs: bench.scaled(1000), consumers: MATCHING };
    const contenders = [
      { name: 'The 10 alone', measure: () => throughput(alone, load) },
      { name: 'Among the others', measure: () => throughput(crowded, load) },
    ];
    const [few, many] = await compare(bench, 'deliveries/s', contenders, 5, LONG_WARM_UP);
    bench.report('Among the others, over alone', 'times', ratios(many, few), { atLeast: 0.5 });
  },
};
