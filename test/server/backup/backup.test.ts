import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { BackupService } from '../../../gen/ts/waybill/v1/backup_service_pb.js';
import { SecurityService } from '../../../gen/ts/waybill/v1/security_service_pb.js';
import { LIMITS, MiB } from '../../../src/base/limits.js';
import { Backup } from '../../../src/server/backup/backup.js';
import { runCli } from '../../support/cli.js';
import { numberReader, publishNumbers, span } from '../../support/numbered-events.js';
import { spawnWaybill } from '../../support/process.js';
import { passwordOf, startSecuredServer } from '../../support/secured.js';
import { startServer, type TestServer } from '../../support/server.js';
import { drain, newPath, PREPARED, startSite } from './site.js';

async function backUp(server: TestServer, ...flags: string[]) {
  const file = newPath('server.backup');
  expect(await server.cli(['backup', file, ...flags])).toMatchObject({ status: 0, stderr: '' });
  return file;
}

async function restored(file: string) {
  const location = newPath();
  expect(await runCli(['restore', file, '--data', location])).toMatchObject({ status: 0, stderr: '' });
  expect((await runCli(['store', 'check', '--data', location])).stdout).toContain('No damage found');
  return startServer({ location });
}

test('a backup under load has all that was confirmed before it began, and shows one moment', async () => {
  const text = 'x'.repeat(4000);
  const server = await startSite(1000, {}, text);
  let [confirmed, acknowledged, busy] = [1000, 0, true];
  const publishing = (async () => {
    for (; busy; confirmed += 5) await publishNumbers(server, confirmed + 1, confirmed + 5, text);
  })();
  const consuming = (async () => {
    for (const reader = numberReader(server, 'b'); busy;) {
      const { numbers, acknowledge } = await reader.receive({ maxEvents: 2 });
      await acknowledge();
      acknowledged = numbers.at(-1) ?? acknowledged;
    }
  })();
  await expect.poll(() => confirmed > 1020 && acknowledged > 4).toBe(true);
  const before = { confirmed, acknowledged };
  const file = await backUp(server);
  expect(confirmed).toBeGreaterThan(before.confirmed);
  busy = false;
  await Promise.all([publishing, consuming]);

  const copy = await restored(file);
  const [a, b] = [await drain(copy, 'a'), await drain(copy, 'b')];
  expect(a.length).toBeGreaterThanOrEqual(before.confirmed);
  expect(a).toEqual(span(1, a.length));
  expect(b[0]).toBeGreaterThan(before.acknowledged);
  expect(b).toEqual(span(b[0], a.length));

  // The sequence numbers are of the same moment, so a publisher that resends fills the gap and repeats nothing.
  await publishNumbers(copy, a.length - 1, a.length + 1);
  expect((await copy.cli(`transaction commit ${server.transactionId}`)).status).toBe(0);
  await copy.restart();
  expect(await drain(copy, 'a')).toEqual([a.length + 1, PREPARED]);
});

test('a restored server has every Broker under its id, with a new incarnation, and its log says so', async () => {
  const server = await startSite(1);
  await server.cli('broker create second');
  await publishNumbers(server, 2, 2, 'x'.repeat(5 * MiB));
  const copy = await restored(await backUp(server));
  for (const name of ['default', 'second']) {
    const [original, again] = [server, copy].map((each) => each.server.brokers.get(name));
    expect(again.id).toBe(original.id);
    expect(again.incarnation).not.toBe(original.incarnation);
  }
  expect(await drain(copy, 'a')).toEqual([1, 2]);
  const codes = (await copy.cli('log show --json')).json().map(({ code }) => code);
  expect(codes).toEqual(expect.arrayContaining(['BROKER_CREATED', 'RESTORED']));
  expect(codes).not.toContain('UNCLEAN_STOP');
});

test('a backup of configuration has the definitions, and empty queues that work', async () => {
  const server = await startSite(10);
  const copy = await restored(await backUp(server, '--config-only'));
  expect((await copy.cli('config export')).stdout).toBe((await server.cli('config export')).stdout);
  expect((await copy.cli('transaction list --json')).json()).toEqual([]);
  await publishNumbers(copy, 1, 2);
  expect(await drain(copy, 'a')).toEqual([1, 2]);
});

test("the file is for its owner's eyes, and a backup that fails leaves the older one as it was", async () => {
  const server = await startSite(1);
  const file = await backUp(server);
  const bytes = readFileSync(file);
  expect(statSync(file).mode & 0o777).toBe(0o600);
  expect((await server.cli(['backup', dirname(file)])).stderr).toContain('not a regular file');
  expect((await server.cli(['backup', join(file, 'below')])).stderr).toContain('Cannot write');
  await server.stop();
  expect((await server.cli(['backup', file])).status).toBe(1);
  expect([readdirSync(dirname(file)), readFileSync(file)]).toEqual([['server.backup'], bytes]);
});

test('only so many backups run at once, and one that is given up makes room', async () => {
  const server = await startSite(100, {}, 'x'.repeat(200_000));
  const giveUp = new AbortController();
  const begin = (signal?: AbortSignal) =>
    server.service(BackupService).createBackup({}, { signal })[Symbol.asyncIterator]().next();
  for (let count = 0; count < LIMITS.backups; count++) await begin(giveUp.signal);
  await expect(begin()).rejects.toMatchObject({ reason: 'QUOTA_EXCEEDED' });
  giveUp.abort();
  await expect.poll(async () => (await server.cli(['backup', newPath(), '--config-only'])).status).toBe(0);
});

test('a backup says which Broker was deleted while it ran', async () => {
  const { server } = await startServer();
  await server.brokers.create('brief');
  const backup = await Backup.take(server, false);
  await server.brokers.delete('brief');
  await expect(buffer(backup.bytes())).rejects.toThrow('The Broker "brief" was deleted during the backup');
  await backup.close();
});

test('a restore refuses a folder that is in use or not empty, and changes nothing in it', async () => {
  const server = await startSite(1);
  const file = await backUp(server);
  const folder = newPath();
  mkdirSync(join(folder, 'notes.destroyed'), { recursive: true });
  for (const location of [server.location, folder]) {
    const { stderr } = await runCli(['restore', file, '--data', location, '--json']);
    expect(JSON.parse(stderr).reason).toBe('STORE_IN_USE');
  }
  expect(readdirSync(folder)).toEqual(['notes.destroyed']);
  expect(await drain(server, 'a')).toEqual([1]);
});

test('an interrupted restore leaves nothing, and no server opens what a killed one leaves', async () => {
  const file = await backUp(await startSite(500, {}, 'x'.repeat(20_000)));
  const parent = newPath();
  const location = join(parent, 'data');
  const restoring = runCli(['restore', file, '--data', location]);
  const watch = () => (existsSync(join(location, 'server')) ? restoring.interrupt() : void setImmediate(watch));
  watch();
  expect((await restoring).stderr).toContain('Interrupted');
  expect(existsSync(parent)).toBe(false);

  const env = { WAYBILL_CRASH_AT: 'storage-filled:1' };
  expect((await spawnWaybill(['restore', file, '--data', location], { env }).exited).signal).toBe('SIGKILL');
  await expect(startServer({ location })).rejects.toThrow('did not finish');
});

test('a backup holds no secret, and the restored server is closed until its files are put back', async () => {
  const server = await startSecuredServer();
  await server.server.security.update((saved) => ({
    ...saved,
    login: { $typeName: 'waybill.v1.Login', user: 'peer', password: 'for-other-servers' },
  }));
  const [file, location] = [newPath(), newPath()];
  expect((await server.cliAs('monitor', ['backup', file])).status).toBe(1);
  expect((await server.cliAs('admin', ['backup', file])).status).toBe(0);
  expect(readFileSync(file, 'latin1')).not.toMatch(/for-other-servers|scrypt|PRIVATE KEY/);
  expect((await runCli(['restore', file, '--data', location])).stdout).toMatch(/user files[^]*keys[^]*calls others/);

  const configFolder = join(location, 'config');
  const copy = await startServer({ location, configFolder });
  const asAdmin = () =>
    copy.cli('acl show admin', { env: { WAYBILL_USER: 'admin', WAYBILL_PASSWORD: passwordOf('admin') } });
  await expect(copy.service(SecurityService).listUsers({})).rejects.toMatchObject({ reason: 'UNAUTHENTICATED' });
  expect((await asAdmin()).status).toBe(1);
  cpSync(dirname(server.caFile), configFolder, { recursive: true });
  await copy.restart();
  expect(await asAdmin()).toMatchObject({ status: 0, stderr: '' });
});

test('a configuration folder that was put back first is no obstacle to a restore', async () => {
  const [file, location] = [await backUp(await startSite(1)), newPath()];
  mkdirSync(join(location, 'config'), { recursive: true });
  writeFileSync(join(location, 'config/notes'), 'kept');
  expect(await runCli(['restore', file, '--data', location])).toMatchObject({ status: 0 });
  expect(readFileSync(join(location, 'config/notes'), 'utf8')).toBe('kept');
});

test('a dry run checks the file and says what it holds', async () => {
  const file = await backUp(await startSite(1));
  expect((await runCli(['restore', file, '--dry-run', '--json'])).json()).toMatchObject([{ brokers: ['default'] }]);
  writeFileSync(file, readFileSync(file).subarray(0, -1));
  expect((await runCli(['restore', file, '--dry-run'])).stderr).toContain('is cut short');
  expect((await runCli(['restore', file])).stderr).toContain('--data DIR');
});
