import type { Log } from '../base/log.js';
import { isPostgresUrl } from './postgres/url.js';
import type { Candidacy, Storage } from './store.js';

/**
 * Opens a data folder or a `postgres://` URL, and loads only that engine. If another server has it, a
 * candidate waits for a database's lease; all else is STORE_IN_USE.
 */
export async function openStorage(location: string, log: Log, candidacy?: Candidacy): Promise<Storage> {
  if (isPostgresUrl(location))
    return (await import('./postgres/storage.js')).openPostgresStorage(location, log, candidacy);
  return (await import('./rocksdb/storage.js')).openRocksStorage(location, log);
}
