import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { blocksUnder, expectShown, runDocumented } from '../support/documented.js';
import { spawnServer } from '../support/process.js';

test("the README's commands give what it shows, with the server killed between them, and its programs work together", async () => {
  const server = await spawnServer();
  const [publish, receive] = blocksUnder('README.md', 'With the command line', 'sh');
  await runDocumented(publish, server.address);
  await server.restart();
  expectShown(
    await runDocumented(receive, server.address),
    blocksUnder('README.md', 'With the command line', 'text')[0],
  );

  const [publisher, worker] = blocksUnder('README.md', 'In a program', 'js').map((code) => [
    '--input-type=module',
    '-e',
    code,
  ]);
  const env = { ...process.env, WAYBILL_SERVER: server.address, FORCE_COLOR: '0' };
  const working = spawn(process.execPath, worker, { env });
  onTestFinished(() => void working.kill());
  await promisify(execFile)(process.execPath, publisher, { env });
  expect(String(await once(working.stdout, 'data'))).toBe('900\n');
});
