import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readdir, rm, rmdir } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { BrokerRecordSchema } from '../../../gen/ts/waybill/storage/v1/server_pb.js';
import { LogEntrySchema, LogTopic } from '../../../gen/ts/waybill/v1/log_pb.js';
import type { Clock } from '../../base/clock.js';
import { messageOf, quote, WaybillError } from '../../base/errors.js';
import type { FeatureSet } from '../../base/feature-set.js';
import type { Log } from '../../base/log.js';
import { crashPoint } from '../../store/crash-points.js';
import { openStorage } from '../../store/engines.js';
import { range } from '../../store/keys.js';
import { isPostgresUrl } from '../../store/postgres/url.js';
import { CONFIG_FOLDER } from '../../store/store-name.js';
import type { Storage, Store } from '../../store/store.js';
import { LogEntries } from '../log/entries.js';
import { SERVER_STORE, UNFINISHED_STORE } from '../server-store.js';
import { ServerState } from '../state.js';

const LOCK_FILE = 'waybill.lock';
/** What a folder without data may hold: a configuration folder that was put back first, and what a new disk brings. */
const NOT_DATA = [CONFIG_FOLDER, 'lost+found', LOCK_FILE];

/** What a command that works on a stopped server's data brings along. */
export interface OfflineJob {
  readonly clock: Clock;
  readonly log: Log;
  readonly signal: AbortSignal;
  /** Unset: those of this release. */
  readonly features?: FeatureSet;
}

/**
 * Has `fill` write a server's stores to an empty folder or database, and readies them for their first start. A failure
 * takes back all that was written, and what a kill leaves is marked so that no server opens it.
 *
 * @param entry Tells the server's log where its data came from.
 */
export async function fillNewStorage(
  location: string,
  { clock, log }: OfflineJob,
  entry: { readonly code: string; readonly text: string },
  fill: (storage: Storage) => Promise<void>,
): Promise<string> {
  const tidy = isPostgresUrl(location) ? undefined : await checkFolder(resolve(location));
  const storage = await openStorage(location, log);
  let ours = false;
  try {
    const [found] = await storage.list();
    if (found !== undefined) throw notEmpty(storage.location, found);
    ours = true;
    await withStore(storage, UNFINISHED_STORE, () => Promise.resolve());
    await fill(storage);
    const createTime = timestampFromMs(clock.now());
    await withStore(storage, SERVER_STORE, async (store) => {
      await renew(store);
      const entries = await LogEntries.open(store);
      entries.append(create(LogEntrySchema, { ...entry, topic: LogTopic.WARNING, createTime }));
      await entries.flush();
    });
    crashPoint('storage-filled');
    await storage.destroy(UNFINISHED_STORE);
  } catch (error) {
    // If this fails too, the mark stays, and the first error is the one to tell.
    if (ours) await takeBack(storage, tidy).catch(() => undefined);
    throw error;
  } finally {
    await storage.close();
  }
  return storage.location;
}

/** Opens a store, which is made if it is missing, for the length of an action. */
export async function withStore<T>(storage: Storage, name: string, action: (store: Store) => Promise<T>): Promise<T> {
  const store = await storage.open(name, { create: true });
  return action(store).finally(() => store.close());
}

/** The copy will give out receipt numbers that the original has used, so peers must not take it for the same sender. */
async function renew(store: Store): Promise<void> {
  const writes = [];
  for await (const { key, value } of store.scan(range('broker'))) {
    const record = { ...fromBinary(BrokerRecordSchema, value), incarnation: randomBytes(6).toString('hex') };
    writes.push({ kind: 'put' as const, key, value: toBinary(BrokerRecordSchema, record) });
  }
  await (await ServerState.open(store)).update((record) => (record.running = false), writes);
}

async function takeBack(storage: Storage, tidy: (() => Promise<void>) | undefined): Promise<void> {
  for (const name of await storage.list()) if (name !== UNFINISHED_STORE) await storage.destroy(name);
  await storage.destroy(UNFINISHED_STORE);
  await tidy?.();
}

/** Refuses a folder that has something in it. The result removes what opening it as storage adds. */
async function checkFolder(folder: string): Promise<() => Promise<void>> {
  const names = await readdir(folder).catch((error: NodeJS.ErrnoException): string[] => {
    if (error.code === 'ENOENT') return [];
    throw new WaybillError('INVALID_ARGUMENT', `Cannot use ${folder} as a data folder: ${messageOf(error)}.`);
  });
  const found = names.find((name) => !NOT_DATA.includes(name));
  if (found !== undefined) throw notEmpty(folder, found);
  const missing: string[] = [];
  for (let path = folder; !existsSync(path); path = dirname(path)) missing.push(path);
  return async () => {
    if (!names.includes(LOCK_FILE)) await rm(join(folder, LOCK_FILE));
    for (const path of missing) await rmdir(path);
  };
}

function notEmpty(location: string, found: string): WaybillError {
  const message = `${location} is not empty: it has ${quote(found)}. Nothing was changed. Choose a new place.`;
  return new WaybillError('STORE_IN_USE', message);
}
