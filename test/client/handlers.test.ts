import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { expect, test } from 'vitest';
import type { ReceivedEvent } from '../../src/client/index.js';
import { ORDER, RECEIPT, upTo } from '../support/shop.js';
import { openWorkshop } from './workshop.js';

/** A handler that runs until the test lets it return. */
function gated() {
  const running = new Map<unknown, () => void>();
  return {
    handler: (event: ReceivedEvent) => new Promise<void>((resolve) => running.set(event.fields.n, resolve)),
    running: () => [...running.keys()].sort(),
    finish(...numbers: unknown[]) {
      for (const n of numbers) running.get(n)!();
      for (const n of numbers) running.delete(n);
    },
  };
}

test('a handler that throws gets its event again after a second, then two, and the reason is in the dead letter', async () => {
  const shop = await openWorkshop({ maxDeliveries: 3 });
  await shop.publish(3, (n) => (n < 2 ? 'key' : 'other'));
  const [seen, errors]: unknown[][] = [[], []];
  const client = await shop.open();
  void client.handle(
    ({ fields }) => {
      seen.push(fields.n);
      if (fields.n === 0) throw new Error(`no such customer ${'é'.repeat(600)}`);
    },
    { onError: (_, event) => errors.push(event.fields.n) },
  );
  await expect.poll(() => seen).toEqual([0, 2]);
  for (const [failures, waitMs] of [1000, 2000].entries()) {
    await expect.poll(shop.failures).toEqual([failures + 1, 0]);
    shop.clock.advance(waitMs - 1);
    await shop.publish(1, () => '', 9);
    await expect.poll(() => seen.at(-1)).toBe(9);
    shop.clock.advance(1);
  }
  await expect.poll(() => seen).toEqual([0, 2, 9, 0, 9, 0, 1]);
  const [dead] = await (await shop.open('morgue')).receive({ waitMs: 1000 });
  expect([errors, dead.queued.deadLetter!.detail]).toEqual([[0, 0, 0], `no such customer ${'é'.repeat(503)}`]);
});

test('a handler whose transaction is refused waits as one that throws does', async () => {
  const shop = await openWorkshop();
  await shop.publish(1, () => 'key');
  const client = await shop.open();
  const seen: unknown[] = [];
  void client.handle(async (event) => {
    seen.push(event.fields.n);
    if (event.fields.n === 0) await client.transact((work) => (work.ack(event), work.publish('No::Such', {})));
  });
  await expect.poll(shop.failures).toEqual([1]);
  await shop.publish(1, () => '', 9);
  await expect.poll(() => seen).toEqual([0, 9]);
  shop.clock.advance(1000);
  await expect.poll(() => seen).toEqual([0, 9, 0]);
});

test('keys run in parallel and each in order, and a long run of one key keeps no other waiting', async () => {
  const shop = await openWorkshop();
  await shop.publish(2003, (n) => (n < 2000 ? 'busy' : `key ${n}`));
  const { handler, running, finish } = gated();
  const stop = new AbortController();
  const done = (await shop.open()).handle(handler, { concurrency: 3, signal: stop.signal });
  await expect.poll(running).toEqual([0, 2000, 2001]);
  finish(0, 2000);
  await expect.poll(running).toEqual([1, 2001, 2002]);
  stop.abort();
  finish(...running());
  await done;
  expect(await shop.stats()).toMatchObject({ length: 1998n, heldEvents: 0n });
});

test('quick handlers that fail now and then complete each key in order', async () => {
  const shop = await openWorkshop({ backoff: durationFromMs(1) });
  await shop.publish(2000, (n) => `key ${n % 13}`);
  const handled: number[] = [];
  let tries = 0;
  const handler = async ({ fields }: ReceivedEvent) => {
    await new Promise(setImmediate);
    if (++tries % 50 === 0) throw new Error('not now');
    handled.push(Number(fields.n));
  };
  void (await shop.open()).handle(handler, { concurrency: 8 });
  await expect.poll(() => (shop.clock.advance(2), handled.length)).toBe(2000);
  expect(handled.toSorted((a, b) => (a % 13) - (b % 13))).toEqual(upTo(2000).sort((a, b) => (a % 13) - (b % 13)));
});

test('slow workers hold only what they run, also one that has been quick', async () => {
  const shop = await openWorkshop();
  await shop.clients.createClient({
    client: { id: 'pool', group: 'shop', shared: true, subscriptions: [{ type: ORDER }] },
  });
  await shop.publish(400, () => '');
  const [first, second] = [gated(), gated()];
  const held = async () => (await shop.stats('pool')).heldEvents;
  const stop = new AbortController();
  const { signal } = stop;
  void (await shop.open('pool')).handle((event) => Number(event.fields.n) < 200 || first.handler(event), { signal });
  await expect.poll(first.running).toEqual([200]);
  await expect.poll(held).toBeGreaterThan(50n);
  shop.clock.advance(1000);
  first.finish(200);
  await expect.poll(first.running).toEqual([201]);
  void (await shop.open('pool')).handle(second.handler, { concurrency: 2, signal });
  await expect.poll(second.running).toEqual([202, 203]);
  expect(await held()).toBe(3n);
  stop.abort();
  for (const worker of [first, second]) worker.finish(...worker.running());
});

test('a deadline is extended while its handler runs or drains, up to the most, past which the event has failed', async () => {
  const shop = await openWorkshop({ ackDeadline: durationFromMs(600), maxDeliveries: 1 });
  await shop.publish(2, () => '');
  const { handler, running, finish } = gated();
  const stop = new AbortController();
  const done = (await shop.open()).handle(handler, { concurrency: 2, maxHandlerMs: 3000, signal: stop.signal });
  await expect.poll(running).toEqual([0, 1]);
  await shop.pass(1000);
  stop.abort();
  await shop.pass(1500);
  finish(0);
  await shop.pass(700);
  await done;
  const dead = await (await shop.open('morgue')).receive({ max: 2, waitMs: 1000 });
  expect(dead.map(({ fields, queued }) => [fields.n, queued.deadLetter!.detail])).toEqual([
    [1, 'The handler ran for over 3000 ms.'],
  ]);
  expect(await shop.stats()).toMatchObject({ length: 0n, retrieved: { count: 2n } });
});

test('a handler may settle its event itself, and closing the client waits for it', async () => {
  const shop = await openWorkshop();
  await shop.publish(3, () => 'key');
  const client = await shop.open();
  let closed: Promise<void> | undefined;
  await client.handle(async (event) => {
    if (event.fields.n === 0) return void event.deadLetter('unusable');
    closed = client.close();
    await client.transact((work) => (work.ack(event), work.publish(RECEIPT, {}, { destination: 'morgue' })));
  });
  await closed;
  expect([(await shop.stats()).length, (await shop.stats('morgue')).length]).toEqual([1n, 2n]);
});

test('it rejects on a bad option, and when an operator ends its session', async () => {
  const shop = await openWorkshop();
  const client = await shop.open();
  await expect(client.handle(() => {}, { concurrency: 0 })).rejects.toThrow('concurrency must be a whole number');
  await expect(client.handle({} as never)).rejects.toThrow('needs a function');
  const ended = expect(client.handle(() => {})).rejects.toMatchObject({ reason: 'SESSION_ENDED' });
  await shop.clients.disconnectClient({ clientId: 'billing', sessions: { case: 'all', value: true } });
  await ended;
});
