import { expect, test } from 'vitest';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { spawnServer, spawnWaybill } from '../support/process.js';
import { startRelay } from '../support/relay.js';
import { collect, furnishShop, numbers, openShop, ORDER, upTo } from '../support/shop.js';

const portOf = (address: string) => Number(address.split(':')[1]);

test('a subscriber that fails and reconnects gets the same events in order, with rising redelivery counts', async () => {
  const { waybill, order } = await openShop();
  await order(3);
  for (const attempt of upTo(3)) {
    const billing = await waybill.openClient({ id: 'billing' });
    const events = await collect(billing.consume({ limit: 3 }));
    expect(events.map((event) => [event.fields.n, event.redeliveryCount])).toEqual(upTo(3).map((n) => [n, attempt]));
    await billing.close();
  }
});

test('a frozen client loses its session and its unacknowledged events', async () => {
  const { server, waybill, order, stats } = await furnishShop(
    await spawnServer({ args: ['--keepalive', '200ms', '--keepalive-timeout', '2s'] }),
  );
  await order(2);
  const frozen = spawnWaybill(['receive', 'billing', '--no-ack', '--server', server.address]);
  await frozen.printed(/"n":1/);
  frozen.child.kill('SIGSTOP');
  await expect.poll(stats).toMatchObject({ sessions: 0, heldEvents: 0n });
  const events = await (await waybill.openClient({ id: 'billing' })).receive({ max: 2, waitMs: 20_000 });
  expect(numbers(events)).toEqual([0, 1]);
});

test('a waiting consumer notices a network that has gone silent, and reconnects', async () => {
  const { server, connect, order } = await openShop();
  const relay = await startRelay(portOf(server.address));
  const options = { keepaliveMs: 100, keepaliveTimeoutMs: 1000, connectTimeoutMs: 1000 };
  const billing = await connect(`127.0.0.1:${relay.port}`, options).openClient({ id: 'billing' });
  const noticed = new Promise((resolve) => billing.once('state', (state, cause) => resolve([state, cause?.reason])));
  const received = collect(billing.consume({ limit: 1 }));
  relay.fault = 'lose replies';
  await order(1);
  expect(await noticed).toEqual(['reconnecting', 'UNREACHABLE']);
  relay.mend();
  expect(numbers(await received)).toEqual([0]);
});

test("acknowledging an old session's receipt, or zero, fails alone and leaves the new session alive", async () => {
  const { server, connect, order, stats } = await openShop();
  const relay = await startRelay(portOf(server.address));
  const billing = await connect(`127.0.0.1:${relay.port}`).openClient({ id: 'billing' });
  await order(3);
  const old = await billing.receive({ max: 3 });
  const states: string[] = [];
  billing.on('state', (state) => states.push(state));
  relay.mend();
  await expect.poll(() => states).toEqual(['reconnecting', 'connected']);
  const [first] = await billing.receive({ waitMs: 20_000 });

  const notHeld = { reason: 'EVENT_NOT_HELD' };
  await expect(old[0].ack()).rejects.toMatchObject(notHeld);
  for (const receipt of [old[2].receipt, 0n]) {
    const request = { session: billing.sessionToken, receipts: [receipt] };
    await expect(server.service(EventService).acknowledge(request)).rejects.toMatchObject(notHeld);
  }
  expect((await stats()).length).toBe(3n);
  await first.ack();
  expect((await stats()).length).toBe(2n);
});

test('after 100 cancelled receives, the live one gets the next event', async () => {
  const { server, waybill, till, stats } = await openShop();
  const billing = await waybill.openClient({ id: 'billing' });
  const events = server.service(EventService);
  const session = billing.sessionToken;
  const stop = new AbortController();
  const pulls = upTo(100).map(() =>
    events
      .receive({ session, wait: { seconds: 60n } }, { signal: AbortSignal.any([stop.signal]) })
      .catch((e) => e.reason),
  );
  // Calls on one connection arrive in order, so an answer shows that the server has seen all before it.
  await stats();
  stop.abort();
  expect(new Set(await Promise.all(pulls))).toEqual(new Set(['CANCELLED']));
  await stats();
  await stats();
  const live = billing.receive({ waitMs: 20_000 });
  await till.publish(ORDER, { n: 7 });
  expect((await live).map((event) => [event.fields.n, event.redeliveryCount])).toEqual([[7, 0]]);
});

test('a client id is free at once after the server was killed', async () => {
  const { server, connect } = await furnishShop(await spawnServer());
  const before = connect();
  await before.openClient({ id: 'billing' });
  await server.kill();
  await before.close();
  await server.restart();
  expect((await connect().openClient({ id: 'billing' })).state).toBe('connected');
});
