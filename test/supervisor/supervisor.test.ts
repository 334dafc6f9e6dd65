import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { RunStatus, SupervisorService } from '../../gen/ts/waybill/v1/supervisor_service_pb.js';
import { LIMITS } from '../../src/base/limits.js';
import { startSupervisor } from '../../src/main/supervise.js';
import { openStorage } from '../../src/store/engines.js';
import { dial } from '../../src/transport/channel.js';
import { systemEnvironment } from '../../src/transport/system-environment.js';
import { runCli } from '../support/cli.js';
import { FakeClock } from '../support/fake-clock.js';
import { temporaryFolder } from '../support/folder.js';
import { spawnWaybill, WAYBILL } from '../support/process.js';
import { passwordOf, userLine } from '../support/secured.js';

const entry = (data: string, more = {}) => ({ data, listen: '127.0.0.1:0', http: 'off', 'disk-reserve': 0, ...more });

function fileOf(servers: object) {
  const folder = temporaryFolder();
  const file = join(folder, 'servers.json');
  const write = (next: object) => writeFileSync(file, JSON.stringify({ servers: next }));
  write(servers);
  return { folder, file, write };
}

/** A supervisor in this process, on a fake clock. Its servers are real processes. */
async function supervise(servers: object) {
  const { folder, file, write } = fileOf(servers);
  const clock = new FakeClock();
  const { server, stopped } = await startSupervisor(file, () => Promise.resolve(readFileSync(file, 'utf8')), {
    environment: { ...systemEnvironment, clock },
    stderr: { write: () => {} },
    program: WAYBILL,
    env: process.env,
    snmpCommunity: 'public',
    limits: LIMITS,
    openStorage: (log) => openStorage(join(folder, 'own'), log),
    configFolder: join(folder, 'config'),
    listen: { host: '127.0.0.1', port: 0 },
    allowAnonymous: false,
  });
  const channel = dial(server.addresses.listen);
  onTestFinished(async () => {
    channel.close();
    server.requestStop('the test ended');
    await stopped;
  });
  const service = channel.service(SupervisorService);
  const get = async (name: string) => (await service.getSupervisedServer({ name })).server!;
  async function until(name: string, expected: object) {
    await expect.poll(() => get(name)).toMatchObject(expected);
    return get(name);
  }
  const cli = (args: string, env = {}) => runCli(args, { server: server.addresses.listen, env });
  return { folder, file, write, clock, server, service, get, until, cli };
}

test('it starts, lists and stops the servers of its file, and no other', async () => {
  const { cli, get, until, clock } = await supervise({ one: entry('one'), two: entry('two', { autostart: false }) });
  const { address, processId } = await until('one', { status: RunStatus.RUNNING });
  expect((await cli('supervisor list')).stdout).toMatch(/one +running.*\ntwo +stopped/);
  expect((await cli('supervisor show')).stdout).toContain('Version:');
  expect((await cli('supervisor start one --json')).json()).toMatchObject([{ processId }]);
  expect((await cli('supervisor start three')).stderr).toContain('has no server "three"');
  expect((await cli('supervisor start two')).stdout).toContain('is running, on 127.0.0.1:');
  expect((await cli('supervisor stop two')).stdout).toContain('is stopped');

  // A stop through the server's own API is no crash either.
  expect((await runCli('server stop', { server: address })).status).toBe(0);
  await until('one', { status: RunStatus.STOPPED });
  await clock.advance(2 * LIMITS.supervisedRetryMs);
  for (const name of ['one', 'two']) expect(await get(name)).toMatchObject({ status: RunStatus.STOPPED, failures: 0n });
});

test('a crashed server is started again after a pause that doubles, and its log is read and pruned while it is down', async () => {
  const { cli, until, clock, folder } = await supervise({ one: entry('one') });
  const codes = async () => (await cli('supervisor log show one --json')).json().map(({ code }) => code);
  const pauseOf = ({ retryTime, statusTime }: Awaited<ReturnType<typeof until>>) =>
    retryTime!.seconds - statusTime!.seconds;
  process.kill((await until('one', { status: RunStatus.RUNNING })).processId, 'SIGKILL');
  const killed = await until('one', { status: RunStatus.FAILED, lastFailure: 'It was killed by SIGKILL.' });
  expect(pauseOf(killed)).toBe(1n);
  await clock.advance(1000);
  const { processId } = await until('one', { status: RunStatus.RUNNING });
  expect(await codes()).toContain('UNCLEAN_STOP');

  const store = readdirSync(join(folder, 'one')).find((name) => name.startsWith('broker-'))!;
  process.kill(processId, 'SIGKILL');
  expect(pauseOf(await until('one', { failures: 2n }))).toBe(2n);
  rmSync(join(folder, 'one', store, 'CURRENT'));
  expect((await cli('supervisor start one')).stderr).toMatch(/did not start.*is damaged/);
  expect((await cli('supervisor show one')).stdout).toMatch(/Status: +failed[^]*Last failure:.*is damaged/);
  expect((await codes()).at(-1)).toBe('START_FAILED');
  expect((await cli('supervisor log prune one --before 2200-01-01')).stdout).toMatch(/Deleted \d+ entries/);
  expect(await codes()).toEqual(['LOG_PRUNED']);
  expect((await cli('supervisor log status one --json')).json()).toMatchObject([{ entries: '1' }]);
  expect((await cli('log show --topic alert')).stdout).toContain('is started again in 4 s');
});

test('a reload adds, changes and removes servers, and a faulty file changes nothing', async () => {
  const { cli, get, until, write, file } = await supervise({ one: entry('one') });
  const { processId } = await until('one', { status: RunStatus.RUNNING });
  writeFileSync(file, '{');
  expect((await cli('supervisor reload')).stderr).toContain('is not JSON');

  const two = entry('two', { autostart: false });
  write({ one: entry('one', { 'max-connections': 7 }), two });
  expect((await cli('supervisor reload two')).stdout).toBe('Added "two".\n');
  expect((await cli('supervisor log status two --json')).json()).toMatchObject([{ entries: '0' }]);
  expect((await cli('supervisor reload --json')).json()).toEqual([{ added: [], changed: ['one'], removed: [] }]);
  expect(await get('one')).toMatchObject({ processId, restartNeeded: true });
  const [{ address }] = (await cli('supervisor restart one --json')).json();
  expect((await runCli('server process --json', { server: address })).stdout).toMatch(/"maxConnections":"?7\b/);

  write({ two });
  expect((await cli('supervisor reload')).stdout).toContain('Stopped and removed "one"');
  expect((await runCli('ping', { server: address })).status).toBe(1);
});

test.each([
  [{ one: { listen: '127.0.0.1:0' } }, 'needs "data" or "store"'],
  [{ one: entry('d', { command: 'other' }) }, 'faulty "command"'],
  [{ one: entry('d', { 'max-connections': 'many' }) }, 'faulty "max-connections"'],
  [{ one: entry('d', { store: 'mysql://user:secret@127.0.0.1/db' }) }, 'faulty "store"'],
  [{ one: entry('d'), two: entry('./d') }, 'the same data folder'],
  [{ 'a b': entry('d') }, 'needs a name'],
  [[], 'must be a JSON object'],
])('the file %j is refused before anything is made', async (servers, fault) => {
  const { folder, file } = fileOf(servers);
  const { stderr } = await runCli(['supervise', file, '--data', join(folder, 'own'), '--listen', '127.0.0.1:0']);
  expect(stderr).toContain(fault);
  expect(stderr).not.toContain('secret');
  expect(readdirSync(folder)).toEqual(['servers.json']);
});

test("it goes by a server's ACLs, which are set with the same commands", async () => {
  const { cli, folder, server } = await supervise({ one: entry('one', { autostart: false }) });
  const users = ['admin', 'monitor', 'alice'];
  mkdirSync(join(folder, 'config/users'), { recursive: true });
  writeFileSync(join(folder, 'config/users/local.users'), users.map((user) => userLine(user)).join(''));
  await server.security.reload();
  const as = (user: string) => (user ? { WAYBILL_USER: user, WAYBILL_PASSWORD: passwordOf(user) } : {});
  for (const role of ['admin', 'monitor'])
    expect((await cli(`acl add ${role} --users ${role}`, as('admin'))).stderr).toBe('');

  async function admitted(command: string) {
    const found = [];
    for (const user of ['', ...users])
      if ((await cli(`supervisor ${command}`, as(user))).status === 0) found.push(user);
    return found;
  }
  for (const command of ['list', 'show one', 'log show one', 'log status one']) {
    expect(await admitted(command), command).toEqual(['admin', 'monitor']);
  }
  for (const command of ['start one', 'stop one', 'reload', 'log prune one --before 1d']) {
    expect(await admitted(command), command).toEqual(['admin']);
  }
  expect((await cli('log show', as('admin'))).stdout).toContain('called StartSupervisedServer (name "one")');
});

test.each([
  ['SIGTERM', 'it received SIGTERM'],
  ['SIGKILL', 'its supervisor is gone'],
] as const)('its servers stop cleanly when it gets %s', async (signal, cause) => {
  const { folder, file } = fileOf({ one: entry('one') });
  const program = spawnWaybill(['supervise', file, '--data', join(folder, 'own'), '--listen', '127.0.0.1:0']);
  const [, server] = await program.printed(/^listening on (\S+)\n/m);
  expect((await runCli('supervisor start one', { server })).status).toBe(0);
  expect((await program.kill(signal)).stderr).toContain('{"server":"one","level":"info"');

  const { cli } = await supervise({ one: entry(join(folder, 'one'), { autostart: false }) });
  await expect.poll(async () => (await cli('supervisor log show one --last 1')).stdout).toContain(cause);
});
