import { expect, test } from 'vitest';
import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import { ClientService } from '../../../gen/ts/waybill/v1/client_service_pb.js';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { QueueKind } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import { eventType } from '../../support/event-types.js';
import { idOf, ORDER, order, REFUND } from '../../support/messaging.js';
import { startSecuredServer } from '../../support/secured.js';
import { format, idsOn, refused, startDesk } from './fixture.js';

const queue = 'desk';

test('inserted events stand at the head or the tail, in the order given, also after a restart', async () => {
  const { server, queues, all, drain, repairsLogged } = await startDesk(2);
  const { receipts } = await queues.insertEvents({ queue, events: [order(10), order(11)], atHead: true });
  await queues.insertEvents({ queue, events: [order(20), order(21)] });
  expect((await all()).slice(0, 2).map(({ queued }) => queued.receipt)).toEqual(receipts);
  await server.restart();
  const events = await drain(queue);
  expect(events.map(idOf)).toEqual([10, 11, 1, 2, 20, 21]);
  expect(events[0].event!.envelope!.publisher).toBe('#repair');
  expect(repairsLogged()[0]).toMatch(/^An anonymous caller at 127\S+ repaired "desk": inserted 2 events at the head/);
});

test('a replacement keeps its place, receipt and envelope, and leaves other queues alone', async () => {
  const { server, queues, client, publish, all, ids } = await startDesk(0);
  await client('audit');
  await publish([order(1), order(2, { trackId: 'kept' }), order(3, { trackId: 'old' })]);
  const before = await all();
  const replacements = [
    { receipt: 2n, event: order(20) },
    { receipt: 3n, event: { ...order(30, { trackId: 'new' }), type: REFUND } },
  ];
  await queues.replaceEvents({ queue, replacements });
  await server.restart();
  const after = await all();
  expect([await ids(), await ids('audit')]).toEqual([
    [1, 20, 30],
    [1, 2, 3],
  ]);
  expect(after[1].queued).toMatchObject({ receipt: 2n, event: { envelope: before[1].queued.event.envelope } });
  expect(after[2].queued.event.envelope).toEqual({ ...before[2].queued.event.envelope, trackId: 'new' });
});

test('a held event can be deleted, but not replaced', async () => {
  const { queues, open, ids } = await startDesk(2);
  const desk = await open(queue);
  await desk.receive(1);
  const replacements = [2n, 1n].map((receipt) => ({ receipt, event: order(9) }));
  await expect(queues.replaceEvents({ queue, replacements })).rejects.toMatchObject(
    refused('EVENT_HELD', /session \d/),
  );
  expect(await queues.deleteEvents({ queue, receipts: [1n] })).toMatchObject({ deleted: 1n });
  await expect(desk.acknowledge(1n)).rejects.toMatchObject(refused('EVENT_NOT_HELD'));
  expect([await ids(), await desk.ids()]).toEqual([[2], [2]]);
});

test('a repair with one bad part does nothing', async () => {
  const { server, queues, drain, repairsLogged } = await startDesk(2, { queueLimit: { maxLength: 4n } });
  await server.broker.catalog.change((draft) => {
    draft.putType(eventType('Secret', 'int id'));
    draft.putType({ ...eventType('Tick', 'int id'), storageType: StorageType.VOLATILE });
    draft.putGroup({ ...draft.requireGroup('desks'), canSubscribe: [ORDER, 'Tick'] });
  });
  const insert = (...events) => queues.insertEvents({ queue, events: [order(3), ...events] });
  const replace = (receipt: bigint, event) =>
    queues.replaceEvents({
      queue,
      replacements: [
        { receipt: 1n, event: order(9) },
        { receipt, event },
      ],
    });
  const remove = (...receipts: bigint[]) => queues.deleteEvents({ queue, receipts });
  for (const [attempt, refusal] of [
    [() => insert(order(4, undefined, { town: 'Oslo' })), refused('INVALID_EVENT', /^Event 2 of 2: .*town/)],
    [() => insert({ type: 'Secret' }), refused('TYPE_NOT_PERMITTED')],
    [() => insert({ type: 'Nothing' }), refused('EVENT_TYPE_NOT_FOUND')],
    [() => insert(order(4), order(5)), refused('QUEUE_FULL')],
    [() => replace(7n, order(9)), refused('EVENT_NOT_FOUND', /receipt 7/)],
    [() => replace(1n, order(9)), refused('INVALID_ARGUMENT', /twice/)],
    [() => replace(2n, undefined), refused('INVALID_ARGUMENT', /event is required/)],
    [() => replace(2n, { type: 'Tick' }), refused('INVALID_EVENT', /guaranteed/)],
    [() => replace(2n, { type: 'Secret' }), refused('TYPE_NOT_PERMITTED')],
    [() => remove(1n, 7n), refused('EVENT_NOT_FOUND')],
    [() => remove(1n, 0n), refused('INVALID_ARGUMENT')],
    [() => remove(), refused('INVALID_ARGUMENT')],
  ]) {
    await expect(attempt()).rejects.toMatchObject(refusal);
  }
  expect((await drain(queue)).map(idOf)).toEqual([1, 2]);
  expect(repairsLogged()).toEqual([]);
});

test('new events are charged to the quota, and deleting works when it is used up', async () => {
  const { server, queues, ids } = await startDesk(2);
  const settings = { maxStoredBytes: 2000n };
  await server.service(BrokerService).updateBroker({ settings, updateMask: { paths: ['max_stored_bytes'] } });
  const large = order(9, undefined, { note: 'x'.repeat(1000) });
  const full = refused('STORAGE_FULL');
  await expect(queues.insertEvents({ queue, events: [large, large] })).rejects.toMatchObject(full);
  await queues.insertEvents({ queue, events: [large] });
  await expect(queues.replaceEvents({ queue, replacements: [{ receipt: 1n, event: large }] })).rejects.toMatchObject(
    full,
  );
  await queues.deleteEvents({ queue, receipts: [3n] });
  await queues.replaceEvents({ queue, replacements: [{ receipt: 1n, event: large }] });
  expect(await ids()).toEqual([9, 2]);
});

test('a loaded event keeps its origin, but cannot claim an identity or an impossible time', async () => {
  const { queues, all } = await startDesk(0);
  const origin = { eventId: 'far-1', publisher: 'till-7', receiveTime: { seconds: 5n }, sequence: 4n };
  const event = order(1, { ...origin, publisherIdentity: { user: 'root' } });
  await queues.loadEvents({ queue, events: [{ event, subscriptionIds: [3] }] });
  const [{ queued }] = await all();
  expect(queued).toMatchObject({ subscriptionIds: [3], event: { envelope: origin } });
  expect(queued.event.envelope.publisherIdentity).toBeUndefined();
  const timeless = order(2, { ...origin, receiveTime: { seconds: 2n ** 60n } });
  await expect(queues.loadEvents({ queue, events: [{ event: timeless }] })).rejects.toMatchObject(
    refused('INVALID_EVENT'),
  );
});

test('a forwarding queue takes any type but not at its head, and the event log takes no repair', async () => {
  const { queues, ownQueue, ids } = await startDesk(1);
  await ownQueue('#member/east', QueueKind.FORWARDING);
  const link = { queue: '#member/east', events: [order(1)] };
  await expect(queues.insertEvents({ ...link, atHead: true })).rejects.toMatchObject(
    refused('INVALID_ARGUMENT', /tail/),
  );
  await queues.insertEvents(link);
  expect(await ids(link.queue)).toEqual([1]);
  await expect(queues.insertEvents({ ...link, queue: '#event-log' })).rejects.toMatchObject(refused('SYSTEM_DEFINED'));
  const move = { queue, target: '#event-log', selection: { all: true } };
  await expect(queues.moveEvents(move)).rejects.toMatchObject(refused('SYSTEM_DEFINED'));
});

test('on a secured server a monitor neither reads nor repairs, and the log names who did', async () => {
  const server = await startSecuredServer();
  await server.broker.catalog.change((draft) => {
    draft.putType(eventType(ORDER, 'int id'));
    draft.putGroup({ name: 'desks', canSubscribe: [ORDER] });
    draft.putClient({ id: queue, group: 'desks', owner: { user: 'alice' } });
  });
  const [admin, monitor] = ['admin', 'monitor'].map((user) => server.as(user).service(QueueService));
  const insertion = { queue, events: [order(1)] };
  await expect(monitor.insertEvents(insertion)).rejects.toMatchObject(refused('PERMISSION_DENIED'));
  await expect(monitor.browseQueue({ queue })).rejects.toMatchObject(refused('PERMISSION_DENIED'));
  await admin.insertEvents(insertion);
  expect(server.logged.find(({ code }) => code === 'QUEUE_REPAIRED')!.msg).toMatch(/"admin".* repaired "desk"/);
});

test('an insertion that is repeated under its request id makes no copy, unless the first was refused', async () => {
  const { queues, ids } = await startDesk(0);
  const insert = (requestId: string, event = order(1)) => queues.insertEvents({ queue, requestId, events: [event] });
  const [first, overlapping] = await Promise.all([insert('a'), insert('a')]);
  expect([overlapping, await insert('a')]).toEqual([first, first]);
  await expect(insert('b', order(2, undefined, { city: 7 }))).rejects.toMatchObject(refused('INVALID_EVENT'));
  await insert('b', order(2));
  await insert('', order(3));
  await insert('', order(3));
  expect(await ids()).toEqual([1, 2, 3, 3]);
  await expect(insert('x'.repeat(256))).rejects.toMatchObject(refused('LIMIT_EXCEEDED', /request_id/));
});

test('a stalled queue stays stalled, with its true age, when an event is inserted at its head', async () => {
  const { server, clock, queues } = await startDesk(1);
  const stats = async () => (await server.service(ClientService).getClientStats({ clientId: queue })).stats;
  const insert = () => queues.insertEvents({ queue, events: [order(9)], atHead: true });
  await clock.advance(100_000);
  await insert();
  expect(await stats()).toMatchObject({ stalled: true, oldestAge: { seconds: 100n } });

  await queues.deleteEvents({ queue, receipts: [1n] });
  await clock.advance(70_000);
  await insert();
  expect(await stats()).toMatchObject({ stalled: true, oldestAge: { seconds: 70n } });
});

test('a filter for each type reads the fields of all that it fits, and counts the others', async () => {
  const { queues } = await startDesk(3);
  await queues.insertEvents({ queue, events: [{ ...order(4), type: REFUND }] });
  const browse = async (filter: string) =>
    (await queues.browseQueue({ queue, format, filters: [{ type: '*', filter, eachType: true }] })).page!;
  expect(idsOn(await browse('id > 2'))).toEqual([3, 4]);
  const page = await browse('city = "Oslo"');
  expect([idsOn(page), page.unfit]).toEqual([[1, 3], 1n]);
  await expect(browse('citty = "Oslo"')).rejects.toMatchObject(refused('INVALID_FILTER', /Did you mean "city"/));
});
