import { expect, test } from 'vitest';
import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import type { QueuedEvent } from '../../../gen/ts/waybill/v1/event_pb.js';
import { TraceKind, TraceKindSchema } from '../../../gen/ts/waybill/v1/trace_pb.js';
import { LIMITS } from '../../../src/base/limits.js';
import { TRACE_TYPES } from '../../../src/broker/monitoring/system-types.js';
import { eventType } from '../../support/event-types.js';
import { order, ORDER } from '../../support/messaging.js';
import { inShort, startWatchedShop } from './watching.js';

const PUBLISH = 'Broker::Trace::Publish';
const fieldsOf = ({ event }: QueuedEvent) => event!.body.value;
const admin = (...types: string[]) => ({ group: 'admin', subscriptions: types.map((type) => ({ type })) });

test('every kind of trace up to UNCLAIMED has a type of its name', () => {
  const expected = TraceKindSchema.values
    .slice(1, TraceKind.UNCLAIMED + 1)
    .map(({ localName }) => localName.replaceAll('_', ''));
  expect([...TRACE_TYPES.values()].map(({ name }) => name.split('::')[2].toUpperCase())).toEqual(expected);
});

test('a client receives the traces that pass its filter, and they cause no more', async () => {
  const shop = await startWatchedShop();
  await shop.client('billing', { subscriptions: [{ type: '*' }] });
  const subscriptions = [
    { type: 'Broker::Trace::Enqueue' },
    { type: 'Broker::Trace::Receive', filter: 'tag = 2', id: 9 },
  ];
  await shop.client('auditor', { group: 'admin', subscriptions });
  await shop.publish([order(1), order(2, { tag: 2, trackId: 'two' })]);
  expect(await shop.drain('billing')).toHaveLength(2);

  await expect.poll(() => shop.queue('auditor').length).toBe(3);
  const told = await shop.drain('auditor');
  expect(told[2]).toMatchObject({ subscriptionIds: [9], event: { envelope: { publisher: '#broker' } } });
  expect(fieldsOf(told[2])).toMatchObject({ eventTypeName: ORDER, clientId: 'billing', trackId: 'two', receipt: '2' });
  expect((await shop.traces()).map(inShort).join()).not.toContain('auditor');
  expect(shop.queue('billing').length).toBe(0);
});

test('a subscription keeps tracing on, also after a restart, until a minute after it is gone', async () => {
  const shop = await startWatchedShop();
  await shop.server.broker.catalog.change((draft) => draft.putGroup({ name: 'auditors', canSubscribe: [PUBLISH] }));
  await shop.client('auditor', { ...admin(PUBLISH), group: 'auditors' });
  await shop.server.restart();
  shop.clock.advance(2 * LIMITS.traceLingerMs);
  await shop.publish([order(1)]);
  await expect.poll(() => shop.queue('auditor').length).toBe(1);
  await shop.client('auditor', { group: 'auditors', subscriptions: [] });
  shop.clock.advance(LIMITS.traceLingerMs);
  expect(shop.server.broker.flow.listeners).toEqual([]);
});

test('activity arrives as events of the four types', async () => {
  const shop = await startWatchedShop();
  const types = ['Client', 'ClientGroup', 'EventType', 'Territory'].map((noun) => `Broker::Activity::${noun}Change`);
  await shop.client('auditor', admin(...types));
  await shop.server.broker.catalog.change((draft) => {
    draft.putType(eventType('Air::Flight', 'int id'));
    draft.putGroup({ name: 'gates' });
  });
  shop.server.broker.monitoring.territoryChanged({ territory: 'north', broker: 'oslo', joined: true, local: true });
  await expect.poll(() => shop.queue('auditor').length).toBe(4);
  expect((await shop.drain('auditor')).slice(0, 4).map(fieldsOf)).toMatchObject([
    { clientId: 'auditor', clientGroup: 'admin', stateFlags: 1 },
    { created: ['Air::Flight'], changeTime: expect.stringMatching(/^2030-01-01T00:00:00/) },
    { created: ['gates'] },
    { territoryName: 'north', brokerName: 'oslo', changeFlags: 5 },
  ]);
});

test('a full queue loses its own traces, while the publisher and other subscribers go on', async () => {
  const shop = await startWatchedShop();
  await shop.server.broker.catalog.change((draft) =>
    draft.putGroup({ name: 'small', canSubscribe: [PUBLISH], queueLimit: { maxLength: 2n } }),
  );
  await shop.client('full', { ...admin(PUBLISH), group: 'small' });
  await shop.client('roomy', admin(PUBLISH));
  for (let id = 0; id < 5; id++) await shop.publish([order(id)]);
  await expect.poll(() => shop.queue('roomy').length).toBe(5);
  expect(shop.queue('full').length).toBe(2);
  expect(shop.server.broker.monitoring.droppedSystemEvents).toBe(3);
});

test('unread traces take at most half of the quota for volatile events', async () => {
  const shop = await startWatchedShop();
  const update = { settings: { maxVolatileBytes: 100_000n }, updateMask: { paths: ['max_volatile_bytes'] } };
  await shop.server.service(BrokerService).updateBroker(update);
  await shop.client('auditor', admin(PUBLISH));
  await shop.publish(Array.from({ length: 1000 }, () => ({ type: ORDER })));
  const { broker } = shop.server;
  await expect.poll(() => shop.queue('auditor').length + broker.monitoring.droppedSystemEvents).toBe(1000);
  expect(broker.engine.quota.volatileBytes).toBeGreaterThan(40_000);
  expect(broker.engine.quota.volatileBytes).toBeLessThanOrEqual(50_000);
});
