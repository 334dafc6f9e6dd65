import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { expect, test } from 'vitest';
import { Ordering } from '../../src/client/index.js';
import { ORDER, upTo } from '../support/shop.js';
import { openWorkshop } from './workshop.js';

test.each([1, 2, 1000])('a key keeps its order across a give-back, with a prefetch of %i', async (prefetch) => {
  const { open, publish } = await openWorkshop();
  await publish(5, () => 'key');
  const handled: unknown[] = [];
  let failed = false;
  for await (const event of (await open()).consume({ prefetch })) {
    if (!failed) {
      failed = true;
      event.giveBack();
      continue;
    }
    event.ack();
    if (handled.push([event.fields.n, event.redeliveryCount]) === 5) break;
  }
  expect(handled).toEqual(upTo(5).map((n) => [n, n === 0 ? 1 : 0]));
});

test('keys keep their order while events stream in and every third try fails, in a transaction or not', async () => {
  const { open, publish } = await openWorkshop();
  const client = await open();
  const publishing = (async () => {
    for (let from = 0; from < 300; from += 10) await publish(10, (n) => `key ${n % 7}`, from);
  })();
  const handled: number[] = [];
  let tries = 0;
  for await (const event of client.consume({ prefetch: 20 })) {
    if (++tries % 6 === 0) event.giveBack();
    else if (tries % 3 === 0)
      await expect(client.transact((work) => (work.ack(event), work.publish('No::Such', {})))).rejects.toThrow();
    else if ((event.ack(), handled.push(Number(event.fields.n))) === 300) break;
  }
  await publishing;
  expect(handled.toSorted((a, b) => (a % 7) - (b % 7))).toEqual(upTo(300).sort((a, b) => (a % 7) - (b % 7)));
});

test('a client that is ordered by publisher keeps that order across a give-back', async () => {
  const { waybill, clients, publish } = await openWorkshop();
  const client = { id: 'ledger', group: 'shop', ordering: Ordering.BY_PUBLISHER, subscriptions: [{ type: ORDER }] };
  await clients.createClient({ client });
  await publish(3, () => '');
  const seen: unknown[] = [];
  for await (const event of (await waybill.openClient({ id: 'ledger' })).consume({ limit: 4 })) {
    if (seen.push(event.fields.n) === 1) event.giveBack();
  }
  expect(seen).toEqual([0, 0, 1, 2]);
});

test('waiting in the buffer costs an event nothing, and each has its whole deadline once it is handed over', async () => {
  const shop = await openWorkshop({ ackDeadline: durationFromMs(2000), maxDeliveries: 3 });
  await shop.publish(60, () => '');
  const client = await shop.open();
  const counts: number[] = [];
  for await (const event of client.consume({ limit: 60 })) {
    await shop.pass(counts.length === 2 ? 1800 : 200);
    await event.ack();
    counts.push(event.redeliveryCount);
  }
  expect(counts).toEqual(upTo(60).map(() => 0));
  expect(await shop.stats()).toMatchObject({ length: 0n, deadLettered: 0n });
});

test('a loop that hangs holds nothing, and goes on with the event that it missed, which alone has failed', async () => {
  const shop = await openWorkshop({ ackDeadline: durationFromMs(900), maxDeliveries: 3 });
  await shop.publish(5, () => 'key');
  const seen: unknown[] = [];
  for await (const event of (await shop.open()).consume({ limit: 6 })) {
    if (seen.push(event.fields.n) > 1) event.ack();
    else {
      await shop.pass(1000);
      await expect.poll(async () => (await shop.stats()).heldEvents).toBe(0n);
      await shop.publish(1, () => 'other', 5);
      expect([(await shop.stats()).heldEvents, await shop.failures()]).toEqual([0n, [1, 0, 0, 0, 0, 0]]);
    }
  }
  expect(seen).toEqual([0, 0, 1, 2, 3, 4]);
});

test('a loop whose thread was blocked past the deadline is handed no copy that it has lost', async () => {
  const shop = await openWorkshop({ ackDeadline: durationFromMs(900) });
  await shop.publish(3, () => 'key');
  const seen: unknown[] = [];
  for await (const event of (await shop.open()).consume({ limit: 4 })) {
    if (seen.push([event.fields.n, event.redeliveryCount > 0]) === 1) shop.clock.advance(5000);
    else await event.ack();
  }
  expect(seen).toEqual([0, 0, 1, 2].map((n, index) => [n, index > 0]));
});

test('an event that an operator removes from the buffer is not handed over', async () => {
  const shop = await openWorkshop({ ackDeadline: durationFromMs(60_000) });
  await shop.publish(3, () => '');
  const seen: unknown[] = [];
  for await (const event of (await shop.open()).consume({ limit: 2 })) {
    if (seen.push(event.fields.n) > 1) break;
    await event.ack();
    await shop.server.broker.clients.get('billing').queue.clear();
    await shop.publish(1, () => '', 3);
  }
  expect(seen).toEqual([0, 3]);
});

test('a transaction of several events that fails blames none of them', async () => {
  const shop = await openWorkshop({ maxDeliveries: 1 });
  await shop.publish(3, () => '');
  const client = await shop.open();
  const events = await client.receive({ max: 3 });
  await expect(client.transact((work) => (work.ack(...events), work.publish('No::Such', {})))).rejects.toThrow();
  expect([await shop.failures(), (await client.receive({ max: 3 })).length]).toEqual([[0, 0, 0], 1]);
});
