import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { expect, test } from 'vitest';
import type { ConsumeResponse } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { TransactionService } from '../../../gen/ts/waybill/v1/transaction_service_pb.js';
import { LIMITS } from '../../../src/base/limits.js';
import { idOf, order, requestStream, startShop } from '../../support/messaging.js';

const upTo = (count: number) => Array.from({ length: count }, (_, index) => index + 1);
const SECOND = durationFromMs(1000);

async function shopWith(retry: object, keys: string[] | number) {
  const shop = await startShop({ deadLetterClient: 'morgue', retry });
  await shop.client('desk', { shared: true });
  await shop.client('morgue', { subscriptions: [] });
  const orderingKeys = typeof keys === 'number' ? upTo(keys).map(() => '') : keys;
  await shop.publish(orderingKeys.map((orderingKey, index) => order(index + 1, { orderingKey })));
  async function open() {
    const desk = await shop.open('desk');
    const { session } = desk;
    return {
      ...desk,
      lose: () =>
        [...shop.server.broker.clients.get('desk').sessions].find((each) => each.token === session)!.lose('it died'),
      giveBack: (receipt: bigint, more: object = {}) =>
        shop.events.giveBack({ session, giveBack: { receipts: [receipt], ...more } }),
      extend: (...receipts: bigint[]) =>
        shop.events.extendDeadline({ session, extension: { receipts, deadline: durationFromMs(60_000) } }),
    };
  }
  async function failures() {
    const counts: number[] = [];
    for await (const entries of shop.queue('desk').scan()) counts.push(...entries.map((entry) => entry.failures));
    return counts;
  }
  async function deadLetters() {
    await shop.server.broker.engine.transact(() => {});
    return shop.drain('morgue');
  }
  return { ...shop, open, failures, deadLetters };
}

test.each([
  { count: 8, poison: 6, crashes: 4 },
  { count: 500, poison: 300, crashes: 6 },
])('of $count events, only the one that kills a consumer of batches is a dead letter', async (plan) => {
  const shop = await shopWith({ maxDeliveries: 3 }, plan.count);
  const handled: unknown[] = [];
  let crashes = 0;
  for (let desk = await shop.open(); shop.queue('desk').latestLength > 0;) {
    const events = await desk.receive();
    if (events.some((event) => idOf(event) === plan.poison)) {
      desk.lose();
      if (++crashes === 2) await shop.server.restart();
      desk = await shop.open();
    } else {
      await desk.acknowledge(...events.map(({ receipt }) => receipt));
      handled.push(...events.map(idOf));
    }
  }
  expect((await shop.deadLetters()).map(idOf)).toEqual([plan.poison]);
  expect(handled).toEqual(upTo(plan.count).filter((id) => id !== plan.poison));
  expect(crashes).toBe(plan.crashes);
});

test('a session with a lot gets no more until it settles that, while others go on', async () => {
  const shop = await shopWith({ maxDeliveries: 1 }, 12);
  const [lost, first, second] = [await shop.open(), await shop.open(), await shop.open()];
  await lost.receive(10);
  lost.lose();
  expect((await first.receive()).map((event) => [idOf(event), event.redeliveryCount])).toEqual([
    [1, 1],
    [2, 1],
  ]);
  expect([await first.ids(), await second.ids()]).toEqual([[], [3, 4]]);
  await first.acknowledge(1n, 2n);
  expect(await first.ids()).toEqual([5, 6]);
});

test('a consumer that acknowledges by the hundred gets the rest once the time for a lot has passed', async () => {
  const shop = await shopWith({ maxDeliveries: 1 }, 5);
  const [lost, desk] = [await shop.open(), await shop.open()];
  await lost.receive(3);
  lost.lose();
  expect(await desk.ids()).toEqual([1]);
  shop.clock.advance(LIMITS.lotMs - 1);
  expect(await desk.ids()).toEqual([]);
  shop.clock.advance(1);
  expect(await desk.ids()).toEqual([2, 3, 4, 5]);
  desk.lose();
  expect(await shop.failures()).toEqual([0, 0, 0, 0, 0]);
});

test('an event that kills a slow consumer, which has fetched more by then, is proven in the end', async () => {
  const shop = await shopWith({ maxDeliveries: 1 }, 3);
  for (let round = 0; round < 10 && shop.queue('desk').latestLength === 3; round++) {
    const desk = await shop.open();
    await desk.receive();
    shop.clock.advance(30_000);
    await desk.receive();
    desk.lose();
  }
  expect((await shop.deadLetters()).map(idOf)).toEqual([1]);
});

test('without maxDeliveries, what a lost session held comes again together', async () => {
  const shop = await shopWith({}, 3);
  const lost = await shop.open();
  await lost.receive();
  lost.lose();
  expect(await (await shop.open()).ids()).toEqual([1, 2, 3]);
});

test('deadlines that a hung consumer misses one after another prove nothing, not even the last', async () => {
  const shop = await shopWith({ maxDeliveries: 9, ackDeadline: SECOND }, 3);
  const desk = await shop.open();
  for (const ms of [300, 300, 400]) {
    await desk.receive(1);
    shop.clock.advance(ms);
  }
  for (const ms of [300, 300]) shop.clock.advance(ms);
  expect([shop.queue('desk').leases.count, await shop.failures()]).toEqual([0, [0, 0, 0]]);
  expect(await desk.ids()).toEqual([1]);
  shop.clock.advance(1000);
  expect(await shop.failures()).toEqual([1, 0, 0]);
});

test('the only missed deadline among events that were extended counts at once', async () => {
  const shop = await shopWith({ maxDeliveries: 9, ackDeadline: SECOND }, 3);
  const desk = await shop.open();
  await desk.receive();
  await desk.extend(1n, 3n);
  shop.clock.advance(1000);
  expect(await shop.failures()).toEqual([0, 1, 0]);
});

test('an abort counts against an event only if that was alone in its transaction', async () => {
  const shop = await shopWith({ maxDeliveries: 9 }, 3);
  const { session, receive } = await shop.open();
  const transactions = shop.server.service(TransactionService);
  await receive();
  for (const acknowledge of [[1n, 2n], [3n]]) {
    const transactionId = (await transactions.beginTransaction({ session })).transaction!.id;
    await transactions.addToTransaction({ session, transactionId, acknowledge });
    await transactions.abortTransaction({ session, transactionId });
  }
  expect(await shop.failures()).toEqual([0, 0, 1]);
});

test('the event of a transaction that is refused comes again, unless the caller asks to keep it', async () => {
  const shop = await shopWith({ maxDeliveries: 1 }, 1);
  const { session, receive } = await shop.open();
  await receive();
  const run = (keepOnFailure: boolean) =>
    shop.server
      .service(TransactionService)
      .runTransaction({ session, acknowledge: [1n], events: [{ type: 'Shop::Unknown' }], keepOnFailure });
  await expect(run(true)).rejects.toThrow('Shop::Unknown');
  expect(shop.queue('desk').leases.count).toBe(1);
  await expect(run(false)).rejects.toThrow('Shop::Unknown');
  expect(await shop.deadLetters()).toMatchObject([
    { deadLetter: { detail: expect.stringContaining('Shop::Unknown') } },
  ]);
});

test('a caller can ask for one event of a key at a time, so that a give-back keeps their order', async () => {
  const shop = await startShop();
  await shop.client('desk');
  await shop.publish(['a', 'a', 'b', '', '', 'a'].map((orderingKey, index) => order(index + 1, { orderingKey })));
  const desk = await shop.open('desk');
  const { events } = await shop.events.receive({ session: desk.session, maxEvents: 10, maxPerKey: 1 });
  expect(events.map(({ receipt }) => receipt)).toEqual([1n, 3n, 4n, 5n]);
  await shop.events.giveBack({ session: desk.session, giveBack: { receipts: [1n] } });
  expect(await desk.ids()).toEqual([1]);
  await desk.acknowledge(1n);
  expect(await desk.ids()).toEqual([2]);
});

test('acknowledging through a redelivered event spares what was handed out after its first delivery', async () => {
  const shop = await shopWith({}, 4);
  const desk = await shop.open();
  await desk.receive(3);
  await desk.giveBack(2n);
  expect(await desk.ids()).toEqual([2, 4]);
  expect(await shop.events.acknowledge({ session: desk.session, through: 2n })).toMatchObject({ acknowledged: 2 });
  expect(await shop.events.acknowledge({ session: desk.session, through: 4n })).toMatchObject({ acknowledged: 2 });
});

test('a default back-off doubles up to its most, and yields to that of the group', async () => {
  const fate = { case: 'defaultBackoff', value: { first: SECOND, longest: durationFromMs(3000) } };
  for (const [retry, waits] of [
    [{}, [1000, 2000, 3000]],
    [{ backoff: durationFromMs(10) }, [10, 20, 40]],
  ] as const) {
    const shop = await shopWith(retry, 1);
    const desk = await shop.open();
    await desk.receive();
    for (const ms of waits) {
      await desk.giveBack(1n, { fate });
      shop.clock.advance(ms - 1);
      expect(await desk.ids()).toEqual([]);
      shop.clock.advance(1);
      expect(await desk.ids()).toEqual([1]);
    }
  }
});

test('the last reason outlasts a restart and is in the dead letter, and one over 1 KiB is refused', async () => {
  const shop = await shopWith({ maxDeliveries: 3 }, 1);
  let desk = await shop.open();
  await desk.receive();
  await expect(desk.giveBack(1n, { reason: 'é'.repeat(513) })).rejects.toThrow(/reason.*1026.*1024/);
  for (const reason of ['no database', 'no such customer', '']) {
    await desk.giveBack(1n, { reason });
    await shop.server.restart();
    desk = await shop.open();
    await desk.receive();
  }
  expect(await shop.deadLetters()).toMatchObject([{ deadLetter: { detail: 'no such customer' } }]);
});

test('a stream is told its deadline, and if it asks, each event that it loses', async () => {
  const shop = await shopWith({ ackDeadline: SECOND }, 2);
  const requests = requestStream<object>();
  const responses: ConsumeResponse[] = [];
  const reading = (async () => {
    for await (const response of shop.events.consume(requests)) responses.push(response);
  })();
  const lost = () => responses.flatMap((response) => response.lost);
  requests.send({ clientId: 'desk', credit: 2, reportLosses: true });
  await expect.poll(() => responses.flatMap(({ events }) => events)).toHaveLength(2);
  expect(responses[0].ackDeadline).toEqual(SECOND);
  requests.send({ extend: [{ receipts: [2n], deadline: durationFromMs(9000) }] });
  await expect.poll(() => responses.at(-1)!.confirmedRequests).toBe(2n);
  shop.clock.advance(1000);
  await expect.poll(lost).toEqual([1n]);
  await shop.queue('desk').clear();
  await expect.poll(lost).toEqual([1n, 2n]);
  requests.end();
  await reading;
});
