import type { Log } from '../log.js';
import { isPostgresUrl } from './postgres/url.js';
import type { Storage } from './store.js';

/** Opens a data folder or a `postgres://` URL, and loads only that engine. STORE_IN_USE if a server has it. */
export async function openStorage(location: string, log: Log): Promise<Storage> {
  if (isPostgresUrl(location)) return (await import('./postgres/storage.js')).openPostgresStorage(location, log);
  return (await import('./rocksdb/storage.js')).openRocksStorage(location, log);
}
