import { expect, test } from 'vitest';
import { reservedPort } from '../../bench/kit/debian.js';
import { runCli } from '../support/cli.js';
import { spawnWaybill } from '../support/process.js';

test('the demo takes calls where --listen says', async () => {
  const address = `127.0.0.1:${await reservedPort()}`;
  const demo = spawnWaybill(['demo', '--port', '0', '--listen', address]);
  await demo.printed(new RegExp(`--server ${address}\n`));
  expect((await runCli('client list', { server: address })).stdout).toContain('billing');
  expect(await demo.kill('SIGINT')).toMatchObject({ status: 0, stderr: '' });
});

test('the demo opens no port to other machines without --allow-anonymous', async () => {
  const { status, stderr } = await runCli('demo --listen 0.0.0.0');
  expect([status, stderr]).toEqual([1, expect.stringContaining('Add --allow-anonymous')]);
});
