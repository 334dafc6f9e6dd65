import { create, toBinary } from '@bufbuild/protobuf';
import { expect, test, vi } from 'vitest';
import { BrokerSettingsSchema } from '../../../gen/ts/waybill/v1/broker_pb.js';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { EventSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { WaybillError } from '../../../src/base/errors.js';
import { batchOf, Publisher } from '../../../src/broker/publish/publisher.js';
import { setBrokerSettings } from '../../../src/server/brokers.js';
import { eventType } from '../../support/event-types.js';
import { idOf, order, ORDER, requestStream, startShop } from '../../support/messaging.js';

const { QUEUED, DUPLICATE, REFUSED } = Outcome;
const bad = order(0, {}, { city: [] as never, id: 'many' });

async function limit(shop: Awaited<ReturnType<typeof startShop>>, settings: object) {
  await setBrokerSettings(shop.server.broker, () => create(BrokerSettingsSchema, settings));
}

test('a batch with a bad event is refused whole, naming the event and the field', async () => {
  const shop = await startShop();
  await shop.client('desk');
  await expect(shop.publish([order(1), bad])).rejects.toMatchObject({
    reason: 'INVALID_EVENT',
    metadata: { index: '1', field: 'id' },
  });
  expect(shop.queue('desk')).toMatchObject({ length: 0, latestLength: 0 });
});

test('with allow_partial a bad event fails alone, and is refused again when it is resent', async () => {
  const shop = await startShop();
  await shop.client('desk');
  const send = () =>
    shop.publish([order(1), bad, order(3)], { clientId: 'till', allowPartial: true, firstSequence: 1n });
  expect(await send()).toMatchObject({
    outcomes: [QUEUED, REFUSED, QUEUED],
    refusals: [{ index: 1, reason: 'INVALID_EVENT', retryable: false }],
  });
  expect((await send()).outcomes).toEqual([DUPLICATE, REFUSED, DUPLICATE]);
  expect((await shop.drain('desk')).map(idOf)).toEqual([1, 3]);
});

test.each([
  ['an unknown type', { events: [{ type: 'No::Such' }] }, 'EVENT_TYPE_NOT_FOUND'],
  ['a type that the group may not publish', { group: 'admin' }, 'TYPE_NOT_PERMITTED'],
  [
    'a mangled payload',
    { events: [{ type: ORDER, body: { case: 'payload', value: Uint8Array.of(0x12, 9) } }] },
    'INVALID_EVENT',
  ],
  ['an envelope past its limit', { events: [order(1, { trackId: 'x'.repeat(70_000) })] }, 'LIMIT_EXCEEDED'],
  ['too many events', { events: Array(10_001).fill({ type: ORDER }) }, 'LIMIT_EXCEEDED'],
  ['no events', { events: [] }, 'INVALID_ARGUMENT'],
  ['no client', { group: '' }, 'INVALID_ARGUMENT'],
  ['an unknown group', { group: 'nope' }, 'GROUP_NOT_FOUND'],
  ['a sequence number that is too high', { firstSequence: 2n ** 60n }, 'INVALID_ARGUMENT'],
  ['a producer id with a control character', { producerId: 'a\0b' }, 'INVALID_NAME'],
])('%s is refused', async (_, request, reason) => {
  const shop = await startShop();
  await expect(shop.publish([order(1)], request)).rejects.toMatchObject({ reason });
  await expect.poll(() => shop.server.broker.clients.size).toBe(0);
});

test('an envelope that consumers could not decode is refused', async () => {
  const shop = await startShop();
  await shop.client('desk');
  const { broker } = shop.server;
  await shop.open('desk');
  const event = Buffer.from(
    toBinary(EventSchema, create(EventSchema, { type: ORDER, envelope: { headers: { a: 'zz' } } })),
  );
  event[event.indexOf('zz')] = 0xff;
  const { refusals } = await new Publisher(broker, [...broker.sessions.all()][0]).publish(batchOf([event]));
  expect(refusals).toMatchObject([{ error: { reason: 'INVALID_EVENT', metadata: { field: 'envelope' } } }]);
});

test('sequence numbers are kept by client and producer, across a restart, and a named producer outlives its client', async () => {
  const shop = await startShop();
  await shop.client('desk');
  const send = async (producerId: string, firstSequence: bigint) =>
    (await shop.publish([order(1), order(2)], { clientId: 'till', producerId, firstSequence })).outcomes;
  expect([await send('', 1n), await send('replica', 1n)]).toEqual([
    [QUEUED, QUEUED],
    [QUEUED, QUEUED],
  ]);
  await shop.server.restart();
  expect([await send('', 2n), await send('', 0n)]).toEqual([
    [DUPLICATE, QUEUED],
    [QUEUED, QUEUED],
  ]);

  await shop.server.broker.catalog.change((draft) => draft.deleteClient('till'));
  expect([await send('', 1n), await send('replica', 1n)]).toEqual([
    [QUEUED, QUEUED],
    [DUPLICATE, DUPLICATE],
  ]);
  shop.clock.advance(8 * 24 * 3600_000);
  expect([await send('', 1n), await send('replica', 1n)]).toEqual([
    [DUPLICATE, DUPLICATE],
    [QUEUED, QUEUED],
  ]);
});

test('a stream answers each request in order, and goes on after a bad event', async () => {
  const shop = await startShop();
  await shop.client('desk');
  const requests = [{ group: 'tills', events: [order(1)] }, { events: [order(2), bad] }, { events: [order(3)] }];
  const outcomes = [];
  for await (const { result } of shop.events.publishStream(requests)) outcomes.push(result!.outcomes);
  expect(outcomes).toEqual([[QUEUED], [REFUSED, REFUSED], [QUEUED]]);
  expect((await shop.drain('desk')).map(idOf)).toEqual([1, 3]);
});

test('after a refusal that can be retried a stream takes nothing more, so the retry is no duplicate', async () => {
  const shop = await startShop({ queueLimit: { maxBytes: 1000n } });
  await shop.client('desk');
  const large = order(2, {}, { note: 'x'.repeat(800) });
  const requests = requestStream<object>();
  requests.send({
    clientId: 'till',
    group: 'tills',
    firstSequence: 1n,
    allowPartial: true,
    events: [order(1), order(1), large, order(3)],
  });
  requests.send({ firstSequence: 5n, events: [order(4)] });
  const stream = shop.events.publishStream(requests)[Symbol.asyncIterator]();
  expect((await stream.next()).value.result).toMatchObject({
    outcomes: [QUEUED, QUEUED, REFUSED, REFUSED],
    refusals: [{ index: 2, retryable: true }],
  });
  await expect(stream.next()).rejects.toMatchObject({ reason: 'QUEUE_FULL', metadata: { queue: 'desk' } });
  expect((await shop.drain('desk')).map(idOf)).toEqual([1, 1]);
  expect((await shop.publish([large], { clientId: 'till', firstSequence: 3n })).outcomes).toEqual([QUEUED]);
});

test('an event that one full queue refuses reaches no other', async () => {
  const shop = await startShop({ queueLimit: { maxLength: 2n } });
  await shop.client('full');
  await shop.publish([order(1), order(2)]);
  await shop.client('roomy');
  await expect(shop.publish([order(3)])).rejects.toMatchObject({ reason: 'QUEUE_FULL' });
  expect(shop.queue('roomy').length).toBe(0);
});

test.each([
  ['STORAGE_FULL', { maxStoredBytes: 1_000_000n }, {}],
  ['MEMORY_FULL', { maxVolatileBytes: 1_000_000n }, { storageType: StorageType.VOLATILE }],
])('a publisher that doubles its payload gets %s, and can go on after a drain', async (reason, settings, desks) => {
  const shop = await startShop(desks);
  await limit(shop, settings);
  for (const id of ['one', 'two']) await shop.client(id);
  const send = (size: number) => shop.publish([order(size, {}, { note: 'x'.repeat(size) })]);
  const confirmed: number[] = [];
  const loop = async () => {
    for (let size = 1000; ; size *= 2) await send(size).then(() => confirmed.push(size));
  };
  await expect(loop()).rejects.toMatchObject({ reason, retryable: true });
  expect(confirmed.at(-1)).toBe(256_000);

  await shop.client('administration still works', { subscriptions: [] });
  expect((await shop.drain('one')).map(idOf)).toEqual(confirmed);
  await expect(send(512_000)).rejects.toMatchObject({ reason });
  expect(await shop.queue('two').clear()).toBe(confirmed.length);
  expect((await send(512_000)).outcomes).toEqual([QUEUED]);
});

test('the largest event is adjustable, and the refusal names the limit', async () => {
  const shop = await startShop();
  await limit(shop, { maxEventBytes: 100n });
  await expect(shop.publish([order(1, {}, { note: 'x'.repeat(200) })])).rejects.toMatchObject({
    metadata: { limit: 'max_event_bytes' },
  });
});

test('after a commit that fails for good, no later event of that publisher is taken', async () => {
  const shop = await startShop();
  await shop.client('desk');
  const { broker } = shop.server;
  await shop.open('desk');
  const publisher = new Publisher(broker, [...broker.sessions.all()][0]);
  const event = toBinary(EventSchema, create(EventSchema, order(1)));
  const publish = (firstSequence: number) =>
    publisher.publish({ ...batchOf([event, event]), firstSequence, allowPartial: true });
  vi.spyOn(broker.store, 'write').mockRejectedValueOnce(new WaybillError('STORE_DAMAGED', 'Damaged.'));
  await expect(publish(1)).rejects.toMatchObject({ reason: 'STORE_DAMAGED' });
  expect([...(await publish(3)).outcomes]).toEqual([REFUSED, REFUSED]);
  expect(broker.producers.last('desk', '')).toBe(0);
});

test('a payload that names a past revision is refused for a field that the type never had', async () => {
  const shop = await startShop();
  const { catalog } = shop.server.broker;
  const { revision } = catalog.requireType(ORDER).record;
  await catalog.change((draft) => draft.putType(eventType(ORDER, 'int id')));
  const outdated = (...bytes: number[]) => [
    { type: ORDER, revision, body: { case: 'payload' as const, value: Uint8Array.from(bytes) } },
  ];
  await expect(shop.publish(outdated(8, 1, 0x78, 1))).rejects.toThrow('field number 15');
  expect((await shop.publish(outdated(8, 1, 0x12, 1, 65))).outcomes).toEqual([Outcome.UNCLAIMED]);
});
