import { durationFromMs, timestampFromMs, timestampMs } from '@bufbuild/protobuf/wkt';
import { expect, test, vi } from 'vitest';
import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { EventTypeService } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import { SessionService } from '../../../gen/ts/waybill/v1/session_service_pb.js';
import { TransactionService } from '../../../gen/ts/waybill/v1/transaction_service_pb.js';
import { TABLES } from '../../../src/store/keys.js';
import { reason } from '../../support/billing.js';
import { field } from '../../support/event-types.js';
import { ALL, DAWN, event, HOUR, NOTE, ORDER, REFUND, span, startHistory } from './fixture.js';

test('history has the unaddressed events of its types in one order, and is searched by time, content and id', async () => {
  const { server, clock, now, history, create, send, list, kept, drain } = await startHistory();
  await create('billing', [{ type: ORDER }]);
  await send(event(ORDER, 1), event(REFUND, 2, { trackId: 't' }), event(NOTE, 3), event(ORDER, 4, { trackId: 'tt' }));
  await send(event(ORDER, 5, { destination: 'billing' }));
  clock.advance(HOUR);
  const later = now();
  const { session } = await server.service(SessionService).openSession({ group: 'shop' });
  const transactions = server.service(TransactionService);
  const transactionId = (await transactions.beginTransaction({ session })).transaction!.id;
  await transactions.addToTransaction({ session, transactionId, events: [event(ORDER, 7)] });
  await transactions.prepareTransaction({ session, transactionId });
  await send(event(REFUND, 6));
  expect(await kept()).toEqual([1, 2, 4, 6]);
  await transactions.commitTransaction({ session, transactionId });
  expect(await drain('billing')).toEqual([1, 4, 5, 7]);
  await server.restart();

  const all = await list();
  expect(all.map(({ unclaimed }) => unclaimed)).toEqual([false, true, false, true, false]);
  expect(await kept({}, { pageSize: 2 })).toEqual([1, 2, 4, 6, 7]);
  expect(await kept({}, { pageSize: 2, newestFirst: true })).toEqual([7, 6, 4, 2, 1]);
  expect(await kept({ sinceTime: later })).toEqual([6, 7]);
  expect(await kept({ untilTime: later })).toEqual([1, 2, 4]);
  expect(await kept({ unclaimed: true })).toEqual([2, 6]);
  expect(await kept({ trackId: 't' })).toEqual([2]);
  expect(await kept({ eventId: all[2].event!.envelope!.eventId })).toEqual([4]);
  expect(await kept({ filters: [{ type: ORDER, filter: 'n > 1' }, { type: REFUND }] })).toEqual([2, 4, 6, 7]);
  expect((await history.listHistory({ selection: { filters: [{ type: NOTE }], sinceTime: DAWN } })).gaps).toMatchObject(
    [{ type: NOTE }],
  );
  const { types, exclusiveBytes } = await history.listHistoryStats({});
  expect(types.map(({ type, length, completeTime }) => [type, length, completeTime])).toEqual([
    [ORDER, 3n, undefined],
    [REFUND, 2n, undefined],
  ]);
  expect([exclusiveBytes, types[0].bytes + types[1].bytes].map(Number)).toEqual(
    Array(2).fill(server.broker.engine.quota.storedBytes),
  );

  const refusals = [
    [{}, 'INVALID_ARGUMENT'],
    [{ ...ALL, sinceTime: later, untilTime: DAWN }, 'INVALID_ARGUMENT'],
    [{ ...ALL, sinceTime: { seconds: 2n ** 60n } }, 'INVALID_ARGUMENT'],
    [{ filters: [{ type: 'Nope' }] }, 'EVENT_TYPE_NOT_FOUND'],
    [{ filters: [{ type: ORDER, filter: 'm > 1' }] }, 'INVALID_FILTER'],
  ] as const;
  for (const [selection, expected] of refusals) {
    await expect(history.listHistory({ selection })).rejects.toMatchObject(reason(expected));
    await expect(history.deleteHistory({ selection })).rejects.toMatchObject(reason(expected));
  }

  const selection = { filters: [{ type: ORDER, filter: 'n < 5' }] };
  expect((await history.deleteHistory({ selection, dryRun: true })).deleted).toBe(2n);
  expect((await history.deleteHistory({ selection })).deleted).toBe(2n);
  expect(await kept()).toEqual([2, 6, 7]);
  expect((await history.listHistory({ selection: { ...ALL, sinceTime: DAWN } })).gaps).toEqual([]);
  await history.deleteHistory({ selection: ALL });
  expect(server.broker.engine.quota).toMatchObject({ storedBytes: 0, spareBytes: 0 });
});

test('a scheduled event enters history when it is due, and a duplicate never', async () => {
  const { clock, send, kept } = await startHistory();
  await send(event(ORDER, 1, { delay: { seconds: 60n } }), event(ORDER, 2, { idempotencyKey: 'k' }));
  await send(event(ORDER, 3, { idempotencyKey: 'k' }));
  expect(await kept()).toEqual([2]);
  clock.advance(60_000);
  await expect.poll(() => (clock.advance(100), kept())).toEqual([2, 1]);
});

test('a search by time reads only the pages of its span, even if the clock has stepped back', async () => {
  const { server, clock, now, publish, kept, history } = await startHistory();
  const start = now();
  await publish(ORDER, span(1, 3000));
  clock.advance(HOUR);
  const later = now();
  await publish(ORDER, span(3001, 3600));
  clock.step(-2 * HOUR);
  await publish(REFUND, [0]);
  await server.restart();

  const get = vi.spyOn(server.broker.store, 'get');
  expect(await kept({ sinceTime: later }, { pageSize: 1000 })).toEqual(span(3001, 3600));
  expect(get.mock.calls.filter(([key]) => key[0] === TABLES.page)).toHaveLength(4);
  expect(await kept({ untilTime: start })).toEqual([0]);
  expect((await history.listHistory({ selection: { filters: [{ type: REFUND }] } })).examined).toBeLessThan(256n);
  expect(await kept({}, { pageSize: 3000, newestFirst: true })).toEqual([0, ...span(1, 3600).reverse()]);
});

test('each type drops its oldest past its own age or size, and all when its history ends', async () => {
  const { server, clock, now, history, create, send, publish, kept, drain, setType, define, trimmed } =
    await startHistory();
  const { quota } = server.broker.engine;
  await setType(REFUND, { history: { maxAge: durationFromMs(2 * HOUR) } }, 'history.max_age');
  await setType(ORDER, { timeToLive: { seconds: 1n } }, 'time_to_live');
  await create('billing', [{ type: REFUND }]);
  const mixed = (first: number) => send(...span(first, first + 599).map((n) => event(n % 2 ? ORDER : REFUND, n)));
  await mixed(1001);
  const [first, odd] = [clock.now(), (n: number) => n % 2 === 1];
  clock.advance(HOUR);
  await mixed(1601);
  clock.advance(1.5 * HOUR);
  await trimmed();
  expect(await kept({}, { pageSize: 1000 })).toEqual([...span(1001, 1600).filter(odd), ...span(1601, 2200)]);
  expect((await history.listHistory({ selection: { ...ALL, sinceTime: DAWN } })).gaps).toMatchObject([
    { type: REFUND, untilTime: timestampFromMs(first + 1) },
  ]);
  expect(await drain('billing')).toHaveLength(600);

  const [{ bytes }] = (await history.listHistoryStats({})).types;
  await setType(ORDER, { history: { maxBytes: bytes / 200n } }, 'history.max_bytes');
  await trimmed();
  const newest = await kept({ filters: [{ type: ORDER }] });
  expect([newest, newest.length > 1]).toEqual([[2195, 2197, 2199].slice(-newest.length), true]);

  // A program that knows nothing of history redefines the type, and that is kept.
  await define({ eventTypes: [{ name: REFUND, fields: [field('int n'), field('string text')] }] });
  expect(await kept({ filters: [{ type: REFUND }] }, { pageSize: 1000 })).toHaveLength(300);
  await expect(setType(REFUND, { storageType: StorageType.VOLATILE }, 'storage_type')).rejects.toThrow(/is volatile/);
  await expect(setType(REFUND, { history: { maxAge: { seconds: -1n } } }, 'history')).rejects.toThrow(/history from/);

  expect((await setType(REFUND, { history: {} }, 'history')).eventType!.history).toBeUndefined();
  await publish(REFUND, [1]);
  await setType(REFUND, { history: { maxBytes: 1000n } }, 'history');
  await server.service(EventTypeService).deleteEventTypes({ names: [ORDER], force: true });
  await publish(REFUND, [2]);
  expect(await kept()).toEqual([2]);
  const { types } = await history.listHistoryStats({});
  expect(timestampMs(types[0].completeTime!)).toBeGreaterThanOrEqual(timestampMs(now()));
  await drain('billing');
  await trimmed();
  expect([quota.storedBytes, [...server.broker.history.all()].length]).toEqual([Number(types[0].bytes), 1]);
});

test('events that share a commit with the end of their history are dropped with it', async () => {
  const { server, publish, setType, kept, trimmed } = await startHistory();
  const { engine, store } = server.broker;
  let release = () => {};
  const held = new Promise<void>((resolve) => (release = resolve));
  const write = store.write.bind(store);
  vi.spyOn(store, 'write').mockImplementationOnce((writes) => held.then(() => write(writes)));
  const decisions = vi.spyOn(engine, 'transact');
  const calls: Promise<unknown>[] = [];
  for (const call of [
    () => publish(ORDER, [1]),
    () => publish(REFUND, [2]),
    () => setType(REFUND, { history: {} }, 'history'),
  ]) {
    decisions.mockClear();
    calls.push(call());
    await expect.poll(() => decisions).toHaveBeenCalled();
  }
  release();
  await Promise.all(calls);
  await trimmed();

  // The next history takes the number of the one that ended.
  await setType(NOTE, { history: { maxBytes: 1000n } }, 'history');
  expect([await kept(), server.broker.history.queue.length]).toEqual([[1], 1]);
});

test('history gives way before a publisher is refused, but only with events that no queue has', async () => {
  const { server, clock, create, publish, kept, drain, trimmed } = await startHistory();
  const { quota } = server.broker.engine;
  const [text, maxStoredBytes] = ['x'.repeat(10_000), 1_000_000n];
  await server
    .service(BrokerService)
    .updateBroker({ settings: { maxStoredBytes }, updateMask: { paths: ['max_stored_bytes'] } });
  await create('absent', [{ type: REFUND }, { type: NOTE }]);
  await publish(REFUND, span(1, 10), text);
  await publish(ORDER, span(11, 90), text);
  await trimmed();
  expect(server.logged.map(({ code }) => code)).not.toContain('HISTORY_GAVE_WAY');

  await publish(NOTE, span(101, 150), text);
  clock.advance(1000);
  await trimmed();
  const left = await kept();
  expect(left).toEqual([...span(1, 10), ...span(left[10], 90)]);
  expect([quota.storedBytes > 880_000, quota.storedBytes <= 900_000]).toEqual([true, true]);
  expect(server.logged.filter(({ code }) => code === 'HISTORY_GAVE_WAY')).toMatchObject([{ level: 'error' }]);

  // Once the queues have it all, an unclaimed event goes unkept, and only what they would store is refused.
  await publish(NOTE, span(151, 187), text);
  await expect(publish(NOTE, [188, 189, 190], text)).rejects.toMatchObject(reason('STORAGE_FULL'));
  await publish(ORDER, [91], text);
  clock.advance(1000);
  await trimmed();
  expect(await kept()).toEqual(span(1, 10));
  expect(await drain('absent')).toEqual([...span(1, 10), ...span(101, 187)]);

  vi.spyOn(server.broker.store, 'usage').mockResolvedValue({ allocatedBytes: 1e9, diskFreeBytes: 16_500_000 });
  await server.broker.engine.upkeep();
  clock.advance(1000);
  await trimmed();
  expect(await kept()).toEqual([]);
});

test('a search tells of a gap for events that the store has dropped, before that is confirmed', async () => {
  const { server, send, history } = await startHistory();
  await send(event(ORDER, 1));
  await server.restart();
  const { broker } = server;
  const write = broker.store.write.bind(broker.store);
  let confirm = () => {};
  await new Promise<void>((written) => {
    vi.spyOn(broker.store, 'write').mockImplementation(async (writes) => {
      await write(writes);
      if (writes.some(({ kind }) => kind !== 'put')) await new Promise<void>((go) => ((confirm = go), written()));
    });
    void broker.history.queue.withPages(broker.history.queue.pages.all.slice(), (entries) =>
      broker.engine.transact((work) => broker.history.remove(work, entries, 'dropped')),
    );
  });
  const page = await history.listHistory({ selection: { ...ALL, sinceTime: DAWN } });
  vi.mocked(broker.store.write).mockRestore();
  confirm();
  expect(page).toMatchObject({ events: [], gaps: [{ type: ORDER }] });
});
