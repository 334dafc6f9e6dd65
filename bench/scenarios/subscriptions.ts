import { accountFilter } from '../kit/events.js';
import { ratios } from '../kit/figure.js';
import { compare, LONG_WARM_UP } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { pump, throughput } from '../kit/traffic.js';
import { createSubscriber, waybillSystem } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

const MATCHING = 10;

export const subscriptions: Scenario = {
  name: 'subscriptions',
  title: '10,000 clients with an equality filter each, of which 10 match',
  async run(bench) {
    const options = { filter: accountFilter(0) };
    const server = await WaybillServer.start(bench);
    const crowded = await waybillSystem(server, options);
    const alone = await waybillSystem(await WaybillServer.start(bench), options);

    const connection = server.connect();
    const others = bench.scaled(10_000 - MATCHING);
    const addOther = (index: number): Promise<string> => createSubscriber(connection, [accountFilter(index + 1)]);
    await pump(addOther, (made) => made < others, 200);

    const load = { durationMs: bench.scaled(1000), consumers: MATCHING };
    const contenders = [
      { name: 'The 10 alone', measure: () => throughput(alone, load) },
      { name: 'Among the others', measure: () => throughput(crowded, load) },
    ];
    const [few, many] = await compare(bench, 'deliveries/s', contenders, 5, LONG_WARM_UP);
    bench.report('Among the others, over alone', 'times', ratios(many, few), { atLeast: 0.8 });
  },
};
