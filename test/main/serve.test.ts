import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { WaybillError } from '../../src/base/errors.js';
import { runCli } from '../support/cli.js';
import { temporaryFolder } from '../support/folder.js';
import { spawnServer, spawnWaybill } from '../support/process.js';
import { startServer } from '../support/server.js';

async function takenPort() {
  const listener = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void listener.close());
  await once(listener, 'listening');
  return (listener.address() as AddressInfo).port;
}

test('serve takes its flags from the environment, says what to try, and stops cleanly on Ctrl-C', async () => {
  const cwd = temporaryFolder();
  const program = spawnWaybill(['serve'], {
    cwd,
    env: { WAYBILL_LISTEN: '127.0.0.1:0', WAYBILL_BROKER: 'orders', WAYBILL_MAX_CONNECTIONS: '7' },
  });
  const [, address, http] = await program.printed(/^listening on (\S+)\n.*(http:\S+).*waybill status --server \1/s);
  expect(existsSync(join(cwd, 'waybill-data'))).toBe(true);
  expect((await fetch(`${http}/readyz`)).status).toBe(200);
  expect((await runCli('server process --json', { server: address })).json()).toMatchObject([
    { processId: program.child.pid, maxConnections: 7 },
  ]);
  expect((await runCli('broker list', { server: address })).stdout).toMatch(/orders +yes/);
  expect(await program.kill('SIGINT')).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('it received SIGINT'),
  });
});

test('the log says in words that the server started, and whether and why it had stopped', async () => {
  const server = await spawnServer();
  await server.restart();
  await server.kill('SIGTERM');
  await server.restart();
  const { stdout } = await server.cli('log show');
  expect(stdout).toMatch(
    /started .* its first start.*alert +The last stop was unclean.*started .* last stop was unclean.*stopped: it received SIGTERM.*started .* last stop was clean/s,
  );
});

test.each([
  ['--listen 6849', /--listen.*"6849" is not an address/],
  ['--listen 127.0.0.1:70000', /--listen.*port up to 65535/],
  ['--http :80', /--http/],
  ['--data postgres://db/waybill?password=secret', /^(?!.*secret).*--data takes a folder.*--store/s],
  ['--keepalive 0', /--keepalive.*from 100ms/],
  ['--disk-reserve lots', /--disk-reserve/],
  ['--broker a@b', /Broker name "a@b"/],
  ['--listen 0.0.0.0:0', /Other machines can reach 0.0.0.0:0.*--allow-anonymous/],
  ['--listen 0.0.0.0:0 --allow-anonymous off', /--allow-anonymous/],
])('serve %s is refused', async (flags, message) => {
  const data = join(temporaryFolder(), 'data');
  const { status, stderr } = await runCli(['serve', '--data', data, '--listen', '127.0.0.1:0', ...flags.split(' ')]);
  expect(stderr).toMatch(message);
  expect(status).not.toBe(0);
});

test('a taken port or data folder is refused with the cure', async () => {
  const [data, taken] = [temporaryFolder(), `127.0.0.1:${await takenPort()}`];
  const serve = async (...flags: string[]) => (await runCli(['serve', '--data', data, ...flags])).stderr;
  expect(await serve('--listen', taken)).toMatch(/port is in use.*--listen/);
  expect(await serve('--listen', '127.0.0.1:0', '--http', taken)).toMatch(/port is in use.*--http/);
  await startServer({ location: data });
  expect(await serve('--listen', '127.0.0.1:0')).toMatch(/Another process has .* open/);
});

test('an HTTP port that was not asked for gives way, and the probes tell alive from ready', async () => {
  const port = await takenPort();
  const { server } = await startServer({ http: { host: '127.0.0.1', port, orAnyPort: true } });
  expect(server.addresses.http).not.toBe(`127.0.0.1:${port}`);
  const statuses = (...paths: string[]) =>
    Promise.all(paths.map(async (path) => (await fetch(`http://${server.addresses.http}${path}`)).status));
  expect(await statuses('/healthz', '/readyz?verbose')).toEqual([200, 200]);
  server.setUnavailable(new WaybillError('STANDBY', 'A standby.'));
  expect(await statuses('/healthz', '/readyz')).toEqual([200, 503]);
});

test('where the RocksDB binding does not load, one line gives the cause and the cure', async () => {
  const preload = join(temporaryFolder(), 'no-libatomic.cjs');
  const fault = 'libatomic.so.1: cannot open shared object file: No such file or directory';
  writeFileSync(preload, `process.dlopen = () => { throw new Error('${fault}'); };`);
  const data = ['--data', temporaryFolder()];
  const commands = [
    ['serve', '--listen', '127.0.0.1:0', ...data],
    ['store', 'check', ...data],
  ];
  const env = { NODE_OPTIONS: `--require ${preload}` };
  for (const { status, stderr } of await Promise.all(commands.map((args) => spawnWaybill(args, { env }).exited))) {
    expect(stderr).toMatch(
      /^error: RocksDB does not load on this system: libatomic.so.1.*libatomic1.*--store[^\n]*\n$/,
    );
    expect(status).toBe(1);
  }
});

test('SIGHUP, by which systemd reloads, does not end a server that is still starting', async () => {
  const listen = `127.0.0.1:${await takenPort()}`;
  const program = spawnWaybill(['serve', '--data', temporaryFolder(), '--listen', listen, '--config', '-']);
  // More than a pipe holds, so the write ends only once the server is reading its configuration.
  await new Promise((done) => program.child.stdin.write('\n'.repeat(1_000_000), done));
  program.child.kill('SIGHUP');
  program.child.stdin.end();
  expect(await program.exited).toMatchObject({ status: 1, stderr: expect.stringContaining('the port is in use') });
});

test("OpenTelemetry's SDK is loaded only with --otlp", async () => {
  const preload = join(temporaryFolder(), 'list-modules.cjs');
  writeFileSync(preload, `process.on('exit', () => console.log(Object.keys(require.cache).join('\\n')));`);
  async function loaded(...args: string[]) {
    const server = await spawnServer({ args, env: { NODE_OPTIONS: `--require ${preload}` } });
    return [...new Set((await server.kill('SIGTERM')).stdout.match(/(?<=@opentelemetry\/)[\w-]+/g))];
  }
  const [without, given] = await Promise.all([loaded(), loaded('--otlp', `http://127.0.0.1:${await takenPort()}`)]);
  // The Prometheus library imports the API, which is only interfaces until an SDK is registered.
  expect(without).toEqual(['api']);
  expect(given).toContain('sdk-trace');
});
