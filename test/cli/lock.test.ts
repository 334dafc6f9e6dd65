import { expect, test } from 'vitest';
import { startServer } from '../support/server.js';

test('the lock is taken, refused to another, waited for and released', async () => {
  const server = await startServer();
  const { cli } = server;
  const token = (await cli('lock acquire')).stdout.trim();
  expect((await cli('lock show')).stdout).toContain('has been held by session 1');
  expect(await cli('lock acquire')).toMatchObject({ status: 1, stderr: expect.stringContaining('--wait') });

  const waiting = cli(['lock', 'run', '--wait', '1m', '--', process.execPath, '-e', 'process.exit(3)']);
  await expect.poll(() => server.broker.sessions.size).toBe(2);
  await cli(['lock', 'release', token]);
  expect((await waiting).status).toBe(3);
  expect((await cli('lock show')).stdout).toBe('The change lock is free.\n');
});

test('a program that cannot be run leaves the lock free', async () => {
  const { cli } = await startServer();
  expect((await cli('lock run ./no-such-program')).stderr).toContain('could not be run');
  expect((await cli('lock show --json')).json()).toEqual([{}]);
});
