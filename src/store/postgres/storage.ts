import { setTimeout as sleep } from 'node:timers/promises';
import { hasReason, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import type { Log } from '../../base/log.js';
import { closedError } from '../group-commit.js';
import { OpenStores } from '../open-stores.js';
import { checkStoreName } from '../store-name.js';
import type { Candidacy, Storage } from '../store.js';
import { Lease, sessionLabel } from './lease.js';
import { Pool } from './pool.js';
import { PostgresStore } from './store.js';
import { createStore, dropStore, missingStoreError, prepareSchema, warnOfSettings } from './tables.js';
import { type DatabaseUrl, parseDatabaseUrl } from './url.js';

const STANDBY_POLL_MS = 200;

/**
 * Opens a database schema, which is made if it is missing, as its one active user. If another holds the lease, a
 * candidate waits for it, and anyone else gets STORE_IN_USE.
 */
export async function openPostgresStorage(text: string, log: Log, candidacy?: Candidacy): Promise<Required<Storage>> {
  const url = parseDatabaseUrl(text);
  const { lease, pool } = await takeOver(url, log, candidacy ?? { address: '', onWait: (why) => refuse(url, why) });
  const stores = new OpenStores(url.location);
  const list = async (): Promise<string[]> =>
    (await pool.query<{ name: string }>({ text: 'SELECT name FROM stores' })).map(({ name }) => name).sort();
  let closing: Promise<void> | undefined;
  return {
    location: url.location,
    lease: lease.signal,
    list,
    open: (name, { create }) =>
      stores.add(name, async () => {
        if (create) await pool.query(createStore(name, lease.epoch));
        else if (!(await list()).includes(name)) throw missingStoreError(name, url.location);
        return PostgresStore.open(pool, lease, name);
      }),
    async destroy(name) {
      checkStoreName(name);
      await stores.remove(name);
      await pool.query(dropStore(name, lease.epoch));
    },
    close: () => (closing ??= stores.closeAll().finally(() => lease.release())),
  };
}

/** For a command that only reads: opening a schema would make it. */
export async function checkSchemaExists(text: string): Promise<void> {
  const url = parseDatabaseUrl(text);
  const pool = new Pool(url, `waybill ${url.schema} check`, 1);
  try {
    const [{ found }] = await pool.attempt<{ found: boolean }>({
      text: `SELECT to_regclass('stores') IS NOT NULL AS found`,
    });
    if (!found) throw new WaybillError('FILE_NOT_FOUND', `${url.location} has no Waybill data.`);
  } finally {
    pool.end(closedError());
  }
}

async function takeOver(url: DatabaseUrl, log: Log, candidacy: Candidacy): Promise<{ lease: Lease; pool: Pool }> {
  for (;;) {
    const lease = await awaitLease(url, candidacy);
    const pool = new Pool(url, sessionLabel(url.schema, lease.epoch), LIMITS.databaseConnections);
    lease.signal.addEventListener('abort', () => pool.end(lease.signal.reason as WaybillError));
    try {
      await lease.fence(pool);
      await warnOfSettings(pool, url, log);
      return { lease, pool };
    } catch (error) {
      const lostAgain = lease.signal.aborted;
      await lease.release();
      if (!lostAgain) throw error;
    }
  }
}

async function awaitLease(url: DatabaseUrl, { address, onWait }: Candidacy): Promise<Lease> {
  const pool = new Pool(url, `waybill ${url.schema} lease`, 1);
  try {
    for (;;) {
      try {
        await prepareSchema(pool, url);
        return await Lease.take(pool, url, address);
      } catch (error) {
        if (!hasReason(error, 'STANDBY', 'UNREACHABLE', 'STORAGE_FULL')) throw error;
        onWait(error);
      }
      await sleep(STANDBY_POLL_MS);
    }
  } catch (error) {
    pool.end(closedError());
    throw error;
  }
}

function refuse({ location }: DatabaseUrl, why: WaybillError): never {
  if (why.reason !== 'STANDBY') throw why;
  throw new WaybillError(
    'STORE_IN_USE',
    `A server is active on ${location}. Stop it and its standbys first.`,
    why.metadata,
  );
}
