import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { expect, test } from 'vitest';
import { ChangeService } from '../../gen/ts/waybill/v1/change_service_pb.js';
import { field } from '../support/event-types.js';
import { FakeClock } from '../support/fake-clock.js';
import { collect, numbers, openShop, ORDER, RECEIPT, upTo } from '../support/shop.js';

test('a loop that is left returns what it fetched ahead, uncounted and in order', async () => {
  const { waybill, order, stats } = await openShop();
  await order(50);
  const billing = await waybill.openClient({ id: 'billing' });
  for await (const event of billing.consume()) {
    event.ack();
    if (event.fields.n === 9) break;
  }
  expect(await stats()).toMatchObject({ length: 40n, heldEvents: 0n });
  const rest = await collect(billing.consume({ limit: 40 }));
  expect(rest.map((event) => [event.fields.n, event.redeliveryCount])).toEqual(upTo(40).map((n) => [n + 10, 0]));
});

test('a limit bounds what is fetched, and events can be acknowledged after their loop', async () => {
  const { waybill, order, stats } = await openShop();
  await order(20);
  const billing = await waybill.openClient({ id: 'billing' });
  const events = (await collect(billing.consume({ limit: 7, prefetch: 2 }).batches())).flat();
  expect(numbers(events)).toEqual(upTo(7));
  expect(await stats()).toMatchObject({ heldEvents: 7n, retrieved: { count: 7n } });
  await Promise.all([events[5].ack(), events[1].ack()]);
  await billing.close();
  const again = await (await waybill.openClient({ id: 'billing' })).receive({ max: 6 });
  expect(numbers(again)).toEqual([0, 2, 3, 4, 6, 7]);
});

test('a waiting loop ends on its signal, on idleness and when its client closes', async () => {
  const billing = await (await openShop()).waybill.openClient({ id: 'billing' });
  const stop = new AbortController();
  const aborted = collect(billing.consume({ signal: stop.signal }));
  const closed = collect(billing.consume());
  expect(await collect(billing.consume({ idleMs: 10 }))).toEqual([]);
  stop.abort();
  expect(await aborted).toEqual([]);
  await billing.close();
  expect(await closed).toEqual([]);
});

test('an event that is given back comes again, and one that is dead-lettered moves with its reason', async () => {
  const { server, waybill, order } = await openShop();
  const morgue = await waybill.openClient({ id: 'morgue', group: 'shop' });
  const types = [ORDER, RECEIPT];
  await server.service(ChangeService).changeDefinitions({
    clientGroups: [{ name: 'shop', canPublish: types, canSubscribe: types, deadLetterClient: 'morgue' }],
  });
  await order(1);
  const counts = [];
  for await (const event of (await waybill.openClient({ id: 'billing' })).consume({ limit: 2 })) {
    counts.push(event.redeliveryCount);
    await (counts.length === 1 ? event.giveBack({ delayMs: 0 }) : event.deadLetter('no such customer'));
  }
  expect(counts).toEqual([0, 1]);
  const [dead] = await morgue.receive();
  expect(dead.queued.deadLetter).toMatchObject({ detail: 'no such customer', source: 'billing' });
});

test('an extended event outlasts the deadline, and a late acknowledgement fails alone', async () => {
  const clock = new FakeClock();
  const { waybill, order, stats } = await openShop({ retry: { ackDeadline: durationFromMs(1000) } }, { clock });
  await order(2);
  const [late, extended] = await (await waybill.openClient({ id: 'billing' })).receive({ max: 2 });
  await extended.extend(9000);
  await clock.advance(3000);
  await expect.poll(async () => (await stats()).heldEvents).toBe(1n);
  const results = await Promise.allSettled([late.ack(), extended.ack()]);
  expect(results).toMatchObject([{ reason: { reason: 'EVENT_NOT_HELD' } }, { status: 'fulfilled' }]);
});

test('a held event has no deadline once its group has none', async () => {
  const clock = new FakeClock();
  const { server, waybill, order } = await openShop({ retry: { ackDeadline: durationFromMs(1000) } }, { clock });
  await order(1);
  const [event] = await (await waybill.openClient({ id: 'billing' })).receive();
  const clientGroups = [{ name: 'shop', canPublish: [ORDER, RECEIPT], canSubscribe: [ORDER, RECEIPT] }];
  await server.service(ChangeService).changeDefinitions({ clientGroups });
  await event.extend(9000);
  clock.advance(3000);
  await expect(event.ack()).resolves.toBeUndefined();
});

test('fields are read by the revision that an event was published under', async () => {
  const { server, waybill, till } = await openShop();
  await till.deliver('billing', RECEIPT, { n: 1 });
  const eventTypes = [{ name: RECEIPT, fields: [field('string text')] }];
  await server.service(ChangeService).changeDefinitions({ eventTypes, force: true });
  await till.deliver('billing', RECEIPT, { text: 'new' });
  const events = await collect((await waybill.openClient({ id: 'billing' })).consume({ limit: 2 }));
  expect(events.map((event) => event.fields)).toEqual([{ n: 1 }, { text: 'new' }]);
});

test('an option out of range is refused by name', async () => {
  const { till } = await openShop();
  expect(() => till.consume({ prefetch: 0 })).toThrow('prefetch must be a whole number from 1');
  await expect(till.receive({ max: 1.5 })).rejects.toThrow('max must be');
});
