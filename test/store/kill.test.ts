import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { expireLease, temporaryLocation, temporaryStorage } from '../support/storage.js';
import { entries, upTo } from './records.js';

const SIZE = 50_000;

/** Runs writer.js until it dies at a crash point or has confirmed `killAfter` commits. Returns the last it confirmed. */
async function writeUntilKilled(location: string, { crashAt = '', killAfter = Infinity }) {
  const writer = spawn(process.execPath, ['test/store/writer.js', location, '100000', `${SIZE}`, '15'], {
    env: { ...process.env, WAYBILL_CRASH_AT: crashAt },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(writer, 'exit');
  let confirmed = 0;
  for await (const line of createInterface(writer.stdout)) {
    confirmed = Number(line);
    if (--killAfter === 0) writer.kill('SIGKILL');
  }
  expect(await exited).toEqual([null, 'SIGKILL']);
  await expireLease(location);
  return confirmed;
}

/** The number of the last commit, once it is checked that the store is exactly as that commit left it. */
async function lastWholeCommit(location: string) {
  const storage = await temporaryStorage({ location });
  const found = await entries(await storage.open('a', { create: true }));
  await storage.close();
  const last = found.at(-1)?.[0] ?? 0;
  const expected = upTo(last + 1)
    .slice(1)
    .slice(-10);
  expect(found.map(([n]) => n)).toEqual(expected);
  expect(found.filter(([n, value]) => value !== Buffer.alloc(SIZE, `${n},`).toString())).toEqual([]);
  return last;
}

const POINTS = [
  'before-commit',
  'after-commit',
  ...(process.env.WAYBILL_TEST_STORE ? [] : ['before-sync', 'before-mark']),
];

test.each(POINTS)('a kill at %s leaves the commit whole or absent, and all before it', async (point) => {
  const location = temporaryLocation();
  const confirmed = await writeUntilKilled(location, { crashAt: `${point}:20` });
  expect(confirmed).toBeGreaterThan(15);
  expect(await lastWholeCommit(location)).toBe(point === 'before-commit' ? confirmed : confirmed + 1);
});

test('kills at random moments, amid flushes and compactions, lose no confirmed commit', async () => {
  const location = temporaryLocation();
  for (const killAfter of fc.sample(fc.integer({ min: 1, max: 60 }), 6)) {
    const confirmed = await writeUntilKilled(location, { killAfter });
    expect([confirmed, confirmed + 1]).toContain(await lastWholeCommit(location));
  }
});
