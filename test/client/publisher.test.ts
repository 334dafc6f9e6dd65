import { describe, expect, test } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ChangeService } from '../../gen/ts/waybill/v1/change_service_pb.js';
import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { LIMITS, MiB } from '../../src/base/limits.js';
import { field } from '../support/event-types.js';
import { collect, numbers, openShop, ORDER, RECEIPT, upTo } from '../support/shop.js';

const reasons = (results: PromiseSettledResult<{ outcome: string }>[]) =>
  results.map((result) => (result.status === 'fulfilled' ? result.value.outcome : result.reason.reason));

describe('publish', () => {
  test('keeps the order of calls across batches, and gives each event the id that its consumer sees', async () => {
    const { waybill, order } = await openShop();
    const published = await order(1500);
    const events = await collect((await waybill.openClient({ id: 'billing' })).consume({ limit: 1500 }));
    expect(numbers(events)).toEqual(upTo(1500));
    expect(published).toEqual(events.map(({ envelope }) => ({ outcome: 'queued', eventId: envelope.eventId })));
  });

  test('encodes fields alike before and after it has learned the type', async () => {
    const { waybill, till } = await openShop();
    const fields = { n: 0, total: 2n ** 63n - 1n, placed: new Date(1e12), blob: Buffer.from('hi'), note: undefined };
    for (let i = 0; i < 4; i++) await till.publish(ORDER, fields, { orderingKey: 'k', headers: { a: 'b' }, tag: 0 });
    const events = await collect((await waybill.openClient({ id: 'billing' })).consume({ limit: 4 }));
    for (const event of events) {
      expect(event.fields).toEqual({ n: 0, total: '9223372036854775807', placed: expect.any(String), blob: 'aGk=' });
      expect(Date.parse(event.fields.placed as string)).toBe(1e12);
      expect(event.payload).toEqual(events[0].payload);
      expect(event.envelope).toMatchObject({ orderingKey: 'k', headers: { a: 'b' }, tag: 0, publisher: till.id });
    }
  });

  test('takes a field that was added to the type a moment ago', async () => {
    const { server, till } = await openShop();
    for (let n = 0; n < 3; n++) await till.publish(RECEIPT, { n });
    const eventTypes = [{ name: RECEIPT, fields: [field('int n'), field('int more')] }];
    await server.service(ChangeService).changeDefinitions({ eventTypes });
    expect(await till.publish(RECEIPT, { more: 1 })).toMatchObject({ outcome: 'unclaimed' });
  });

  test('fails only the call whose event is invalid', async () => {
    const { till, stats } = await openShop();
    const results = await Promise.allSettled([
      till.publish(ORDER, { n: 1 }),
      till.publish(ORDER, { n: 'many' }),
      till.publish(ORDER, Buffer.from([0xff])),
      till.publish('Shop::Nothing', {}),
      till.publish(ORDER, { n: 1 }, { tag: 0.5 }),
      till.publish(ORDER, 'text' as never),
      till.publish(ORDER, { n: 2 }),
    ]);
    const invalid = 'INVALID_EVENT';
    expect(reasons(results)).toEqual(['queued', invalid, invalid, 'EVENT_TYPE_NOT_FOUND', invalid, invalid, 'queued']);
    expect(results[1]).toMatchObject({ reason: { metadata: { field: 'n' } } });
    expect((await stats()).length).toBe(2n);
  });

  test('carries an event larger than gRPC allows by default, and refuses one past the limit', async () => {
    const { waybill, till } = await openShop();
    await till.publish(ORDER, { note: 'x'.repeat(6 * MiB) });
    await expect(till.publish(ORDER, Buffer.alloc(LIMITS.requestBytes))).rejects.toMatchObject({
      reason: 'LIMIT_EXCEEDED',
    });
    const [event] = await (await waybill.openClient({ id: 'billing' })).receive();
    expect(event.fields.note).toHaveLength(6 * MiB);
  });

  test('delivers to one client without a subscription', async () => {
    const { till, stats } = await openShop();
    expect(await till.deliver('billing', RECEIPT, { n: 1 })).toMatchObject({ outcome: 'queued' });
    expect(await till.deliver('nobody', RECEIPT, { n: 1 })).toMatchObject({ outcome: 'unclaimed' });
    expect((await stats()).length).toBe(1n);
  });

  test('publishes all or none, and names the event at fault', async () => {
    const { till, stats } = await openShop();
    const orders = (...ns: unknown[]) => ns.map((n) => ({ type: ORDER, body: { n } }));
    await expect(till.publishAll(orders(1, 'x', 3))).rejects.toMatchObject({
      reason: 'INVALID_EVENT',
      metadata: { index: '1' },
    });
    expect((await stats()).length).toBe(0n);
    expect(await till.publishAll(orders(1, 2))).toMatchObject([{ outcome: 'queued' }, { outcome: 'queued' }]);
  });

  test("catches duplicates across runs when the numbers are the caller's", async () => {
    const { waybill, till } = await openShop();
    const run = async (count: number) => {
      const client = await waybill.openClient({ id: 'feed', group: 'shop', producerId: '' });
      const sent = upTo(count).map((n) => client.publish(ORDER, { n }, n === 0 ? { sequence: 10 } : undefined));
      await client.close();
      return [client.lastSequence, ...reasons(await Promise.allSettled(sent))];
    };
    expect(await run(2)).toEqual([0, 'queued', 'queued']);
    expect(await run(3)).toEqual([11, 'duplicate', 'duplicate', 'queued']);
    await expect(till.publish(ORDER, {}, { sequence: 1 })).rejects.toThrow('producerId');
  });

  test('fails once the client is closed', async () => {
    const { till } = await openShop();
    await till.close();
    await expect(till.publish(ORDER, { n: 1 })).rejects.toThrow('has been closed');
  });
});

describe('a refusal that may pass', () => {
  test('is retried in order, and room is withheld meanwhile', async () => {
    const { server, waybill, till, stats } = await openShop();
    await server.service(ServerService).pausePublishing({});
    const sent = Promise.all(upTo(9).map((n) => till.publish(ORDER, { n, note: 'x'.repeat(MiB) })));
    let hasRoom = false;
    const room = till.room().then(() => (hasRoom = true));
    expect((await stats()).length).toBe(0n);
    expect(hasRoom).toBe(false);
    await server.service(ServerService).resumePublishing({});
    await Promise.all([sent, room]);
    const billing = await waybill.openClient({ id: 'billing' });
    expect(numbers(await collect(billing.consume({ limit: 9 })))).toEqual(upTo(9));
  });

  test('lets events through a short queue as it drains, each once', async () => {
    const { waybill, order } = await openShop({ queueLimit: { maxLength: 5n } });
    const sent = order(20);
    const seen = [];
    for await (const event of (await waybill.openClient({ id: 'billing' })).consume({ limit: 20 })) {
      seen.push(event.fields.n);
      event.ack();
    }
    expect(seen).toEqual(upTo(20));
    expect((await sent).map(({ outcome }) => outcome)).toEqual(upTo(20).map(() => 'queued'));
  });

  test('is a typed error when the store stays full', async () => {
    const { server, waybill } = await openShop();
    const settings = { maxStoredBytes: BigInt(MiB) };
    await server.service(BrokerService).updateBroker({ settings, updateMask: { paths: ['max_stored_bytes'] } });
    const till = await waybill.openClient({ group: 'shop', retryForMs: 50 });
    const results = await Promise.allSettled(upTo(2).map(() => till.publish(ORDER, { note: 'x'.repeat(600_000) })));
    expect(reasons(results)).toEqual(['queued', 'STORAGE_FULL']);
  });

  test('is reported when time runs out, for exactly the events that were not taken', async () => {
    const { waybill, clients, stats } = await openShop({ queueLimit: { maxLength: 2n } });
    const till = await waybill.openClient({ group: 'shop', retryForMs: 50 });
    const results = await Promise.allSettled(upTo(4).map((n) => till.publish(ORDER, { n })));
    expect(reasons(results)).toEqual(['queued', 'queued', 'QUEUE_FULL', 'QUEUE_FULL']);
    expect((await stats()).length).toBe(2n);
    await clients.clearClientQueue({ clientId: 'billing' });
    expect(await till.publish(ORDER, { n: 2 })).toMatchObject({ outcome: 'queued' });
  });
});

test('a body that is neither bytes nor fields is refused, not published as an empty event', async () => {
  const { till, stats } = await openShop();
  const { buffer } = new Uint8Array([8, 1]);
  const invalid = { reason: 'INVALID_EVENT' };
  for (const body of [Promise.resolve({ n: 1 }), buffer, new DataView(buffer), 'text', [], undefined] as object[]) {
    await expect(till.publish(ORDER, body)).rejects.toMatchObject(invalid);
    await expect(till.transact((transaction) => transaction.publish(ORDER, body))).rejects.toMatchObject(invalid);
  }
  expect(await stats()).toMatchObject({ length: 0n });
  class Order {
    n = 1;
  }
  for (const body of [new Order(), Object.create(null) as object]) await till.publish(ORDER, body);
});

test('a delivery to nobody is refused, not published to every subscriber', async () => {
  const { till, stats } = await openShop();
  for (const destination of ['', undefined] as string[]) {
    await expect(till.deliver(destination, ORDER, { n: 1 })).rejects.toMatchObject({ reason: 'INVALID_ARGUMENT' });
  }
  expect(await stats()).toMatchObject({ length: 0n });
});

test('an event that is refused because its client is closing has not been queued', async () => {
  const { waybill, stats } = await openShop();
  let confirmed = 0n;
  const produce = async () => {
    const till = await waybill.openClient({ group: 'shop' });
    await till.publish(ORDER, {});
    confirmed++;
    const outcomes = [till.publish(ORDER, {})];
    const closing = till.close();
    while (till.state !== 'closed') {
      outcomes.push(till.publish(ORDER, {}));
      outcomes.at(-1)!.catch(() => {});
      await new Promise(setImmediate);
    }
    await closing;
    for (const { status } of await Promise.allSettled(outcomes)) if (status === 'fulfilled') confirmed++;
  };
  await Promise.all(upTo(5).map(produce));
  await (await waybill.openClient({ group: 'shop' })).publish(RECEIPT, {});
  expect(await stats()).toMatchObject({ length: confirmed });
});

test.each([{ producerId: 5 }, { producerId: null }, { retryForMs: NaN }, { retryForMs: '5000' }])(
  'a client is not opened with %o',
  async (options: object) => {
    const opening = (await openShop()).waybill.openClient({ group: 'shop', ...options });
    await expect(opening).rejects.toMatchObject({
      reason: 'INVALID_ARGUMENT',
      metadata: { field: Object.keys(options)[0] },
    });
  },
);

test.for([{ orderingKey: {} }, { headers: { a: undefined } }, { headers: new Map([['a', 'b']]) }])(
  'an envelope with %o is refused, not sent as some other text',
  async (envelope) => {
    const { till } = await openShop();
    const refusal = { reason: 'INVALID_EVENT', message: expect.stringContaining('must be a') };
    await expect(till.publish(ORDER, {}, envelope)).rejects.toMatchObject(refusal);
    await expect(till.transact((step) => step.publish(ORDER, {}, envelope))).rejects.toMatchObject(refusal);
  },
);
