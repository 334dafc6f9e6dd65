import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { temporaryFolder } from '../support/folder.js';
import { WAYBILL } from '../support/process.js';

test('the example sends the large orders through two territories and a gateway', async () => {
  const bin = temporaryFolder();
  symlinkSync(WAYBILL, join(bin, 'waybill'));
  const env = { ...process.env, PATH: `${bin}${delimiter}${process.env.PATH}`, WAYBILL_DISK_RESERVE: '0' };
  // In a process group of its own, so that its servers go with it if it hangs.
  const script = spawn('bash', ['examples/territories.sh'], { env, detached: true });
  onTestFinished(() => void (script.exitCode ?? process.kill(-script.pid!, 'SIGKILL')));
  const [stdout, stderr, [status]] = await Promise.all([
    text(script.stdout),
    text(script.stderr),
    once(script, 'exit'),
  ]);

  expect(status, stderr).toBe(0);
  expect(stdout).toMatch(/^Territory Europe\n[^]*gateway to Boston in America\n[^]*^Territory America$/m);
  const route = [{ broker: 'Paris' }, { broker: 'Berlin' }];
  const events = stdout.match(/^\{.*/gm)!.map((line) => JSON.parse(line));
  expect(events).toMatchObject(['1002', '1004'].map((id) => ({ fields: { id }, envelope: { route } })));
});
