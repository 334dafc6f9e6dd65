import { createHash } from 'node:crypto';
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { FORMAT_VERSION } from '../../../src/store/format.js';
import { ALL_KEYS } from '../../../src/store/keys.js';
import { encodeHead, HEAD_KEY, openDatabase } from '../../../src/store/rocksdb/database.js';
import { Mark } from '../../../src/store/rocksdb/mark.js';
import { openRocksStorage } from '../../../src/store/rocksdb/storage.js';
import { at, numbers, put, recordingLog, upTo } from '../records.js';

/** A closed store of 100 commits, which are in its log, or in a table if `flushed`. */
async function closedStore({ flushed = false } = {}) {
  const root = mkdtempSync(join(tmpdir(), 'waybill-damage-'));
  const log = recordingLog();
  const storage = await openRocksStorage(root, log);
  onTestFinished(() => storage.close().then(() => rmSync(root, { recursive: true })));
  const store = await storage.open('a', { create: true });
  for (const n of upTo(100)) await store.write([put(n, 'x'.repeat(1000))]);
  if (flushed) await store.reclaim(ALL_KEYS);
  await store.close();
  const folder = join(root, 'a');
  const file = (pattern: RegExp) =>
    join(
      folder,
      readdirSync(folder).findLast((name) => pattern.test(name))!,
    );
  return { root, folder, file, log, storage, open: () => storage.open('a', { create: true }) };
}

const fingerprint = (folder: string) =>
  readdirSync(folder).map((name) => [
    name,
    createHash('sha1')
      .update(readFileSync(join(folder, name)))
      .digest('hex'),
  ]);

function flip(file: string) {
  const bytes = readFileSync(file);
  bytes[bytes.length >> 1] ^= 1;
  writeFileSync(file, bytes);
}
const cut = (file: string) => truncateSync(file, statSync(file).size - 10);

test.each([
  ['a flipped bit in the log', /\.log$/, flip, false],
  ['a cut log', /\.log$/, cut, false],
  ['an emptied log', /\.log$/, truncateSync, false],
  ['a deleted log', /\.log$/, rmSync, false],
  ['a deleted table', /\.sst$/, rmSync, true],
  ['a cut table', /\.sst$/, cut, true],
  ['a flipped bit in the manifest', /^MANIFEST/, flip, true],
  ['a deleted CURRENT', /^CURRENT$/, rmSync, true],
])('%s is reported at start, and nothing is changed', async (_, pattern, damage, flushed) => {
  const { folder, file, open } = await closedStore({ flushed });
  damage(file(pattern));
  const before = fingerprint(folder);
  await expect(open()).rejects.toMatchObject({ reason: 'STORE_DAMAGED', message: expect.stringContaining(folder) });
  expect(fingerprint(folder)).toEqual(before);
});

test('a manifest that is cut anywhere hides no table, even when the log has the newest commit', async () => {
  const { root, folder, file, storage, open } = await closedStore({ flushed: true });
  const store = await open();
  await store.write([put(1000, 'in a second table')]);
  await store.reclaim({ start: Buffer.of(0xf0), end: Buffer.of(0xf1) });
  await store.write([put(1001, 'in the log')]);
  const all = await numbers(store);
  await store.close();
  const manifest = file(/^MANIFEST/);
  for (let size = statSync(manifest).size - 1; size > 0; size -= 37) {
    truncateSync(manifest, size);
    cpSync(folder, join(root, `cut-${size}`), { recursive: true });
    const found = await storage.open(`cut-${size}`, { create: false }).then(numbers, ({ reason }) => reason);
    expect([all, 'STORE_DAMAGED'], `at ${size}`).toContainEqual(found);
  }
});

test('a flipped bit in a table fails the reads that meet it', async () => {
  const { file, open } = await closedStore({ flushed: true });
  flip(file(/\.sst$/));
  const store = await open();
  await expect(Promise.all(upTo(100).map((n) => store.get(at(n))))).rejects.toMatchObject({ reason: 'STORE_DAMAGED' });
  await expect(numbers(store)).rejects.toMatchObject({ reason: 'STORE_DAMAGED' });
  await expect(numbers(store, ALL_KEYS, { reverse: true })).rejects.toMatchObject({ reason: 'STORE_DAMAGED' });
});

test('a torn commit that was never confirmed is dropped', async () => {
  const { folder, file, open } = await closedStore();
  cut(file(/\.log$/));
  const mark = new Mark(folder);
  mark.set(Mark.read(folder)! - 1);
  mark.close();
  expect(await numbers(await open())).toEqual(upTo(99));
});

test.each([
  ['damaged', flip],
  ['deleted', rmSync],
])('a %s mark is warned of and written again', async (_, damage) => {
  const { folder, file, log, open } = await closedStore();
  damage(file(/^MARK$/));
  expect(await numbers(await open())).toEqual(upTo(100));
  expect(log.codes).toEqual(['STORE_MARK_LOST']);
  expect(Mark.read(folder)).toBe(101);
});

test('a store whose making was interrupted is made again', async () => {
  const { root, storage } = await closedStore();
  const folder = join(root, 'b');
  mkdirSync(folder);
  writeFileSync(join(folder, 'MARK'), Buffer.alloc(12));
  await (await openDatabase(folder, { createIfMissing: true })).close();
  expect(await numbers(await storage.open('b', { create: true }))).toEqual([]);
});

test('a newer format is refused untouched', async () => {
  const { folder, open } = await closedStore();
  const db = await openDatabase(folder);
  const batch = db.write();
  batch.tryPut(HEAD_KEY, encodeHead(FORMAT_VERSION + 1, 500));
  await batch.flush();
  batch.destroy();
  await db.close();
  const before = fingerprint(folder);
  await expect(open()).rejects.toMatchObject({ reason: 'STORE_TOO_NEW' });
  expect(fingerprint(folder)).toEqual(before);
});

test('a data folder has one user at a time', async () => {
  const { root, log, storage } = await closedStore();
  await expect(openRocksStorage(root, log)).rejects.toMatchObject({ reason: 'STORE_IN_USE' });
  await storage.close();
  await (await openRocksStorage(root, log)).close();
});
