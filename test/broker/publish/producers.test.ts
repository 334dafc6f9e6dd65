import { create, toBinary } from '@bufbuild/protobuf';
import { expect, test } from 'vitest';
import { EventSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { batchOf, Publisher } from '../../../src/broker/publish/publisher.js';
import { idOf, order, startShop } from '../../support/messaging.js';
import { changeUnderWay } from '../fixture.js';

/** "till" has published order 1 under the sequence number 1. */
async function shopWithTill() {
  const shop = await startShop();
  await shop.client('desk');
  await shop.client('till', { group: 'tills', subscriptions: [] });
  await shop.open('till');
  const { broker } = shop.server;
  const [session] = broker.clients.get('till').sessions;
  async function send(sequence: number) {
    const batch = batchOf([toBinary(EventSchema, create(EventSchema, order(sequence)))]);
    return (await new Publisher(broker, session).publish({ ...batch, firstSequence: sequence })).outcomes[0];
  }
  await send(1);
  return { ...shop, broker, send };
}

test('a client whose destruction fails keeps its sequence number', async () => {
  const shop = await shopWithTill();
  const finish = await changeUnderWay(shop.broker, (draft) => draft.deleteClient('till'));
  await finish('fails');
  expect(await shop.send(1)).toBe(Outcome.DUPLICATE);
  await shop.send(2);
  await shop.server.restart();
  expect(shop.server.broker.producers.last('till', '')).toBe(2);
});

test('a duplicate is not queued while its client is being destroyed', async () => {
  const shop = await shopWithTill();
  const finish = await changeUnderWay(shop.broker, (draft) => draft.deleteClient('till'));
  await Promise.all([expect(shop.send(1)).rejects.toMatchObject({ reason: 'SESSION_ENDED' }), finish('succeeds')]);
  expect((await shop.drain('desk')).map(idOf)).toEqual([1]);
});

test('a client that is made again does not inherit the number of a last publish of the old one', async () => {
  const shop = await shopWithTill();
  const finish = await changeUnderWay(shop.broker, (draft) => {
    draft.deleteClient('till');
    draft.putClient({ id: 'till', group: 'tills' });
  });
  await Promise.allSettled([shop.send(2), finish('succeeds')]);
  expect(shop.broker.producers.last('till', '')).toBe(0);
  await shop.server.restart();
  expect(shop.server.broker.producers.last('till', '')).toBe(0);
});

test('a refused event that comes again behind later ones is refused again, and never passes for a duplicate', async () => {
  const shop = await startShop();
  await shop.client('desk');
  const { QUEUED, REFUSED, DUPLICATE } = Outcome;
  const bad = { ...order(0), type: 'Shop::Unknown' };
  const send = async (first: number, events: ReturnType<typeof order>[], allowPartial = true) =>
    (await shop.publish(events, { producerId: 'p', firstSequence: BigInt(first), allowPartial })).outcomes;
  expect(await send(1, [bad, order(2), bad])).toEqual([REFUSED, QUEUED, REFUSED]);
  await expect(send(4, [order(4), bad], false)).rejects.toMatchObject({ reason: 'EVENT_TYPE_NOT_FOUND' });
  expect(await send(6, [order(6), bad])).toEqual([QUEUED, REFUSED]);
  expect(await send(7, [order(7)])).toEqual([QUEUED]);
  await shop.server.restart();

  const again = [1, 2, 3, 4, 5, 6, 7].map((id) => order(id));
  expect(await send(1, again)).toEqual([REFUSED, DUPLICATE, REFUSED, REFUSED, REFUSED, DUPLICATE, DUPLICATE]);
  await expect(send(1, [order(1)], false)).rejects.toThrow('was refused before');
  expect((await shop.drain('desk')).map(idOf)).toEqual([2, 6, 7]);
});
