import { expect, test } from 'vitest';
import { ChangeService } from '../../../gen/ts/waybill/v1/change_service_pb.js';
import { ClientGroupService } from '../../../gen/ts/waybill/v1/client_group_service_pb.js';
import { EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import { EventService } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { TransactionService } from '../../../gen/ts/waybill/v1/transaction_service_pb.js';
import { startTerritory } from '../../federation/site.js';
import { idOf, ORDER, order, REFUND, startShop } from '../../support/messaging.js';

const ranked = (...priorities: (number | undefined)[]) =>
  priorities.map((priority, index) => order(index + 1, { priority }));

test('the highest priority goes first where the group says so, also after a restart, and browsing keeps queue order', async () => {
  const shop = await startShop({ priorities: true });
  await Promise.all([shop.client('desk'), shop.client('plain', { group: 'desks' })]);
  await shop.publish(ranked(0, undefined, 9, 4, 9));
  await shop.server.restart();
  const { page } = await shop.server.service(QueueService).browseQueue({ queue: 'desk', format: EventFormat.FIELDS });
  expect(page!.events.map(({ queued }) => queued!.event!.envelope!.priority)).toEqual([0, undefined, 9, 4, 9]);
  expect((await shop.drain('desk')).map(idOf)).toEqual([3, 5, 2, 4, 1]);

  const types = [ORDER, REFUND];
  const clientGroups = [{ name: 'desks', canPublish: types, canSubscribe: types }];
  await shop.server.service(ChangeService).changeDefinitions({ clientGroups });
  const plain = await shop.open('plain');
  expect(await plain.ids(1)).toEqual([3]);
  await shop.server
    .service(ChangeService)
    .changeDefinitions({ clientGroups: [{ ...clientGroups[0], priorities: false }] });
  expect(await plain.ids()).toEqual([1, 2, 4, 5]);
});

test('a key is with one session at a time, whatever the priorities of its events', async () => {
  const shop = await startShop({ priorities: true });
  await shop.client('pool', { shared: true });
  const [first, second] = [await shop.open('pool'), await shop.open('pool')];
  await shop.publish([order(1, { orderingKey: 'a' }), order(2, { orderingKey: 'a' })]);
  expect(await first.ids(1)).toEqual([1]);
  await shop.publish([order(3, { orderingKey: 'a', priority: 9 })]);
  expect(await second.ids()).toEqual([]);
  await first.acknowledge(1n);
  expect(await second.ids()).toEqual([3, 2]);
});

test('a priority above 9 is refused by name', async () => {
  await expect((await startShop()).publish(ranked(10))).rejects.toMatchObject({
    reason: 'INVALID_EVENT',
    metadata: { field: 'envelope.priority' },
  });
});

test('a priority lasts through a prepared transaction, a replacement and the dead letters', async () => {
  const shop = await startShop({ priorities: true, deadLetterClient: 'morgue' });
  await Promise.all([shop.client('desk'), shop.client('morgue', { subscriptions: [] })]);
  const { session, receive } = await shop.open('desk');
  const transactions = shop.server.service(TransactionService);
  const named = { session, transactionId: (await transactions.beginTransaction({ session })).transaction!.id };
  await transactions.addToTransaction({ ...named, events: ranked(1, 8, 5) });
  await transactions.prepareTransaction(named);
  await transactions.commitTransaction(named);
  const replacements = [{ receipt: 2n, event: order(20) }];
  await shop.server.service(QueueService).replaceEvents({ queue: 'desk', replacements });
  expect((await receive()).map(idOf)).toEqual([20, 3, 1]);
  const fate = { case: 'deadLetterReason', value: 'no' } as const;
  await shop.events.giveBack({ session, giveBack: { receipts: [1n, 2n, 3n], fate } });
  expect((await shop.drain('morgue')).map(idOf)).toEqual([20, 3, 1]);
});

test('events cross a link in the order of their publishing, and keep their priorities', async () => {
  const [a, b] = await startTerritory('Europe', ['A', 'B']);
  await b.subscribe('desk');
  const { group, queue } = b.server.broker.clients.get('desk');
  const change = { clientGroup: { name: group.name, priorities: true }, updateMask: { paths: ['priorities'] } };
  await a.server.service(ClientGroupService).updateClientGroup(change);
  const publish = async (...priorities: number[]) =>
    (await a.server.service(EventService).publish({ group: group.name, events: ranked(...priorities) })).result!;
  // Until the subscription has crossed, an order is unclaimed.
  await expect.poll(async () => (await publish(1, 9, 4)).outcomes).toEqual([1, 1, 1]);
  await expect.poll(() => [queue.length, queue.policy.priorities]).toEqual([3, true]);
  const request = { clientId: 'desk', maxEvents: 3, format: EventFormat.FIELDS };
  const { events } = await b.server.service(EventService).receive(request);
  expect(events.map((event) => [idOf(event), event.receipt])).toEqual([
    [2, 2n],
    [3, 3n],
    [1, 1n],
  ]);
});
