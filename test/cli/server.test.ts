import { expect, test } from 'vitest';
import { WaybillError } from '../../src/base/errors.js';
import { withSubscribers } from '../server/traffic.js';
import { runCli } from '../support/cli.js';
import { FakeClock } from '../support/fake-clock.js';
import { startServer } from '../support/server.js';

test('status shows the server, each Broker, a pause and the latest alerts', async () => {
  const clock = new FakeClock();
  const server = await startServer({ clock });
  server.server.log.alert('TEST', 'Long ago.');
  clock.advance(26 * 3_600_000);
  server.server.log.alert('TEST', 'Just now.');
  await (
    await withSubscribers(server, { reader: 'n > 0' })
  )(3);
  await server.cli(['server', 'set', '--description', 'Rack\x1b 4']);
  await server.cli('server pause');

  const { stdout } = await server.cli('status');
  expect(stdout).toMatch(/up 1d2h\nRack\\u001b 4\n.*PAUSED.*default \* +\d +\d +3 +1 +2 .*Just now/s);
  expect(stdout).not.toContain('Long ago');
  await server.cli('server resume');
  expect((await server.cli('status --json')).json()).toMatchObject([
    { server: { publishingPaused: false }, brokers: [{ name: 'default', stats: { backlogEvents: '2' } }] },
  ]);
});

test.each([
  ['server show', /Default Broker: +default/],
  ['server process', new RegExp(`Process id: +${process.pid}`)],
  ['server stats', /Plain connections: +1, peak 1/],
  ['server connections', /1 +127.0.0.1:\d+/],
  ['broker stats', /Stored: +0 B of 64 GiB/],
  ['log status', /Entries: +[1-9]/],
  ['ping --count 2', /answered in .*\n.*answered in/],
])('%s prints for people and for programs', async (command, text) => {
  const { cli } = await startServer();
  expect((await cli(command)).stdout).toMatch(text);
  expect((await cli(`${command} --json`)).json()[0]).toBeTypeOf('object');
});

test('ping fails on a server that is starting or waits for it, and stop asks first', async () => {
  const { server, cli, address, stopped } = await startServer();
  server.setUnavailable(new WaybillError('UNREACHABLE', 'Starting.'));
  const waiting = runCli('ping --wait 60', { server: address });
  expect(await cli('ping')).toMatchObject({ status: 1, stderr: 'error: Starting.\n' });
  server.setUnavailable(undefined);
  expect((await waiting).status).toBe(0);

  expect((await cli('server stop', { terminal: true, stdin: 'n\n' })).status).toBe(1);
  expect((await cli('server stop')).status).toBe(0);
  await stopped;
});

test('Brokers are created, set, made the default and destroyed', async () => {
  const { cli, address } = await startServer();
  await cli('broker create orders --max-stored-bytes 1GiB --description Shop');
  await cli('broker set --event-logging on --max-event-bytes 1KiB', { server: `orders@${address}` });
  await cli('broker default orders');
  expect((await cli('broker show')).stdout).toMatch(
    /orders.*Shop.*event bytes: +1 KiB.*stored bytes: +1 GiB.*logging: +on/s,
  );
  expect((await cli('broker set')).stderr).toContain('Give a setting');
  expect((await cli('broker default')).stderr).toContain('--none');
  expect((await cli(['broker', 'destroy', ''], { server: `orders@${address}` })).status).toBe(1);
  expect((await cli('broker destroy orders', { terminal: true, stdin: 'no\n' })).stderr).toContain(
    '0 clients and 0 queued events',
  );
  await cli('broker destroy orders');
  expect((await cli('broker list --json')).json()).toMatchObject([{ name: 'default', isDefault: false }]);
});

test('the log is shown, followed, narrowed and pruned', async () => {
  const { cli, server } = await startServer();
  server.log.warning('TEST', 'First.');
  server.log.about('orders').alert('TEST', 'Second.');
  expect((await cli('log show --last 2 --since 1h')).stdout).toMatch(
    /^\S+ +warning +First. \(TEST\)\n\S+ +alert +\[orders\] Second. \(TEST\)\n$/,
  );
  expect((await cli('log show --since 2999-01-01')).stdout).toBe('');
  expect((await cli('log show --since 7')).stderr).toContain('Give a date');

  const following = cli('log follow --topic alert');
  await expect.poll(following.output).toContain('Second.');
  server.log.alert('TEST', 'Third.');
  await expect.poll(following.output).toContain('Third.');
  following.interrupt();
  expect(await following).toMatchObject({ status: 0, stdout: expect.not.stringContaining('First.') });

  await cli('log set --topics alert,warning --syslog-facility local1');
  await cli('log set --stderr off --syslog off');
  expect((await cli('log settings')).stdout).toMatch(
    /Topics: +warning, alert\nStderr: +off\nSyslog: +off\nSyslog facility: +local1/,
  );
  await cli('log prune --before 2999-01-01');
  expect((await cli('log status')).stdout).toMatch(/Entries: +0/);
});
