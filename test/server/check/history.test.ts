import { expect, test } from 'vitest';
import { ReplayState } from '../../../gen/ts/waybill/v1/history_pb.js';
import { key } from '../../../src/store/keys.js';
import { DAWN, driving, numbersOf, ORDER, REFUND, span, startHistory, TYPES } from '../../broker/history/fixture.js';
import { runCli } from '../../support/cli.js';
import { startServer } from '../../support/server.js';
import { temporaryStorage } from '../../support/storage.js';
import { newPath } from '../backup/site.js';

test('history and a catch-up pass the check, come back from a backup, and are counted anew by a salvage', async () => {
  const { server, clock, history, create, define, publish } = await startHistory();
  await publish(ORDER, span(1, 600));
  await publish(REFUND, [0]);
  await define({ clientGroups: [{ name: 'small', canSubscribe: TYPES, queueLimit: { maxLength: 400n } }] });
  await create('late', [{ type: ORDER }], { group: 'small', startTime: DAWN });
  await publish(ORDER, [601]);
  await expect
    .poll(async () => (await history.getReplay({ clientId: 'late' })).replay!.state)
    .toBe(ReplayState.WAITING);
  const [whole, bare] = [newPath('whole'), newPath('bare')];
  await server.cli(['backup', whole]);
  await server.cli(['backup', bare, '--config-only']);
  const [store, page] = [`broker-${server.broker.id}`, key('page', server.broker.history.queue.number, 0, 1)];
  await server.stop();

  async function restored(file: string) {
    const location = newPath();
    expect(await runCli(['restore', file, '--data', location])).toMatchObject({ status: 0 });
    return driving(await startServer({ location, clock }));
  }
  const copy = await restored(whole);
  const received = [];
  await expect.poll(async () => received.push(...(await copy.take('late')))).toBe(601);
  expect(numbersOf(received)).toEqual(span(1, 601));

  const empty = await restored(bare);
  await empty.publish(ORDER, [1]);
  expect([await empty.kept(), await empty.drain('late')]).toEqual([[1], [1]]);
  expect((await empty.history.listHistoryStats({})).types[0].completeTime).toBeDefined();

  const { location } = server;
  const check = (folder: string, ...flags: string[]) => runCli(['store', 'check', '--data', folder, ...flags]);
  expect(await check(location)).toMatchObject({ status: 0 });
  const storage = await temporaryStorage({ location });
  const lost = [page, key('history', '2')].map((each) => ({ kind: 'delete', key: each }) as const);
  await (await storage.open(store, { create: false })).write(lost);
  await storage.close();
  const mended = newPath();
  const { stdout } = await check(location, '--salvage', mended);
  expect(stdout).toMatch(/The history of "Shop::\w+" should have \d+ events/);
  expect(stdout).toMatch(/Events in history have lost the record of their type/);
  expect(await check(mended)).toMatchObject({ status: 0 });
  const salvaged = driving(await startServer({ location: mended, clock }));
  expect(await salvaged.kept({}, { pageSize: 1000 })).toEqual([...span(1, 255), ...span(512, 601)]);
});
