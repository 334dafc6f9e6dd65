import { expect, test } from 'vitest';
import type { Transaction } from '../../src/client/index.js';
import { numbers, openShop, ORDER, RECEIPT } from '../support/shop.js';

const NOT_HELD = { reason: 'EVENT_NOT_HELD' };

test("another client's event is refused, although this one holds an event with that receipt number", async () => {
  const { waybill, till } = await openShop();
  const billing = await waybill.openClient({ id: 'billing' });
  const audit = await waybill.openClient({ id: 'audit', group: 'shop', subscriptions: [{ type: RECEIPT }] });
  await Promise.all([till.publish(ORDER, { n: 1 }), till.publish(RECEIPT, { n: 2 })]);
  const [[order], [receipt]] = await Promise.all([billing.receive(), audit.receive()]);
  expect(order.receipt).toBe(receipt.receipt);

  await expect(audit.transact((transaction) => transaction.ack(order))).rejects.toMatchObject(NOT_HELD);
  await expect(audit.prepare('x', (transaction) => transaction.ack(order))).rejects.toMatchObject(NOT_HELD);
  await receipt.giveBack({ unseen: true });
  expect(numbers(await audit.receive())).toEqual([2]);
});

test('an event of a session that has ended is refused, although its receipt number has been given out again', async () => {
  const { server, waybill, till } = await openShop();
  const watcher = await waybill.openClient({ group: 'shop', subscriptions: [{ type: RECEIPT }] });
  await till.publish(RECEIPT, { n: 1 });
  const [old] = await watcher.receive();
  const { sessionToken } = watcher;
  await server.restart();
  await expect.poll(() => watcher.state === 'connected' && watcher.sessionToken !== sessionToken).toBe(true);
  await till.publish(RECEIPT, { n: 2 });
  const [fresh] = await watcher.receive();
  expect(fresh.receipt).toBe(old.receipt);

  await expect(watcher.transact((transaction) => transaction.ack(old))).rejects.toMatchObject(NOT_HELD);
  await watcher.transact((transaction) => transaction.ack(fresh));
});

test('what is added after the function has returned is refused, not dropped', async () => {
  const { till, stats } = await openShop();
  let kept!: Transaction;
  await till.transact((transaction) => {
    kept = transaction;
    transaction.publish(ORDER, { n: 1 });
  });
  expect(() => kept.publish(ORDER, { n: 2 })).toThrow('Is an await missing?');
  expect(() => kept.ack()).toThrow('Is an await missing?');
  expect((await stats()).length).toBe(1n);
});

test('an event is published as it was when it was added', async () => {
  const { waybill, till } = await openShop();
  await till.transact((transaction) => {
    const [payload, envelope] = [Buffer.from([8, 0]), { headers: { n: '' } }];
    for (const n of [1, 2]) {
      payload[1] = n;
      envelope.headers.n = String(n);
      transaction.publish(ORDER, payload, envelope);
    }
  });
  const events = await (await waybill.openClient({ id: 'billing' })).receive({ max: 2 });
  expect(numbers(events)).toEqual([1, 2]);
  expect(events.map((event) => event.envelope.headers.n)).toEqual(['1', '2']);
});

test.each([
  { reason: 'INVALID_EVENT', n: 'x' },
  { reason: 'QUEUE_FULL', n: 1 },
])('a prepare that fails with $reason gives its events back once', async ({ reason, n }) => {
  const { waybill, order, stats } = await openShop({ queueLimit: { maxLength: 1n } });
  await order(1);
  const billing = await waybill.openClient({ id: 'billing' });
  for await (const event of billing.consume({ limit: 2 })) {
    if (event.redeliveryCount > 0) continue;
    const preparing = billing.prepare('x', (transaction) => {
      transaction.ack(event);
      transaction.publish(ORDER, { n });
    });
    await expect(preparing).rejects.toMatchObject({ reason });
  }
  expect(await stats()).toMatchObject({ heldEvents: 1n, retrieved: { count: 2n } });
});
