import type { JsonObject } from '@bufbuild/protobuf';
import { expect, test } from 'vitest';
import { ConfigService } from '../../gen/ts/waybill/v1/config_service_pb.js';
import { LIMITS } from '../../src/base/limits.js';
import { bridge, type Node, nodeOf, startNode, startTerritory, upTo } from '../federation/site.js';
import { runCli } from '../support/cli.js';
import { ORDER } from '../support/messaging.js';
import { startServer } from '../support/server.js';
import { newPath } from '../server/backup/site.js';

const LARGE = { text: 'x'.repeat(LIMITS.infosetBytes - 20) };

/** Gives the order type infosets of the largest size, in requests that are each within their limit. */
async function addLargeInfosets(node: Node, count: number) {
  const all = upTo(count).map((n) => ({ name: `part${n}`, content: LARGE }));
  while (all.length > 0) await node.types.updateInfosets({ type: ORDER, set: all.splice(0, 65) });
}

/** Only a configuration file can nest an infoset this deeply. */
async function addDeepInfoset(node: Node) {
  const content = upTo(LIMITS.configDepth - 8).reduce<JsonObject>((inner) => ({ inner }), {});
  const text = `eventtype ${ORDER} { int id; string city; infoset "deep" ${JSON.stringify(content)} }`;
  await node.server.service(ConfigService).applyConfig({ file: { name: 'deep.adl', text } });
  return content;
}

const infosetOf = (node: Node, name: string) =>
  node.types.listInfosets({ type: ORDER, names: [name] }).then(
    ({ infosets }) => infosets[0].content,
    () => undefined,
  );

async function restoredCopyOf({ server }: Awaited<ReturnType<typeof startNode>>) {
  const [file, location] = [newPath(), newPath()];
  expect(await server.cli(['backup', file])).toMatchObject({ status: 0, stderr: '' });
  expect(await runCli(['restore', file, '--data', location])).toMatchObject({ status: 0, stderr: '' });
  expect((await runCli(['store', 'check', '--data', location])).stdout).toContain('No damage found');
  return nodeOf('copy', await startServer({ location }));
}

test('a type with 130 MiB of infosets is restored and exported', async () => {
  const node = await startNode('A');
  await node.define(ORDER, 'int id');
  await addLargeInfosets(node, 130);
  const copy = await restoredCopyOf(node);
  expect(await infosetOf(copy, 'part129')).toEqual(LARGE);
  let exported = 0;
  for await (const { text } of copy.server.service(ConfigService).exportConfig({})) exported += text.length;
  expect(exported).toBeGreaterThan(130 * LARGE.text.length);
});

test('a type that is larger than a request reaches a member, and events follow it', async () => {
  const [a, b] = await startTerritory('Europe', ['A', 'B']);
  await b.subscribe('billing');
  await addLargeInfosets(a, 74);
  await a.order(1);
  expect(await b.ids('billing', 1)).toEqual([1]);
  expect(await infosetOf(b, 'part73')).toEqual(LARGE);
});

test('a deeply nested infoset is restored, and reaches members, joiners and gateway peers', async () => {
  const [[a, b], [x]] = await Promise.all([startTerritory('Europe', ['A', 'B']), startTerritory('America', ['X'])]);
  await bridge(a, x);
  await x.subscribe('billing');
  const content = await addDeepInfoset(a);
  expect(await infosetOf(a, 'deep')).toEqual(content);
  await expect.poll(() => infosetOf(b, 'deep')).toEqual(content);
  await a.order(1);
  expect(await x.ids('billing', 1)).toEqual([1]);

  const joiner = await startNode('C');
  await joiner.territories.joinTerritory({ member: a.at });
  expect(await infosetOf(joiner, 'deep')).toEqual(content);
  await x.server.restart();
  expect(await x.fields()).toEqual(['id=1', 'city=2']);
  await Promise.all([b, x, joiner].map(({ server }) => server.stop()));
  expect(await infosetOf(await restoredCopyOf(a), 'deep')).toEqual(content);
});
