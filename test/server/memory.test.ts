import { once } from 'node:events';
import { connect } from 'node:http2';
import { create, toBinary } from '@bufbuild/protobuf';
import { expect, onTestFinished, test } from 'vitest';
import { StorageType } from '../../gen/ts/waybill/v1/common_pb.js';
import { ConsumeRequestSchema } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { GiB, LIMITS, MiB } from '../../src/base/limits.js';
import { MemoryBudget } from '../../src/base/memory-budget.js';
import { defaultMemoryBudget } from '../../src/server/usage.js';
import { order, REFUND, startShop } from '../support/messaging.js';

const orders = (count: number) => Array.from({ length: count }, (_, id) => order(id));
const refund = { type: REFUND, body: { case: 'fields' as const, value: { id: 1 } } };

test('a volatile event is charged for each queue that it is in, and for nothing once they are cleared', async () => {
  const shop = await startShop({}, { storageType: StorageType.VOLATILE });
  const ids = Array.from({ length: 20 }, (_, index) => `desk-${index}`);
  await Promise.all(ids.map((id) => shop.client(id)));
  await shop.publish(orders(500));
  expect(shop.server.broker.engine.quota.volatileBytes).toBeGreaterThan(20 * 500 * 150);
  for (const id of ids) await shop.queue(id).clear();
  expect(shop.server.server.memory.chargedBytes).toBe(0);
});

test('near its budget the server refuses volatile events with a reason, and still takes guaranteed ones', async () => {
  const shop = await startShop({}, { storageType: StorageType.VOLATILE }, { limits: { memoryBudgetBytes: MiB } });
  await shop.client('desk');
  await shop.client('refunds', { subscriptions: [{ type: REFUND }] });
  const { refusals } = await shop.publish(orders(3000), { allowPartial: true });
  expect(refusals).toMatchObject([{ reason: 'MEMORY_FULL', metadata: { limit: 'memory_budget' } }]);
  expect(shop.server.server.memory.peakChargedBytes).toBeLessThan(MiB);
  await shop.publish([refund]);
  await shop.queue('desk').clear();
  await shop.publish(orders(1000));
});

test('a request is charged as it arrives, and one that cannot fit is refused before it is whole', async () => {
  const shop = await startShop({}, {}, { limits: { memoryBudgetBytes: 4 * MiB } });
  const { memory } = shop.server.server;
  const refused = shop.publish([order(1, undefined, { note: 'x'.repeat(8 * MiB) })]);
  await expect(refused).rejects.toMatchObject({
    reason: 'MEMORY_FULL',
    message: expect.stringContaining('this request'),
  });
  expect(memory.peakChargedBytes).toBeGreaterThan(3 * MiB);
  await shop.publish([order(1, undefined, { note: 'x'.repeat(MiB) })]);
  expect(memory.chargedBytes).toBe(0);
});

/** Opens a Consume stream and reads nothing of it. */
async function stalledConsumer(address: string, clientId: string) {
  const session = connect(`http://${address}`);
  onTestFinished(() => session.destroy());
  await once(session, 'connect');
  const headers = {
    ':method': 'POST',
    ':path': '/waybill.v1.EventService/Consume',
    'content-type': 'application/grpc',
  };
  const stream = session.request(headers).on('error', () => {});
  const request = toBinary(ConsumeRequestSchema, create(ConsumeRequestSchema, { clientId, credit: 10 }));
  stream.write(Buffer.concat([Buffer.of(0, 0, 0, 0, request.length), request]));
}

test('readers that stop share one bound, hold up no small event, and are ended once another needs their room', async () => {
  const shop = await startShop({}, {}, { limits: { memoryBudgetBytes: 20 * MiB } });
  const { memory } = shop.server.server;
  const stalled = ['a', 'b', 'c', 'd', 'e'];
  await Promise.all([...stalled, 'healthy'].map((id) => shop.client(id)));
  await shop.client('refunds', { subscriptions: [{ type: REFUND }] });
  await shop.publish([order(1, undefined, { note: 'x'.repeat(MiB) }), refund]);
  for (const id of stalled) await stalledConsumer(shop.server.address, id);
  const delivered = () => stalled.filter((id) => shop.queue(id).leases.count > 0).length;
  const open = () => stalled.filter((id) => shop.server.broker.clients.get(id).sessions.size > 0).length;
  await expect.poll(() => [open(), delivered()]).toEqual([5, 2]);
  expect(await shop.drain('refunds')).toHaveLength(1);
  expect(memory.chargedBytes).toBeLessThan(6 * MiB);

  let received: unknown[] | undefined;
  void shop.drain('healthy').then((events) => (received = events));
  await expect
    .poll(() => (shop.clock.advance(LIMITS.unreadReplyMs / 2), received), { timeout: 10_000 })
    .toHaveLength(1);
  expect(open()).toBeLessThan(5);
  expect(shop.server.logged.map(({ code }) => code)).toContain('READER_EVICTED');
});

test('a cache that grows empties those of other Brokers, the longest unused first, until all fit their share', () => {
  const memory = new MemoryBudget(800);
  const caches = [40, 40, 40].map((bytes) => {
    const cache = { bytes, clear: () => void (cache.bytes = 0) };
    memory.eventCaches.grew(cache);
    return cache;
  });
  expect(caches.map(({ bytes }) => bytes)).toEqual([0, 40, 40]);
});

test("the default budget is half of the container's memory, within what the heap can hold", () => {
  expect(defaultMemoryBudget(GiB, 4 * GiB)).toBe(512 * MiB);
  expect(defaultMemoryBudget(64 * GiB, 4 * GiB)).toBe(4 * GiB);
  expect(defaultMemoryBudget(100 * MiB, 4 * GiB)).toBe(LIMITS.smallestMemoryBudgetBytes);
});
