import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { temporaryFolder } from '../support/folder.js';
import { cli, idsOf, type RunningServer, startServer, take } from './fixture.js';
import { PAIRS } from './releases.js';

/** Of the orders 1 to 5, leaves 1 acknowledged, 2 a dead letter, 3 in a prepared transaction, and 4 and 5 queued. */
async function fill(server: RunningServer) {
  const connection = server.connect();
  const till = await connection.openClient({ id: 'till', group: 'tills', producerId: 'morning' });
  const orders = [1, 2, 3, 4, 5].map((id) => ({ type: 'Shop::Order', body: { id, tags: ['größe'] } }));
  await till.publishAll(orders, { firstSequence: 1 });
  const billing = await connection.openClient({ id: 'billing' });
  const [one, two, three, four] = await take(billing, 4);
  await one.ack();
  await two.deadLetter('No such customer.');
  await four.giveBack({ delayMs: 1 });
  await billing.prepare('in doubt', (transaction) => {
    transaction.ack(three);
    transaction.publish('Shop::Order', { id: 6 });
  });
  await connection.close();
  await server.cli('type field rename Shop::Order tags labels');
}

/** Checks all that `fill` left, commits its transaction, acknowledges order 4 and publishes order 7. */
async function goOn(server: RunningServer) {
  const connection = server.connect();
  const till = await connection.openClient({ id: 'till', group: 'tills', producerId: 'morning' });
  expect(await till.publish('Shop::Order', { id: 5 }, { sequence: 5 })).toMatchObject({ outcome: 'duplicate' });
  expect(idsOf(await take(await connection.openClient({ id: 'morgue' }), 1))).toEqual([2]);
  const billing = await connection.openClient({ id: 'billing' });
  const [inDoubt] = await billing.recover('in doubt');
  await inDoubt.commit();
  const events = await take(billing, 3);
  expect(idsOf(events)).toEqual([4, 5, 6]);
  expect(events[0].fields.tags).toEqual(['größe']);
  await events[0].ack();
  await till.publish('Shop::Order', { id: 7, labels: ['new'] });
  await connection.close();
}

// Going back is promised to those who have used nothing new, so these tests use only what the oldest release has.
describe.each(PAIRS)('what $first.name stored', ({ first: writer, second: reader }) => {
  test(`opens in ${reader.name} after a crash, and again in ${writer.name}`, async () => {
    const server = await startServer(writer);
    await fill(server);
    const exported = (await server.cli('config export')).stdout;

    await server.restartAs(reader);
    const plan = await server.cli('config apply - --replace --dry-run', { stdin: exported });
    expect(plan.stdout + plan.stderr).toContain('Nothing to change');
    await goOn(server);
    await server.stop();
    await cli(writer, ['store', 'check', '--data', server.location]);

    await server.restartAs(writer);
    expect((await server.cli('config export')).stdout).toBe(exported);
    const events = await take(await server.connect().openClient({ id: 'billing' }), 3);
    expect(idsOf(events)).toEqual([5, 6, 7]);
    expect(events[2].fields.labels).toEqual(['new']);
  });

  test(`is backed up and restored by ${reader.name}`, async () => {
    const server = await startServer(writer);
    await fill(server);
    const folder = temporaryFolder();
    const [file, location] = [join(folder, 'server.backup'), join(folder, 'data')];
    await cli(reader, ['--server', server.address, 'backup', file]);
    await cli(reader, ['restore', file, '--data', location]);
    await goOn(await startServer(reader, { location, shop: false }));
  });
});
