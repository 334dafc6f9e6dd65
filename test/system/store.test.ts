import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Mark } from '../../src/store/rocksdb/mark.js';
import { numbers, put, recordingLog, upTo } from '../store/records.js';
import { temporaryLocation, temporaryStorage } from '../support/storage.js';
import { smallDisk } from './small-disk.js';
import { checkSyncs, traceInto } from './sync-trace.js';

function traceWriter(strace: string[], ...args: (string | number)[]) {
  const command = [...strace, process.execPath, 'test/store/writer.js', ...args.map(String)];
  return spawnSync('strace', command, { encoding: 'utf8' });
}

test.each([
  ['a full write buffer', 250, 256 * 1024, Infinity],
  ['flushes and compactions', 400, 1000, 20],
])('no commit is confirmed before its sync, while the log is rotated by %s', (_, count, size, reclaimEvery) => {
  const root = realpathSync(temporaryLocation());
  const trace = join(root, 'trace');
  expect(traceWriter(traceInto(trace), root, count, size, reclaimEvery).stderr).toBe('');
  const commits = upTo(count).map((n) => ({ stored: `,${n + 1},${n + 1},`, confirmation: `"${n + 1}\\n"` }));
  const { faults, logs } = checkSyncs(trace, commits);
  expect(faults).toEqual([]);
  expect(logs).toBeGreaterThan(2);
});

test('a failed sync is COMMIT_UNKNOWN, and the store opens again with all that was confirmed', async () => {
  const location = temporaryLocation();
  // strace counts each thread's calls, and no thread makes this many before the first commit.
  const inject = ['-f', '-o', '/dev/null', '-e', 'trace=fdatasync', '-e', 'inject=fdatasync:error=EIO:when=20'];
  const { stdout, stderr } = traceWriter(inject, location, 1000, 10, Infinity);
  expect(stderr).toContain('COMMIT_UNKNOWN');
  const confirmed = stdout.trim().split('\n').length;
  expect(Mark.read(join(location, 'a'))).toBe(confirmed + 1);
  const store = await (await temporaryStorage({ location })).open('a', { create: false });
  expect(await numbers(store)).toContain(confirmed);
});

test('a full disk refuses writes, still serves reads, survives a restart, and recovers without one', async () => {
  const disk = smallDisk(100);
  const log = recordingLog();
  let storage = await temporaryStorage({ location: disk.folder, log });
  let store = await storage.open('a', { create: true });
  const value = randomBytes(200_000);
  let confirmed = 0;

  for (const restart of [false, true]) {
    await store.write([put(confirmed++, value)]);
    disk.fill();
    // The log has space set aside, so some writes still succeed.
    const writeOn = async () => {
      for (; ; confirmed++) await store.write([put(confirmed, value)]);
    };
    await expect(writeOn()).rejects.toMatchObject({ reason: 'STORAGE_FULL' });
    disk.fill();
    if (restart) {
      await storage.close();
      disk.fill();
      storage = await temporaryStorage({ location: disk.folder, log });
      store = await storage.open('a', { create: false });
    }
    await expect(store.write([put(-1, value)])).rejects.toMatchObject({ reason: 'STORAGE_FULL' });
    expect(await numbers(store)).toEqual(upTo(confirmed));
    disk.free();
    await store.write([put(confirmed++)]);
    expect(log.codes.splice(0).slice(-2)).toEqual(['STORAGE_FULL', 'STORE_RECOVERED']);
  }

  await store.close();
  expect(await numbers(await storage.open('a', { create: false }))).toEqual(upTo(confirmed));
});
