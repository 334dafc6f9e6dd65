import { timestampMs } from '@bufbuild/protobuf/wkt';
import { expect, test } from 'vitest';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { eventType } from '../../support/event-types.js';
import { idOf, ORDER, order, REFUND, startShop } from '../../support/messaging.js';

test('an event reaches the queues whose filters match, once each, with the ids of the subscriptions', async () => {
  const shop = await startShop();
  await shop.client('oslo', {
    subscriptions: [
      { type: ORDER, filter: 'city = "Oslo"', id: 7 },
      { type: ORDER, filter: 'id > 1', id: 3 },
    ],
  });
  await shop.client('all');
  await shop.publish([order(1, {}, { city: 'Oslo' }), order(2, {}, { city: 'Oslo' }), order(0)]);
  await shop.server.restart();
  expect((await shop.drain('oslo')).map((queued) => [idOf(queued), queued.subscriptionIds])).toEqual([
    [1, [7]],
    [2, [3, 7]],
  ]);
  expect((await shop.drain('all')).map(idOf)).toEqual([1, 2, 0]);
});

test('routing follows subscriptions that change after the first event', async () => {
  const shop = await startShop();
  await shop.client('desk', { subscriptions: [{ type: ORDER, filter: 'id = 1' }] });
  await shop.publish([order(1), order(2)]);
  await shop.client('desk', { subscriptions: [{ type: 'Shop::*', filter: '_env.trackId = "t"' }] });
  await shop.publish([order(1), order(3, { trackId: 't' })]);
  expect((await shop.drain('desk')).map(idOf)).toEqual([1, 3]);
});

test('a wildcard covers only the types that the group may receive, later ones too', async () => {
  const shop = await startShop({ canSubscribe: [ORDER] });
  await shop.client('desk', { subscriptions: [{ type: '*' }] });
  await shop.publish([order(1), { ...order(2), type: REFUND }]);
  await shop.server.broker.catalog.change((draft) => {
    draft.putType(eventType('Shop::Late', 'int id'));
    draft.putGroup({ name: 'tills', canPublish: [REFUND, 'Shop::Late'] });
    draft.putGroup({ name: 'desks', canSubscribe: [ORDER, REFUND, 'Shop::Late'] });
  });
  await shop.publish([
    { ...order(3), type: REFUND },
    { ...order(4), type: 'Shop::Late' },
  ]);
  expect((await shop.drain('desk')).map(idOf)).toEqual([1, 3, 4]);
});

test("the envelope keeps the publisher's fields, and the Broker's cannot be forged", async () => {
  const shop = await startShop();
  await shop.client('desk');
  const given = {
    tag: 0,
    trackId: 'tråck',
    replyTo: 'r',
    errorsTo: 'e',
    appSequence: -1,
    appLastSequence: 9,
    orderingKey: 'k',
    headers: { traceparent: '00-1' },
  };
  const forged = {
    eventId: 'mine',
    publisher: 'boss',
    publisherIdentity: { user: 'root' },
    sequence: 5n,
    route: [{ broker: 'x' }],
  };
  const { firstEventId } = await shop.publish([order(1, { ...given, ...forged }), order(2)], {
    clientId: 'till',
    firstSequence: 40n,
  });
  const [first, second] = (await shop.drain('desk')).map(({ event }) => event!.envelope!);
  expect(first).toMatchObject({ ...given, eventId: firstEventId, publisher: 'till', sequence: 40n, route: [] });
  expect(first.publisherIdentity).toBeUndefined();
  expect(timestampMs(first.receiveTime!)).toBe(shop.clock.now());
  expect(second).toMatchObject({
    eventId: firstEventId.replace(/\d+$/, (number) => `${Number(number) + 1}`),
    sequence: 41n,
  });
});

test('a delivered event goes to its addressee and to IncludeDeliver subscriptions alone', async () => {
  const shop = await startShop();
  await shop.client('addressee', { subscriptions: [] });
  await shop.client('subscriber');
  await shop.client('auditor', { subscriptions: [{ type: ORDER, filter: '{hint:IncludeDeliver=true}' }] });
  await shop.client('deaf', { group: 'tills', subscriptions: [] });
  const { outcomes } = await shop.publish(
    ['addressee', 'deaf', 'nobody'].map((destination, id) => order(id, { destination })),
  );
  expect(outcomes).toEqual([Outcome.QUEUED, Outcome.DROPPED, Outcome.UNCLAIMED]);
  expect(['addressee', 'subscriber', 'auditor', 'deaf'].map((id) => shop.queue(id).length)).toEqual([1, 0, 1, 0]);
});

test('an event that nobody takes is shown to its publisher, counted by type, and offered to DeadLetterOnly', async () => {
  const shop = await startShop();
  await shop.client('desk', { subscriptions: [{ type: ORDER, filter: 'id = 1' }] });
  await shop.client('lost', { subscriptions: [{ type: '*', filter: '{hint:DeadLetterOnly=true}' }] });
  expect((await shop.publish([order(1), order(2)])).outcomes).toEqual([Outcome.QUEUED, Outcome.UNCLAIMED]);
  await shop.server.restart();
  expect(shop.server.broker.counters.of('type', ORDER)).toMatchObject({ published: 2, unclaimed: 1 });
  expect((await shop.drain('lost')).map((queued) => [idOf(queued), queued.deadLetter?.reason])).toEqual([
    [2, DeadLetterReason.UNCLAIMED],
  ]);
});

test('a reply goes to replyTo or else the publisher, with the tag and track id of the request', async () => {
  const shop = await startShop();
  await shop.client('server');
  for (const id of ['asker', 'proxy']) await shop.client(id, { subscriptions: [] });
  await shop.publish([order(1, { tag: 5, trackId: 't' }), order(2, { replyTo: 'proxy' })], {
    clientId: 'asker',
    group: '',
  });
  const { session, receive } = await shop.open('server');
  for (const { receipt } of await receive())
    await shop.events.reply({ session, receipt, event: order(9), acknowledge: true });
  expect((await shop.drain('asker')).map(({ event }) => event!.envelope)).toMatchObject([
    { tag: 5, trackId: 't', publisher: 'server' },
  ]);
  expect(await shop.drain('proxy')).toHaveLength(1);
  expect(shop.queue('server').length).toBe(0);
});

test.each([
  ['type', {}, { storageType: StorageType.VOLATILE }],
  ['group', { storageType: StorageType.VOLATILE }, {}],
])(
  'an event whose %s is volatile is gone after a restart, and its receipt is not used again',
  async (_, desks, type) => {
    const shop = await startShop(desks, type);
    await shop.client('desk');
    await shop.publish([order(1)]);
    expect(shop.server.broker.engine.quota.storedBytes).toBe(0);
    await shop.server.restart();
    await shop.publish([order(2)]);
    expect((await shop.drain('desk')).map((queued) => [idOf(queued), queued.receipt])).toEqual([[2, 2n]]);
  },
);
