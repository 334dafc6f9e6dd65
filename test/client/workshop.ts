import { onTestFinished } from 'vitest';
import { connect, type WaybillClient } from '../../src/client/index.js';
import { dial } from '../../src/transport/channel.js';
import { systemEnvironment } from '../../src/transport/system-environment.js';
import { FakeClock } from '../support/fake-clock.js';
import { openShop, ORDER, upTo } from '../support/shop.js';

/** A shop whose server and consumers share one fake clock, with the client `morgue` for dead letters. */
export async function openWorkshop(retry: object = {}) {
  const clock = new FakeClock();
  const shop = await openShop({ retry, deadLetterClient: 'morgue' }, { clock });
  await shop.clients.createClient({ client: { id: 'morgue', group: 'shop' } });
  const workers = connect(dial(shop.server.address, {}, { ...systemEnvironment, clock }));
  onTestFinished(() => workers.close());
  const opened: WaybillClient[] = [];
  return {
    ...shop,
    clock,
    async open(id = 'billing') {
      const client = await workers.openClient({ id });
      opened.push(client);
      return client;
    },
    publish: (count: number, keyOf: (n: number) => string, from = 0) =>
      Promise.all(
        upTo(count).map((at) => shop.till.publish(ORDER, { n: from + at }, { orderingKey: keyOf(from + at) })),
      ),
    /** Lets time pass in steps, after each of which the consumers' requests have their answers. */
    async pass(ms: number) {
      for (let left = ms; left > 0; left -= 100) {
        clock.advance(Math.min(left, 100));
        for (const client of opened) await client.flush();
      }
    },
    async failures() {
      const counts: number[] = [];
      for await (const entries of shop.server.broker.clients.get('billing').queue.scan())
        counts.push(...entries.map((entry) => entry.failures));
      return counts;
    },
  };
}
