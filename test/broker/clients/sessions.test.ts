import { expect, test, vi } from 'vitest';
import { LifeCycle } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { ORDER, order, startShop } from '../../support/messaging.js';
import { changeUnderWay } from '../fixture.js';

test('an unshared client has one session, which its token can replace at once', async () => {
  const shop = await startShop();
  await shop.client('desk');
  const first = await shop.open('desk');
  await expect(shop.open('desk')).rejects.toMatchObject({ reason: 'CLIENT_IN_USE' });
  await shop.sessions.openSession({ clientId: 'desk', replaceSession: first.session });
  await expect(first.receive()).rejects.toMatchObject({ reason: 'SESSION_NOT_FOUND' });
});

test('a shared client takes sessions up to its limit', async () => {
  const shop = await startShop();
  await shop.client('pool', { shared: true, shareLimit: 2 });
  const results = await Promise.allSettled([1, 2, 3].map(() => shop.open('pool')));
  expect(results.filter(({ status }) => status === 'rejected')).toMatchObject([
    { reason: { reason: 'CLIENT_IN_USE' } },
  ]);
});

test('opening creates a client only when a group is given, and never takes one of another group', async () => {
  const { sessions } = await startShop();
  await expect(sessions.openSession({ clientId: 'new' })).rejects.toMatchObject({ reason: 'CLIENT_NOT_FOUND' });
  expect(await sessions.openSession({ clientId: 'new', group: 'desks', shared: true })).toMatchObject({
    created: true,
  });
  expect(await sessions.openSession({ clientId: 'new', group: 'desks' })).toMatchObject({ created: false });
  for (const request of [{ group: 'tills' }, { group: 'desks', mustCreate: true }]) {
    await expect(sessions.openSession({ clientId: 'new', ...request })).rejects.toMatchObject({
      reason: 'CLIENT_EXISTS',
    });
  }
});

test('a bad subscription leaves no client behind', async () => {
  const shop = await startShop();
  const opening = shop.sessions.openSession({ group: 'desks', subscriptions: [{ type: ORDER, filter: 'id >' }] });
  await expect(opening).rejects.toMatchObject({ reason: 'INVALID_FILTER' });
  expect(shop.server.broker.clients.size).toBe(0);
});

test('a destroy-on-disconnect client keeps its queue when its session is replaced, and goes when that is closed', async () => {
  const shop = await startShop({ lifeCycle: LifeCycle.DESTROY_ON_DISCONNECT });
  const { session, clientId } = await shop.sessions.openSession({ group: 'desks', subscriptions: [{ type: ORDER }] });
  await shop.publish([order(1)]);
  const next = await shop.sessions.openSession({ clientId, group: 'desks', replaceSession: session });
  expect([next.created, shop.queue(clientId).length]).toEqual([false, 1]);
  await shop.sessions.closeSession({ session: next.session });
  expect(shop.server.broker.clients.find(clientId)).toBeUndefined();
  await expect.poll(() => shop.server.broker.engine.quota.storedBytes).toBe(0);
});

test('a temporary client can be opened again while it is being destroyed, and does not outlive a restart', async () => {
  const shop = await startShop({ lifeCycle: LifeCycle.DESTROY_ON_DISCONNECT });
  for (let round = 0; round < 20; round++) await shop.publish([order(1)], { clientId: 'brief', group: 'desks' });
  await shop.sessions.openSession({ clientId: 'brief', group: 'desks' });
  await shop.server.restart();
  expect(shop.server.broker.clients.size).toBe(0);
});

test('a session ends when idle, unless a stream holds it, and then with that stream', async () => {
  const shop = await startShop();
  const [idle, held] = await Promise.all(
    ['idle', 'held'].map((clientId) => shop.sessions.openSession({ clientId, group: 'desks' })),
  );
  const lost = new AbortController();
  await shop.sessions.holdSession({ session: held.session }, { signal: lost.signal })[Symbol.asyncIterator]().next();
  shop.clock.advance(60_000);
  await expect(shop.events.receive({ session: idle.session })).rejects.toMatchObject({ reason: 'SESSION_NOT_FOUND' });
  expect(shop.server.broker.sessions.size).toBe(1);
  lost.abort();
  await expect.poll(() => shop.server.broker.sessions.size).toBe(0);
});

test('destroying a client ends the calls of its sessions, saying why', async () => {
  const shop = await startShop();
  await shop.client('pool', { shared: true });
  const [first, second] = [await shop.open('pool'), await shop.open('pool')];
  const holding = shop.sessions.holdSession({ session: first.session })[Symbol.asyncIterator]();
  await holding.next();
  await shop.sessions.closeSession({ session: second.session, destroyClient: true });
  await expect(holding.next()).rejects.toMatchObject({
    reason: 'SESSION_ENDED',
    message: expect.stringContaining('destroyed'),
  });
});

test('a loop can receive by the id of its client, once it has settled what it got before', async () => {
  const shop = await startShop();
  await shop.client('desk');
  await shop.publish([order(1), order(2), order(3)]);
  const first = await shop.events.receive({ clientId: 'desk' });
  await expect(shop.events.receive({ clientId: 'desk' })).rejects.toMatchObject({ reason: 'CLIENT_IN_USE' });
  await shop.events.acknowledge({ session: first.session, receipts: [1n] });
  // Until then, its token goes on working.
  await shop.events.receive({ session: first.session, acknowledge: true });
  expect((await shop.events.receive({ clientId: 'desk' })).events).toMatchObject([{ receipt: 3n }]);
  await expect(shop.events.receive({ session: first.session })).rejects.toMatchObject({ reason: 'SESSION_NOT_FOUND' });
});

test('a caller is not denied by an ACL whose commit then fails', async () => {
  const shop = await startShop();
  await shop.client('desk');
  const { broker } = shop.server;
  const finish = await changeUnderWay(broker, (draft) =>
    draft.putGroup({ name: 'desks', canSubscribe: [ORDER], acl: { users: ['alice'] } }),
  );
  const admit = vi.spyOn(broker.admission, 'admit');
  const opening = shop.open('desk').catch((error: unknown) => error);
  await expect.poll(() => admit.mock.results[0]?.type).toBe('throw');
  await finish('fails');
  expect(await opening).toMatchObject({ reason: 'STORE_FAILED' });
});
