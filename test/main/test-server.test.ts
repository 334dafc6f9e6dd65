import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { temporaryFolder } from '../support/folder.js';
import { spawnWaybill } from '../support/process.js';

test('a test server applies its file, ignores the environment, and leaves nothing once its stdin ends', async () => {
  const TMPDIR = temporaryFolder();
  const env = { TMPDIR, WAYBILL_STORE: 'not a URL', WAYBILL_DATA: join(TMPDIR, 'real'), WAYBILL_BROKER: 'real' };
  const program = spawnWaybill(['test-server', 'examples/orders.adl'], { env });
  const [line, server] = await program.printed(/^(127\.0\.0\.1:\d+)\n/);
  expect((await runCli('type list', { server: `default@${server}` })).stdout).toContain('Store::Order');
  expect(readdirSync(TMPDIR)).toEqual([expect.stringMatching(/^waybill-test-/)]);
  program.child.stdin.end();
  expect(await program.exited).toMatchObject({ status: 0, stdout: line, stderr: '' });
  expect(readdirSync(TMPDIR)).toEqual([]);
});

test('a test server whose file is refused ends at once, says why, and leaves nothing', async () => {
  const [TMPDIR, file] = [temporaryFolder(), join(temporaryFolder(), 'shop.adl')];
  writeFileSync(file, 'client "billing" { group = "nowhere"; }');
  const ended = await spawnWaybill(['test-server', file], { env: { TMPDIR } }).exited;
  expect(ended).toMatchObject({ status: 1, stdout: '', stderr: expect.stringMatching(/shop\.adl:1:.*nowhere/) });
  expect(readdirSync(TMPDIR)).toEqual([]);
});
