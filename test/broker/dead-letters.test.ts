import { expect, test } from 'vitest';
import { order, startShop } from '../support/messaging.js';
import { changeUnderWay } from './fixture.js';

test('an event stays in its queue while the dead-letter client is being destroyed', async () => {
  const shop = await startShop({ deadLetterClient: 'morgue', retry: { maxDeliveries: 1 } });
  await shop.client('desk');
  await shop.client('morgue', { subscriptions: [] });
  await shop.publish([order(1)]);
  const { session, receive, ids } = await shop.open('desk');
  await receive();
  const finish = await changeUnderWay(shop.server.broker, (draft) => draft.deleteClient('morgue'));
  const givingBack = shop.events.giveBack({ session, giveBack: { receipts: [1n] } });
  await expect.poll(() => shop.queue('desk').leases.count).toBe(0);
  await Promise.all([finish('succeeds'), givingBack]);
  expect(await ids()).toEqual([1]);
});
