import { expect, inject, onTestFinished, test } from 'vitest';
import type { Driver } from '../../../bench/kit/driver.js';
import { sql } from '../../../bench/systems/postgres.js';
import { spawnServer } from '../../support/process.js';
import { ascending, order, ORDER, span } from '../orders.js';
import { type Proxy, startProxy } from '../proxy.js';
import { furnish, openStore, type Store } from '../store.js';
import { Work } from '../work.js';

/** Strikes while handlers are running. With a proxy, the Broker then has events whose confirmations are lost. */
async function surviveOutage(store: Store, proxy: Proxy | undefined, outage: () => unknown) {
  const [till, warehouse] = await Promise.all([store.openTill(), store.open({ clientId: 'warehouse' })]);
  const work = new Work().hold(50);
  work.start(warehouse, { concurrency: 4 });
  await till.publishOrders(1, 100);
  await expect.poll(() => work.waiting).toBeGreaterThan(0);

  proxy?.lose('replies');
  const unconfirmed = till.publishOrders(101, 200);
  await expect.poll(() => store.lengthOf('audit')).toBeGreaterThan(100);
  await outage();
  await unconfirmed;
  await till.publishOrders(201, 300);
  // Handlers that outlive their session must not be joined by the new copies of their events.
  await expect.poll(() => store.sessionsOf('warehouse')).toHaveLength(1);
  work.release();

  await work.expectDone(span(1, 300));
  await expect.poll(() => store.lengthOf('warehouse')).toBe(0);
  expect(await store.idsOf('audit')).toEqual(span(1, 300));
}

export function outages(driver: () => Driver) {
  test('a kill of the server loses nothing, and queues nothing twice', async () => {
    const server = await spawnServer();
    const proxy = await startProxy(server.address);
    await surviveOutage(await furnish(driver(), server.address, proxy.address), proxy, () => server.restart());
  });

  test('a graceful stop of the server loses nothing, and queues nothing twice', async () => {
    const store = await openStore(driver());
    await surviveOutage(store, undefined, () => store.server.restart());
  });

  test('a lost reply queues nothing twice, on a connection that the server takes to be alive', async () => {
    const store = await openStore(driver());
    await surviveOutage(store, store.proxy, () => store.proxy.cut());
  });

  test('a failover loses nothing and queues nothing twice, for a client that began at the standby', async () => {
    const location = `${inject('database')}?schema=failover_${Date.now()}&lease_seconds=300`;
    const serve = async () => {
      const proxy = await startProxy();
      const server = await spawnServer({ location, args: ['--advertise', proxy.address] });
      proxy.target = server.address;
      return { proxy, server };
    };
    const [active, standby] = [await serve(), await serve()];
    const direct = `${active.server.address},${standby.server.address}`;
    const store = await furnish(driver(), direct, `${standby.proxy.address},${active.proxy.address}`);
    await surviveOutage(store, active.proxy, async () => {
      await active.server.kill();
      await sql(location, `UPDATE lease SET expires = '-infinity'`);
    });
  });

  test('lost publishes are sent again, and events whose acknowledgements were lost come again in order', async () => {
    const { proxy, ...store } = await openStore(driver());
    const [till, warehouse] = await Promise.all([store.openTill(), store.open({ clientId: 'warehouse' })]);
    const work = new Work().hold();
    work.start(warehouse, { concurrency: 4 });
    await till.publishOrders(1, 50);
    await expect.poll(() => work.waiting).toBe(4);

    proxy.lose('requests');
    const unacknowledged = work.started;
    work.release();
    const unconfirmed = till.publishOrders(51, 100);
    await expect.poll(() => proxy.lostBytes).toBeGreaterThan(200);
    proxy.cut();

    await unconfirmed;
    await expect.poll(() => store.lengthOf('warehouse')).toBe(0);
    await work.expectDone(span(1, 100));
    for (const id of unacknowledged) expect(work.started.filter((each) => each === id)).toEqual([id, id]);
    expect(await store.idsOf('audit')).toEqual(span(1, 100));
  });

  test('one cut after another, with a full queue and failing handlers, loses nothing and keeps each key in order', async () => {
    const { proxy, ...store } = await openStore(driver(), 'retry { backoff = 5 ms; } queueLimit { maxLength = 60; }');
    const [till, warehouse] = await Promise.all([store.openTill(), store.open({ clientId: 'warehouse' })]);
    const tried = new Set<number>();
    const work = new Work((id) => {
      if (tried.has(id)) return undefined;
      tried.add(id);
      if (id % 47 === 0) proxy.cut();
      return id % 13 === 0 ? { action: 'throw', message: 'not yet' } : undefined;
    });
    work.start(warehouse, { concurrency: 4 });
    await till.publishOrders(1, 300);
    await work.expectDone(span(1, 300));
    await expect.poll(() => store.lengthOf('warehouse')).toBe(0);
    expect(await store.idsOf('audit')).toEqual(span(1, 300));
  });

  test('a publish waits for a server that is away, and fails with UNREACHABLE once its time is over', async () => {
    const { proxy, ...store } = await openStore(driver());
    const [patient, hasty] = await Promise.all([store.openTill(), store.openTill({ retryForMs: 300 })]);
    proxy.refusing = true;
    onTestFinished(() => void (proxy.refusing = false));
    proxy.cut();
    const waiting = patient.publishOrders(1, 10);
    expect(await hasty.publish([order(11)])).toMatchObject([{ error: { reason: 'UNREACHABLE' } }]);
    proxy.refusing = false;
    await waiting;
    expect(await store.idsOf('audit')).toEqual(span(1, 10));
  });

  test('GOAWAY interrupts nothing, not even for a temporary client', async () => {
    const { proxy, ...store } = await openStore(driver());
    const till = await store.openTill();
    const temporary = await store.open({ group: 'warehouses', subscriptions: [{ type: ORDER }] });
    const sessions = () => Promise.all([till, temporary].map(({ id }) => store.sessionsOf(id)));
    const before = await sessions();
    const work = new Work().hold(50);
    work.start(temporary, { concurrency: 4 });
    await till.publishOrders(1, 100);
    await expect.poll(() => work.waiting).toBeGreaterThan(0);

    const { connections } = proxy;
    proxy.goAway();
    await till.publishOrders(101, 200);
    work.release();
    await work.expectDone(span(1, 200));
    expect(await temporary.send('getClient', { clientId: 'audit' })).toEqual({ group: 'office' });
    expect(proxy.connections).toBeGreaterThan(connections);
    await till.publishOrders(201, 210);

    await work.expectDone(span(1, 210));
    await expect.poll(() => store.lengthOf(temporary.id)).toBe(0);
    expect(ascending(work.started)).toEqual(span(1, 210));
    expect(await sessions()).toEqual(before);
    expect(await store.idsOf('audit')).toEqual(span(1, 210));
  });
}
