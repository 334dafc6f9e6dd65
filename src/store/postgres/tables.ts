import { WaybillError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { BASE_FORMAT, checkFormat } from '../format.js';
import type { Statement } from './connection.js';
import type { Pool } from './pool.js';
import type { DatabaseUrl } from './url.js';

// Names of schemas and stores are checked before they get here, and hold no quotation marks.

export const tableOf = (store: string): string => `"store_${store}"`;

/** Makes the tables that all stores share, unless they are there, and refuses data of a newer format. */
export async function prepareSchema(pool: Pool, { schema, location }: DatabaseUrl): Promise<void> {
  await pool.attempt({
    text: `DO $$ BEGIN
      IF to_regclass('stores') IS NOT NULL THEN RETURN; END IF;
      PERFORM pg_advisory_xact_lock(hashtext('waybill ${schema}'));
      IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = '${schema}') THEN CREATE SCHEMA "${schema}"; END IF;
      CREATE TABLE IF NOT EXISTS lease (epoch bigint PRIMARY KEY, address text NOT NULL, expires timestamptz NOT NULL);
      INSERT INTO lease SELECT 0, '', '-infinity' WHERE NOT EXISTS (SELECT FROM lease);
      CREATE TABLE IF NOT EXISTS stores (
        name text PRIMARY KEY, format integer NOT NULL, epoch bigint NOT NULL, commits bigint NOT NULL
      ) WITH (fillfactor = 10);
    END $$`,
  });
  const [{ format }] = await pool.attempt<{ format: number | null }>({
    text: 'SELECT max(format) AS format FROM stores',
  });
  checkFormat(location, format ?? BASE_FORMAT);
}

export function createStore(name: string, epoch: number): Statement {
  return whileHolding(
    epoch,
    `INSERT INTO stores VALUES ('${name}', ${BASE_FORMAT}, ${epoch}, 0) ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN RETURN; END IF;
    -- Room in each page lets a record be rewritten without touching the index.
    CREATE TABLE ${tableOf(name)} (key bytea PRIMARY KEY, value bytea NOT NULL) WITH (fillfactor = 70);
    -- Most values are deleted within moments, so the default compression would cost more than it saves.
    ALTER TABLE ${tableOf(name)} ALTER value SET STORAGE EXTERNAL;`,
  );
}

/** Fails for good if the table is not free. Trying again would hold up a stop or a takeover for as long as a dump runs. */
export function dropStore(name: string, epoch: number): Statement {
  return whileHolding(
    epoch,
    `DELETE FROM stores WHERE name = '${name}';
    BEGIN
      DROP TABLE IF EXISTS ${tableOf(name)};
    EXCEPTION WHEN lock_not_available THEN RAISE 'another session, such as pg_dump, is using the store ${name}';
    END;`,
  );
}

/** The epoch is the lease's key, so this lock holds off a takeover but not a renewal. */
function whileHolding(epoch: number, statements: string): Statement {
  return {
    text: `DO $$ BEGIN
      PERFORM FROM lease WHERE epoch = ${epoch} FOR KEY SHARE;
      IF NOT FOUND THEN RAISE 'another server has taken over'; END IF;
      ${statements}
    END $$`,
  };
}

/** Warns of each setting under which the database may lose a commit that it has confirmed. */
export async function warnOfSettings(pool: Pool, { location }: DatabaseUrl, log: Log): Promise<void> {
  const [{ fsync, commit, standbys }] = await pool.query<Record<string, string>>({
    text: `SELECT current_setting('fsync') AS fsync, current_setting('synchronous_commit') AS commit,
      current_setting('synchronous_standby_names') AS standbys`,
  });
  const warn = (setting: string, loss: string, cure: string): void =>
    log.warning('DATABASE_UNSAFE', `${location} has ${setting}, so ${loss} can lose confirmed events. ${cure}.`);
  if (fsync === 'off') warn('fsync off', 'a power cut', 'Turn it on');
  if (commit === 'off') warn('synchronous_commit off', 'a crash', 'Turn it on');
  if (standbys === '') warn('no synchronous standby', 'the loss of its machine', 'Set synchronous_standby_names');
  else if (commit === 'local' || commit === 'remote_write')
    warn(`synchronous_commit ${commit}`, 'a failover', 'Set it to on');
}

export function missingStoreError(name: string, location: string): WaybillError {
  return new WaybillError('STORE_DAMAGED', `The store ${name} is missing from ${location}. Restore a backup.`);
}
