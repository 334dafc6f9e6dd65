import { describe, expect, it, vi } from 'vitest';
import { Outcome } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { LinkState } from '../../gen/ts/waybill/v1/link_pb.js';
import { TerritoryKind } from '../../gen/ts/waybill/v1/territory_pb.js';
import { WaybillError } from '../../src/base/errors.js';
import { field } from '../support/event-types.js';
import { idOf, order, ORDER, REFUND } from '../support/messaging.js';
import { BOTH_WAYS, bridge, type Node, openEnd, relayTo, startTerritory, upTo } from './site.js';

/** Two territories of one Broker each: A in Europe, X in America. */
async function startTwo() {
  return (await Promise.all([startTerritory('Europe', ['A']), startTerritory('America', ['X'])])).flat();
}

describe('a gateway', () => {
  it('is incomplete until both ends exist, and again when one is destroyed', async () => {
    const [a, x] = await startTwo();
    expect(await openEnd(a, [x])).toMatchObject({
      complete: false,
      peers: [{ link: { problem: expect.stringContaining('has no gateway') } }],
    });
    expect(await openEnd(x, [a])).toMatchObject({
      complete: true,
      reachableTerritories: ['Europe'],
      sharedTypes: [{ synchronized: true }],
    });
    expect((await a.gateways.listGateways({})).gateways).toMatchObject([{ complete: true, peers: [{ active: true }] }]);

    await x.gateways.deleteGateway({ remoteTerritory: 'Europe' });

    await expect.poll(() => a.gateway('America')).toMatchObject({ complete: false, reachableTerritories: [] });
    await a.order(1);
    await x.subscribe('billing');
    await openEnd(x, [a]);
    expect(await x.ids('billing', 1)).toEqual([1]);
  });

  it('reports a change that is stored as made, although the commit after it fails', async () => {
    const [a, x] = await startTwo();
    await bridge(a, x);
    const { engine } = a.server.broker;
    const transact = engine.transact.bind(engine);
    const spy = vi.spyOn(engine, 'transact').mockImplementation((decide) => {
      const stored = a.server.broker.federation.routes.gateway('America')!.shared.size === 0;
      return stored ? Promise.reject(new WaybillError('STORE_FAILED', 'The disk failed.')) : transact(decide);
    });
    const gateway = { remoteTerritory: 'America', sharedTypes: [] };
    await a.gateways.updateGateway({ gateway, updateMask: { paths: ['shared_types'] } });
    spy.mockRestore();
    expect(await a.gateway('America')).toMatchObject({ sharedTypes: [] });
  });

  it('runs a filter that is costly for an addressed event off the thread', async () => {
    const [a, x] = await startTwo();
    await Promise.all([a, x].map((node) => node.define(ORDER, 'int id', 'string city')));
    await openEnd(a, [x], [{ ...BOTH_WAYS, filter: 'regexpMatch(city, "order.{0,200}refund")' }]);
    await openEnd(x, [a]);
    await x.subscribe('billing');
    const offThread = vi.spyOn(a.server.broker.routingJobs.regexps, 'match');
    const long = 'refund order '.padEnd(300, '.').repeat(100);
    const cities = [long, `${long}order, refund`, 'order refund', 'none'];
    await a.publish(cities.map((city, id) => order(id, { destination: '/America/X/billing' }, { city })));
    expect(await x.ids('billing', 2)).toEqual([1, 2]);
    expect(offThread).toHaveBeenCalledTimes(2);
  });

  it('lets a type cross only where one end lets it out and the other lets it in, through the filter', async () => {
    const [[a, b], [x, y]] = await Promise.all([
      startTerritory('Europe', ['A', 'B']),
      startTerritory('America', ['X', 'Y']),
    ]);
    await openEnd(
      x,
      [a],
      [
        { type: ORDER, acceptPublish: true },
        { type: REFUND, acceptSubscribe: true },
      ],
    );
    await openEnd(
      a,
      [x],
      [
        { ...BOTH_WAYS, filter: 'id > 1' },
        { type: REFUND, acceptSubscribe: true },
      ],
    );
    await Promise.all([b.subscribe('home', '', 'Shop::*'), y.subscribe('away', '', 'Shop::*')]);
    const destination = '/America/Y/away';

    await b.publish([
      order(1),
      order(2),
      { ...order(3), type: REFUND },
      order(0, { destination }),
      order(4, { destination }),
    ]);
    await y.publish([order(5), { ...order(6), type: REFUND }]);
    for (const node of [b, y, a, x, a]) await node.forwarded();

    const away = await y.take('away', 0);
    expect([await b.ids('home', 0), away.map(idOf).sort()]).toEqual([
      [1, 2, 3],
      [2, 4, 5, 6],
    ]);
    const { route, publisher } = away.find((event) => idOf(event) === 2)!.event!.envelope!;
    expect([route.map(({ territory, broker }) => `${territory}/${broker}`), publisher]).toEqual([
      ['Europe/B', 'Europe/A', 'America/X'],
      expect.stringMatching('^/Europe/B/'),
    ]);
    expect((await a.gateway('America')).sharedTypes[1].problem).toContain('Neither end');
  });

  it('sends every shared event by default, and otherwise only what is subscribed to', async () => {
    const [a, x] = await startTwo();
    await bridge(a, x);
    expect((await a.order(1)).outcomes).toEqual([Outcome.QUEUED]);
    await a.forwarded();

    await a.setGateway('America', { subscribedOnly: true, sharedTypes: [{ ...BOTH_WAYS, filter: 'id < 5' }] });
    await x.subscribe('billing', 'id > 2');

    expect((await a.order(2, 3, 5)).outcomes).toEqual([Outcome.UNCLAIMED, Outcome.QUEUED, Outcome.UNCLAIMED]);
    expect(await x.ids('billing', 1)).toEqual([3]);
  });

  it('pauses one direction, across a restart', async () => {
    const [a, x] = await startTwo();
    await bridge(a, x);
    await Promise.all([a.subscribe('home', 'id = 2'), x.subscribe('away', 'id = 1')]);
    await a.gateways.pauseGateway({ remoteTerritory: 'America' });
    await expect(a.gateways.pauseGateway({ remoteTerritory: 'America' })).rejects.toMatchObject({
      reason: 'WRONG_STATE',
    });
    await a.server.restart();
    await a.setGateway('America', { keepAlive: { seconds: 5n } });

    await Promise.all([a.order(1), x.order(2)]);

    expect(await a.ids('home', 1)).toEqual([2]);
    expect(await a.gateway('America')).toMatchObject({
      pause: { time: expect.anything() },
      queue: { stats: { length: 1n, retrieved: { count: 0n } } },
    });
    await a.gateways.resumeGateway({ remoteTerritory: 'America' });
    expect(await x.ids('away', 1)).toEqual([1]);
  });

  it('moves what the far end no longer lets in to its dead letters, and goes on', async () => {
    const [a, x] = await startTwo();
    const refunds = { ...BOTH_WAYS, type: REFUND };
    await openEnd(a, [x], [BOTH_WAYS, refunds]);
    await openEnd(x, [a], [BOTH_WAYS, refunds]);
    await x.subscribe('billing', '', 'Shop::*');
    await a.gateways.pauseGateway({ remoteTerritory: 'America' });
    await a.publish([order(1), { ...order(2), type: REFUND }]);
    await x.setGateway('Europe', { sharedTypes: [refunds] });
    await a.gateways.resumeGateway({ remoteTerritory: 'America' });
    await a.forwarded();

    expect(await x.ids('billing', 0)).toEqual([2]);
    expect((await a.gateways.deleteGateway({ remoteTerritory: 'America' })).discardedEvents).toBe(1n);
  });

  it('says so when it is the sender that no longer shares the type of a waiting event', async () => {
    const [a, x] = await startTwo();
    await bridge(a, x);
    await a.gateways.pauseGateway({ remoteTerritory: 'America' });
    await a.order(1);
    await a.setGateway('America', { sharedTypes: [] });
    await a.gateways.resumeGateway({ remoteTerritory: 'America' });
    await a.forwarded();

    expect(a.server.logged.find(({ code }) => code === 'FORWARD_REFUSED')!.msg).toContain('"A" does not share');
  });

  it('refuses settings that make no sense', async () => {
    const [a, x] = await startTwo();
    const cases = [
      [{ sharedTypes: [{ type: 'No::Such' }] }, 'EVENT_TYPE_NOT_FOUND'],
      [{ sharedTypes: [{ ...BOTH_WAYS, filter: 'id >' }] }, 'INVALID_FILTER'],
      [{ sharedTypes: [{ ...BOTH_WAYS, filter: '{hint:LocalOnly=true}' }] }, 'INVALID_FILTER'],
      [{ sharedTypes: [{ type: ORDER, filter: 'id > 1' }] }, 'INVALID_ARGUMENT'],
      [{ sharedTypes: [{ type: 'Broker::Trace::Publish' }] }, 'SYSTEM_DEFINED'],
      [{ peers: [] }, 'INVALID_ARGUMENT'],
      [{ peers: [x.at, { ...x.at, broker: 'Y' }] }, 'INVALID_ARGUMENT'],
      [{ security: { encryptionRequired: true } }, 'INVALID_TLS_CONFIG'],
      [{ remoteTerritory: 'Europe' }, 'GATEWAY_LOOP'],
    ] as const;
    for (const [settings, reason] of cases)
      await expect(openEnd(a, [x], [], settings)).rejects.toMatchObject({ reason });
    await expect(a.gateway('America')).rejects.toMatchObject({ reason: 'GATEWAY_NOT_FOUND' });
  });
});

describe('a shared type', () => {
  it('does not cross, and is left alone, until both ends define it alike', async () => {
    const [a, x] = await startTwo();
    await x.define(ORDER, 'int id', 'string city', 'long total');
    await bridge(a, x);
    expect((await a.gateway('America')).sharedTypes).toMatchObject([
      { synchronized: false, problem: expect.stringContaining('differently') },
    ]);
    expect([(await a.order(1)).outcomes, await a.fields()]).toEqual([[Outcome.UNCLAIMED], ['id=1', 'city=2']]);

    await a.define(ORDER, 'int id', 'string city', 'long total');

    await expect.poll(async () => (await a.order(2)).outcomes).toEqual([Outcome.QUEUED]);
  });

  it('takes its changes across in both directions and on to the members, but not its destruction', async () => {
    const [[a], [x, y]] = await Promise.all([startTerritory('Europe', ['A']), startTerritory('America', ['X', 'Y'])]);
    await bridge(a, x);

    await a.types.setEventTypes({
      eventTypes: [{ name: ORDER, fields: [field('int id'), { ...field('string town'), number: 2 }] }],
    });
    await expect.poll(y.fields).toEqual(['id=1', 'town=2']);
    await y.define(ORDER, 'int id', 'string town', 'long total');
    await expect.poll(a.fields).toEqual(['id=1', 'town=2', 'total=3']);

    await a.change({ clientGroups: [{ name: 'desks' }] });
    await expect(a.types.deleteEventTypes({ names: [ORDER] })).rejects.toMatchObject({
      message: expect.stringContaining('shared with "America"'),
    });
    await a.types.deleteEventTypes({ names: [ORDER], force: true });
    expect((await x.gateway('Europe')).sharedTypes).toMatchObject([{ synchronized: false }]);
    expect(await x.fields()).toHaveLength(3);
  });

  it.each(['A', 'X'])('that only %s describes raises no alert, and is then described at both ends', async (name) => {
    const [a, x] = await startTwo();
    const [described, plain] = name === 'A' ? [a, x] : [x, a];
    const fields = [field('int id'), field('string city')];
    await described.types.setEventTypes({ eventTypes: [{ name: ORDER, description: 'Paid.', fields }] });
    await bridge(a, x);
    await expect
      .poll(() => plain.types.getEventType({ name: ORDER }))
      .toMatchObject({ eventType: { description: 'Paid.' } });
    expect([a, x].flatMap(({ server }) => server.logged.map(({ code }) => code))).not.toContain('DEFINITIONS_DIVERGED');
  });

  it('that the ends number differently is reported with the field and both numbers', async () => {
    const [a, x] = await startTwo();
    await bridge(a, x);
    await x.setGateway('Europe', { refuseUpdates: true });
    await x.define(ORDER, 'int id', 'string city', 'long total');
    const fields = [field('int id'), field('string city'), { ...field('long total'), number: 7 }];
    await expect.poll(a.fields).toContain('total=3');
    await a.types.setEventTypes({ eventTypes: [{ name: ORDER, fields }], force: true });
    const difference = 'the field "total" has the number 3 at "X" and 7 at "A"';
    await expect.poll(async () => (await x.gateway('Europe')).suspension).toContain(difference);
    expect((await x.gateway('Europe')).sharedTypes[0].problem).toContain(difference);
  });

  it('whose filter the far end breaks raises one alert, and crosses again with a filter that fits', async () => {
    const [a, x] = await startTwo();
    await openEnd(a, [x], [{ ...BOTH_WAYS, filter: 'city = "Oslo"' }]);
    await openEnd(x, [a]);
    const alerts = () => a.server.logged.filter(({ code }) => code === 'GATEWAY_FILTER_BROKEN');

    await x.define(ORDER, 'int id');

    await expect.poll(alerts).toHaveLength(1);
    await a.setGateway('America', { sharedTypes: [{ ...BOTH_WAYS, filter: 'id > 0' }] });
    expect([(await a.order(1)).outcomes, alerts().length]).toEqual([[Outcome.QUEUED], 1]);
  });

  it('that both ends changed while apart ends alike, without the number that they gave out differently', async () => {
    const [a, x] = await startTwo();
    await bridge(a, x);
    await x.subscribe('billing');
    await a.setGateway('America', { peers: [{ ...x.at, addresses: a.at.addresses }] });
    await x.setGateway('Europe', { peers: [{ ...a.at, addresses: x.at.addresses }] });
    await a.define(ORDER, 'int id', 'string city', 'string note');
    await a.publish([order(1, undefined, { note: 'hello' })]);
    await x.define(ORDER, 'int id', 'string city', 'long total');

    await Promise.all([a.setGateway('America', { peers: [x.at] }), x.setGateway('Europe', { peers: [a.at] })]);

    for (const node of [a, x]) await expect.poll(node.fields).toEqual(['id=1', 'city=2', 'total=4']);
    expect((await x.take('billing', 1))[0].event!.body.value).toEqual({ id: 1, note: 'hello' });
  });

  it('is left alone by a far end that was built anew with another definition', async () => {
    const [a, x] = await startTwo();
    await bridge(a, x);
    await x.server.stop();
    const [anew] = await startTerritory('America', ['X']);
    await anew.define(ORDER, 'string other');
    await a.setGateway('America', { peers: [{ ...anew.at, addresses: a.at.addresses }] });

    await openEnd(anew, [a], undefined, { peers: [{ ...a.at, addresses: anew.at.addresses }] });
    await Promise.all([a.setGateway('America', { peers: [anew.at] }), anew.setGateway('Europe', { peers: [a.at] })]);

    expect(await a.fields()).toEqual(['id=1', 'city=2']);
    await expect
      .poll(async () => (await a.gateway('America')).sharedTypes)
      .toMatchObject([{ synchronized: false, problem: expect.stringContaining('differently') }]);
  });

  it('is left alone by a far end that destroyed it and made it again while they were apart', async () => {
    const [a, x] = await startTwo();
    await bridge(a, x);
    await x.setGateway('Europe', { peers: [{ ...a.at, addresses: x.at.addresses }] });
    await x.types.deleteEventTypes({ names: [ORDER], force: true });
    await x.define(ORDER, 'string other');

    await x.setGateway('Europe', { peers: [a.at] });

    await expect
      .poll(async () => (await a.gateway('America')).sharedTypes)
      .toMatchObject([{ synchronized: false, problem: expect.stringContaining('differently') }]);
    expect(await a.fields()).toEqual(['id=1', 'city=2']);
  });

  it('that only the sender has yet seen alike has its events wait, not refused', async () => {
    const [a, x] = await startTwo();
    await x.subscribe('billing');
    await openEnd(x, [a]);
    await openEnd(a, [x], undefined, { peers: [{ ...x.at, addresses: a.at.addresses }] });
    await expect.poll(async () => (await a.order(1)).outcomes).toEqual([Outcome.QUEUED]);
    await x.setGateway('Europe', { peers: [{ ...a.at, addresses: x.at.addresses }] });
    await x.define(ORDER, 'int id', 'string city', 'long total');

    // This call returns only once A has heard X again.
    const mended = a.setGateway('America', { peers: [x.at] });
    await expect.poll(async () => (await a.gateway('America')).peers[0].link!.state).toBe(LinkState.WAITING);
    await Promise.all([mended, x.setGateway('Europe', { peers: [a.at] })]);

    expect(await x.ids('billing', 1)).toEqual([1]);
  });

  it.each([
    ['the refusal is lifted', { refuseUpdates: true }, (x: Node) => x.setGateway('Europe', { refuseUpdates: false })],
    [
      'the definitions agree',
      { sharedTypes: [{ ...BOTH_WAYS, refuseUpdates: true }] },
      (x: Node) => x.define(ORDER, 'int id', 'string city', 'long total'),
    ],
  ])('whose change is refused suspends the inbound flow until %s, and loses nothing', async (_, refusal, cure) => {
    const [a, x] = await startTwo();
    await bridge(a, x);
    await x.subscribe('billing');
    await x.setGateway('Europe', refusal);

    await a.define(ORDER, 'int id', 'string city', 'long total');
    await a.order(1, 2);

    await expect
      .poll(async () => (await a.gateway('America')).peers[0].link)
      .toMatchObject({ state: LinkState.WAITING, problem: expect.stringContaining('refuses a change') });
    expect([await x.fields(), await x.ids('billing', 0)]).toEqual([['id=1', 'city=2'], []]);
    expect(x.server.logged).toContainEqual(expect.objectContaining({ code: 'GATEWAY_SUSPENDED' }));
    await cure(x);
    expect(await x.ids('billing', 2)).toEqual([1, 2]);
    expect((await x.gateway('Europe')).suspension).toBe('');
  });
});

describe('a chain of gateways', () => {
  it('carries subscriptions, events and replies from end to end, is known everywhere, and cannot be closed', async () => {
    const [[a], [m, n], [z]] = await Promise.all([
      startTerritory('West', ['A']),
      startTerritory('Middle', ['M', 'N']),
      startTerritory('East', ['Z']),
    ]);
    await bridge(a, m, { subscribedOnly: true });
    await bridge(n, z, { subscribedOnly: true });
    await a.clients.createClient({ client: { id: 'asker', group: 'desks' } });
    await z.subscribe('billing', 'id = 1');

    await expect.poll(async () => (await a.order(1)).outcomes).toEqual([Outcome.QUEUED]);
    expect(await z.ids('billing', 1)).toEqual([1]);
    await z.publish([order(2, { destination: '/West/A/asker' })]);
    expect(await a.ids('asker', 1)).toEqual([2]);

    const site = async () =>
      (await a.territories.getTopology({})).territories.map(({ name, members, gateways }) => [
        name,
        members.length,
        gateways.filter(({ complete }) => complete).length,
      ]);
    await expect.poll(site).toEqual([
      ['West', 1, 1],
      ['East', 1, 1],
      ['Middle', 2, 2],
    ]);
    await expect(openEnd(a, [z])).rejects.toMatchObject({ reason: 'GATEWAY_LOOP' });
    await expect(openEnd(n, [a])).rejects.toMatchObject({ reason: 'GATEWAY_EXISTS' });
  });

  it('leaves incomplete a gateway whose first end was made before the loop could be seen', async () => {
    const [a, m, z] = (
      await Promise.all([startTerritory('West', ['A']), startTerritory('Middle', ['M']), startTerritory('East', ['Z'])])
    ).flat();
    const relay = await relayTo(z);
    const elsewhere = (node: Node) => ({ peers: [{ broker: node.name, addresses: m.at.addresses }] });
    await openEnd(a, [z], [], elsewhere(z));
    await openEnd(z, [a], [], elsewhere(a));
    await bridge(a, m);
    await bridge(m, z);

    const gateway = await a.setGateway('East', { peers: [{ broker: 'Z', addresses: [relay.address] }] });

    expect(gateway).toMatchObject({
      complete: false,
      peers: [{ link: { problem: expect.stringContaining('would close a loop') } }],
    });
  });
});

describe('a cluster gateway', () => {
  it('fails over to another link and back, and loses nothing', async () => {
    const { CLUSTER } = TerritoryKind;
    const [[a], [x, y]] = await Promise.all([
      startTerritory('West', ['A'], CLUSTER),
      startTerritory('East', ['X', 'Y'], CLUSTER),
    ]);
    const relay = await relayTo(x);
    await Promise.all([x.subscribe('billing'), y.subscribe('billing'), openEnd(x, [a])]);
    await openEnd(y, [a]);
    await openEnd(a, [x], undefined, { peers: [{ broker: 'X', addresses: [relay.address] }, y.at] });
    await a.order(0, 1);
    await a.forwarded();

    relay.fault = 'lose replies';
    await a.order(2);
    const first = await x.take('billing', 3);
    await relay.stopTarget();
    await a.order(...upTo(5, 3));
    const second = await y.take('billing', 6);

    // The event whose confirmation was lost comes twice, under one id.
    expect([first.map(idOf), second.map(idOf)]).toEqual([[0, 1, 2], upTo(6, 2)]);
    expect(second[0].event!.envelope!.eventId).toBe(first[2].event!.envelope!.eventId);
    await x.server.restart();
    await expect.poll(async () => (await a.gateway('East')).peers.map(({ active }) => active)).toEqual([true, false]);
    await a.order(8);
    expect([await x.ids('billing', 1), await y.ids('billing', 0)]).toEqual([[8], []]);
  });

  it('names a peer that would refuse a type after a failover', async () => {
    const [[a], [x, y]] = await Promise.all([
      startTerritory('West', ['A'], TerritoryKind.CLUSTER),
      startTerritory('East', ['X', 'Y'], TerritoryKind.CLUSTER),
    ]);
    await openEnd(x, [a]);
    await openEnd(y, [a], []);
    await openEnd(a, [x, y]);
    const problem = async () => (await a.gateway('East')).sharedTypes[0].problem;

    await expect.poll(problem).toContain('The peer "Y" does not let it in');
    await y.setGateway('West', { sharedTypes: [BOTH_WAYS] });
    await expect.poll(problem).toBe('');
  });

  it('does not join a territory', async () => {
    const [[a], [x]] = await Promise.all([
      startTerritory('West', ['A'], TerritoryKind.CLUSTER),
      startTerritory('East', ['X']),
    ]);
    await openEnd(a, [x]);
    expect((await openEnd(x, [a])).peers[0].link!.problem).toContain('not one of each');
  });
});
