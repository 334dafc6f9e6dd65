import { realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { hasReason } from '../../src/base/errors.js';
import { defineNumbered, numberReader, publishNumbers, span } from '../support/numbered-events.js';
import { type SpawnedServer, spawnServer } from '../support/process.js';
import { temporaryLocation } from '../support/storage.js';
import { smallDisk } from './small-disk.js';
import { checkSyncs, type Commit, traceInto } from './sync-trace.js';

const TEXT = 'x'.repeat(250_000);

test('the server confirms no publish before its sync, across rotations of the log', async () => {
  const trace = join(realpathSync(temporaryLocation()), 'trace');
  const server = await spawnServer({ under: ['strace', ...traceInto(trace)] });
  await defineNumbered(server, 'reader');
  const commits: Commit[] = [];
  for (const n of span(1, 160)) {
    // Twice, since the log's own headers may fall inside one.
    const { firstEventId } = await publishNumbers(server, n, n, `(${n})(${n})${TEXT}`);
    commits.push({ stored: `(${n})`, confirmation: `${firstEventId}"` });
  }
  await server.kill('SIGTERM');
  const { faults, logs } = checkSyncs(trace, commits);
  expect(faults).toEqual([]);
  expect(logs).toBeGreaterThan(2);
});

/** Returns the number of the last event that was confirmed. */
async function publishUntilFull(server: SpawnedServer, confirmed = 0) {
  for (; ; confirmed++) {
    try {
      await publishNumbers(server, confirmed + 1, confirmed + 1, TEXT);
    } catch (error) {
      if (hasReason(error, 'STORAGE_FULL')) return confirmed;
      throw error;
    }
  }
}

test('the disk reserve refuses publishes and leaves room to drain, after which they resume', async () => {
  const server = await spawnServer({ location: smallDisk(300).folder, args: ['--disk-reserve', '150MiB'] });
  await defineNumbered(server, 'reader');
  const confirmed = await publishUntilFull(server);
  expect(confirmed).toBeGreaterThan(100);
  const reader = numberReader(server, 'reader');
  expect(await reader.drain()).toEqual(span(1, confirmed));
  await expect.poll(() => publishNumbers(server, confirmed + 1, confirmed + 1, TEXT)).toBeDefined();
  expect(await reader.drain()).toEqual([confirmed + 1]);
});

test.each([
  ['without a restart', false],
  ['after a kill and a restart while it is still full', true],
])('a disk that something else fills loses nothing, and the server recovers %s', async (_, restart) => {
  const disk = smallDisk(150);
  const server = await spawnServer({ location: disk.folder });
  await defineNumbered(server, 'reader');
  await publishNumbers(server, 1, 20, TEXT);
  disk.fill();
  const confirmed = await publishUntilFull(server, 20);
  if (restart) {
    await server.kill();
    disk.fill();
    await server.restart();
  }
  await expect(publishNumbers(server, confirmed + 1, confirmed + 1, TEXT)).rejects.toMatchObject({
    reason: 'STORAGE_FULL',
  });

  disk.free();
  await expect.poll(() => publishNumbers(server, confirmed + 1)).toBeDefined();
  await server.restart();
  expect(await numberReader(server, 'reader').drain()).toEqual(span(1, confirmed + 1));
});

test('a backlog is drained from a disk that something else has filled, and nobody frees any of it', async () => {
  const disk = smallDisk(900);
  const server = await spawnServer({ location: disk.folder, args: ['--disk-reserve', '70MiB'] });
  await defineNumbered(server, 'reader');
  for (let n = 1; n <= 400; n += 20) await publishNumbers(server, n, n + 19, TEXT);
  const ballast = join(disk.folder, 'waybill.ballast');
  await expect.poll(() => statSync(ballast, { throwIfNoEntry: false })?.size).toBe(64 * 2 ** 20);
  // A kill, so that the start has a log to flush and no room that RocksDB had set aside.
  await server.kill();
  disk.fill();
  await server.restart();
  expect(await numberReader(server, 'reader').drain()).toEqual(span(1, 400));
  await expect.poll(() => publishNumbers(server, 401), { timeout: 30_000 }).toBeDefined();
});
