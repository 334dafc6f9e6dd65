import { expect, onTestFinished, test } from 'vitest';
import { TerritoryKind } from '../../gen/ts/waybill/v1/territory_pb.js';
import { connectCluster } from '../../src/client/index.js';
import { driving } from '../broker/history/fixture.js';
import { idOf, ORDER } from '../support/messaging.js';
import { startTerritory } from './site.js';

const KEEP = { eventType: { name: ORDER, history: { maxBytes: 100_000n } }, updateMask: { paths: ['history'] } };

test('each member of a territory keeps what it routes, and a replay is not forwarded', async () => {
  const [a, b] = await startTerritory('Europe', ['A', 'B']);
  const [atA, atB] = [driving(a.server), driving(b.server)];
  await a.types.updateEventType(KEEP);
  await a.order(1);
  await b.subscribe('desk');
  await a.order(2);
  expect(await b.ids('desk', 1)).toEqual([2]);
  await b.order(3);
  expect((await atA.list()).map((kept) => [idOf(kept), kept.unclaimed])).toEqual([
    [1, true],
    [2, false],
  ]);
  expect((await atB.list()).map(idOf)).toEqual([2, 3]);

  await a.subscribe('late');
  await atA.replay('late');
  await b.subscribe('local', '{hint:LocalOnly=true}');
  await atB.replay('local');
  await a.order(4);
  expect([await a.ids('late', 3), await b.ids('desk', 2), await b.ids('local', 1)]).toEqual([[1, 2, 4], [3, 4], [3]]);
});

test('a cluster client that starts in the past catches up on every member', async () => {
  const members = await startTerritory('Europe', ['A', 'B'], TerritoryKind.CLUSTER);
  await members[0].types.updateEventType(KEEP);
  await Promise.all(members.map((member, index) => member.order(index + 1)));
  const cluster = connectCluster(members.map(({ name, server }) => `${name}@${server.address}`));
  onTestFinished(() => cluster.close());
  const startTime = new Date(0);
  const client = await cluster.openClient({ id: 'late', group: 'desks', subscriptions: [{ type: ORDER }], startTime });
  const ids = [];
  for await (const event of client.consume()) if (ids.push(event.fields.id) === 2) break;
  expect(ids.sort()).toEqual([1, 2]);
});
