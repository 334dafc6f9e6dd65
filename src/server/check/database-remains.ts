import { hasReason, messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { checkSchemaExists, openPostgresStorage } from '../../store/postgres/storage.js';
import { pageFrom } from '../../store/scan.js';
import type { Store } from '../../store/store.js';
import { describeKey } from './records.js';
import { type PageReader, type Remains, scanAroundDamage, type StoreRemains } from './remains.js';

export async function openDatabaseRemains(url: string, log: Log): Promise<Remains> {
  await checkSchemaExists(url);
  const storage = await openPostgresStorage(url, log);
  try {
    return {
      location: storage.location,
      stores: await storage.list(),
      open: async (name, onFault) => remainsOf(await storage.open(name, { create: false }), onFault),
      close: () => storage.close(),
    };
  } catch (error) {
    await storage.close();
    throw error;
  }
}

function remainsOf(store: Store, onFault: (text: string) => void): StoreRemains {
  const tryRead: PageReader = (part, limit) => pageFrom(store.scan(part, { limit }), limit).catch(faultOf);
  return {
    get: (key) =>
      store
        .get(key)
        .catch(
          (error: unknown) => void onFault(`The record of ${describeKey(key)} cannot be read: ${faultOf(error)}.`),
        ),
    scan: (range) => scanAroundDamage(tryRead, range, onFault),
    close: () => store.close(),
  };
}

/** The database's own words for damage. Any other error is thrown on. */
function faultOf(error: unknown): string {
  if (!hasReason(error, 'STORE_DAMAGED')) throw error;
  return messageOf(error.cause ?? error);
}
