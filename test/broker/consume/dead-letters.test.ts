import { expect, test } from 'vitest';
import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { order, startShop } from '../../support/messaging.js';
import { changeUnderWay } from '../fixture.js';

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

test('a volatile dead-letter client takes no stored event while the quota for memory is used up', async () => {
  const shop = await startShop({ deadLetterClient: 'morgue' });
  await shop.server.broker.catalog.change((draft) =>
    draft.putGroup({ name: 'ghosts', storageType: StorageType.VOLATILE }),
  );
  await shop.client('desk');
  await shop.client('morgue', { group: 'ghosts', subscriptions: [] });
  const update = { settings: { maxVolatileBytes: 100_000n }, updateMask: { paths: ['max_volatile_bytes'] } };
  await shop.server.service(BrokerService).updateBroker(update);
  await shop.publish([order(1, {}, { note: 'x'.repeat(100_000) }), order(2)]);
  const { session, receive } = await shop.open('desk');
  await receive();
  const reject = (receipt: bigint) =>
    shop.events.giveBack({
      session,
      giveBack: { receipts: [receipt], fate: { case: 'deadLetterReason', value: 'bad' } },
    });
  await reject(1n);
  await expect(reject(2n)).rejects.toThrow('room in memory');

  const morgue = await shop.open('morgue');
  await morgue.acknowledge((await morgue.receive())[0].receipt);
  await reject(2n);
  expect(await morgue.ids()).toEqual([2]);
});
