import { expect, test } from 'vitest';
import { nodeOf, separate, startNode, unite } from '../../federation/site.js';
import { runCli } from '../../support/cli.js';
import { ORDER } from '../../support/messaging.js';
import { startServer } from '../../support/server.js';
import { newPath } from './site.js';

test.each([[[]], [['--config-only']]])('a peer takes no restored sender for a duplicate (%j)', async (flags) => {
  const file = newPath();
  const [sender, receiver] = await unite('shop', [await startNode('sender'), await startNode('receiver')]);
  await receiver.subscribe('desk');
  const { queue } = receiver.server.broker.clients.get('desk');
  await expect.poll(() => sender.order(0).then(() => queue.length)).toBeGreaterThan(0);
  await sender.forwarded();
  await receiver.take('desk', 1);
  await sender.server.cli(['backup', file, ...flags]);
  await sender.server.stop();

  // Both copies forward their event under the same receipt number.
  for (const id of [1, 2]) {
    const location = newPath();
    await runCli(['restore', file, '--data', location]);
    expect((await runCli(['store', 'check', '--data', location])).stdout).toContain('No damage found');
    const copy = nodeOf('sender', await startServer({ location }));
    await copy.order(id);
    expect(await receiver.ids('desk', 1)).toEqual([id]);
    await copy.server.stop();
  }
});

test('a field number that a restored member gives out a second time is retired', async () => {
  const [file, location] = [newPath(), newPath()];
  const [a, b] = await unite('shop', [await startNode('A'), await startNode('B')]);
  const heal = await separate([a, b]);
  await a.server.cli(['backup', file]);
  await heal();
  await a.define(ORDER, 'int id', 'string city', 'string note');
  await a.server.stop();
  await runCli(['restore', file, '--data', location]);
  const copy = nodeOf('A', await startServer({ location }));
  await copy.define(ORDER, 'int id', 'string city', 'string colour');

  await copy.dialThrough('B');

  for (const node of [copy, b]) await expect.poll(node.fields).toEqual(['id=1', 'city=2', 'colour=4']);
  expect(b.server.logged).toContainEqual(expect.objectContaining({ code: 'DEFINITIONS_DIVERGED' }));
});
