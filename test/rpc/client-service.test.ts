import { expect, test } from 'vitest';
import { Outcome } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { QueueKind } from '../../gen/ts/waybill/v1/queue_stats_pb.js';
import { LIMITS } from '../../src/base/limits.js';
import { ORDER, reason, REFUND, startBilling } from '../support/billing.js';

const clientId = 'invoices';

test('a client is created once, in a group that keeps clients, and gets an id if it has none', async () => {
  const { clients } = await startBilling();
  const create = (client: object) => clients.createClient({ client });
  expect((await create({ group: 'billing', temporary: true })).client).toMatchObject({
    id: expect.stringMatching(/.{8}/),
    temporary: false,
  });
  await expect(create({ id: clientId, group: 'billing' })).rejects.toMatchObject(reason('CLIENT_EXISTS'));
  await expect(create({ id: 'till', group: 'shops' })).rejects.toMatchObject(reason('WRONG_STATE'));
  await expect(create({ id: 'till', group: 'missing' })).rejects.toMatchObject(reason('GROUP_NOT_FOUND'));
});

test('clients are found by group, by id and by what they subscribe to', async () => {
  const { clients, sessions } = await startBilling();
  await clients.createClient({ client: { id: 'archive', group: 'billing', subscriptions: [{ type: 'Shop::*' }] } });
  await sessions.openSession({ clientId: 'till', group: 'shops', subscriptions: [{ type: '*' }] });
  const list = async (request: object) => (await clients.listClients(request)).clients.map(({ client }) => client?.id);

  expect(await list({})).toEqual(['archive', clientId, 'till']);
  expect(await list({ group: 'shops' })).toEqual(['till']);
  expect(await list({ clientIds: ['till', clientId, 'missing'], group: 'billing' })).toEqual([clientId]);
  expect(await list({ subscribedTo: ORDER })).toEqual(['archive', clientId]);
  expect(await list({ subscribedTo: REFUND })).toEqual(['archive']);
  await expect(list({ group: 'missing' })).rejects.toMatchObject(reason('GROUP_NOT_FOUND'));
  await expect(list({ subscribedTo: 'Missing' })).rejects.toMatchObject(reason('EVENT_TYPE_NOT_FOUND'));
});

test('subscriptions are added and removed all or none, and route from then on', async () => {
  const { clients, publish, drain } = await startBilling();
  const large = { type: REFUND, filter: 'id > 10' };
  const mixed = clients.subscribe({ clientId, subscriptions: [large, { type: REFUND, filter: 'id >' }] });
  await expect(mixed).rejects.toMatchObject({ reason: 'INVALID_FILTER', metadata: { column: '5' } });
  expect((await clients.subscribe({ clientId, subscriptions: [large, large, { type: ORDER }] })).added).toBe(1);
  expect((await clients.subscribe({ clientId, subscriptions: [large] })).added).toBe(0);
  await publish(REFUND, { id: 5 }, { id: 50 });

  const subscriptions = [
    { ...large, id: 9 },
    { type: ORDER, filter: 'id = 1' },
  ];
  await expect(clients.unsubscribe({ clientId, subscriptions })).rejects.toMatchObject(
    reason('SUBSCRIPTION_NOT_FOUND'),
  );
  expect((await clients.unsubscribe({ clientId, subscriptions, allowMissing: true })).removed).toBe(1);
  await publish(REFUND, { id: 60 });
  expect(await drain()).toEqual([{ id: 50 }]);
});

test("a client's infoset and share limit can change, and outlive a restart", async () => {
  const { server, clients, sessions } = await startBilling();
  await clients.createClient({ client: { id: 'workers', group: 'billing', shared: true } });
  const updateMask = { paths: ['share_limit', 'infoset'] };
  await clients.updateClient({ client: { id: 'workers', shareLimit: 1, infoset: { cursor: 7 } }, updateMask });
  const unshared = clients.updateClient({ client: { id: clientId, shareLimit: 2 }, updateMask });
  await expect(unshared).rejects.toMatchObject(reason('INVALID_ARGUMENT'));
  await server.restart();

  await sessions.openSession({ clientId: 'workers', platform: { language: 'Go' } });
  await expect(sessions.openSession({ clientId: 'workers' })).rejects.toMatchObject(reason('CLIENT_IN_USE'));
  expect(await clients.getClient({ clientId: 'workers' })).toMatchObject({
    client: { infoset: { cursor: 7 } },
    sessions: [{ platform: { language: 'Go' } }],
  });
});

test('disconnecting returns what a session held, and destroys a temporary client', async () => {
  const { clients, sessions, events, publish, drain } = await startBilling();
  await publish(ORDER, { id: 1 });
  const { session, sessionId } = await sessions.openSession({ clientId });
  await events.receive({ session });
  const disconnect = (id: string, which: object | undefined) =>
    clients.disconnectClient({ clientId: id, sessions: which });

  await expect(disconnect(clientId, undefined)).rejects.toMatchObject(reason('INVALID_ARGUMENT'));
  await expect(disconnect(clientId, { case: 'sessionId', value: 999n })).rejects.toMatchObject(
    reason('SESSION_NOT_FOUND'),
  );
  expect((await disconnect(clientId, { case: 'sessionId', value: sessionId })).disconnected).toBe(1);
  expect(await drain()).toEqual([{ id: 1 }]);

  await sessions.openSession({ clientId: 'till', group: 'shops' });
  await disconnect('till', { case: 'all', value: true });
  await expect(clients.getClient({ clientId: 'till' })).rejects.toMatchObject(reason('CLIENT_NOT_FOUND'));
});

test('clearing discards held events too, and a destroyed client comes back empty', async () => {
  const { clients, events, publish, drain } = await startBilling();
  await publish(ORDER, { id: 1 }, { id: 2 });
  await events.receive({ clientId, maxEvents: 1 });
  expect((await clients.clearClientQueue({ clientId })).cleared).toBe(2n);
  expect((await clients.getClientStats({ clientId })).stats).toMatchObject({ length: 0n, heldEvents: 0n });

  await publish(ORDER, { id: 3 });
  await clients.deleteClient({ clientId });
  await expect(clients.deleteClient({ clientId })).rejects.toMatchObject(reason('CLIENT_NOT_FOUND'));
  await clients.createClient({ client: { id: clientId, group: 'billing' } });
  expect(await drain()).toEqual([]);
  expect((await clients.getClientStats({ clientId })).stats?.queued?.count).toBe(0n);
});

test('the last sequence number can be set up or down, and decides what is a duplicate', async () => {
  const { clients, sessions, events } = await startBilling();
  const { session } = await sessions.openSession({ clientId: 'till', group: 'shops' });
  const send = async (firstSequence: bigint) =>
    (await events.publish({ session, firstSequence, events: [{ type: ORDER }] })).result?.outcomes[0];

  await clients.setLastSequence({ clientId: 'till', sequence: 10n });
  expect([await send(10n), await send(11n)]).toEqual([Outcome.DUPLICATE, Outcome.QUEUED]);
  expect((await clients.getClient({ clientId: 'till' })).lastSequence).toBe(11n);
  await clients.setLastSequence({ clientId: 'till', sequence: 0n });
  expect(await send(1n)).toBe(Outcome.QUEUED);
  await expect(clients.setLastSequence({ clientId: 'till', sequence: 2n ** 60n })).rejects.toMatchObject(
    reason('INVALID_ARGUMENT'),
  );
});

test("a queue shows its oldest event's age, and is stalled while nothing is acknowledged", async () => {
  const { clients, clock, sessions, events, publish } = await startBilling();
  const stats = async () => (await clients.listQueueStats({})).queues.find(({ name }) => name === clientId);
  await publish(ORDER, { id: 1 }, { id: 2 }, { id: 3 });
  const { session } = await sessions.openSession({ clientId, idleTimeout: { seconds: 3600n } });
  const [first] = (await events.receive({ session, maxEvents: 2 })).events;
  expect(await stats()).toMatchObject({
    kind: QueueKind.CLIENT,
    group: 'billing',
    length: 3n,
    heldEvents: 2n,
    sessions: 1,
    stalled: false,
  });

  clock.advance(LIMITS.stalledMs);
  expect(await stats()).toMatchObject({ stalled: true, oldestAge: { seconds: BigInt(LIMITS.stalledMs / 1000) } });
  await events.acknowledge({ session, receipts: [first.receipt] });
  expect(await stats()).toMatchObject({ stalled: false, length: 2n, peakLength: 3n });
});

test('the counters of types, groups and clients survive a restart', async () => {
  const { server, types, groups, clients, publish, drain } = await startBilling();
  await publish(ORDER, { id: 1 }, { id: 2 });
  await drain();
  await publish(ORDER, { id: 3 });
  const read = async () => [
    (await types.getEventTypeStats({ name: ORDER })).stats,
    { ...(await groups.getClientGroupStats({ name: 'shops' })).stats, clients: undefined },
    (await clients.getClientStats({ clientId })).stats,
  ];
  const before = await read();
  expect(before).toMatchObject([
    { published: { count: 3n } },
    { published: { count: 3n } },
    { queued: { count: 3n }, retrieved: { count: 2n }, acknowledged: { count: 2n }, peakLength: 2n, length: 1n },
  ]);
  await server.restart();
  expect(await read()).toEqual(before);
});
