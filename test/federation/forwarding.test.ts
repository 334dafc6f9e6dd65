import { describe, expect, it } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { StorageType } from '../../gen/ts/waybill/v1/common_pb.js';
import { DeadLetterReason } from '../../gen/ts/waybill/v1/event_pb.js';
import { Outcome } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { LinkState } from '../../gen/ts/waybill/v1/link_pb.js';
import { MonitorService } from '../../gen/ts/waybill/v1/monitor_service_pb.js';
import { QueueService } from '../../gen/ts/waybill/v1/queue_service_pb.js';
import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { TerritoryKind } from '../../gen/ts/waybill/v1/territory_pb.js';
import { TraceKind } from '../../gen/ts/waybill/v1/trace_pb.js';
import { FakeClock } from '../support/fake-clock.js';
import { idOf, order, ORDER, REFUND } from '../support/messaging.js';
import { spawnServer } from '../support/process.js';
import { type Node, nodeOf, relayTo, separate, SHOP, startNode, startTerritory, unite, upTo } from './site.js';

const refund = (id: number) => ({ ...order(id), type: REFUND });
const limitEvents = (node: Node, maxEventBytes: bigint) =>
  node.server
    .service(BrokerService)
    .updateBroker({ settings: { maxEventBytes }, updateMask: { paths: ['max_event_bytes'] } });

/** Starts reading a monitor's stream, and returns a function that waits for a number of its items. */
async function watch<Message, Item>(stream: AsyncGenerator<Message>, itemsOf: (message: Message) => Item[]) {
  await stream.next();
  return async (count: number) => {
    const items: Item[] = [];
    for await (const message of stream) if (items.push(...itemsOf(message)) >= count) break;
    return items;
  };
}

describe('a territory', () => {
  it('sends a member only what its subscriptions match, from the moment that subscribing returns', async () => {
    const [a, b, c] = await startTerritory('Europe', ['A', 'B', 'C']);
    await b.subscribe('large', 'id > 10');
    await b.subscribe('seven', 'id = 7 {hint:IncludeDeliver=true}');
    await c.subscribe('home', '{hint:LocalOnly=true}');
    await c.subscribe('all', '_env.trackId = "t"', 'Shop::*');

    await a.publish([order(1), order(7), order(11), order(12, { trackId: 't' })]);
    await a.forwarded();

    expect([await b.ids('large', 0), await b.ids('seven', 0), await c.ids('home', 0), await c.ids('all', 0)]).toEqual([
      [11, 12],
      [7],
      [],
      [12],
    ]);
    expect((await a.queues()).map(({ stats }) => stats!.acknowledged!.count)).toEqual([3n, 1n]);
    expect((await b.queues()).map(({ stats }) => [stats!.queued!.count, stats!.forwardsReceived!.count])).toEqual([
      [0n, 3n],
      [0n, 0n],
    ]);

    await b.clients.deleteClient({ clientId: 'large' });
    expect((await a.order(13)).outcomes).toEqual([Outcome.UNCLAIMED]);
  });

  it('names the publisher in full, records the hop, and carries a reply back', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    await a.clients.createClient({ client: { id: 'asker', group: 'desks' } });
    await b.subscribe('billing', '_env.pubId = "/Europe/A/asker"');
    const given = { tag: -4, trackId: 'ü', errorsTo: 'log', orderingKey: 'k', headers: { traceparent: 'x' } };
    const { firstEventId } = await a.publish([order(1, given)], { group: '', clientId: 'asker' });

    const [{ event }] = await b.take('billing', 1);

    const route = [{ territory: 'Europe', broker: 'A', time: expect.anything() }];
    expect(event!.envelope).toMatchObject({
      ...given,
      eventId: firstEventId,
      publisher: '/Europe/A/asker',
      errorsTo: '/Europe/A/log',
      route,
    });
    const addressed = ['/Europe/A/asker', '/Europe/B/billing', '/Europe/Z/asker', '/Asia/A/asker'].map((destination) =>
      order(2, { destination }),
    );
    expect((await b.publish(addressed)).outcomes).toEqual([
      Outcome.QUEUED,
      Outcome.QUEUED,
      Outcome.UNCLAIMED,
      Outcome.UNCLAIMED,
    ]);
    expect([await a.ids('asker', 1), await b.ids('billing', 1)]).toEqual([[2], [2]]);
  });

  it('keeps what a member wants, and its events, while both restart', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    await b.subscribe('billing', 'id != 2');
    await b.server.stop();
    await a.order(1);
    await a.server.restart();
    await a.order(2, 3);
    await b.server.restart();
    expect(await b.ids('billing', 2)).toEqual([1, 3]);
  });

  it("applies a member's wildcard to a type that is made while it is away, if its group may receive that", async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    await b.subscribe('billing', '', 'Shop::*');
    await b.server.stop();
    const [open, closed] = ['Shop::Open', 'Shop::Closed'];
    for (const type of [open, closed]) await a.define(type, 'int id');
    await a.change({ clientGroups: [{ name: 'desks', canPublish: [open, closed], canSubscribe: [open] }] });

    const { outcomes } = await a.publish([
      { ...order(1), type: open },
      { ...order(2), type: closed },
    ]);

    await b.server.restart();
    expect([outcomes, await b.ids('billing', 1)]).toEqual([[Outcome.QUEUED, Outcome.UNCLAIMED], [1]]);
  });

  it('neither repeats an event nor forgets a refusal when the answers are lost', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    await b.subscribe('billing');
    await limitEvents(b, 100n);
    const relay = await relayTo(b);
    await a.dialThrough('B', relay.address);
    relay.fault = 'lose replies';
    await a.publish([order(1), order(2, undefined, { city: 'x'.repeat(200) }), order(3)]);
    expect(await b.ids('billing', 2)).toEqual([1, 3]);
    await limitEvents(b, 0n);
    await relay.stopTarget();

    await b.server.restart();
    await a.order(4);
    await a.forwarded();

    expect(await b.ids('billing', 0)).toEqual([4]);
    const queues = a.server.service(QueueService);
    const deadLetter = {
      reason: DeadLetterReason.REJECTED,
      sourceReceipt: 2n,
      detail: expect.stringContaining('limit is 100'),
    };
    expect((await queues.browseQueue({ queue: '#member/B/dead' })).page!.events).toMatchObject([
      { queued: { deadLetter } },
    ]);
    await queues.resendDeadLetters({ queue: '#member/B/dead', selection: { all: true } });
    expect(await b.ids('billing', 1)).toEqual([2]);
  });

  it('sends a forwarding queue as an operator has repaired it, and keeps its link while it is locked', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    await b.subscribe('billing');
    const queues = a.server.service(QueueService);
    const { session } = await a.server.service(SessionService).openSession({ group: 'admin' });
    const locked = { session, queue: '#member/B' };
    await queues.openBrowser({ ...locked, lock: true });
    await a.order(1, 2, 3);

    await queues.deleteEvents({ ...locked, receipts: [1n] });
    await queues.replaceEvents({ ...locked, replacements: [{ receipt: 2n, event: order(20) }] });
    await queues.insertEvents({ ...locked, events: [order(4)] });
    await expect(queues.insertEvents({ ...locked, events: [order(0)], atHead: true })).rejects.toThrow(/head/);
    for (const call of [
      () => a.territories.removeMember({ name: 'B' }),
      () => a.territories.leaveTerritory({ force: true }),
    ]) {
      await expect(call()).rejects.toMatchObject({ reason: 'QUEUE_LOCKED' });
    }
    await a.server.service(SessionService).closeSession({ session });

    expect(await b.ids('billing', 3)).toEqual([20, 3, 4]);
  });

  it('shows monitors who joins and leaves, and each step of an event across a link', async () => {
    const [[a], b] = await Promise.all([
      startTerritory('Europe', ['A']),
      startNode('B', { http: { host: '127.0.0.1', port: 0 } }),
    ]);
    const [onA, onB] = [a, b].map(({ server }) => server.service(MonitorService));
    const activity = await watch(onA.watchActivity({}), ({ activities }) =>
      activities.flatMap(({ change }) => (change.case === 'territory' ? change.value : [])),
    );
    await b.territories.joinTerritory({ member: a.at });
    await b.subscribe('billing');
    const [sent, arrived] = await Promise.all(
      [onA, onB].map((monitor) =>
        watch(monitor.watchTraces({}), ({ traces }) => traces.filter(({ remoteBroker }) => remoteBroker)),
      ),
    );

    await a.order(1);
    await a.forwarded();
    expect((await a.server.service(BrokerService).listBrokers({})).brokers).toMatchObject([
      { territory: 'Europe', cluster: '' },
    ]);
    const metrics = await (await fetch(`http://${b.server.server.addresses.http}/metrics`)).text();
    expect(metrics).toMatch(/^waybill_link_up\{.*peer="A".*\} 1$/m);
    await b.territories.leaveTerritory({});

    const to = { remoteBroker: 'B', remoteHost: b.server.address };
    expect(await sent(2)).toMatchObject([
      { kind: TraceKind.ENQUEUE_REMOTE, ...to },
      { kind: TraceKind.RECEIVE_REMOTE, ...to },
    ]);
    expect(await arrived(1)).toMatchObject([{ kind: TraceKind.PUBLISH_REMOTE, remoteBroker: 'A' }]);
    expect(await activity(2)).toMatchObject(
      [true, false].map((joined) => ({ territory: 'Europe', broker: 'B', host: b.server.address, joined })),
    );
  });

  it('gets past more refused events than a position holds', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    await b.subscribe('billing');
    await limitEvents(b, 20n);
    await a.publish([...upTo(1200).map((id) => order(id, undefined, { city: 'x'.repeat(30) })), order(1)]);
    await a.forwarded();
    expect([await b.ids('billing', 0), (await a.queue('#member/B'))!.deadLetters!.length]).toEqual([[1], 1200n]);
  });

  it('waits while the peer is paused or full, and keeps the order of volatile and guaranteed events', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    await a.change({
      eventTypes: [{ ...SHOP.eventTypes[1], storageType: StorageType.VOLATILE }],
      clientGroups: [{ ...SHOP.clientGroups[0], name: 'narrow', queueLimit: { maxLength: 7n } }],
    });
    await b.subscribe('billing', '', 'Shop::*', 'narrow');
    const link = async () => (await a.members())[1].link;
    await b.server.service(ServerService).pausePublishing({});
    await a.publish(upTo(30).map((id) => (id % 3 ? order(id) : refund(id))));
    await expect.poll(link).toMatchObject({ state: LinkState.WAITING, problem: expect.stringContaining('paused') });

    await b.server.service(ServerService).resumePublishing({});
    await expect.poll(link).toMatchObject({ state: LinkState.WAITING, problem: expect.stringContaining('"billing"') });

    expect(await b.ids('billing', 30)).toEqual(upTo(30));
    await expect.poll(link).toMatchObject({ state: LinkState.UP, problem: '' });
  });

  it.each([
    ['max_stored_bytes', { maxStoredBytes: 20_000n }, StorageType.GUARANTEED],
    ['max_volatile_bytes', { maxVolatileBytes: 20_000n }, StorageType.VOLATILE],
  ])('drains two members whose %s is used up by events for each other', async (path, settings, storageType) => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    await a.change({ eventTypes: [{ ...SHOP.eventTypes[0], storageType }] });
    await Promise.all([a.subscribe('billing', 'id >= 100'), b.subscribe('billing', 'id < 100')]);
    const heal = await separate([a, b]);
    async function fill(node: Node, first: number) {
      await node.server.service(BrokerService).updateBroker({ settings, updateMask: { paths: [path] } });
      const orders = upTo(20, first).map((id) => order(id, undefined, { city: 'x'.repeat(2000) }));
      const { outcomes } = await node.publish(orders, { allowPartial: true });
      expect(outcomes).toContain(Outcome.REFUSED);
      return upTo(outcomes.indexOf(Outcome.REFUSED), first);
    }
    const [forB, forA] = [await fill(a, 0), await fill(b, 100)];
    await heal();

    expect(await Promise.all([a.ids('billing', forA.length), b.ids('billing', forB.length)])).toEqual([forA, forB]);
  });

  it('brings an event the revision that it was published under, which the peer never had', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    await b.subscribe('billing');
    const heal = await separate([a, b]);
    await a.define(ORDER, 'int id', 'string city', 'string note');
    await a.publish([order(1, undefined, { note: 'kept' })]);
    await a.define(ORDER, 'int id', 'string city', 'long total');
    await heal();

    const [{ event }] = await b.take('billing', 1);
    expect([event!.body.value, await b.fields()]).toEqual([{ id: 1, note: 'kept' }, ['id=1', 'city=2', 'total=4']]);
  });

  it('drops an event that expires while its member is away', async () => {
    const clock = new FakeClock(Date.now());
    const [a, b] = await unite('Europe', await Promise.all([startNode('A', { clock }), startNode('B')]));
    await a.change({ eventTypes: [{ ...SHOP.eventTypes[0], timeToLive: { seconds: 60n } }] });
    await b.subscribe('billing');
    await b.server.stop();
    await expect.poll(async () => (await a.members())[1].link!.state).toBe(LinkState.DOWN);
    await a.order(1);

    clock.advance(61_000);

    await expect
      .poll(() => a.queue('#member/B'))
      .toMatchObject({ stats: { length: 0n, expired: 1n }, deadLetters: { length: 0n } });
  });

  it('queues each event once and in order while either server is killed', async () => {
    const spawn = async (name: string) => nodeOf(name, await spawnServer({ args: ['--broker', name] }));
    const [a, b] = await unite('Europe', await Promise.all([spawn('A'), spawn('B')]));
    await b.subscribe('billing');
    for (const [round, victim] of [b, a].entries()) {
      await a.order(...upTo(3000, round * 3000));
      await victim.server.restart();
    }
    await a.forwarded();
    expect((await b.take('billing', 6000)).map(idOf)).toEqual(upTo(6000));
  });
});

describe('a cluster', () => {
  it('shares definitions and carries addressed events, but keeps published ones where they are', async () => {
    const [a, b] = await startTerritory('East', ['A', 'B'], TerritoryKind.CLUSTER);
    await b.subscribe('billing');
    const { outcomes } = await a.publish([order(1), order(2, { destination: '/East/B/billing' })]);
    expect(outcomes).toEqual([Outcome.UNCLAIMED, Outcome.QUEUED]);
    expect(await b.ids('billing', 1)).toEqual([2]);
  });
});
