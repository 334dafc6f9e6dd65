import { hasReason, messageOf } from '../../errors.js';
import type { Log } from '../../log.js';
import { checkSchemaExists, openPostgresStorage } from '../../store/postgres/storage.js';
import { type Page, PAGE_BYTES } from '../../store/scan.js';
import type { KeyRange, Store, StoredRecord } from '../../store/store.js';
import { describeKey } from './records.js';
import { type Remains, scanAroundDamage, type StoreRemains } from './remains.js';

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
  return {
    get: (key) =>
      store
        .get(key)
        .catch(
          (error: unknown) => void onFault(`The record of ${describeKey(key)} cannot be read: ${faultOf(error)}.`),
        ),
    scan: (range) => scanAroundDamage((part, limit) => readPage(store, part, limit).catch(faultOf), range, onFault),
    close: () => store.close(),
  };
}

async function readPage(store: Store, range: KeyRange, limit: number): Promise<Page> {
  const records: StoredRecord[] = [];
  let bytes = 0;
  for await (const record of store.scan(range, { limit })) {
    records.push(record);
    if ((bytes += record.value.length) >= PAGE_BYTES) break;
  }
  return { records, more: records.length === limit || bytes >= PAGE_BYTES };
}

/** The database's own words for damage. Any other error is thrown on. */
function faultOf(error: unknown): string {
  if (!hasReason(error, 'STORE_DAMAGED')) throw error;
  return messageOf(error.cause ?? error);
}
