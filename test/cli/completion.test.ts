import { expect, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { startShop } from '../support/messaging.js';

test('completion follows commands, options and the names on the server that the line gives', async () => {
  const { server, client } = await startShop();
  await client('night shift');
  async function suggested(line: string, ...flags: string[]) {
    const { stdout } = await runCli(['completion', 'suggest', ...flags, '--', `waybill -s ${server.address} ${line}`]);
    const [kind, ...words] = stdout.trimEnd().split('\n');
    return kind === 'files' ? kind : words.map((word) => word.split('\t')[0]);
  }
  const cases = {
    que: ['queue'],
    'help que': ['queue'],
    'queue bro': ['browse', 'browsers'],
    'completion ': ['bash', 'zsh', 'fish', 'help'],
    'queue browse x --fo': ['--follow'],
    'queue browse --js': ['--json'],
    'queue browse n': ['night shift'],
    'queue browse -n 5 "night s': ['night shift'],
    'receive night\\ ': ['night shift'],
    'client create n': [],
    'client create x --group=t': ['--group=tills'],
    'client subscribe x Shop::Order Shop::R': ['Shop::Refund'],
    'group show d': ['desks'],
    'group create g --overflow d': ['dead-letter-oldest'],
    'broker stats ': ['default'],
    'publish --client n': ['night shift'],
    'publish Shop::Order ': 'files',
    'serve --recovery o': ['on', 'off'],
    'serve --recovery --data ': 'files',
    'nonsense ': [],
  };
  for (const [line, expected] of Object.entries(cases)) expect(await suggested(line), line).toEqual(expected);
  expect(await suggested('receive ni', '--append')).toEqual(['ght\\ shift']);

  await server.stop();
  expect(await suggested('receive ')).toEqual([]);
});
