import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { VerdictKind } from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { typeStats } from '../../../src/broker/monitoring/statistics.js';
import { ORDER, order } from '../../support/messaging.js';
import { startWatchedShop } from './watching.js';

async function startCrowdedShop() {
  const shop = await startWatchedShop();
  const filters = {
    oslo: 'id > 0 and city = "Oslo"',
    fragile: '10 / id > 2',
    spy: 'id < 2 {hint:IncludeDeliver=true}',
    morgue: '{hint:DeadLetterOnly=true}',
  };
  for (const [id, filter] of Object.entries(filters))
    await shop.client(id, { subscriptions: [{ type: ORDER, filter }] });
  await shop.client('till', { group: 'tills', subscriptions: [{ type: 'Shop::*' }] });
  return shop;
}

test('each subscription has a verdict with its reason, and nothing is published or counted', async () => {
  const { monitor, server } = await startCrowdedShop();
  expect(await monitor.explain({ event: order(0, {}, { city: 'Oslo' }) })).toMatchObject({
    outcome: Outcome.QUEUED,
    totalQueues: 1n,
    verdicts: [
      { queue: 'spy', kind: VerdictKind.MATCHED },
      { queue: 'fragile', kind: VerdictKind.FILTERED, detail: expect.stringMatching(/zero/) },
      { queue: 'morgue', kind: VerdictKind.NOT_OFFERED },
      { queue: 'oslo', kind: VerdictKind.FILTERED, detail: 'Stopped by id > 0: id is 0.' },
      { queue: 'till', kind: VerdictKind.NOT_PERMITTED, subscriptionType: 'Shop::*' },
    ],
  });
  expect(await monitor.explain({ event: order(0), pageSize: 2 })).toMatchObject({
    verdicts: { length: 2 },
    totalVerdicts: 5n,
  });
  expect(typeStats(server.broker, ORDER)).toMatchObject({ published: { count: 0n }, filterErrors: 0n });
});

test('publishing does what Explain said', async () => {
  const shop = await startCrowdedShop();
  const ids = ['fragile', 'morgue', 'oslo', 'spy', 'till'];
  const destination = fc.constantFrom('', '', 'oslo', 'spy', 'till', 'nobody');
  const property = fc.asyncProperty(fc.nat(5), fc.constantFrom('Oslo', 'Rome'), destination, async (id, city, to) => {
    const event = order(id, { destination: to }, { city });
    const { outcome, verdicts } = await shop.monitor.explain({ event });
    const before = ids.map((name) => shop.queue(name).length);
    expect((await shop.publish([event])).outcomes).toEqual([outcome]);
    const takers = verdicts.filter(({ kind }) => kind === VerdictKind.MATCHED).map(({ queue }) => queue);
    expect([...new Set(takers)]).toEqual(ids.filter((name, index) => shop.queue(name).length > before[index]));
  });
  await fc.assert(property, { numRuns: 50 });
});

test('a refusal is foretold, and a bad event is an error', async () => {
  const shop = await startWatchedShop({ queueLimit: { maxLength: 1n } });
  await Promise.all([shop.client('billing'), shop.client('operator', { group: 'admin', subscriptions: [] })]);
  expect(await shop.monitor.explain({ event: order(1), clientId: 'operator' })).toMatchObject({
    outcome: Outcome.REFUSED,
    detail: expect.stringContaining('canPublish'),
  });
  await shop.publish([order(1)]);
  expect(await shop.monitor.explain({ event: order(2) })).toMatchObject({
    outcome: Outcome.REFUSED,
    verdicts: [{ queue: 'billing', kind: VerdictKind.QUEUE_FULL }],
  });
  const bad = [
    {},
    { event: { type: 'None' } },
    { event: order(1, {}, { cty: 1 }) },
    { event: order(1), clientId: 'x' },
  ];
  const reasons = await Promise.all(bad.map((request) => shop.monitor.explain(request).catch(({ reason }) => reason)));
  expect(reasons).toEqual(['INVALID_ARGUMENT', 'EVENT_TYPE_NOT_FOUND', 'INVALID_EVENT', 'CLIENT_NOT_FOUND']);
});

test('a filter that is costly for the event is judged off the thread, with the same verdict', async () => {
  const { client, monitor, server } = await startWatchedShop();
  await client('desk', { subscriptions: [{ type: ORDER, filter: 'regexpMatch(note, "order.{0,200}refund")' }] });
  const offThread = vi.spyOn(server.broker.routingJobs.regexps, 'match');
  const long = 'refund order '.padEnd(300, '.').repeat(100);
  const kindOf = async (note: string) => (await monitor.explain({ event: order(1, {}, { note }) })).verdicts[0].kind;
  expect([await kindOf(long), await kindOf(`${long}order, refund`)]).toEqual([
    VerdictKind.FILTERED,
    VerdictKind.MATCHED,
  ]);
  expect(offThread).toHaveBeenCalled();
});
