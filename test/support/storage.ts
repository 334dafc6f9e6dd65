import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import type { Log } from '../../src/log.js';
import { openRocksStorage } from '../../src/store/rocksdb/storage.js';
import type { Storage } from '../../src/store/store.js';

const ignore = () => {};
const silentLog: Log = { info: ignore, warning: ignore, alert: ignore };

/** Where one test keeps its data. It is removed when the test ends. */
export function temporaryLocation(): string {
  const folder = mkdtempSync(join(tmpdir(), 'waybill-store-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Empty storage, or what is at `location`. It is closed, with its stores, when the test ends. */
export async function temporaryStorage({ location = temporaryLocation(), log = silentLog } = {}): Promise<Storage> {
  const storage = await openRocksStorage(location, log);
  onTestFinished(() => storage.close());
  return storage;
}
