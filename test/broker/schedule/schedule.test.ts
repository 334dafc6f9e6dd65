import { durationFromMs, timestampFromMs, timestampMs } from '@bufbuild/protobuf/wkt';
import { expect, test, vi } from 'vitest';
import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import { EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import { EventService, Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { EventTypeService } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import { MonitorService } from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { ScheduleService } from '../../../gen/ts/waybill/v1/schedule_service_pb.js';
import { TraceKind } from '../../../gen/ts/waybill/v1/trace_pb.js';
import { TransactionService } from '../../../gen/ts/waybill/v1/transaction_service_pb.js';
import { WaybillError } from '../../../src/base/errors.js';
import { paged } from '../../../src/client/index.js';
import { startTerritory } from '../../federation/site.js';
import { eventType } from '../../support/event-types.js';
import { idOf, ORDER, order, REFUND, startShop } from '../../support/messaging.js';
import { collect, upTo } from '../../support/shop.js';

const HOUR = 3_600_000;
const { SCHEDULED, QUEUED, DUPLICATE } = Outcome;
const after = (ms: number, more = {}) => ({ delay: durationFromMs(ms), ...more });
const idAt = (first: string, offset: number) => first.replace(/\d+$/, (n) => String(Number(n) + offset));

async function startScheduling(...options: Parameters<typeof startShop>) {
  const shop = await startShop(...options);
  await shop.client('desk');
  const schedule = shop.server.service(ScheduleService);
  /** Moves the clock, and waits until the schedule has so many events left. */
  async function advance(ms: number, left: number) {
    shop.clock.advance(ms);
    await expect.poll(() => shop.server.broker.schedule.totals.length).toBe(left);
  }
  async function listed(request = {}) {
    const page = (pageToken: string) =>
      schedule.listScheduledEvents({ format: EventFormat.FIELDS, ...request, pageToken });
    return (await collect(paged(page, ({ events }) => events))).map(idOf);
  }
  return { ...shop, schedule, advance, listed, ids: async (id = 'desk') => (await shop.drain(id)).map(idOf) };
}

test('events are routed when they are due, ties in their order, by the subscriptions of that moment, also after a restart', async () => {
  const shop = await startScheduling({ queueLimit: { maxLength: 2n } }, { timeToLive: durationFromMs(HOUR) });
  const startMs = shop.clock.now();
  const at = (ms: number) => ({ deliverTime: timestampFromMs(startMs + ms) });
  const first = await shop.publish([order(1, after(3 * HOUR)), order(2, at(2 * HOUR)), order(3, at(-5)), order(4)]);
  expect(first.outcomes).toEqual([SCHEDULED, SCHEDULED, QUEUED, QUEUED]);
  await shop.publish([order(5, after(2 * HOUR)), order(6, after(2 * HOUR))], { group: 'desks' });
  expect(await shop.ids()).toEqual([3, 4]);
  await shop.server.restart();
  await shop.publish([order(7, at(2 * HOUR))]);
  await shop.client('late');

  expect(await shop.listed({ pageSize: 2 })).toEqual([2, 5, 6, 7, 1]);
  const size = await shop.schedule.getSchedule({});
  expect([size.length, timestampMs(size.nextDeliverTime!)]).toEqual([5n, startMs + 2 * HOUR]);
  expect(shop.server.broker.engine.quota.storedBytes).toBe(Number(size.bytes));
  await shop.advance(2 * HOUR - 1, 5);
  expect(await shop.ids()).toEqual([]);

  await shop.advance(1, 1);
  const routed = await shop.drain('late');
  expect(routed.map(idOf)).toEqual([2, 5, 6, 7]);
  const { eventId, receiveTime, deliverTime, delay } = routed[0].event!.envelope!;
  expect([eventId, receiveTime, delay]).toEqual([idAt(first.firstEventId, 1), deliverTime, undefined]);
  await shop.server.restart();
  await shop.advance(HOUR, 0);
  expect(await shop.ids('late')).toEqual([1]);
  // The others' time to live began when they were routed, and has now run out.
  expect(await shop.ids()).toEqual([1]);
  await shop.server.restart();
  expect(shop.server.broker.engine.quota.storedBytes).toBe(0);
});

test('the wall clock decides, whichever way it steps, and a failed commit only postpones', async () => {
  const shop = await startScheduling();
  await shop.publish([order(1, after(1000)), order(2, after(10 * HOUR))]);
  shop.clock.step(-HOUR);
  await shop.advance(5000, 2);
  await shop.publish([order(0)]);
  expect(await shop.ids()).toEqual([0]);

  const write = vi.spyOn(shop.server.broker.store, 'write');
  write.mockRejectedValue(new WaybillError('STORE_FAILED', 'The test failed this commit.'));
  shop.clock.step(20 * HOUR);
  shop.clock.advance(1000);
  await expect.poll(() => write.mock.calls.flat(2).some((each) => each.kind === 'delete')).toBe(true);
  write.mockRestore();
  await expect.poll(() => (shop.clock.advance(1000), shop.queue('desk').length)).toBe(2);
  expect(await shop.ids()).toEqual([1, 2]);
});

test('a group cancels its own events and an administrator any, which frees their keys and leaves traces', async () => {
  const shop = await startScheduling();
  const monitor = shop.server.service(MonitorService);
  const filter = { kinds: [TraceKind.SCHEDULE, TraceKind.CANCEL] };
  const { nextNumber: fromNumber } = await monitor.pollTraces({ filter });
  const { firstEventId } = await shop.publish(upTo(40).map((n) => order(n, after(HOUR, { idempotencyKey: `k${n}` }))));
  const id = (n: number) => idAt(firstEventId, n);
  const cancel = (numbers: number[], as = {}) =>
    shop.schedule.cancelScheduledEvents({ eventIds: numbers.map(id), ...as });

  await expect(cancel([0], { clientId: 'desk' })).rejects.toMatchObject({ reason: 'PERMISSION_DENIED' });
  expect(await shop.listed({ session: (await shop.open('desk')).session })).toEqual([]);
  expect(await shop.listed({ type: REFUND })).toEqual([]);
  expect(await cancel([0, 17, 39, 40], { group: 'tills' })).toMatchObject({
    cancelled: [0, 17, 39].map(id),
    notFound: [id(40)],
  });
  const racing = await Promise.all([cancel([0, 1, 2]), cancel([2, 3])]);
  expect(racing.flatMap(({ cancelled }) => cancelled).sort()).toEqual([1, 2, 3].map(id).sort());
  expect(await shop.schedule.cancelScheduledEvents({ eventIds: ['', 'no\0such'] })).toMatchObject({ cancelled: [] });
  await expect(cancel([])).rejects.toMatchObject({ reason: 'INVALID_ARGUMENT' });
  const { traces } = await monitor.pollTraces({ filter, fromNumber });
  expect(traces.map(({ kind }) => kind)).toEqual([
    ...Array(40).fill(TraceKind.SCHEDULE),
    ...Array(6).fill(TraceKind.CANCEL),
  ]);

  const again = await shop.publish([order(100, { idempotencyKey: 'k17' }), order(101, { idempotencyKey: 'k18' })]);
  expect(again).toMatchObject({ outcomes: [QUEUED, DUPLICATE], duplicates: [{ index: 1, eventId: id(18) }] });
  const left = upTo(39).filter((n) => n > 3 && n !== 17);
  expect(await shop.listed({ group: 'tills', pageSize: 7 })).toEqual(left);
  await shop.advance(HOUR, 0);
  const { page } = await shop.server.service(QueueService).browseQueue({ queue: 'desk', format: EventFormat.FIELDS });
  expect(page!.events.map(({ queued }) => idOf(queued!))).toEqual([100, ...left]);
  expect((await cancel([5])).notFound).toEqual([id(5)]);
});

test('an event whose cancellation fails as it comes due keeps its place among its ties', async () => {
  const { server, clock, publish, schedule, advance, ids } = await startScheduling();
  const { engine, store } = server.broker;
  const first = await publish([order(1, after(HOUR))]);
  await publish([order(2, after(HOUR))]);
  let fail: (() => void) | undefined;
  const write = store.write.bind(store);
  const writes = vi.spyOn(store, 'write').mockImplementation(async (batch) => {
    if (!batch.some(({ kind }) => kind === 'delete')) return write(batch);
    await new Promise<void>((resolve) => (fail = resolve));
    throw new WaybillError('STORE_FAILED', 'The disk failed.');
  });
  const cancelled = schedule.cancelScheduledEvents({ eventIds: [first.firstEventId] }).catch((error) => error);
  await expect.poll(() => fail).toBeDefined();
  writes.mockRestore();
  // A busy Broker decides what is due only after that commit.
  const congested = vi.spyOn(engine, 'congested', 'get').mockReturnValue(true);
  clock.advance(HOUR);
  await expect.poll(() => congested.mock.calls.length).toBeGreaterThan(0);
  congested.mockRestore();
  fail!();
  expect(await cancelled).toMatchObject({ reason: 'STORE_FAILED' });
  await advance(1000, 0);
  expect(await ids()).toEqual([1, 2]);
});

test('a bad delivery time is refused by name, and the schedule counts toward the quota', async () => {
  const shop = await startScheduling();
  const refusal = (envelope: object) => shop.publish([order(1, envelope)]).catch((error) => error);
  expect(await refusal(after(367 * 24 * HOUR))).toMatchObject({ reason: 'LIMIT_EXCEEDED', message: /366 days/ });
  expect(await refusal(after(-1))).toMatchObject({ reason: 'INVALID_EVENT', metadata: { field: 'envelope.delay' } });
  expect(await refusal(after(1, { deliverTime: { seconds: 5n } }))).toMatchObject({ message: /one of the two/ });
  expect(await refusal({ deliverTime: { seconds: -5n } })).toMatchObject({ outcomes: [QUEUED] });
  expect(await refusal({ delay: { nanos: 1 } })).toMatchObject({ outcomes: [SCHEDULED] });
  await expect(shop.publish([order(2, after(HOUR)), order(3, { priority: 10 })])).rejects.toThrow('priority');
  const insertion = shop.server.service(QueueService).insertEvents({ queue: 'desk', events: [order(4, after(HOUR))] });
  await expect(insertion).rejects.toThrow('Publish it instead');
  await shop.advance(1, 0);
  await shop.drain('desk');

  const change = { settings: { maxStoredBytes: 1_500_000n }, updateMask: { paths: ['max_stored_bytes'] } };
  await shop.server.service(BrokerService).updateBroker(change);
  const large = () => shop.publish([order(5, after(HOUR), { note: 'x'.repeat(1_000_000) })]);
  const { firstEventId } = await large();
  await expect(large()).rejects.toMatchObject({ reason: 'STORAGE_FULL' });
  await shop.schedule.cancelScheduledEvents({ eventIds: [firstEventId] });
  expect((await large()).outcomes).toEqual([SCHEDULED]);
});

test('an event keeps its revision, and destroying its type needs force and cancels it', async () => {
  const shop = await startScheduling();
  const types = shop.server.service(EventTypeService);
  const refund = (id: number, envelope: object) => ({ ...order(id, envelope), type: REFUND });
  await shop.publish([order(1, after(HOUR), { city: 'Oslo' }), refund(2, after(HOUR, { idempotencyKey: 'k' }))]);
  await types.setEventTypes({ eventTypes: [eventType(ORDER, 'int id')], force: true });

  const permit = (canPublish: string[]) =>
    shop.server.broker.catalog.change((draft) => {
      draft.putGroup({ name: 'tills', canPublish });
      draft.putGroup({ name: 'desks', canSubscribe: canPublish });
    });
  await permit([ORDER]);
  await expect(types.deleteEventTypes({ names: [REFUND] })).rejects.toMatchObject({
    reason: 'HAS_DEPENDENTS',
    message: /has 1 scheduled event,/,
  });
  await types.deleteEventTypes({ names: [REFUND], force: true });
  await types.setEventTypes({ eventTypes: [eventType(REFUND, 'int id')] });
  await permit([ORDER, REFUND]);
  await shop.client('desk', { subscriptions: [{ type: 'Shop::*' }] });
  expect((await shop.publish([refund(3, after(HOUR, { idempotencyKey: 'k' }))])).outcomes).toEqual([SCHEDULED]);
  await shop.advance(HOUR, 0);
  expect((await shop.drain('desk')).map(({ event }) => event!.body.value)).toMatchObject([
    { id: 1, city: 'Oslo' },
    { id: 3 },
  ]);
  expect((await shop.schedule.getSchedule({})).bytes).toBe(0n);
});

test('a transaction schedules at its commit, and a burst that is large work arrives whole and in order', async () => {
  const slicing = { directEntries: 10, directMs: 60_000, receiptGap: 300 };
  const shop = await startScheduling({}, {}, { limits: { slicing } });
  await shop.client('clerk', { subscriptions: [] });
  const transactions = shop.server.service(TransactionService);
  const { session } = await shop.open('clerk');
  const { id: transactionId } = (await transactions.beginTransaction({ session })).transaction!;
  await transactions.addToTransaction({ session, transactionId, events: [order(1000, after(HOUR))] });
  await transactions.prepareTransaction({ session, transactionId });
  await shop.publish(upTo(900).map((n) => order(n, after(HOUR))));
  expect((await shop.schedule.getSchedule({})).length).toBe(900n);
  await shop.server.restart();
  const committed = await transactions.commitTransaction({
    session: (await shop.open('clerk')).session,
    transactionId,
  });
  expect(committed.outcomes).toEqual([SCHEDULED]);
  await shop.advance(HOUR, 0);
  const ids = [];
  while (shop.queue('desk').length > 0) ids.push(...(await shop.ids()));
  expect(ids).toEqual([...upTo(900), 1000]);
});

test('in a territory an event waits where it was published, crosses when it is due, and goes with its type', async () => {
  const [a, b] = await startTerritory('Europe', ['A', 'B']);
  await b.subscribe('desk');
  const { group, queue } = b.server.broker.clients.get('desk');
  const publish = async (envelope = {}) =>
    (await a.server.service(EventService).publish({ group: group.name, events: [order(1, envelope)] })).result!
      .outcomes;
  // Until the subscription has crossed, an order is unclaimed.
  await expect.poll(() => publish()).toEqual([QUEUED]);
  expect([await publish(after(HOUR)), await publish(after(20))]).toEqual([[SCHEDULED], [SCHEDULED]]);
  await expect.poll(() => queue.length).toBe(2);
  expect([a, b].map(({ server }) => server.broker.schedule.totals.length)).toEqual([1, 0]);
  await b.server.service(EventTypeService).deleteEventTypes({ names: [ORDER], force: true });
  await expect.poll(() => a.server.broker.schedule.totals.bytes).toBe(0);
  expect(a.server.logged.map(({ code }) => code)).toContain('SCHEDULE_CANCELLED');
});
