import { expect, onTestFinished, test } from 'vitest';
import { MiB } from '../../../src/base/limits.js';
import { key } from '../../../src/store/keys.js';
import { openRocksStorage } from '../../../src/store/rocksdb/storage.js';
import { temporaryFolder } from '../../support/folder.js';

test('a small store at rest gives back the disk that was set aside for it, and loses nothing by that', async () => {
  const folder = temporaryFolder();
  const log = { info() {}, warning() {}, alert() {} };
  let storage = await openRocksStorage(folder, log);
  onTestFinished(() => storage.close());
  let store = await storage.open('idle', { create: true });
  await store.write([{ kind: 'put', key: key('chunk', 1), value: Buffer.from('before') }]);
  await expect.poll(async () => (await store.usage()).allocatedBytes, { interval: 1 }).toBeLessThan(MiB);

  await store.write([{ kind: 'put', key: key('chunk', 2), value: Buffer.alloc(2 * MiB) }]);
  expect((await store.usage()).allocatedBytes).toBeGreaterThan(2 * MiB);
  await storage.close();
  storage = await openRocksStorage(folder, log);
  store = await storage.open('idle', { create: false });
  expect([String(await store.get(key('chunk', 1))), (await store.get(key('chunk', 2)))?.length]).toEqual([
    'before',
    2 * MiB,
  ]);
});
