import { create, toBinary } from '@bufbuild/protobuf';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ClientGroupService } from '../../../gen/ts/waybill/v1/client_group_service_pb.js';
import { EventFormat, EventSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { batchOf, Publisher } from '../../../src/broker/publish/publisher.js';
import { connect } from '../../../src/client/index.js';
import { LargeWork } from '../../../src/queue/large-work.js';
import { idOf, ORDER, order, startShop } from '../../support/messaging.js';

const idsTo = (count: number, first = 0) => Array.from({ length: count }, (_, index) => first + index);
const orders = (count: number, first = 0) => idsTo(count, first).map((id) => order(id));

/** A shop in which more than ten entries are large work. */
async function slicedShop(desks = {}) {
  const shop = await startShop(
    desks,
    {},
    { limits: { slicing: { directEntries: 10, directMs: 60_000, receiptGap: 300 } } },
  );
  await shop.client('all');
  await shop.client('even', { subscriptions: [{ type: ORDER, filter: 'id % 2 = 0', id: 7 }] });
  await shop.client('till', { group: 'tills', subscriptions: [] });
  const { broker } = shop.server;
  const { session } = await shop.open('till');
  /** Each call has a Publisher of its own, as unary calls do. */
  const send = (events: ReturnType<typeof orders>, firstSequence = 0) => {
    const batch = batchOf(events.map((event) => toBinary(EventSchema, create(EventSchema, event))));
    const [open] = broker.clients.get('till').sessions;
    return new Publisher(broker, open).publish({ ...batch, firstSequence });
  };
  return { ...shop, broker, session, send, idsIn: async (id: string) => drainAll(shop, id) };
}

async function drainAll(shop: Awaited<ReturnType<typeof startShop>>, id: string) {
  const ids = [];
  while (shop.queue(id).length > 0) ids.push(...(await shop.drain(id)).map(idOf));
  return ids;
}

/** Runs an action once the next large work has staged its entries, and before it reveals them. */
function whileStaged(action: () => Promise<unknown>) {
  const spy = vi.spyOn(LargeWork.prototype, 'stage');
  onTestFinished(() => spy.mockRestore());
  spy.mockImplementationOnce(async function (this: LargeWork, slice) {
    await this.stage(slice);
    await action();
  });
}

test("another publisher passes a large request, and its own producer's next one waits for it", async () => {
  const shop = await slicedShop();
  whileStaged(async () => {
    await shop.publish([order(1000)]);
    expect(shop.queue('all').length).toBe(1);
  });
  const [, next] = await Promise.all([shop.send(orders(300), 1), shop.send(orders(1, 300), 301)]);
  expect([...next.outcomes]).toEqual([Outcome.QUEUED]);
  expect(await shop.idsIn('all')).toEqual([1000, ...idsTo(301)]);
  expect((await shop.drain('even'))[0].subscriptionIds).toEqual([7]);
  expect(new Set((await shop.send(orders(300), 1)).outcomes)).toEqual(new Set([Outcome.DUPLICATE]));
});

test('a sequence number that is corrected meanwhile decides which events are duplicates', async () => {
  const shop = await slicedShop();
  whileStaged(() => shop.broker.producers.set('till', '', 20));
  await shop.send(orders(50), 1);
  expect(await shop.idsIn('all')).toEqual(idsTo(30, 20));
});

test('a group that loses a type meanwhile gets no event of it', async () => {
  const shop = await slicedShop();
  const groups = shop.server.service(ClientGroupService);
  whileStaged(() =>
    groups.updateClientGroup({ clientGroup: { name: 'desks' }, remove: { canSubscribe: [ORDER] }, force: true }),
  );
  expect(new Set((await shop.send(orders(50))).outcomes)).toEqual(new Set([Outcome.UNCLAIMED]));
  expect(shop.queue('all').length).toBe(0);
});

test('all events of a large request go by the subscriptions of one moment', async () => {
  const shop = await slicedShop();
  const { timeShare } = shop.broker.host;
  const turn = timeShare.turn.bind(timeShare);
  vi.spyOn(timeShare, 'turn').mockImplementation(async (owner) => {
    const { watchers } = await shop.broker.engine.transact(() => shop.broker.router.routesOf(ORDER));
    if (watchers.size > 0) await Promise.all([shop.client('late'), shop.client('all', { subscriptions: [] })]);
    return turn(owner);
  });
  await shop.send(orders(50));
  expect([shop.queue('all').length, shop.queue('late').length]).toEqual([50, 0]);
});

test('the room that a large request was given is not given to another', async () => {
  const shop = await slicedShop({ queueLimit: { maxLength: 50n } });
  whileStaged(() => expect(shop.publish([order(1)])).rejects.toMatchObject({ reason: 'QUEUE_FULL' }));
  await shop.send(orders(50));
  expect(shop.queue('all').length).toBe(50);
});

test('a large request that is refused at its last event takes none, and with allow_partial all before it', async () => {
  const shop = await slicedShop({ queueLimit: { maxLength: 49n } });
  await expect(shop.publish(orders(50))).rejects.toMatchObject({ reason: 'QUEUE_FULL' });
  expect([shop.queue('all').length, shop.broker.engine.quota.memoryBytes]).toEqual([0, 0]);
  await shop.publish(orders(50), { allowPartial: true });
  expect(await shop.idsIn('all')).toEqual(idsTo(49));
});

test('a large transaction is unseen while it is prepared, and whole once it is committed', async () => {
  const shop = await slicedShop();
  const connection = connect(shop.server.address, { credentials: {} });
  onTestFinished(() => connection.close());
  const client = await connection.openClient({ group: 'tills', temporary: true });
  const prepared = await client.prepare('x', (tx) => idsTo(300).forEach((id) => tx.publish(ORDER, { id })));
  expect(shop.queue('all').length).toBe(0);
  await prepared.commit();
  expect(await shop.idsIn('all')).toEqual(idsTo(300));
});

test('the SDK commits a transaction of more events than one request takes', async () => {
  const shop = await startShop();
  await shop.client('all');
  const connection = connect(shop.server.address, { credentials: {} });
  onTestFinished(() => connection.close());
  const client = await connection.openClient({ group: 'tills', temporary: true });
  await client.transact((tx) => idsTo(10_001).forEach((id) => tx.publish(ORDER, { id })));
  expect(shop.queue('all').length).toBe(10_001);
});

test('a regular expression that is too costly for the thread gives the same answers off it, to routing and to browsing', async () => {
  const shop = await startShop();
  const filter = 'id > 0 and not regexpMatch(note, "order.{0,200}refund")';
  await shop.client('desk', { subscriptions: [{ type: ORDER, filter }] });
  await shop.client('all');
  const long = 'refund order '.padEnd(300, '.').repeat(100);
  const notes = [long, `${long}order, refund`, 'order refund', 'none'];
  await shop.publish(notes.map((note, index) => order(index + 1, undefined, { note })));
  expect(await drainAll(shop, 'desk')).toEqual([1, 4]);
  const request = { queue: 'all', filters: [{ type: ORDER, filter }], format: EventFormat.FIELDS };
  const { page } = await shop.server.service(QueueService).browseQueue(request);
  expect(page!.events.map(({ queued }) => idOf(queued!))).toEqual([1, 4]);
});

test('events that match the same subscriptions of one client share one list of their ids', async () => {
  const shop = await startShop();
  const subscriptions = idsTo(500, 1).map((id) => ({ type: ORDER, filter: `id < ${id}`, id: 501 - id }));
  await shop.client('desk', { subscriptions });
  await shop.publish([order(0), order(0), order(498)]);
  const [first, second, third] = shop.queue('desk').pages.all[0].slots!.flatMap((entry) => entry?.note ?? []);
  expect([first.subscriptionIds, third.subscriptionIds]).toEqual([idsTo(500, 1), [1, 2]]);
  expect(second).toBe(first);
});
