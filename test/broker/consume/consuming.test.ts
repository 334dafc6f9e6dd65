import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { expect, test } from 'vitest';
import { Overflow } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { Ordering } from '../../../gen/ts/waybill/v1/client_pb.js';
import { DeadLetterReason, EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import { idOf, order, requestStream, startShop } from '../../support/messaging.js';

const keyed = (...keys: string[]) => keys.map((orderingKey, index) => order(index + 1, { orderingKey }));

async function shopWithDesk(...settings: Parameters<typeof startShop>) {
  const shop = await startShop(...settings);
  await shop.client('desk');
  await shop.client('morgue', { subscriptions: [] });
  const desk = await shop.open('desk');
  const giveBack = (receipt: bigint, fate?: object) =>
    shop.events.giveBack({ session: desk.session, giveBack: { receipts: [receipt], fate: fate as never } });
  const deadLetters = async (count: number) => {
    await expect.poll(() => shop.queue('morgue').length).toBe(count);
    return (await shop.drain('morgue')).map((queued) => ({ id: idOf(queued), ...queued.deadLetter }));
  };
  return { ...shop, desk, giveBack, deadLetters };
}

test('what a session held comes again first, and what it acknowledged never does', async () => {
  const shop = await shopWithDesk();
  await shop.publish(keyed('', '', '', '', ''));
  await shop.desk.receive(4);
  expect(await shop.events.acknowledge({ session: shop.desk.session, through: 2n, receipts: [4n, 2n] })).toMatchObject({
    acknowledged: 3,
  });
  await shop.server.restart();
  expect((await shop.drain('desk')).map((queued) => [idOf(queued), queued.redeliveryCount])).toEqual([
    [3, 1],
    [5, 0],
  ]);
});

test('an acknowledgement with one wrong receipt acknowledges nothing', async () => {
  const shop = await shopWithDesk();
  await shop.publish(keyed('', ''));
  await shop.desk.receive(1);
  await expect(shop.desk.acknowledge(1n, 2n)).rejects.toMatchObject({
    reason: 'EVENT_NOT_HELD',
    metadata: { receipt: '2' },
  });
  expect(shop.queue('desk').length).toBe(2);
});

test('a waiting event keeps its place and holds back its key, with a back-off that doubles', async () => {
  const shop = await shopWithDesk({ retry: { backoff: durationFromMs(1000) } });
  await shop.publish(keyed('a', 'a', 'b', ''));
  await shop.desk.receive(1);
  await shop.giveBack(1n);
  expect(await shop.desk.ids()).toEqual([3, 4]);
  shop.clock.advance(1000);
  expect(await shop.desk.ids(1)).toEqual([1]);
  await shop.giveBack(1n);
  await shop.server.restart();
  shop.clock.advance(1999);
  const again = await shop.open('desk');
  expect(await again.ids()).toEqual([3, 4]);
  shop.clock.advance(1);
  expect(await again.ids()).toEqual([1, 2]);
});

test('a receive that waits is answered when a delay ends, and is empty when its own time does', async () => {
  const shop = await shopWithDesk();
  await shop.publish([order(1)]);
  await shop.desk.receive();
  await shop.giveBack(1n, { case: 'delay', value: durationFromMs(2500) });
  for (const length of [1, 0]) {
    let events: unknown[] | undefined;
    void shop.events
      .receive({ session: shop.desk.session, wait: durationFromMs(60_000) })
      .then((response) => (events = response.events));
    await expect.poll(() => (shop.clock.advance(2500), events)).toHaveLength(length);
  }
});

test('an event comes again at its deadline unless that was extended', async () => {
  const shop = await shopWithDesk({ retry: { ackDeadline: durationFromMs(1000) } });
  await shop.publish(keyed('', ''));
  await shop.desk.receive();
  await shop.events.extendDeadline({
    session: shop.desk.session,
    extension: { receipts: [2n], deadline: durationFromMs(5000) },
  });
  shop.clock.advance(1000);
  await expect(shop.desk.acknowledge(1n)).rejects.toMatchObject({ reason: 'EVENT_NOT_HELD' });
  expect(await shop.desk.ids()).toEqual([1]);
  // The caller may mean the first delivery of event 1, so event 2, which came after that, is not acknowledged.
  expect(await shop.events.acknowledge({ session: shop.desk.session, through: 1n })).toMatchObject({ acknowledged: 1 });
  shop.clock.advance(4000);
  expect(await shop.desk.ids()).toEqual([2]);
});

test.each([
  ['by key', Ordering.BY_KEY, [3, 4], [2, 5]],
  ['by publisher', Ordering.BY_PUBLISHER, [5], [2, 3, 4]],
  ['not at all', Ordering.NONE, [2, 3, 4, 5], []],
])('sessions of a shared client are ordered %s', async (_, ordering, forSecond, forFirst) => {
  const shop = await startShop();
  await shop.client('pool', { shared: true, ordering });
  await shop.publish(keyed('a', 'a', 'b', ''), { clientId: 'one' });
  await shop.publish([order(5, { orderingKey: 'a' })], { clientId: 'two' });
  const [first, second] = [await shop.open('pool'), await shop.open('pool')];
  expect([await first.ids(1), await second.ids(), await first.ids()]).toEqual([[1], forSecond, forFirst]);
});

test('a key is free for another session once its events are acknowledged', async () => {
  const shop = await startShop();
  await shop.client('pool', { shared: true });
  await shop.publish(keyed('a', 'a'));
  const [first, second] = [await shop.open('pool'), await shop.open('pool')];
  await first.receive(1);
  expect(await second.ids()).toEqual([]);
  await first.acknowledge(1n);
  expect(await second.ids()).toEqual([2]);
});

test('an event that fails too often, or is rejected, becomes a dead letter that says why', async () => {
  const shop = await shopWithDesk({ deadLetterClient: 'morgue', retry: { maxDeliveries: 2 } });
  await shop.publish(keyed('', ''));
  for (const fate of [{ case: 'unseen', value: true }, undefined, undefined]) {
    expect(await shop.desk.ids(1)).toEqual([1]);
    await shop.giveBack(1n, fate);
  }
  expect(await shop.desk.ids()).toEqual([2]);
  await shop.giveBack(2n, { case: 'deadLetterReason', value: 'no such customer' });
  await shop.server.restart();
  expect(await shop.deadLetters(2)).toMatchObject([
    { id: 1, reason: DeadLetterReason.MAX_DELIVERIES, source: 'desk', sourceReceipt: 1n, deliveries: 2 },
    { id: 2, reason: DeadLetterReason.REJECTED, detail: 'no such customer' },
  ]);
  expect(shop.queue('desk').length).toBe(0);
});

test('the one event of a lost session counts as failed, and none of a closed one', async () => {
  const shop = await shopWithDesk({ deadLetterClient: 'morgue', retry: { maxDeliveries: 1 } });
  await shop.publish(keyed('', '', ''));
  await shop.desk.receive();
  await shop.desk.close();
  expect((await shop.events.receive({ clientId: 'desk' })).events).toHaveLength(1);
  shop.clock.advance(60_000);
  expect(await shop.deadLetters(1)).toMatchObject([{ id: 1 }]);
  expect((await shop.drain('desk')).map(idOf)).toEqual([2, 3]);
});

test('with nowhere to put a dead letter, the event stays held', async () => {
  const shop = await shopWithDesk();
  await shop.publish([order(1)]);
  await shop.desk.receive();
  await expect(shop.giveBack(1n, { case: 'deadLetterReason', value: 'bad' })).rejects.toMatchObject({
    reason: 'WRONG_STATE',
  });
  expect(await shop.desk.acknowledge(1n)).toMatchObject({ acknowledged: 1 });
});

test('an expired event is never delivered', async () => {
  const shop = await shopWithDesk({}, { timeToLive: durationFromMs(100) });
  await shop.publish([order(1)]);
  shop.clock.advance(60);
  await shop.publish([order(2)]);
  shop.clock.advance(40);
  expect(await shop.desk.ids()).toEqual([2]);
});

test('an expired event leaves a queue that nobody reads, and does not expire again as a dead letter', async () => {
  const shop = await shopWithDesk({ deadLetterClient: 'morgue' }, { timeToLive: durationFromMs(100) });
  await shop.publish([order(1)]);
  await shop.server.restart();
  shop.clock.advance(1000);
  await expect.poll(() => shop.queue('desk').length).toBe(0);
  shop.clock.advance(10_000);
  expect(await shop.deadLetters(1)).toMatchObject([{ id: 1, reason: DeadLetterReason.EXPIRED }]);
});

test('a queue that sheds at its limit loses its oldest unheld events to the dead letters', async () => {
  const shop = await shopWithDesk({
    deadLetterClient: 'morgue',
    queueLimit: { maxLength: 3n, overflow: Overflow.DEAD_LETTER_OLDEST },
  });
  await shop.publish([order(0)]);
  await shop.desk.receive();
  await shop.publish(keyed('', '', '', ''));
  expect(await shop.deadLetters(2)).toMatchObject([1, 2].map((id) => ({ id, reason: DeadLetterReason.OVERFLOW })));
  expect(await shop.desk.ids()).toEqual([3, 4]);
});

test('a queue that could not shed, because its events were held, does so once they are free', async () => {
  const shop = await shopWithDesk({ deadLetterClient: 'morgue' });
  await shop.publish(keyed('', '', ''));
  await shop.desk.receive(3);
  await shop.server.broker.catalog.change((draft) => {
    const queueLimit = { maxLength: 1n, overflow: Overflow.DEAD_LETTER_OLDEST };
    draft.putGroup({ ...draft.group('desks')!, $typeName: undefined, queueLimit });
  });
  await shop.giveBack(1n);
  await shop.giveBack(2n);
  shop.clock.advance(1000);
  expect(await shop.deadLetters(2)).toMatchObject([1, 2].map((id) => ({ id, reason: DeadLetterReason.OVERFLOW })));
});

test('a stream sends no more than its credit, confirms acknowledgements, and reports a bad receipt alone', async () => {
  const shop = await startShop();
  await shop.client('desk');
  await shop.publish(keyed('', '', '', ''));
  const requests = requestStream<object>();
  const seen = { ids: [] as unknown[], confirmed: 0n, refusals: [] as object[] };
  const reading = (async () => {
    for await (const { events, confirmedRequests, refusals } of shop.events.consume(requests)) {
      seen.ids.push(...events.map(idOf));
      seen.refusals.push(...refusals);
      seen.confirmed = confirmedRequests || seen.confirmed;
    }
  })();
  requests.send({ clientId: 'desk', format: EventFormat.FIELDS, credit: 2 });
  await expect.poll(() => seen).toMatchObject({ ids: [1, 2], confirmed: 1n });
  requests.send({ acknowledge: [1n, 4n], credit: 1 });
  await expect
    .poll(() => seen)
    .toMatchObject({
      ids: [1, 2, 3],
      confirmed: 2n,
      refusals: [{ request: 2n, receipt: 4n, reason: 'EVENT_NOT_HELD' }],
    });
  requests.send({ giveBack: [{ receipts: [2n] }], acknowledgeThrough: 3n });
  requests.end();
  await reading;
  expect(seen.confirmed).toBe(3n);
  expect((await shop.drain('desk')).map(idOf)).toEqual([2, 4]);
});

test('a reply stays under the size that gRPC clients accept by default', async () => {
  const shop = await shopWithDesk();
  await shop.publish([0.9, 3.5, 0.1].map((mebibytes, id) => order(id, {}, { note: 'x'.repeat(mebibytes * 2 ** 20) })));
  expect([await shop.desk.ids(), await shop.desk.ids(), await shop.desk.ids()]).toEqual([[0], [1], [2]]);
});
