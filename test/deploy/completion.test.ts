import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { install } from '../../bench/kit/debian.js';
import { temporaryFolder } from '../support/folder.js';
import { startShop } from '../support/messaging.js';
import { WAYBILL } from '../support/process.js';

const ODD_NAME = `zed's $(touch x) "y"; a:b`;

const SHELLS = {
  bash: { start: 'bash --norc', setUp: 'source <(waybill completion bash)' },
  zsh: { start: 'zsh -f', setUp: 'autoload compinit; compinit -u -D; source <(waybill completion zsh)' },
  fish: { start: 'fish', setUp: 'set fish_autosuggestion_enabled 0; waybill completion fish | source' },
};

beforeAll(() => install('zsh', 'fish'));

test.each(Object.entries(SHELLS))('Tab completes in %s, on a terminal', async (_, { start, setUp }) => {
  const { server, client } = await startShop();
  await client(ODD_NAME);
  const home = temporaryFolder();
  const entered = join(home, 'entered');
  // Completion runs the real program. A line that is entered is only written down, as the shell has split it.
  const program = `[ "$1" = completion ] && exec "${process.execPath}" "${WAYBILL}" "$@"\n(IFS='|'; printf '%s\\n' "$*") >>entered`;
  writeFileSync(join(home, 'waybill'), `#!/bin/sh\n${program}\n`, { mode: 0o755 });
  writeFileSync(join(home, 'orders.jsonl'), '');
  writeFileSync(entered, '');
  // Without this folder, fish starts to read every man page in the background.
  mkdirSync(join(home, '.local/share/fish/generated_completions'), { recursive: true });

  const PATH = `${home}:${process.env.PATH}`;
  const env = { HOME: home, HISTFILE: '/dev/null', PATH, TERM: 'xterm', WAYBILL_SERVER: server.address };
  const terminal = spawn('script', ['--quiet', '--command', start, '/dev/null'], { cwd: home, env });
  const closed = once(terminal, 'close');
  onTestFinished(async () => void (terminal.kill(), await closed));
  let screen = '';
  terminal.stdout.on('data', (text) => (screen += text));
  async function enter(keys: string) {
    const before = readFileSync(entered, 'utf8');
    screen = '';
    terminal.stdin.write(`${keys}\r`);
    await expect.poll(() => readFileSync(entered, 'utf8').slice(before.length) || screen).toMatch(/^[\w-]+\|.*\n$/);
    // Each of these shells turns on bracketed paste when it is back at its prompt. A Tab before that would be plain text.
    await expect.poll(() => screen.slice(screen.lastIndexOf('\x1b[?2004l'))).toContain('\x1b[?2004h');
    return readFileSync(entered, 'utf8').slice(before.length, -1).split('|');
  }

  await enter(`${setUp}; waybill set up`);
  expect(await enter('waybill publi\tShop::Or\tord\t--group=ti\t')).toEqual([
    'publish',
    'Shop::Order',
    'orders.jsonl',
    '--group=tills',
  ]);
  expect(await enter('waybill queue browse ze\t--fol\t')).toEqual(['queue', 'browse', ODD_NAME, '--follow']);
  expect(existsSync(join(home, 'x'))).toBe(false);
});
