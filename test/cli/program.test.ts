import { PassThrough, Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { duration, size, uint64, wholeNumber } from '../../src/cli/arguments.js';
import type { Cli } from '../../src/cli/cli.js';
import { runProgram } from '../../src/cli/program.js';
import { formatDuration, formatSize } from '../../src/cli/output/text.js';
import { WaybillError } from '../../src/base/errors.js';
import { startBilling } from '../support/billing.js';
import { spawnWaybill } from '../support/process.js';

/** Runs a line whose command, `try it`, does the action. */
async function run(line: string, action: (cli: Cli) => unknown, { typed = undefined as string | undefined } = {}) {
  const [stdout, stderr] = [new PassThrough(), new PassThrough()];
  const stdin = Object.assign(Readable.from([typed ?? '']), { isTTY: typed !== undefined });
  const add = (program, cli) =>
    void program
      .command('try')
      .command('it')
      .action(() => action(cli));
  const status = await runProgram(line.split(' '), { stdin, stdout, stderr, env: { WAYBILL_SERVER: 'env' } }, [add]);
  return { status, stdout: String(stdout.read() ?? ''), stderr: String(stderr.read() ?? '') };
}

test('--server is taken from anywhere on the line, before the environment', async () => {
  const target = async (line: string) => (await run(line, (cli) => cli.out.write(cli.target))).stdout;
  const lines = ['--server a try it', 'try --server a it', 'try it --server=a', 'try it'];
  expect(await Promise.all(lines.map(target))).toEqual(['a', 'a', 'a', 'env']);
});

test("an error does not repeat the password in a database's URL", async () => {
  const url = 'postgres://me:se@cret@host/db';
  const refuse = (cli: Cli) => Promise.reject(new WaybillError('INVALID_ARGUMENT', `"${cli.target}" is no address.`));
  for (const line of [`try it --stor=${url}`, `try it --server ${url}`, `try it --json --server ${url}`]) {
    expect((await run(line, refuse)).stderr).toContain('postgres://me:…@host/db');
  }
});

test("a table lines up, and escapes users' text in both forms", async () => {
  const items = [
    { id: 'a\u001b\n', length: 1234567n },
    { id: '', length: 5n },
  ];
  const list = (cli: Cli) =>
    cli.out.table((item) => item, items, { Id: (item) => item.id, Length: (item) => item.length });
  expect((await run('try it', list)).stdout).toBe(
    'ID              LENGTH\na\\u001b\\u000a  1234567\n-                    5\n',
  );
  expect((await run('try it --json', list)).stdout).toBe(
    '{"id":"a\\u001b\\n","length":"1234567"}\n{"id":"","length":"5"}\n',
  );
});

test('a failure is one line on stderr, after the clean-ups have run', async () => {
  const fail = (cli: Cli) => {
    cli.defer(() => cli.out.write('cleaned'));
    throw new WaybillError('CLIENT_NOT_FOUND', 'No client.');
  };
  expect(await run('try it', fail)).toEqual({ status: 1, stdout: 'cleaned', stderr: 'error: No client.\n' });
  expect(JSON.parse((await run('try it --json', fail)).stderr)).toMatchObject({ reason: 'CLIENT_NOT_FOUND' });
});

test('a warning that nobody reads does not fail the command', async () => {
  const { child, exited } = spawnWaybill(['config', 'check', '-']);
  await new Promise((resolve) => child.stderr.once('close', resolve).destroy());
  child.stdin.end('// Nothing yet.');
  expect(await exited).toMatchObject({ status: 0, stdout: expect.stringContaining('no errors') });
});

test.each([
  ['try it', 'y\n', 0],
  ['try it', '\n', 1],
  ['try it', '', 1],
  ['try it --yes', 'n\n', 0],
  ['try it', undefined, 0],
])('a destructive `%s` answered with %j ends with status %i', async (line, typed, status) => {
  expect(await run(line, (cli) => cli.confirm('Destroy it?'), { typed })).toMatchObject({ status });
});

test('sizes, times and numbers are read with their units, and nothing else is', () => {
  expect(['4096', '64KiB', '1.5g', '2 MB'].map(size)).toEqual([4096, 65_536, 1.5 * 2 ** 30, 2e6]);
  expect(['2', '0.5', '250ms', '1h30m', '7d'].map(duration)).toEqual([2000, 500, 250, 5_400_000, 604_800_000]);
  expect(['5min', '5 min', '500 ms'].map(duration)).toEqual([300_000, 300_000, 500]);
  for (const parse of [size, duration, uint64, wholeNumber()]) {
    for (const text of ['', '-1', '1e3', '1x', '1.2.3', '9'.repeat(30)]) expect(() => parse(text)).toThrow('Give');
  }
  expect([0, 1536, 2 ** 30].map(formatSize)).toEqual(['0 B', '1.5 KiB', '1 GiB']);
  expect([0, 1500, 3_601_000, 90_000_000].map(formatDuration)).toEqual(['0s', '1s500ms', '1h', '1d1h']);
});

test.for([
  ['client', 'create', '', '--group', 'billing'],
  ['broker', 'set', '', '--max-stored-bytes', '1'],
  ['type', 'set', 'Shop::Order', '--fields', '', '--force'],
])('%s %s refuses an empty value, as from an unset shell variable', async (args) => {
  const { cli } = (await startBilling()).server;
  const before = (await cli('config export')).stdout;
  expect((await cli(args)).stderr).toContain('It cannot be empty');
  expect((await cli('config export')).stdout).toBe(before);
});
