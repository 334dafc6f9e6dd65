import { describe, expect, it } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ResourceKind } from '../../gen/ts/waybill/v1/conflict_pb.js';
import { LinkState } from '../../gen/ts/waybill/v1/link_pb.js';
import { TerritoryKind } from '../../gen/ts/waybill/v1/territory_pb.js';
import { FakeClock } from '../support/fake-clock.js';
import { ORDER } from '../support/messaging.js';
import { relayTo, separate, SHOP, startNode, startTerritory, unite } from './site.js';

describe('joining', () => {
  it('merges the definitions of both sides, and introduces every member', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    const c = await startNode('C');
    await c.define('Air::Flight', 'string from');
    await c.change(SHOP);

    expect(await c.territories.joinTerritory({ member: b.at, dryRun: true })).toMatchObject({
      joined: false,
      conflicts: [],
    });
    expect(await a.memberNames()).toEqual(['A', 'B']);
    await c.territories.joinTerritory({ member: b.at });

    expect(await a.fields('Air::Flight')).toEqual(['from=1']);
    expect(await c.memberNames()).toEqual(['C', 'A', 'B']);
    expect((await a.members()).map(({ link }) => link?.state)).toEqual([undefined, LinkState.UP, LinkState.UP]);
    expect((await c.territories.getTerritory({})).territory).toMatchObject({
      name: 'Europe',
      kind: TerritoryKind.TERRITORY,
    });
    expect(c.server.logged.filter(({ code }) => code === 'DEFINITIONS_DIVERGED')).toEqual([]);
  });

  it('lists every conflict and changes nothing on either side', async () => {
    const [a] = await startTerritory('Europe', ['A']);
    const b = await startNode('B');
    await b.define(ORDER, 'string city', 'int id');
    await b.define('Air::Flight', 'string from');
    await b.change({ clientGroups: [{ name: 'desks', canPublish: [ORDER] }] });

    const { joined, conflicts } = await b.territories.joinTerritory({ member: a.at });

    expect(joined).toBe(false);
    expect(conflicts).toMatchObject([
      { kind: ResourceKind.EVENT_TYPE, name: ORDER, message: expect.stringContaining('numbers') },
      {
        kind: ResourceKind.CLIENT_GROUP,
        name: 'desks',
        message: expect.stringContaining('can_publish, can_subscribe'),
      },
    ]);
    expect([await a.memberNames(), await a.fields('Air::Flight'), await b.fields('Shop::Refund')]).toEqual([
      ['A'],
      undefined,
      undefined,
    ]);
    await expect(b.territories.getTerritory({})).rejects.toMatchObject({ reason: 'NOT_FEDERATED' });
  });

  it('refuses a name that is taken, a second territory, the wrong kind and a Broker that stands alone', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    const [twin, c] = await Promise.all([startNode('B'), startNode('C')]);
    const refusals = [
      [() => twin.territories.joinTerritory({ member: a.at }), 'MEMBER_EXISTS'],
      [() => b.territories.joinTerritory({ member: a.at }), 'ALREADY_FEDERATED'],
      [() => b.territories.createTerritory({ territory: { name: 'Asia' } }), 'ALREADY_FEDERATED'],
      [() => c.territories.joinTerritory({ member: twin.at }), 'NOT_FEDERATED'],
      [
        () => c.territories.joinTerritory({ member: a.at, territory: { kind: TerritoryKind.CLUSTER } }),
        'NOT_FEDERATED',
      ],
      [() => c.territories.joinTerritory({ member: { ...a.at, broker: 'Z' } }), 'BROKER_NOT_FOUND'],
      [() => c.territories.joinTerritory({ member: { addresses: ['a b'] } }), 'INVALID_ARGUMENT'],
      [() => c.territories.createTerritory({ territory: { name: 'a/b' } }), 'INVALID_NAME'],
      [() => b.server.service(BrokerService).deleteBroker({ broker: 'B' }), 'ALREADY_FEDERATED'],
      [() => a.territories.removeMember({ name: 'A' }), 'INVALID_ARGUMENT'],
      [() => a.territories.removeMember({ name: 'Z' }), 'MEMBER_NOT_FOUND'],
    ] as const;
    for (const [call, reason] of refusals) await expect(call()).rejects.toMatchObject({ reason });
  });

  it('removes the later of two Brokers that joined apart under one name', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    const [first, second] = await Promise.all([startNode('C'), startNode('C')]);
    await first.territories.joinTerritory({ member: a.at, dryRun: true });
    const heal = await separate([a, b]);
    await first.territories.joinTerritory({ member: a.at });
    await second.territories.joinTerritory({ member: b.at });
    await heal();

    await expect.poll(() => second.server.logged.map(({ code }) => code)).toContain('EVICTED');
    await expect
      .poll(async () => (await b.members()).at(-1))
      .toMatchObject({ addresses: first.at.addresses, link: { state: LinkState.UP } });
  });
});

describe('leaving', () => {
  it('sends what is queued, tells the others and keeps the definitions', async () => {
    const [a, b, c] = await startTerritory('Europe', ['A', 'B', 'C']);
    await a.subscribe('billing');
    await c.order(1, 2);

    expect((await c.territories.leaveTerritory({})).unreachedMembers).toEqual([]);

    expect(await a.ids('billing', 0)).toEqual([1, 2]);
    await expect.poll(b.memberNames).toEqual(['B', 'A']);
    expect([await c.queues(), await c.fields()]).toEqual([[], ['id=1', 'city=2']]);
    await c.territories.joinTerritory({ member: b.at });
    await c.order(3);
    expect(await a.ids('billing', 1)).toEqual([3]);
  });

  it('stays if a member is away, unless forced, and then keeps the unsent events for a later join', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    await a.subscribe('billing');
    await a.server.stop();
    await b.order(1);

    await expect(b.territories.leaveTerritory({ timeout: { nanos: 1e6 } })).rejects.toMatchObject({
      reason: 'TIMED_OUT',
    });
    expect((await b.territories.leaveTerritory({ force: true })).unreachedMembers).toEqual(['A']);
    expect(await b.queues()).toMatchObject([{ abandoned: true, stats: { name: '#member/A', length: 1n } }]);

    await a.server.restart();
    await b.territories.joinTerritory({ member: a.at });
    expect(await a.ids('billing', 1)).toEqual([1]);
  });

  it('shows the queues that a vanished member leaves behind, and removes them on request', async () => {
    const [a, b, c] = await startTerritory('Europe', ['A', 'B', 'C']);
    await c.subscribe('billing');
    await c.server.stop();
    await Promise.all([a.order(1, 2), b.order(3)]);
    await expect
      .poll(async () => (await a.members())[2])
      .toMatchObject({ link: { state: LinkState.DOWN }, queue: { stats: { length: 2n } } });
    await expect(b.territories.deleteForwardingQueue({ name: '#member/C' })).rejects.toMatchObject({
      reason: 'WRONG_STATE',
    });

    expect((await a.territories.removeMember({ name: 'C' })).discardedEvents).toBe(2n);

    expect(await a.queue('#member/C')).toBeUndefined();
    await b.server.restart();
    expect(await b.queue('#member/C')).toMatchObject({ abandoned: true, stats: { length: 1n } });
    expect((await b.territories.deleteForwardingQueue({ name: '#member/C' })).discardedEvents).toBe(1n);
    expect(await b.queue('#member/C')).toBeUndefined();

    await c.server.restart();
    await expect.poll(() => c.server.logged.map(({ code }) => code)).toContain('EVICTED');
    await expect(c.territories.getTerritory({})).rejects.toMatchObject({ reason: 'NOT_FEDERATED' });
  });
});

describe('links', () => {
  it('go to the first of several addresses that answers, and follow a member that moves', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    const [gone, relay] = await Promise.all([startNode('B'), relayTo(b)]);
    await gone.server.stop();
    const addresses = [gone.server.address, relay.address];

    await b.territories.updateTerritory({ territory: { addresses }, updateMask: { paths: ['addresses'] } });

    await expect
      .poll(async () => (await a.members())[1])
      .toMatchObject({ addresses, link: { state: LinkState.UP, address: relay.address } });
  });

  it('keep their keep-alive across a restart, and refuse one under a second', async () => {
    const [a] = await startTerritory('Europe', ['A', 'B']);
    const set = (keepAlive: object) =>
      a.territories.updateMember({ member: { name: 'B', keepAlive }, updateMask: { paths: ['keep_alive'] } });
    await expect(set({ nanos: 5e6 })).rejects.toMatchObject({ reason: 'INVALID_ARGUMENT' });
    expect((await set({})).member).toMatchObject({ keepAlive: { seconds: 0n }, link: { state: LinkState.UP } });
    await set({ seconds: 30n });
    await a.server.restart();
    expect((await a.members())[1].keepAlive).toMatchObject({ seconds: 30n });
  });

  it('are dialled again on request', async () => {
    // A's clock stands still, so only the request makes it try again.
    const [a, b] = await unite(
      'Europe',
      await Promise.all([startNode('A', { clock: new FakeClock() }), startNode('B')]),
    );
    const relay = await relayTo(b);
    await a.dialThrough('B', relay.address);
    const restart = () => a.territories.restartForwarding({ links: { case: 'peer', value: 'B' } });
    expect(await restart()).toMatchObject({ restarted: 0, stillDown: 0 });

    relay.mend();
    await expect.poll(async () => (await a.members())[1].link!.state).toBe(LinkState.DOWN);

    expect(await restart()).toMatchObject({ restarted: 1, stillDown: 0 });
  });
});
