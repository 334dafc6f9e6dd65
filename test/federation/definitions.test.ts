import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { StorageType } from '../../gen/ts/waybill/v1/common_pb.js';
import { mended } from '../../src/federation/metadata/version.js';
import { order, ORDER, REFUND } from '../support/messaging.js';
import { type Node, separate, startTerritory } from './site.js';

const groupOf = async (node: Node, name: string) =>
  (await node.server.service(ClientGroupService).getClientGroup({ name })).clientGroup!;
const destroy = (node: Node, name: string, force = true) => node.types.deleteEventTypes({ names: [name], force });

describe('shared definitions', () => {
  it('reach every member before the change returns, except for the admin group', async () => {
    const [a, b, c] = await startTerritory('Europe', ['A', 'B', 'C']);
    await b.define('Air::Flight', 'string from');
    await c.change({ clientGroups: [{ name: 'pilots', canPublish: ['Air::Flight'] }] });
    const admin = { clientGroup: { name: 'admin', acl: { users: ['carol'] } }, updateMask: { paths: ['acl'] } };
    await c.server.service(ClientGroupService).updateClientGroup(admin);

    expect((await groupOf(a, 'pilots')).canPublish).toEqual(['Air::Flight']);
    expect((await groupOf(a, 'admin')).acl).toBeUndefined();
  });

  it('catch up on a member that was away while types were changed, destroyed and made again', async () => {
    const [a, b, c] = await startTerritory('Europe', ['A', 'B', 'C']);
    await a.define('Air::Flight', 'string from');
    await c.server.stop();
    await a.define(ORDER, 'int id', 'long total');
    await destroy(a, REFUND);
    await destroy(a, 'Air::Flight');
    await a.define('Air::Flight', 'long number');
    await a.server.stop();
    await c.server.restart();

    await expect
      .poll(() => Promise.all([ORDER, REFUND, 'Air::Flight'].map(c.fields)))
      .toEqual([['id=1', 'total=3'], undefined, ['number=1']]);
    expect((await groupOf(c, 'desks')).canPublish).toEqual([ORDER]);
    expect([await b.fields(REFUND), c.server.logged.filter(({ level }) => level === 'alert')]).toEqual([undefined, []]);
  });

  it('keep the number of a field that is widened or comes back, on every member', async () => {
    const [a, b, c] = await startTerritory('Europe', ['A', 'B', 'C']);
    await a.define(ORDER, 'int id');
    await b.define(ORDER, 'long id', 'string city');
    for (const node of [a, b, c]) {
      await expect.poll(node.fields).toEqual(['id=1', 'city=2']);
      expect(node.server.logged.filter(({ code }) => /FORCED|DIVERGED/.test(code))).toEqual([]);
    }
  });

  it('retire a number that two members gave out differently, with an alert, and keep events readable', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    await b.subscribe('billing');
    const heal = await separate([a, b]);
    await a.define(ORDER, 'int id', 'string city', 'string note');
    await a.publish([order(1, undefined, { note: 'hello' })]);
    await b.define(ORDER, 'int id', 'string city', 'string colour');
    await heal();

    for (const node of [a, b]) await expect.poll(node.fields).toEqual(['id=1', 'city=2', 'colour=4']);
    expect((await b.types.getEventType({ name: ORDER })).eventType!.retiredNumbers).toEqual([3]);
    expect((await b.take('billing', 1))[0].event!.body.value).toEqual({ id: 1, note: 'hello' });
    expect(a.server.logged).toContainEqual(expect.objectContaining({ code: 'DEFINITIONS_DIVERGED' }));
  });

  it('leave queued events alone when a group loses their type to an edit that was made apart', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    await b.subscribe('billing');
    await b.publish([order(1)]);
    const desks = await groupOf(b, 'desks');
    const heal = await separate([a, b]);
    await b.change({ clientGroups: [{ ...desks, description: 'Edited first' }] });
    await a.change({ clientGroups: [{ ...desks, canSubscribe: [REFUND] }] });
    await heal();

    await expect.poll(async () => (await groupOf(b, 'desks')).canSubscribe).toEqual([REFUND]);
    expect(await b.take('billing', 1)).toHaveLength(1);
  });

  it('leave them alone too when the loss is an adjustment to a type that has been made again since', async () => {
    const [b] = await startTerritory('Europe', ['B']);
    const desks = await groupOf(b, 'desks');
    await destroy(b, ORDER);
    await b.define(ORDER, 'int id');
    await b.change({ clientGroups: [desks] });
    await b.subscribe('billing');
    await b.publish([order(1)]);
    const { metadata } = b.server.broker.federation;
    const fact = metadata.fact('group/desks')!;
    const value = { case: 'group' as const, value: { ...desks, canSubscribe: [REFUND] } };
    await metadata.receive([
      { ...fact, version: mended(fact.version!, 'a member that saw only the destruction'), value },
    ]);

    expect((await groupOf(b, 'desks')).canSubscribe).toEqual([REFUND]);
    expect(b.server.broker.clients.get('billing').queue.length).toBe(1);
  });

  it('leave them alone too when a member destroys an earlier generation of their type', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    const desks = await groupOf(a, 'desks');
    await separate([a, b]);
    await destroy(a, ORDER);
    await a.define(ORDER, 'int id');
    await a.change({ clientGroups: [desks] });
    await a.subscribe('billing');
    await a.publish([order(1)]);
    // The first edit makes A log that the two have diverged. The destruction comes as a sequel to it.
    await b.change({ clientGroups: [{ ...desks, description: 'Edited last' }] });
    await b.dialThrough('A');
    await expect.poll(async () => (await groupOf(a, 'desks')).description).toBe('Edited last');
    await destroy(b, ORDER);

    await expect.poll(async () => (await groupOf(a, 'desks')).canSubscribe).toEqual([REFUND]);
    expect(a.server.broker.clients.get('billing').queue.length).toBe(1);
  });

  it('let an event cross whose field number the receiver still gives another kind', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    await b.subscribe('billing', 'city = "Oslo"');
    await separate([a, b]);
    await a.define(ORDER, 'int id', 'string city', 'string note');
    await a.publish([order(1, undefined, { city: 'Oslo', note: 'hello' })]);
    await b.define(ORDER, 'int id', 'string city', 'long total');
    await a.dialThrough('B');
    await a.forwarded();

    expect((await b.take('billing', 0)).map(({ event }) => event!.body.value)).toEqual([
      { id: 1, city: 'Oslo', note: 'hello' },
    ]);
  });

  it('do not bring back a destroyed type, even for a later edit', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    const heal = await separate([a, b]);
    await destroy(a, REFUND);
    await b.define(REFUND, 'int id', 'string why');
    await b.change({ clientGroups: [{ name: 'desks', description: 'later', canPublish: [ORDER, REFUND] }] });
    await heal();

    for (const node of [a, b]) {
      await expect.poll(() => groupOf(node, 'desks')).toMatchObject({ description: 'later', canPublish: [ORDER] });
      expect(await node.fields(REFUND)).toBeUndefined();
    }
  });

  it('keep the durable one of two groups that were created apart, with its queues', async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    const heal = await separate([a, b]);
    await a.change({ clientGroups: [{ name: 'audit', canSubscribe: [ORDER] }] });
    await a.subscribe('auditor', '', ORDER, 'audit');
    await a.order(1);
    await b.change({ clientGroups: [{ name: 'audit', canSubscribe: [ORDER], storageType: StorageType.VOLATILE }] });
    await heal();

    await expect.poll(() => groupOf(b, 'audit')).toMatchObject({ storageType: StorageType.GUARANTEED });
    expect(await a.ids('auditor', 0)).toEqual([1]);
  });

  it("are not changed under another member's clients or filters, unless forced", async () => {
    const [a, b] = await startTerritory('Europe', ['A', 'B']);
    await b.subscribe('billing', 'city = "Oslo"');
    const groups = a.server.service(ClientGroupService);

    await expect(a.define(ORDER, 'int id')).rejects.toMatchObject({
      reason: 'INCOMPATIBLE_CHANGE',
      message: expect.stringContaining('"B"'),
    });
    await expect(groups.deleteClientGroup({ name: 'desks' })).rejects.toMatchObject({ reason: 'HAS_DEPENDENTS' });
    await groups.deleteClientGroup({ name: 'desks', force: true });
    await expect(b.clients.getClient({ clientId: 'billing' })).rejects.toMatchObject({ reason: 'CLIENT_NOT_FOUND' });
  });

  it('end alike on three members after any edits made apart', async () => {
    const nodes = await startTerritory('Europe', ['A', 'B', 'C']);
    const fields = fc.uniqueArray(fc.tuple(fc.constantFrom('int', 'string'), fc.constantFrom('p', 'q', 'r')), {
      selector: ([, name]) => name,
    });
    const edit = fc.record({
      node: fc.nat(2),
      type: fc.constantFrom('T::A', 'T::B', 'T::C'),
      fields: fc.option(fields),
      listed: fc.boolean(),
    });
    const definitions = ({ server: { broker } }: (typeof nodes)[number]) =>
      [...[...broker.catalog.types()].map(({ record }) => record), ...broker.catalog.groups()]
        .map((record) => ({ ...record, createTime: undefined, updateTime: undefined }))
        .sort((x, y) => x.name.localeCompare(y.name));

    const converges = fc.asyncProperty(fc.array(edit, { minLength: 6, maxLength: 12 }), async (edits) => {
      const heal = await separate(nodes);
      for (const { node, type, fields: list, listed } of edits) {
        await (list
          ? nodes[node].define(type, ...list.map((pair) => pair.join(' ')))
          : destroy(nodes[node], type).catch(() => {}));
        if (list && listed) await nodes[node].change({ clientGroups: [{ name: 'g', canPublish: [type] }] });
      }
      await heal();
      await expect.poll(() => new Set(nodes.map((node) => JSON.stringify(definitions(node)))).size).toBe(1);
    });
    await fc.assert(converges, { numRuns: 3, endOnFailure: true });
  });
});
