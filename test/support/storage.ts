import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import type { Log } from '../../src/base/log.js';
import { openStorage } from '../../src/store/engines.js';
import type { Storage } from '../../src/store/store.js';

const ignore = () => {};
const silentLog: Log = { info: ignore, warning: ignore, alert: ignore };

/**
 * Where one test keeps its data: a folder, or a schema in the database that WAYBILL_TEST_STORE names. It is removed
 * when the test ends.
 */
export function temporaryLocation(): string {
  const database = process.env.WAYBILL_TEST_STORE;
  if (!database) {
    const folder = mkdtempSync(join(tmpdir(), 'waybill-store-'));
    onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
    return folder;
  }
  const url = new URL(database);
  const schema = `test_${randomBytes(8).toString('hex')}`;
  url.searchParams.set('schema', schema);
  onTestFinished(async () => {
    const { sql } = await import('../../bench/systems/postgres.js');
    await sql(database, `DROP SCHEMA IF EXISTS ${schema} CASCADE`);
  });
  return url.href;
}

/** Saves the wait for the lease of a server that was killed. A folder's lock needs no such help. */
export async function expireLease(location: string) {
  if (!process.env.WAYBILL_TEST_STORE) return;
  const { sql } = await import('../../bench/systems/postgres.js');
  await sql(location, `UPDATE lease SET expires = '-infinity'`);
}

/** Empty storage, or what is at `location`. It is closed, with its stores, when the test ends. */
export async function temporaryStorage({ location = temporaryLocation(), log = silentLog } = {}): Promise<Storage> {
  const storage = await openStorage(location, log);
  onTestFinished(() => storage.close());
  return storage;
}
