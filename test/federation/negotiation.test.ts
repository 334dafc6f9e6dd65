import { describe, expect, test } from 'vitest';
import { FeatureSet } from '../../src/base/feature-set.js';
import { FEATURES } from '../../src/base/features.js';
import { systemEnvironment } from '../../src/transport/system-environment.js';
import { FUTURE_ENVELOPE, NEWER, NOVEL_ACL, novelType } from '../support/features.js';
import { ORDER, REFUND } from '../support/messaging.js';
import { bridge, BOTH_WAYS, type Node, openEnd, startNode, unite } from './site.js';
import { speakAsPeer } from './stand-in.js';

const newer = (name: string) => startNode(name, { environment: NEWER });
const useNovelty = (node: Node, type = ORDER) => node.types.setEventTypes({ eventTypes: [novelType(type)] });
const refusal = (text: string) => ({ message: expect.stringContaining(text), metadata: { feature: 'novelty' } });

/** A server whose next start has the features that `release` then holds. */
async function changeable(name: string, features: FeatureSet) {
  const release = { ...systemEnvironment, features };
  return { release, node: await startNode(name, { environment: release }) };
}

describe('a member that lacks a feature', () => {
  test('keeps types, groups and security from using it, also while away and after a restart, until it is upgraded', async () => {
    const [a, { node: b, release }] = await Promise.all([newer('A'), changeable('B', FEATURES)]);
    await unite('Europe', [a, b]);
    await b.server.stop();
    await a.server.restart();
    const named = { reason: 'INCOMPATIBLE_CHANGE', ...refusal('the member "B" lacks') };
    await expect(useNovelty(a)).rejects.toMatchObject(named);
    await expect(a.change({ clientGroups: [{ name: 'new', acl: NOVEL_ACL }], force: true })).rejects.toMatchObject(
      named,
    );
    const secure = { territory: { security: { acl: NOVEL_ACL } }, updateMask: { paths: ['security'] } };
    await expect(a.territories.updateTerritory(secure)).rejects.toMatchObject(named);

    release.features = NEWER.features;
    await b.server.restart();
    await expect.poll(() => useNovelty(a)).toBeDefined();
    await expect.poll(() => b.fields()).toContain('novel=3');
  });

  test('cannot join a territory that uses it, nor be joined by a Broker that does', async () => {
    const [a, b, c] = await Promise.all([newer('A'), startNode('B'), newer('C')]);
    await unite('Europe', [a]);
    await Promise.all([useNovelty(a), useNovelty(c, 'Shop::Novel')]);
    await expect(b.territories.joinTerritory({ member: a.at })).rejects.toMatchObject(refusal('joining Broker "B"'));
    await unite('America', [b]);
    await expect(c.territories.joinTerritory({ member: b.at })).rejects.toMatchObject(refusal('member "B"'));
    expect([await a.memberNames(), await b.memberNames()]).toEqual([['A'], ['B']]);
  });

  test('is sent nothing that it would misread if it comes back downgraded, and catches up once upgraded', async () => {
    const [a, { node: b, release }] = await Promise.all([newer('A'), changeable('B', NEWER.features)]);
    await unite('Europe', [a, b]);
    await b.subscribe('billing');
    await b.server.stop();
    await a.server.restart();
    await useNovelty(a);
    await a.order(1);

    release.features = FEATURES;
    await b.server.restart();
    await expect.poll(() => a.server.logged.map(({ msg }) => msg).join()).toContain('which the member "B" lacks');
    expect(await b.fields()).toEqual(['id=1', 'city=2']);

    release.features = NEWER.features;
    await b.server.restart();
    expect(await b.ids('billing', 1)).toEqual([1]);
  });
});

describe('a Broker beyond a gateway that lacks a feature', () => {
  test('keeps it from the shared types alone, on every member, until it leaves', async () => {
    const [a, b, x, y] = await Promise.all([newer('A'), newer('B'), newer('X'), startNode('Y')]);
    await Promise.all([unite('Europe', [a, b]), unite('America', [x, y])]);
    await bridge(a, x);
    const rehearse = (node: Node) =>
      node.change({ eventTypes: [novelType(ORDER)], dryRun: true }).catch((error) => error);
    for (const node of [a, b])
      await expect.poll(() => rehearse(node)).toMatchObject(refusal('Broker "Y" of "America"'));
    await useNovelty(b, REFUND);

    await y.territories.leaveTerritory({});
    await expect.poll(() => rehearse(b)).toMatchObject({ accepted: true });
  });

  test('is not shared a type that uses it, whether or not it has been heard from', async () => {
    const [a, x] = await Promise.all([newer('A'), startNode('X')]);
    await Promise.all([unite('Europe', [a]), unite('America', [x])]);
    await useNovelty(a);
    await openEnd(x, [a]);
    await openEnd(a, [x]);
    await expect.poll(() => a.server.logged.map(({ msg }) => msg).join()).toContain('peer "X" of "America" lacks');
    expect(x.server.broker.federation.routes.peers()[0].share(ORDER)).toBeUndefined();

    await a.setGateway('America', { sharedTypes: [] });
    await expect(a.setGateway('America', { sharedTypes: [BOTH_WAYS] })).rejects.toMatchObject(refusal('peer "X"'));
  });
});

test('unknown envelope fields are passed on, except to a peer that lists no features', async () => {
  const [b, { node: c }] = await Promise.all([startNode('B'), changeable('C', new FeatureSet([]))]);
  const { event, connect } = await speakAsPeer(async (a) => {
    for (const node of [b, c]) {
      await node.territories.joinTerritory({ member: a.at });
      await node.subscribe('desk');
    }
  });
  await (await connect()).send({ 1: event(1, { envelope: FUTURE_ENVELOPE }), 2: event(2) });

  const [whole, pruned] = await Promise.all(
    [b, c].map(async (node) => (await node.take('desk', 2))[0].event!.envelope!),
  );
  expect([whole, whole.route[0]].map(({ $unknown }) => $unknown?.map(({ no }) => no))).toEqual([
    [900, 901],
    [900, 901],
  ]);
  expect([pruned.$unknown, pruned.route[0].$unknown]).toEqual([undefined, undefined]);
  expect(pruned).toMatchObject({
    trackId: 't',
    headers: { via: 'web' },
    route: ['Z', 'X', 'A'].map((broker) => ({ broker })),
  });
});
