import { expect, test } from 'vitest';
import { LIMITS } from '../../../src/base/limits.js';
import { ORDER, order } from '../../support/messaging.js';
import { attach, startWatchedShop } from './watching.js';

test('field report 4: a consumer that has stopped is flagged with its age, and 1,000 polls leave no client', async () => {
  const shop = await startWatchedShop();
  await Promise.all([shop.client('stuck'), shop.client('busy')]);
  await shop.open('stuck');
  await shop.publish([order(1)]);
  const request = { group: 'desks', interval: { seconds: 60n } };
  const stream = await attach((options) => shop.monitor.watchQueueStats(request, options));
  expect(stream.first).toMatchObject({ totalQueues: 2n, stalledQueues: 0n, totalLength: 2n });

  await shop.drain('busy');
  await shop.publish([order(2, { destination: 'busy' }), order(3, { destination: 'busy' })]);
  shop.clock.advance(LIMITS.stalledMs / 2);
  await shop.events.receive({ clientId: 'busy', maxEvents: 1, acknowledge: true });
  await shop.publish([order(4, { destination: 'busy' })]);
  shop.clock.advance(LIMITS.stalledMs / 2);
  expect((await stream.next()).queues).toMatchObject([
    { name: 'stuck', length: 1n, sessions: 1, stalled: true, oldestAge: { seconds: 60n } },
    { name: 'busy', length: 2n, stalled: false },
  ]);

  for (let round = 0; round < 10; round++) {
    await Promise.all(
      Array.from({ length: 50 }, () => [
        shop.monitor.pollTraces({}),
        shop.monitor.pollActivity({ pageSize: 1 }),
      ]).flat(),
    );
  }
  expect([...shop.server.broker.clients.all()].map(({ id }) => id).sort()).toEqual(['busy', 'stuck']);
  expect(shop.server.broker.sessions.size).toBe(1);
});

test('a sample is cut to its size, and its totals are not', async () => {
  const shop = await startWatchedShop();
  await Promise.all([
    shop.client('a', { subscriptions: [{ type: ORDER, filter: 'id = 1' }] }),
    shop.client('b'),
    shop.client('c'),
  ]);
  await shop.publish([order(1), order(2)]);
  const sample = async (request: object) =>
    (await attach((options) => shop.monitor.watchQueueStats(request, options))).first;
  expect(await sample({ names: ['a', 'b'], pageSize: 1 })).toMatchObject({
    queues: [{ name: 'b' }],
    totalQueues: 2n,
    totalLength: 3n,
  });
  await expect(sample({ interval: { nanos: 1e6 } })).rejects.toThrow('at least 0.1 seconds');
});
