import { durationFromMs, timestampMs } from '@bufbuild/protobuf/wkt';
import { expect, test } from 'vitest';
import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { GapReason } from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { type Trace, TraceKind } from '../../../gen/ts/waybill/v1/trace_pb.js';
import { LIMITS } from '../../../src/base/limits.js';
import { ORDER, order, REFUND } from '../../support/messaging.js';
import { attach, inShort, startWatchedShop } from './watching.js';

const orders = (count: number) => Array.from({ length: count }, () => ({ type: ORDER }));

test('one event is followed from publish to acknowledgement, among others and without its content', async () => {
  const shop = await startWatchedShop();
  await Promise.all([shop.client('billing'), shop.client('till', { subscriptions: [] })]);
  const stream = await attach((options) => shop.monitor.watchTraces({ filter: { trackIds: ['größe'] } }, options));
  expect(stream.first).toMatchObject({ traces: [], nextNumber: 1n });

  const followed = order(2, { trackId: 'größe', tag: -7 }, { note: 'secret' });
  await shop.publish([order(1), followed, order(3, { trackId: 'other' })], { group: '', clientId: 'till' });
  const billing = await shop.open('billing');
  const received = await billing.receive();
  await billing.acknowledge(...received.map(({ receipt }) => receipt));

  const traces: Trace[] = [];
  while (traces.length < 3) traces.push(...(await stream.next()).traces);
  const { receipt, event } = received[1];
  const facts = { eventType: ORDER, eventId: event!.envelope!.eventId, trackId: 'größe', tag: -7, publisher: 'till' };
  expect(traces).toMatchObject([
    { ...facts, number: 3n, kind: TraceKind.PUBLISH, clientId: 'till', queue: '' },
    { ...facts, number: 4n, kind: TraceKind.ENQUEUE, clientId: 'billing', receipt },
    { ...facts, number: 8n, kind: TraceKind.RECEIVE, clientId: 'billing', receipt, sessionId: 1n },
  ]);
  expect(timestampMs(traces[0].time!)).toBe(shop.clock.now());
  expect(JSON.stringify(traces, (_, value) => (typeof value === 'bigint' ? 0 : value))).not.toContain('secret');
});

test('drops, duplicates and unclaimed events are traced, and a refused batch is not', async () => {
  const shop = await startWatchedShop();
  await shop.client('till', { group: 'tills', subscriptions: [] });
  await shop.traces();
  const asTill = { group: '', clientId: 'till' };
  await shop.publish([order(1, { destination: 'till' })], asTill);
  await shop.publish([order(2)], { ...asTill, firstSequence: 1n });
  await shop.publish([order(2)], { ...asTill, firstSequence: 1n });
  await expect(shop.publish([order(3), order(4, {}, { city: 5.5, id: 'x' })], asTill)).rejects.toThrow();
  expect((await shop.traces()).map(inShort)).toEqual(
    ['PUBLISH', 'DROP', 'PUBLISH', 'UNCLAIMED', 'DUPLICATE'].map((kind) => `${kind} till`),
  );
});

test('an event that expires while it is only on disk is traced, as are dead letters', async () => {
  const shop = await startWatchedShop({}, { timeToLive: durationFromMs(10_000) });
  await Promise.all([shop.client('billing'), shop.client('morgue', { subscriptions: [] })]);
  await shop.publish([order(1, { trackId: 'old' })]);
  await shop.server.restart();
  await shop.traces();
  shop.clock.advance(10_000);
  await expect.poll(shop.traces).toMatchObject([{ kind: TraceKind.EXPIRE, trackId: 'old', clientId: 'billing' }]);

  const { catalog } = shop.server.broker;
  await catalog.change((draft) => draft.putGroup({ ...catalog.requireGroup('desks'), deadLetterClient: 'morgue' }));
  await shop.publish([order(2), order(3)]);
  const billing = await shop.open('billing');
  const [{ receipt }] = await billing.receive(1);
  const giveBack = { receipts: [receipt], fate: { case: 'deadLetterReason' as const, value: 'unusable' } };
  await shop.events.giveBack({ session: billing.session, giveBack });
  shop.clock.advance(10_000);
  await expect
    .poll(() => shop.traces({ clientIds: ['morgue'] }))
    .toMatchObject([
      { kind: TraceKind.DEAD_LETTER, queue: 'billing', receipt, reason: DeadLetterReason.REJECTED },
      { kind: TraceKind.EXPIRE, targetQueue: 'morgue' },
      { kind: TraceKind.DEAD_LETTER, targetQueue: 'morgue', reason: DeadLetterReason.EXPIRED },
    ]);
});

test('looking into a queue and repairing it are traced, with who did it', async () => {
  const shop = await startWatchedShop();
  await Promise.all([shop.client('billing'), shop.client('operator', { subscriptions: [] })]);
  await shop.traces();
  const queues = shop.server.service(QueueService);
  const target = { queue: 'billing', session: (await shop.open('operator')).session };
  await queues.openBrowser({ ...target, lock: true });
  const { receipts } = await queues.insertEvents({ ...target, events: [order(1, { trackId: 'a' })] });
  await queues.readBrowser(target);
  await queues.replaceEvents({
    ...target,
    replacements: [{ receipt: receipts[0], event: order(2, { trackId: 'b' }) }],
  });
  await queues.deleteEvents({ ...target, receipts });
  const facts = { clientId: 'billing', actorClientId: 'operator', receipt: receipts[0] };
  expect(await shop.traces()).toMatchObject([
    { ...facts, kind: TraceKind.INSERT, trackId: 'a' },
    { ...facts, kind: TraceKind.PEEK, trackId: 'a' },
    { ...facts, kind: TraceKind.REPLACE, trackId: 'b' },
    { ...facts, kind: TraceKind.DELETE, trackId: 'b' },
  ]);
});

test('a trace must pass every list of a filter, and one value of each', async () => {
  const shop = await startWatchedShop();
  await Promise.all([shop.client('a'), shop.client('b', { subscriptions: [{ type: '*' }] })]);
  await shop.traces();
  const long = 'é'.repeat(5000);
  const { firstEventId } = await shop.publish([order(1), { type: REFUND, envelope: { trackId: long } }]);
  const kinds = [TraceKind.ENQUEUE];
  const queuesOf = async (filter: object) => (await shop.traces({ kinds, ...filter })).map(({ queue }) => queue).sort();
  expect(await queuesOf({ eventTypes: ['Shop::*'] })).toEqual(['a', 'b', 'b']);
  expect(await queuesOf({ eventTypes: [REFUND, 'Air::*'] })).toEqual(['b']);
  expect(await queuesOf({ eventIds: [firstEventId], clientIds: ['a', 'c'] })).toEqual(['a']);
  expect(await shop.traces({ kinds, trackIds: [long] })).toMatchObject([{ trackId: long.slice(0, 256) }]);

  await expect(shop.traces({ kinds: [0] })).rejects.toMatchObject({ reason: 'INVALID_ARGUMENT' });
  await expect(shop.traces({ eventTypes: ['Shop*'] })).rejects.toMatchObject({ reason: 'INVALID_NAME' });
  await expect(shop.traces({ trackIds: Array(101).fill('x') })).rejects.toMatchObject({ reason: 'LIMIT_EXCEEDED' });
});

test('nothing listens until someone watches, nor a minute after, and a monitor that comes back is told', async () => {
  const shop = await startWatchedShop();
  const listeners = () => shop.server.broker.flow.listeners.length;
  expect(listeners()).toBe(0);
  const stream = await attach((options) => shop.monitor.watchTraces({}, options));
  shop.clock.advance(10 * LIMITS.traceLingerMs);
  expect(listeners()).toBe(1);
  stream.cancel();
  await expect.poll(() => (shop.clock.advance(LIMITS.traceLingerMs), listeners())).toBe(0);

  await shop.publish([order(1)]);
  const back = await shop.monitor.pollTraces({ fromNumber: stream.first.nextNumber });
  expect(back).toMatchObject({ traces: [], gap: { reason: GapReason.NOT_RECORDED } });
  expect(back.gap!.missed).toBeUndefined();
  shop.clock.advance(LIMITS.traceLingerMs - 1);
  expect([listeners(), shop.server.broker.browsers.listeners.wantEvents]).toEqual([1, true]);
  shop.clock.advance(1);
  expect([listeners(), shop.server.broker.browsers.listeners.wantEvents]).toEqual([0, false]);
});

test('a monitor that stops reading holds up no publisher, and is told how many traces it missed', async () => {
  const shop = await startWatchedShop();
  await Promise.all(Array.from({ length: 9 }, (_, index) => shop.client(`desk-${index}`)));
  const stream = await attach((options) => shop.monitor.watchTraces({}, options));
  // Long track ids soon fill the network's buffers, which would otherwise hide that the monitor has stopped.
  const events = Array(1000).fill({ type: ORDER, envelope: { trackId: 'x'.repeat(500) } });
  const total = 2 * LIMITS.traceBuffer;
  for (let made = 0; made < total; made += 10 * events.length) await shop.publish(events);

  let reply = stream.first;
  let seen = 0n;
  while (seen < total && !(reply = await stream.next()).gap) seen += BigInt(reply.traces.length);
  expect(reply.gap?.reason).toBe(GapReason.OVERRUN);
  expect(reply.traces[0].number).toBe(1n + seen + reply.gap!.missed!);
});

test('a poll waits for a trace or for its time, and pages on from its number', async () => {
  const shop = await startWatchedShop();
  const waiting = shop.monitor.pollTraces({ wait: { seconds: 30n }, pageSize: 1 });
  await expect.poll(() => shop.server.broker.flow.listeners).toHaveLength(1);
  await shop.publish([order(1)]);
  expect(await waiting).toMatchObject({ traces: [{ kind: TraceKind.PUBLISH }], nextNumber: 2n });
  const resumed = await attach((options) => shop.monitor.watchTraces({ fromNumber: 2n }, options));
  expect(resumed.first).toMatchObject({ traces: [{ kind: TraceKind.UNCLAIMED }], nextNumber: 3n });

  let answer: unknown;
  void shop.monitor.pollTraces({ fromNumber: 3n, wait: { seconds: 30n } }).then((reply) => (answer = reply));
  await expect.poll(() => (shop.clock.advance(30_000), answer)).toMatchObject({ traces: [], nextNumber: 3n });
});

test('a narrowed stream with nothing to show says how far it has come', async () => {
  const shop = await startWatchedShop();
  const stream = await attach((options) => shop.monitor.watchTraces({ filter: { trackIds: ['none'] } }, options));
  await shop.publish([order(1)]);
  shop.clock.advance(10_000);
  expect(await stream.next()).toMatchObject({ traces: [], nextNumber: 3n });
});

test('a number from before a restart is never taken for a new one', async () => {
  const shop = await startWatchedShop();
  let { nextNumber: fromNumber } = await shop.monitor.pollTraces({});
  for (let run = 0; run < 2; run++) {
    await shop.server.restart();
    await shop.traces();
    await shop.publish(orders(3));
    const { gap, traces, nextNumber } = await shop.monitor.pollTraces({ fromNumber });
    expect(gap?.reason).toBe(GapReason.RESTARTED);
    expect(traces).toHaveLength(6);
    expect(traces[0].number).toBeGreaterThan(fromNumber);
    fromNumber = nextNumber;
  }
});

test('the streams of a Broker end when it is deleted', async () => {
  const { server, monitor } = await startWatchedShop();
  await server.server.brokers.create('doomed');
  const traces = await attach((options) => monitor.watchTraces({ broker: 'doomed' }, options));
  const samples = await attach((options) => monitor.watchQueueStats({ broker: 'doomed' }, options));
  await server.server.brokers.delete('doomed');
  for (const stream of [traces, samples])
    await expect(stream.next()).rejects.toMatchObject({ reason: 'SERVER_STOPPING' });
});

test('handing out is traced only for a monitor that asks for it', async () => {
  const shop = await startWatchedShop();
  await shop.client('billing');
  const billing = await shop.open('billing');
  const asking = { kinds: [TraceKind.HAND_OUT] };
  await shop.traces();
  await shop.publish([order(1), order(2)]);
  await billing.receive(1);
  expect(await shop.traces(asking)).toEqual([]);
  await billing.receive(1);
  expect(await shop.traces(asking)).toMatchObject([{ queue: 'billing', receipt: 2n, sessionId: 1n, eventType: ORDER }]);
  for (const filter of [undefined, { clientIds: ['billing'] }])
    expect((await shop.traces(filter)).map(({ kind }) => kind)).not.toContain(TraceKind.HAND_OUT);
});
