import { timestampMs } from '@bufbuild/protobuf/wkt';
import { expect, test } from 'vitest';
import type { Driver } from '../../../bench/kit/driver.js';
import { MiB } from '../../../src/base/limits.js';
import { ascending, invoice, order, ORDER, span } from '../orders.js';
import { openStore } from '../store.js';
import { Work } from '../work.js';

export function publishing(driver: () => Driver) {
  test.each([
    ['generated classes', true],
    ['plain maps', false],
  ])('events keep their content and envelope as %s', async (_, typed) => {
    const store = await openStore(driver());
    const till = await store.openTill();
    const fields = { id: '9223372036854775807', customer: 'Zoë 🚲\n"', total: 2.5, placed: '2031-02-03T04:05:06Z' };
    const envelope = { key: 'Zoë', headers: { origin: 'wéb' } };
    const results = await till.publish([{ type: ORDER, typed, fields, ...envelope, priority: 0 }, order(1)]);

    const queued = await store.eventsOf('audit');
    expect(results).toEqual(queued.map((event) => ({ outcome: 'queued', eventId: event.envelope.eventId })));
    expect(queued[0].protoJson).toEqual(fields);
    expect(queued[0].envelope).toMatchObject({ orderingKey: envelope.key, headers: envelope.headers, priority: 0 });
    expect(queued[1].envelope.priority).toBeUndefined();

    const work = new Work();
    work.start(await store.open({ clientId: 'warehouse' }), { concurrency: 1, typed });
    await expect.poll(() => work.calls).toHaveLength(2);
    const [{ event }] = work.calls;
    expect(event).toMatchObject({ type: ORDER, ...envelope, eventId: results[0].eventId, redeliveryCount: 0 });
    expect(event.fields).toMatchObject({ customer: fields.customer, total: fields.total });
    expect(Number(event.fields.id)).toBe(Number(fields.id));
    expect(Date.parse(event.fields.placed)).toBe(Date.parse(fields.placed));
  });

  test("an event may be larger than gRPC's default limit", async () => {
    const store = await openStore(driver());
    const large = order(1);
    large.fields.customer = 'päckchen 📦 '.repeat((5 * MiB) / 15);
    await (await store.openTill()).publish([large, order(2)]);
    const work = new Work();
    work.start(await store.open({ clientId: 'warehouse' }), { concurrency: 1 });
    await work.expectDone([1, 2]);
    expect(work.calls[0].event.fields.customer === large.fields.customer).toBe(true);
  });

  test('a delayed event comes no earlier than it is due, and an idempotency key is taken once', async () => {
    const store = await openStore(driver());
    const [till, another] = await Promise.all([store.openTill(), store.openTill()]);
    const keyed = { ...order(2), idempotencyKey: 'order-2' };
    const beforeMs = Date.now();
    const [delayed, first] = await till.publish([{ ...order(1), delayMs: 700 }, keyed]);
    expect([delayed.outcome, first.outcome]).toEqual(['scheduled', 'queued']);
    expect(await another.publish([order(3), keyed])).toMatchObject([
      { outcome: 'queued' },
      { outcome: 'duplicate', eventId: first.eventId },
    ]);

    await expect.poll(() => store.lengthOf('audit')).toBe(3);
    const { envelope } = (await store.eventsOf('audit')).find(({ fields }) => fields.id === '1');
    expect(envelope.eventId).toBe(delayed.eventId);
    expect(timestampMs(envelope.receiveTime)).toBeGreaterThanOrEqual(beforeMs + 700);
  });

  test('a refused event fails alone, with its reason', async () => {
    const store = await openStore(driver());
    const till = await store.openTill();
    const invalid = { type: ORDER, fields: { id: 2, total: 'a lot' } };
    const unknown = { type: 'Store::Nothing', fields: {} };
    expect(await till.publish([order(1), invalid, order(3), invoice(4), unknown, order(6)])).toMatchObject([
      { outcome: 'queued' },
      { error: { reason: 'INVALID_EVENT', metadata: { field: 'total' } } },
      { outcome: 'queued' },
      { error: { reason: 'TYPE_NOT_PERMITTED' } },
      { error: { reason: 'EVENT_TYPE_NOT_FOUND' } },
      { outcome: 'queued' },
    ]);
    expect(await store.idsOf('audit')).toEqual([1, 3, 6]);
  });

  test('a full queue holds its publisher back, and fails one whose time is over', async () => {
    const store = await openStore(driver(), 'queueLimit { maxLength = 40; }');
    const [till, hasty] = await Promise.all([store.openTill(), store.openTill({ retryForMs: 300 })]);
    await till.publishOrders(1, 40);
    const heldBack = till.publishOrders(41, 200);
    expect(await hasty.publish([order(999)])).toMatchObject([{ error: { reason: 'QUEUE_FULL' } }]);

    const work = new Work();
    work.start(await store.open({ clientId: 'warehouse' }), { concurrency: 4 });
    await heldBack;
    await expect.poll(() => store.lengthOf('warehouse')).toBe(0);
    await hasty.publishOrders(201, 201);

    await work.expectDone(span(1, 201));
    expect(ascending(work.started)).toEqual(span(1, 201));
    expect(await store.idsOf('audit')).toEqual(span(1, 201));
  });

  test('a graceful close waits for what is unconfirmed', async () => {
    const store = await openStore(driver());
    const till = await store.openTill();
    await till.publishOrders(1, 1);
    store.proxy.lose('replies');
    const unconfirmed = till.publishOrders(2, 2);
    await expect.poll(() => store.lengthOf('audit')).toBe(2);
    const closed = till.close();
    // The answer to a later command shows that the driver has had the time to begin.
    await store.openTill();
    store.proxy.cut();
    await Promise.all([unconfirmed, closed]);
    await expect(store.sessionsOf(till.id)).rejects.toMatchObject({ reason: 'CLIENT_NOT_FOUND' });
    expect(await store.idsOf('audit')).toEqual([1, 2]);
  });

  test("the benchmark's commands carry every order", async () => {
    const store = await openStore(driver());
    const [till, warehouse] = await Promise.all([store.openTill(), store.open({ clientId: 'warehouse' })]);
    const count = 2000;
    await Promise.all([till.send('flood', { count, keys: 100 }), warehouse.send('drain', { count, concurrency: 8 })]);
    await warehouse.close();
    expect(await store.lengthOf('warehouse')).toBe(0);
    const ids = await store.idsOf('audit');
    expect(ids).toEqual(span(ids[0], ids[0] + count - 1));
  });
}
