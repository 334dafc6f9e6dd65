import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { expect, test, vi } from 'vitest';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { TransactionService } from '../../../gen/ts/waybill/v1/transaction_service_pb.js';
import { WaybillError } from '../../../src/base/errors.js';
import { KEYS_FOR_FILTER } from '../../../src/broker/publish/key-expiries.js';
import { LargeWork } from '../../../src/queue/large-work.js';
import { range } from '../../../src/store/keys.js';
import { idOf, order, REFUND, startShop } from '../../support/messaging.js';
import { collect, upTo } from '../../support/shop.js';

const HOUR = 3_600_000;
const { QUEUED, DUPLICATE, UNCLAIMED, REFUSED } = Outcome;
const keyed = (id: number, idempotencyKey = `row-${id}`) => order(id, { idempotencyKey });

async function startKeeping(...options: Parameters<typeof startShop>) {
  const shop = await startShop(...options);
  await shop.client('desk');
  return {
    ...shop,
    outcomes: async (...call: Parameters<typeof shop.publish>) => (await shop.publish(...call)).outcomes,
    ids: async () => (await shop.drain('desk')).map(idOf),
    stored: async (table: 'idempotencyKey' | 'keyExpiry') =>
      (await collect(shop.server.broker.store.scan(range(table)))).length,
  };
}

test('a key is taken once for its type and group, in any order and whoever races, until its window ends', async () => {
  const shop = await startKeeping({ idempotencyWindow: durationFromMs(3 * HOUR) });
  for (const row of [1, 3, 2]) expect(await shop.outcomes([keyed(row)])).toEqual([QUEUED]);
  const racing = await Promise.all(upTo(20).map(() => shop.publish([keyed(4), keyed(5, 'ключ\0'), keyed(4)])));
  const [winner, ...others] = racing.filter(({ outcomes }) => outcomes[0] === QUEUED);
  expect([others, winner.outcomes]).toEqual([[], [QUEUED, QUEUED, DUPLICATE]]);
  expect(new Set(racing.map(({ duplicates }) => duplicates.at(-1)!.eventId))).toEqual(new Set([winner.firstEventId]));
  expect(
    await shop.outcomes([
      { ...keyed(1), type: REFUND },
      { ...keyed(1), type: REFUND },
    ]),
  ).toEqual([UNCLAIMED, DUPLICATE]);
  expect(await shop.outcomes([keyed(1)], { group: 'desks' })).toEqual([QUEUED]);
  expect(await shop.ids()).toEqual([1, 3, 2, 4, 5, 1]);

  await shop.server.restart();
  shop.clock.advance(HOUR - 1);
  expect(await shop.outcomes([keyed(1), keyed(5, 'ключ\0')])).toEqual([DUPLICATE, DUPLICATE]);
  shop.clock.advance(1);
  expect(await shop.outcomes([keyed(1)])).toEqual([QUEUED]);
  expect(await shop.outcomes([keyed(1)], { group: 'desks' })).toEqual([DUPLICATE]);
  await expect.poll(() => (shop.clock.advance(1000), shop.stored('idempotencyKey'))).toBe(2);
  expect(await shop.outcomes([keyed(1)])).toEqual([DUPLICATE]);
  shop.clock.advance(3 * HOUR);
  await expect.poll(async () => (await shop.stored('idempotencyKey')) + (await shop.stored('keyExpiry'))).toBe(0);
});

test('an event that is refused, or whose commit fails, leaves its key free', async () => {
  const shop = await startKeeping({ queueLimit: { maxLength: 1n } });
  const invalid = order(1, { idempotencyKey: 'row-1' }, { id: 'one' });
  await expect(shop.publish([keyed(1), invalid])).rejects.toMatchObject({ reason: 'INVALID_EVENT' });
  await expect(shop.publish([keyed(1, 'k'.repeat(256))])).rejects.toThrow('idempotency key has 256 bytes');
  const failure = new WaybillError('STORE_FAILED', 'The test failed this.');
  for (const step of ['write', 'getAll'] as const) {
    vi.spyOn(shop.server.broker.store, step).mockRejectedValueOnce(failure);
    await expect(shop.publish([keyed(1)])).rejects.toMatchObject({ reason: 'STORE_FAILED' });
  }
  const partial = await shop.outcomes([invalid, keyed(1), keyed(1), keyed(2)], { allowPartial: true });
  expect(partial).toEqual([REFUSED, QUEUED, DUPLICATE, REFUSED]);
  await shop.drain('desk');
  expect(await shop.outcomes([keyed(2)])).toEqual([QUEUED]);
  expect(shop.server.broker.engine.quota.memoryBytes).toBeLessThan(10_000);
});

test("a volatile event's key lasts until a restart", async () => {
  const shop = await startKeeping({}, { storageType: StorageType.VOLATILE });
  expect(await shop.outcomes([keyed(1)])).toEqual([QUEUED]);
  expect(await shop.outcomes([keyed(1)])).toEqual([DUPLICATE]);
  await shop.server.restart();
  expect(await shop.outcomes([keyed(1)])).toEqual([QUEUED]);
});

test('a prepare reserves a key for as long as it takes, an abort frees it, and a commit takes it', async () => {
  const shop = await startKeeping();
  await shop.client('till', { group: 'tills', subscriptions: [] });
  const transactions = shop.server.service(TransactionService);
  let { session } = await shop.open('till');
  async function prepare(...rows: number[]) {
    const { id: transactionId } = (await transactions.beginTransaction({ session })).transaction!;
    const events = rows.map((row) => keyed(row));
    const { firstEventId } = await transactions.addToTransaction({ session, transactionId, events });
    await transactions.prepareTransaction({ session, transactionId });
    return { transactionId, firstEventId };
  }
  const [kept, aborted] = [await prepare(1, 1), await prepare(2)];
  await shop.server.restart();
  shop.clock.advance(5 * HOUR);
  ({ session } = await shop.open('till'));
  expect((await shop.publish([keyed(1), keyed(2)])).duplicates.map(({ eventId }) => eventId)).toEqual([
    kept.firstEventId,
    aborted.firstEventId,
  ]);
  await transactions.abortTransaction({ session, ...aborted });
  expect((await transactions.commitTransaction({ session, ...kept })).outcomes).toEqual([QUEUED, DUPLICATE]);
  const { result } = await transactions.runTransaction({ session, events: [keyed(1), keyed(2)] });
  expect(result).toMatchObject({ outcomes: [DUPLICATE, QUEUED], duplicates: [{ eventId: kept.firstEventId }] });
  expect(await shop.ids()).toEqual([1, 2]);
  shop.clock.advance(2 * HOUR);
  await expect.poll(() => shop.stored('idempotencyKey')).toBe(0);
});

test('a busy Broker stops reading new keys, and still knows those of an earlier run and of a long window', async () => {
  const shop = await startKeeping({ idempotencyWindow: durationFromMs(24 * HOUR) });
  const lasting = () => shop.outcomes([keyed(1)], { group: 'desks' });
  await lasting();
  await shop.server.restart();
  const { broker } = shop.server;
  const refunds = (first: number, count: number) =>
    upTo(count).map((n) => ({ type: REFUND, envelope: { idempotencyKey: `${first + n}` } }));
  for (let first = 0; first < KEYS_FOR_FILTER; first += 5000) await shop.publish(refunds(first, 5000));
  const reads = vi.spyOn(broker.store, 'getAll');
  let fresh = KEYS_FOR_FILTER;
  const readsForFresh = async () => (
    reads.mockClear(),
    await shop.publish(refunds(fresh++, 1)),
    reads.mock.calls.length
  );
  await expect.poll(readsForFresh).toBe(0);
  const repeats = async () => new Set(await shop.outcomes([...refunds(0, 100), ...refunds(fresh - 100, 100)]));
  expect([await repeats(), await lasting()]).toEqual([new Set([DUPLICATE]), [DUPLICATE]]);

  shop.clock.advance(2 * HOUR);
  await expect.poll(() => shop.stored('keyExpiry')).toBe(1);
  expect(await shop.stored('idempotencyKey')).toBe(1);
  expect([await repeats(), await repeats()]).toEqual([new Set([UNCLAIMED]), new Set([DUPLICATE])]);
  expect([await lasting(), await readsForFresh()]).toEqual([[DUPLICATE], 0]);
});

test('large work that loses a key while it is staged starts again', async () => {
  const shop = await startKeeping(
    {},
    {},
    { limits: { slicing: { directEntries: 10, directMs: 60_000, receiptGap: 300 } } },
  );
  const stage = vi.spyOn(LargeWork.prototype, 'stage').mockImplementationOnce(async function (this: LargeWork, slice) {
    stage.mockRestore();
    await this.stage(slice);
    await shop.publish([keyed(1000, 'row-7')]);
  });
  expect((await shop.publish(upTo(50).map((row) => keyed(row)))).duplicates).toMatchObject([{ index: 7 }]);
  expect([...(await shop.ids()), ...(await shop.ids())]).toEqual([1000, ...upTo(50).filter((row) => row !== 7)]);
});
