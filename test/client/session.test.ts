import { expect, test } from 'vitest';
import { spawnServer } from '../support/process.js';
import { startRelay } from '../support/relay.js';
import { collect, furnishShop, numbers, openShop, ORDER, RECEIPT, upTo } from '../support/shop.js';

test('a temporary client and its subscriptions are made again after a restart', async () => {
  const { server, waybill, till } = await openShop();
  const watcher = await waybill.openClient({ group: 'shop', subscriptions: [{ type: ORDER }] });
  await watcher.subscribe({ type: RECEIPT, filter: 'n > 1' });
  await watcher.unsubscribe({ type: ORDER });
  const states: string[] = [];
  watcher.on('state', (state) => states.push(state));
  const received = collect(watcher.consume({ limit: 1 }));
  await server.restart();
  await expect.poll(() => states).toEqual(['reconnecting', 'connected']);
  await Promise.all([till.publish(ORDER, { n: 0 }), till.publish(RECEIPT, { n: 1 }), till.publish(RECEIPT, { n: 2 })]);
  expect(numbers(await received)).toEqual([2]);
});

test('a subscription that the program ends stays away, also if someone else had removed it first', async () => {
  const { server, waybill, clients } = await openShop();
  const subscriptions = [{ type: RECEIPT }];
  const audit = await waybill.openClient({ id: 'audit', group: 'shop', subscriptions });
  await clients.unsubscribe({ clientId: 'audit', subscriptions });
  await audit.unsubscribe(...subscriptions);
  await expect(audit.unsubscribe({ type: ORDER })).rejects.toMatchObject({ reason: 'SUBSCRIPTION_NOT_FOUND' });
  const { sessionToken } = audit;
  await server.restart();
  await expect.poll(() => audit.state === 'connected' && audit.sessionToken !== sessionToken).toBe(true);
  expect((await clients.getClient({ clientId: 'audit' })).client?.subscriptions).toEqual([]);
});

test('a client that an operator disconnects stays away, and its loop says why', async () => {
  const { waybill, clients } = await openShop();
  const billing = await waybill.openClient({ id: 'billing' });
  const loop = expect(collect(billing.consume())).rejects.toMatchObject({ reason: 'SESSION_ENDED' });
  await clients.disconnectClient({ clientId: 'billing', sessions: { case: 'all', value: true } });
  await loop;
  expect(billing.state).toBe('closed');
});

test('destroying a client removes it from the Broker', async () => {
  const { waybill } = await openShop();
  await (await waybill.openClient({ id: 'billing' })).destroy();
  await expect(waybill.openClient({ id: 'billing' })).rejects.toMatchObject({ reason: 'CLIENT_NOT_FOUND' });
});

test('a publish fails as unreachable when the server stays away', async () => {
  const { server, waybill } = await openShop();
  const till = await waybill.openClient({ group: 'shop', retryForMs: 100 });
  await server.stop();
  await expect(till.publish(ORDER, {})).rejects.toMatchObject({ status: 'UNAVAILABLE' });
});

test('events whose confirmation was lost are not queued twice, and an invalid one among them still fails', async () => {
  const { server, connect, stats } = await openShop();
  const relay = await startRelay(Number(server.address.split(':')[1]));
  const till = await connect(`127.0.0.1:${relay.port}`).openClient({ group: 'shop' });
  await till.publish(ORDER, { n: 0 });
  relay.fault = 'lose replies';
  const sent = Promise.allSettled(['x', 1].map((n) => till.publish(ORDER, { n })));
  await expect.poll(async () => (await stats()).length).toBe(2n);
  relay.mend();
  expect(await sent).toMatchObject([{ reason: { reason: 'INVALID_EVENT' } }, { value: { outcome: 'duplicate' } }]);
  expect((await stats()).length).toBe(2n);
});

test('killing the server under load loses no event and repeats none', async () => {
  const { server, waybill, till, stats } = await furnishShop(await spawnServer());
  const sent = [];
  for (const round of upTo(2)) {
    for (const n of upTo(2000)) sent.push(till.publish(ORDER, { n: round * 2000 + n }));
    await sent[round * 2000 + 300];
    await server.restart();
  }
  await Promise.all(sent);
  expect((await stats()).length).toBe(4000n);
  const billing = await waybill.openClient({ id: 'billing' });
  expect(numbers(await collect(billing.consume({ limit: 4000 })))).toEqual(upTo(4000));
});
