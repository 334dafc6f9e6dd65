import { expect, test, vi } from 'vitest';
import { ChangeService } from '../../../gen/ts/waybill/v1/change_service_pb.js';
import { ClientGroupService } from '../../../gen/ts/waybill/v1/client_group_service_pb.js';
import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { MonitorService } from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { TraceKind } from '../../../gen/ts/waybill/v1/trace_pb.js';
import { TransactionService } from '../../../gen/ts/waybill/v1/transaction_service_pb.js';
import { WaybillError } from '../../../src/base/errors.js';
import { range } from '../../../src/store/keys.js';
import { startTerritory } from '../../federation/site.js';
import { idOf, order, ORDER, REFUND, startShop } from '../../support/messaging.js';
import { collect } from '../../support/shop.js';

const refund = (id: number) => ({ ...order(id), type: REFUND });

/** The client "desk" has orders 1 and 3 and the refund 2 in its queue. */
async function start(desks = {}) {
  const shop = await startShop(desks);
  await shop.client('desk', { subscriptions: [{ type: ORDER }, { type: REFUND }] });
  await shop.client('dead', { group: 'tills', subscriptions: [] });
  await shop.publish([order(1), refund(2), order(3)]);
  const groups = shop.server.service(ClientGroupService);
  const edit = (verb: 'add' | 'remove', type = ORDER) =>
    groups.updateClientGroup({ clientGroup: { name: 'desks' }, [verb]: { canSubscribe: [type] }, force: true });
  return {
    ...shop,
    edit,
    ids: async (id = 'desk') => (await shop.drain(id)).map(idOf),
    records: () => collect(shop.server.broker.store.scan(range('revocation'))),
  };
}

test('queued events of a type that the group loses become dead letters', async () => {
  const { server, drain, ids, records } = await start({ deadLetterClient: 'dead' });
  const { stderr } = await server.cli(`group remove desks --can-subscribe ${ORDER} --force`);
  expect(stderr).toBe('Moved 2 queued events that it may no longer receive to "dead".\n');
  expect(await ids()).toEqual([2]);
  const deadLetter = { reason: DeadLetterReason.NOT_PERMITTED, source: 'desk' };
  expect((await drain('dead')).map((queued) => [idOf(queued), queued.deadLetter])).toMatchObject([
    [1, deadLetter],
    [3, deadLetter],
  ]);
  expect(await records()).toEqual([]);
});

test('without a dead-letter client they are dropped, with a trace and a warning', async () => {
  const { server, edit, ids } = await start();
  const traces = server.service(MonitorService).watchTraces({ filter: { kinds: [TraceKind.DROP] } });
  await traces.next();
  expect((await edit('remove')).revokedEvents).toMatchObject({ deadLetters: 0n, dropped: 2n });
  expect(await ids()).toEqual([2]);
  const trace = { kind: TraceKind.DROP, reason: DeadLetterReason.NOT_PERMITTED, clientId: 'desk' };
  expect((await traces.next()).value.traces).toMatchObject([trace, trace]);
  expect(server.logged.find(({ code }) => code === 'EVENTS_REVOKED')?.msg).toContain('2 were dropped');
});

test('it needs no subscription to the type, and reaches the whole of a long queue', async () => {
  const { server, client, publish, queue } = await start();
  await client('desk', { subscriptions: [{ type: 'Shop::*' }] });
  await publish(Array.from({ length: 1000 }, (_, id) => (id % 4 ? order(id) : refund(id))));
  const { status, stderr } = await server.cli(`group set desks --can-subscribe ${REFUND}`);
  expect([status, stderr]).toEqual([0, 'warning: Dropped 752 queued events that it may no longer receive.\n']);
  expect(queue('desk').length).toBe(251);
});

test('a plan and a dry run count them, and change nothing', async () => {
  const { server, queue } = await start();
  const file = (more = '') => `clientgroup desks { canSubscribe = { ${REFUND} }; ${more} }`;
  const apply = async (flags: string, stdin: string) =>
    (await server.cli(`config apply - --replace --force ${flags}`.trim(), { stdin })).stdout;
  expect(await apply('--dry-run', file())).toMatch(
    /no longer receive are dropped: 2\n.*would destroy 2 queued events/s,
  );
  const kept = await apply('--dry-run', file('deadLetterClient = "dead";'));
  expect(kept).toContain('no longer receive become dead letters: 2');
  expect(kept).not.toContain('would destroy');
  const dry = await server
    .service(ChangeService)
    .changeDefinitions({ clientGroups: [{ name: 'desks' }], dryRun: true });
  expect(dry).toMatchObject({ accepted: false, revokedEvents: { dropped: 3n } });
  expect(queue('desk').length).toBe(3);

  expect(await apply('', file())).toContain('This destroyed 2 queued events');
  expect(queue('desk').length).toBe(1);
});

test('an event that is held can still be acknowledged, but does not come again', async () => {
  const { events, clock, open, edit, queue, records } = await start({ deadLetterClient: 'dead' });
  const desk = await open('desk');
  const [first, , third] = await desk.receive();
  expect((await edit('remove')).revokedEvents).toMatchObject({ deadLetters: 0n });
  const waiting = events.receive({ session: desk.session, wait: { seconds: 60n } });
  waiting.catch(() => {});
  await events.giveBack({ session: desk.session, giveBack: { receipts: [third.receipt] } });
  await expect.poll(() => queue('dead').length).toBe(1);
  expect(queue('desk').leases.count).toBe(2);

  await desk.acknowledge(first.receipt);
  await expect.poll(() => (clock.advance(5000), records())).toEqual([]);
  expect(queue('dead').length).toBe(1);
});

test('what a prepared transaction holds or publishes is not received, even after a restart', async () => {
  const { server, open, edit, ids, queue } = await start();
  const transactions = server.service(TransactionService);
  const { session, receive } = await open('desk');
  const prepare = async (work: object) => {
    const transactionId = (await transactions.beginTransaction({ session })).transaction!.id;
    await transactions.addToTransaction({ session, transactionId, ...work });
    await transactions.prepareTransaction({ session, transactionId });
    return transactionId;
  };
  const [acknowledging, publishing] = [
    await prepare({ acknowledge: [(await receive(1))[0].receipt] }),
    await prepare({ events: [order(4, { destination: 'desk' })] }),
  ];
  await edit('remove');
  await server.restart();
  const again = await open('desk');
  await transactions.abortTransaction({ session: again.session, transactionId: acknowledging });
  await transactions.commitTransaction({ session: again.session, transactionId: publishing });
  await again.close();
  await expect.poll(() => queue('desk').length).toBe(1);
  expect(await ids()).toEqual([2]);
});

test.each(['the store is back', 'the server restarts'])(
  'if the store fails half-way, the queue gives nothing until %s',
  async (cure) => {
    const { server, clock, edit, ids, queue } = await start();
    const { store } = server.broker;
    const write = store.write.bind(store);
    const failing = vi
      .spyOn(store, 'write')
      .mockImplementation((writes) =>
        server.broker.catalog.lists('desks', 'canSubscribe', ORDER)
          ? write(writes)
          : Promise.reject(new WaybillError('STORE_FAILED', 'The disk failed.')),
      );
    await edit('remove');
    expect(server.logged.map(({ code }) => code)).toContain('REVOCATION_DELAYED');
    expect([await ids(), queue('desk').length]).toEqual([[], 3]);

    failing.mockRestore();
    if (cure === 'the server restarts') await server.restart();
    else clock.advance(5000);
    await expect.poll(() => queue('desk').suspended).toBe(false);
    expect(await ids()).toEqual([2]);
  },
);

test('a type that is given back keeps the events that were still held', async () => {
  const { open, edit, ids, queue } = await start();
  const desk = await open('desk');
  await desk.receive(1);
  await edit('remove');
  await edit('add');
  await desk.close();
  await expect.poll(() => queue('desk').suspended).toBe(false);
  expect(await ids()).toEqual([1, 2]);
});

test('a dead-letter client keeps its dead letters, and a destroyed type its events', async () => {
  const { server, client, edit, ids } = await start({ deadLetterClient: 'inside' });
  await client('inside', { subscriptions: [] });
  await edit('remove');
  await edit('add');
  await edit('remove');
  expect((await server.cli(`type destroy ${REFUND} --force`)).status).toBe(0);
  expect([await ids('inside'), await ids()]).toEqual([[1, 3], [2]]);
});

test('it takes effect on every member of a territory', async () => {
  const [a, b] = await startTerritory('Europe', ['A', 'B']);
  await b.subscribe('desk');
  await b.order(1, 2);
  await a.server.cli(`group remove desks --can-subscribe ${ORDER} --force`);
  await expect.poll(() => b.server.broker.clients.get('desk').queue.length).toBe(0);
});
