import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { expect, test, vi } from 'vitest';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { ReplayState } from '../../../gen/ts/waybill/v1/history_pb.js';
import { MonitorService } from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { TraceKind } from '../../../gen/ts/waybill/v1/trace_pb.js';
import { LargeWork } from '../../../src/queue/large-work.js';
import { reason } from '../../support/billing.js';
import { field } from '../../support/event-types.js';
import { DAWN, event, HOUR, NOTE, numbersOf, ORDER, REFUND, span, startHistory, TYPES } from './fixture.js';

const bounded = (name: string, maxLength: bigint) => ({ name, canSubscribe: TYPES, queueLimit: { maxLength } });

test('a replay copies what the client would be sent today, with its ids, marked, and with a new time to live', async () => {
  const { server, clock, now, history, create, define, send, setType, list, take, drain, replay } = await startHistory({
    http: { host: '127.0.0.1', port: 0 },
  });
  await setType(ORDER, { timeToLive: { seconds: 60n } }, 'time_to_live');
  await create('first', [{ type: ORDER }]);
  await send(...span(1, 6).map((n) => event(n % 3 ? ORDER : REFUND, n, { priority: n })));
  clock.advance(HOUR);
  const later = now();
  await setType(ORDER, { fields: ['int n', 'string text', 'int added'].map((each) => field(each)) }, 'fields');
  await send(event(ORDER, 7), event(NOTE, 8));
  await server.restart();
  const { storedBytes } = server.broker.engine.quota;

  await create('all', [{ type: '*' }, { type: ORDER, filter: 'n > 4', id: 7 }]);
  const selection = { sinceTime: DAWN };
  const { replay: counted } = await history.startReplay({ clientId: 'all', selection, dryRun: true });
  expect(counted).toMatchObject({ copied: 7n, gaps: [{ type: NOTE }] });
  await expect(history.getReplay({ clientId: 'all' })).rejects.toMatchObject(reason('REPLAY_NOT_FOUND'));
  const traces = server.service(MonitorService).watchTraces({ filter: { kinds: [TraceKind.INSERT] } });
  await traces.next();
  expect(await replay('all')).toMatchObject({ state: ReplayState.DONE, copied: 7n, examined: 7n, total: 7n });
  expect((await traces.next()).value.traces[0]).toMatchObject({ queue: 'all', receipt: 1n, eventType: ORDER });
  await traces.return();
  const metrics = await (await fetch(`http://${server.server.addresses.http}/metrics`)).text();
  expect(metrics).toContain('waybill_events_replayed_total{broker="default"} 7\n');
  expect(metrics).toContain('waybill_history_events{broker="default",type="Shop::Order"} 5\n');
  expect(server.broker.engine.quota.storedBytes).toBeLessThanOrEqual(storedBytes);
  await server.restart();
  const { page } = await server.service(QueueService).browseQueue({ queue: 'all' });
  expect(page!.events[0].expireTime).toEqual(timestampFromMs(clock.now() + 60_000));
  const copies = await take('all');
  expect(copies.map(({ event }) => event)).toEqual((await list()).map(({ event }) => event));
  expect(copies.map(({ replayed, subscriptionIds }) => replayed && subscriptionIds.join())).toEqual(
    span(1, 7).map((n) => (n === 5 || n === 7 ? '7' : '')),
  );

  await replay('all', { untilTime: later, filters: [{ type: ORDER, filter: 'n > 1' }] });
  await replay('all', { sinceTime: later });
  expect(await drain('all')).toEqual([2, 4, 5, 7]);

  // Its filters read each event by that event's own revision.
  await create('new', [{ type: ORDER, filter: 'added == 0' }]);
  expect(await replay('new')).toMatchObject({ copied: 1n, unfit: 4n });

  await create('lost', [{ type: '*', filter: '{hint:DeadLetterOnly=true}' }]);
  await replay('lost');
  expect((await take('lost')).map((one) => [numbersOf([one])[0], one.deadLetter?.reason])).toEqual([
    [3, DeadLetterReason.UNCLAIMED],
    [6, DeadLetterReason.UNCLAIMED],
  ]);

  await define({ clientGroups: [{ name: 'few', canSubscribe: [REFUND], storageType: StorageType.VOLATILE }] });
  await create('few', [{ type: '*' }], { group: 'few' });
  expect(await replay('few')).toMatchObject({ gaps: [] });
  expect(await drain('few')).toEqual([3, 6]);
  expect(server.broker.engine.quota.volatileBytes).toBe(0);

  await expect(history.startReplay({ clientId: 'all', selection: {} })).rejects.toThrow(/since_time is required/);
  await expect(history.startReplay({ clientId: '#history', selection })).rejects.toMatchObject(
    reason('CLIENT_NOT_FOUND'),
  );
  expect((await history.listReplays({})).replays.map(({ clientId }) => clientId)).toEqual([
    'all',
    'few',
    'lost',
    'new',
  ]);
});

test('a replay leaves half of a bounded queue to publishers, outlives a restart, tells of what it lost, and can be cancelled', async () => {
  const { server, clock, history, clients, create, define, publish, take, drain, ended, setType, trimmed } =
    await startHistory();
  await publish(ORDER, span(1, 10));
  clock.advance(HOUR);
  await publish(ORDER, span(11, 40));
  await define({ clientGroups: [bounded('small', 8n)] });
  await create('slow', [{ type: ORDER }], { group: 'small' });
  const start = () => history.startReplay({ clientId: 'slow', selection: { sinceTime: DAWN } });
  const waits = (copied: bigint) =>
    expect
      .poll(async () => (await history.getReplay({ clientId: 'slow' })).replay)
      .toMatchObject({ state: ReplayState.WAITING, detail: 'The queue is half full.', copied });
  await start();
  await waits(4n);
  await expect(start()).rejects.toMatchObject(reason('WRONG_STATE'));
  await publish(ORDER, [41]);
  await server.restart();
  expect(numbersOf(await take('slow', 5))).toEqual([1, 2, 3, 4, 41]);
  await waits(8n);

  await setType(ORDER, { history: { maxAge: { seconds: 60n } } }, 'history');
  await trimmed();
  expect(numbersOf(await take('slow', 4))).toEqual([5, 6, 7, 8]);
  await waits(12n);
  const waiting = ended('slow');
  const { replay } = await history.cancelReplay({ clientId: 'slow' });
  expect(replay).toMatchObject({ state: ReplayState.CANCELLED, copied: 12n, gaps: [{ type: ORDER }] });
  expect(await waiting).toEqual(replay);
  expect(await drain('slow')).toEqual([11, 12, 13, 14]);

  await start();
  const orphaned = expect(ended('slow')).rejects.toMatchObject(reason('CLIENT_NOT_FOUND'));
  await clients.deleteClient({ clientId: 'slow' });
  await orphaned;
  await create('slow', []);
  await server.restart();
  expect([(await history.listReplays({})).replays, server.broker.replays.running]).toEqual([[], 0]);
});

test('a client that starts in the past under live traffic gets each event once, the live ones last', async () => {
  const { server, clock, now, history, create, define, publish, take, drain, ended } = await startHistory();
  await publish(ORDER, [0]);
  clock.advance(1);
  const startTime = now();
  await publish(ORDER, span(1, 700));
  // The creations share their commits with the publishes around them.
  const ids = span(0, 9).map((n) => `c${n}`);
  await Promise.all(
    ids.flatMap((id, index) => [publish(ORDER, [701 + index]), create(id, [{ type: ORDER }], { startTime })]),
  );
  const order = await Promise.all(ids.map((id) => ended(id).then(() => drain(id))));
  expect(order[0].toSorted((a, b) => a - b)).toEqual(span(1, 710));
  expect(new Set(order.map(String)).size).toBe(1);

  await define({ clientGroups: [bounded('small', 600n)] });
  const { gaps } = await create('late', [{ type: '*' }], { group: 'small', startTime });
  expect(gaps).toMatchObject([{ type: NOTE }]);
  await publish(NOTE, [711]);
  await publish(ORDER, [712]);
  await expect
    .poll(async () => (await history.getReplay({ clientId: 'late' })).replay!.state)
    .toBe(ReplayState.WAITING);
  // Live events that are held back fill the queue, and must not keep the past out.
  await publish(ORDER, span(713, 1010));
  await expect(publish(ORDER, [-1])).rejects.toMatchObject(reason('QUEUE_FULL'));
  await server.restart();
  const received = [];
  await expect.poll(async () => received.push(...(await take('late')))).toBe(1010);
  expect(numbersOf(received)).toEqual([...order[0], ...span(711, 1010)]);
  expect(received.findIndex(({ replayed }) => !replayed)).toBe(710);

  // Cancelling lets the live events through.
  await create('impatient', [{ type: ORDER }], { group: 'small', startTime });
  await publish(ORDER, [1011]);
  const { copied } = (await history.cancelReplay({ clientId: 'impatient' })).replay!;
  expect(await drain('impatient')).toEqual([...span(1, Number(copied)), 1011]);
});

test('large work enters history in the commit that reveals it, and starts again for a client that began meanwhile', async () => {
  const slicing = { directEntries: 10, directMs: 60_000, receiptGap: 300 };
  const { server, create, publish, kept, drain, ended } = await startHistory({ limits: { slicing } });
  await create('early', [{ type: ORDER }]);
  await publish(ORDER, [1]);
  const { stage } = LargeWork.prototype;
  const staging = vi.spyOn(LargeWork.prototype, 'stage').mockImplementationOnce(async function (slice) {
    await stage.call(this, slice);
    expect(await kept()).toEqual([1]);
    await create('late', [{ type: ORDER }], { startTime: DAWN });
  });
  await publish(ORDER, span(2, 600)).finally(() => staging.mockRestore());
  await ended('late');
  for (const id of ['early', 'late']) expect(await drain(id)).toEqual(span(1, 600));
  await server.restart();
  expect(await kept({}, { pageSize: 1000 })).toEqual(span(1, 600));
  const { quota } = server.broker.engine;
  await expect.poll(() => quota.spareBytes).toBe(quota.storedBytes);
});
