import { create } from '@bufbuild/protobuf';
import { expect, test } from 'vitest';
import { TerritoryKind, TerritoryOutlineSchema } from '../../gen/ts/waybill/v1/territory_pb.js';
import { topologyGraph, topologyLines } from '../../src/cli/output/topology-text.js';
import { bridge, openEnd, startNode, startTerritory } from '../federation/site.js';

test('draws territories, members and gateways as text, for Graphviz and as JSON', async () => {
  const [a, b] = await startTerritory('West', ['A', 'B']);
  const [[c], [d]] = [await startTerritory('East', ['C']), await startTerritory('North', ['D'])];
  await bridge(b, c);
  await openEnd(c, [d]);
  const [atA, atB, atC, atD] = [a, b, c, d].map(({ server }) => server.address);
  await expect.poll(async () => (await a.server.cli('topology')).stdout).toBe(`Territory West
  A  ${atA}
  B  ${atB}
    gateway to C in East

Territory East
  C  ${atC}
    gateway to D in North (incomplete)
    gateway to B in West
`);
  expect((await a.server.cli('topology --format dot')).stdout).toBe(String.raw`digraph site {
  rankdir=LR;
  node [shape=box];
  subgraph cluster0 {
    label="Territory West";
    broker0 [label="A\n${atA}"];
    broker1 [label="B\n${atB}"];
  }
  subgraph cluster1 {
    label="Territory East";
    broker2 [label="C\n${atC}"];
  }
  broker1 -> broker2;
  broker3 [label="D in North\n${atD}", style=dashed];
  broker2 -> broker3 [style=dashed, label="incomplete"];
  broker2 -> broker1;
}
`);
  expect((await a.server.cli('topology --json')).json()).toMatchObject([
    { territories: [{ name: 'West' }, { name: 'East' }] },
  ]);
});

test('marks the links of a cluster that are not primary', () => {
  const end = (broker: string, primary: boolean) => ({
    broker: 'A',
    remoteTerritory: 'Far',
    peer: { broker },
    complete: true,
    primary,
  });
  const gateways = [end('X', true), end('Y', false)];
  const site = [
    create(TerritoryOutlineSchema, { name: 'Near', kind: TerritoryKind.CLUSTER, members: [{ broker: 'A' }], gateways }),
  ];
  expect(topologyLines(site)).toEqual([
    'Cluster Near',
    '  A',
    '    gateway to X in Far',
    '    gateway to Y in Far (standby)',
  ]);
  expect(topologyGraph(site).filter((line) => line.includes('->'))).toEqual([
    '  broker0 -> broker1;',
    '  broker0 -> broker2 [style=dotted, label="standby"];',
  ]);
});

test('keeps names as text in both drawings', async () => {
  const [node] = await startTerritory('a"]; b -> c [x="&lt;\u202e', ['<b>']);
  expect((await node.server.cli('topology')).stdout).toContain('Territory a"]; b -> c [x="&lt;\\u202e\n  <b>  ');
  const { stdout } = await node.server.cli('topology --format dot');
  expect(stdout).toContain(String.raw`label="Territory a\"]; b -> c [x=\"&amp;lt;\\u202e";`);
  expect(stdout).toContain('broker0 [label="<b>\\n');
});

test('says so when the Broker is in no territory, or the format is unknown', async () => {
  const { server } = await startNode('A');
  expect(await server.cli('topology')).toMatchObject({ status: 1, stderr: expect.stringContaining('in no territory') });
  expect((await server.cli('topology --format svg')).stderr).toContain('text, dot');
});
