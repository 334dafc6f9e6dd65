import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { startServer } from '../support/server.js';

test('the examples of docs/sdk.md run as one program, print what they say, and let it end', async () => {
  const blocks = readFileSync('docs/sdk.md', 'utf8').matchAll(/^```js\n(.*?)^```/gms);
  const program = [...blocks].map(([, code]) => code).join('\n');
  const promised = [...program.matchAll(/\/\/ prints: (.*)/g)].map(([, line]) => `${line}\n`);
  const env = { ...process.env, WAYBILL_SERVER: (await startServer()).address, FORCE_COLOR: '0' };
  const result = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], { env });
  expect(promised).not.toEqual([]);
  expect(result).toEqual({ stdout: promised.join(''), stderr: '' });
});
