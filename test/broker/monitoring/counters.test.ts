import { expect, test } from 'vitest';
import { eventType } from '../../support/event-types.js';
import { ORDER, order, startShop } from '../../support/messaging.js';
import { changeUnderWay } from '../fixture.js';

test('a type and a client whose destruction fails go on counting', async () => {
  const shop = await startShop();
  await shop.client('desk');
  await shop.publish([order(1)]);
  const finish = await changeUnderWay(shop.server.broker, (draft) => {
    draft.deleteType(ORDER);
    draft.deleteClient('desk');
  });
  await finish('fails');
  await shop.publish([order(2)]);
  await shop.server.restart();
  const { counters } = shop.server.broker;
  expect([counters.of('type', ORDER).published, counters.of('client', 'desk').queued]).toEqual([2, 2]);
});

test('a type that is made again has none of the counts from while the old one was being destroyed', async () => {
  const shop = await startShop();
  const finish = await changeUnderWay(shop.server.broker, (draft) => draft.deleteType(ORDER));
  shop.server.broker.counters.of('type', ORDER).edit().published++;
  shop.clock.advance(5000);
  await finish('succeeds');
  await shop.server.broker.catalog.change((draft) => draft.putType(eventType(ORDER, 'int id')));
  await shop.server.restart();
  expect(shop.server.broker.counters.of('type', ORDER).published).toBe(0);
});

test('counts whose saving fails are saved later', async () => {
  const shop = await startShop();
  await shop.publish([order(1)]);
  const finish = await changeUnderWay(shop.server.broker, (draft) => draft.putGroup({ name: 'other' }));
  shop.clock.advance(5000);
  await finish('fails');
  await shop.server.restart();
  expect(shop.server.broker.counters.of('type', ORDER).published).toBe(1);
});
