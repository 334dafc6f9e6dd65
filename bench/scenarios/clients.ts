import { join } from 'node:path';
import { runnerImport } from 'vite';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import type { Language } from '../../test/clients/language.js';
import { Driver } from '../kit/driver.js';
import { ratios } from '../kit/figure.js';
import { CHECKOUT } from '../kit/program.js';
import { compare, LONG_WARM_UP } from '../kit/rounds.js';
import type { Scenario } from '../kit/scenario.js';
import { WaybillServer } from '../systems/waybill-server.js';

const TARGETS: Record<string, number> = { Go: 1, Java: 0.8, Python: 0.2 };
const ORDERS = 50_000;
const KEYS = 1000;
const CONCURRENCY = 16;
const ROUNDS = 7;

/** One process publishes orders as its generated class, and handles them, each on a connection of its own. */
export const clients: Scenario = {
  name: 'clients',
  title: "Each language's client, publishing and handling, over the TypeScript SDK (needs their toolchains)",
  async run(bench) {
    const { module } = await runnerImport<{ LANGUAGES: Language[] }>(join(CHECKOUT, 'test/clients/languages.ts'));
    const languages = module.LANGUAGES;
    if (languages[0].name !== 'TypeScript') throw new Error('WAYBILL_CLIENTS must include typescript.');
    for (const language of languages) await language.build();
    const server = await WaybillServer.start(bench, { args: ['--config', join(CHECKOUT, 'examples/orders.adl')] });
    const admin = server.connect().service(ClientService);
    const count = bench.scaled(ORDERS);

    async function rateOf(driver: Driver): Promise<number> {
      const subscriptions = [{ type: 'Store::Order' }];
      const till = driver.send('open', { server: server.address, group: 'checkouts' });
      const worker = driver.send('open', {
        server: server.address,
        clientId: 'warehouse',
        group: 'warehouses',
        subscriptions,
      });
      await Promise.all([till, worker]);
      const startMs = performance.now();
      await Promise.all([
        driver.send('drain', { client: worker.id, count, concurrency: CONCURRENCY }),
        driver.send('flood', { client: till.id, count, keys: KEYS }),
      ]);
      // Closing waits for the last acknowledgements.
      await driver.send('close', { client: worker.id });
      const seconds = (performance.now() - startMs) / 1000;
      await driver.send('close', { client: till.id });
      const { stats } = await admin.getClientStats({ clientId: 'warehouse' });
      const acknowledged = Number(stats?.acknowledged?.count);
      if (acknowledged !== count) throw new Error(`${acknowledged} of ${count} orders were acknowledged.`);
      await admin.deleteClient({ clientId: 'warehouse' });
      return count / seconds;
    }

    const contenders = languages.map((language) => {
      const driver = new Driver(language.driver());
      bench.defer(() => driver.stop());
      return { name: language.name, measure: () => rateOf(driver) };
    });
    const [typescript, ...others] = await compare(bench, 'events/s', contenders, ROUNDS, LONG_WARM_UP);
    others.forEach((rates, index) => {
      const { name } = languages[index + 1];
      bench.report(`${name} over TypeScript`, 'times', ratios(rates, typescript), { atLeast: TARGETS[name] });
    });
  },
};
