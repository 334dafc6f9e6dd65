import type RocksDB from 'rocksdb-native';
import { MiB } from '../../base/limits.js';
import { ALL_KEYS } from '../keys.js';
import { scanByPages } from '../scan.js';
import type { KeyRange } from '../store.js';
import { readPage } from './database.js';
import { compactionBytes } from './disk-room.js';
import { diskUnder } from './files.js';
import { listTables, splitRange, sumOf, tableBytesOf } from './tables.js';

// A compaction must never run out of disk. Commits would fail meanwhile, and RocksDB would then cancel later compactions
// with an error that has no message, on which the binding crashes the process.

/** What a compaction leaves free for the commits that go on beside it. */
const FLOOR_BYTES = 16 * MiB;
/** RocksDB sets this much aside for each table that it writes, or all that is free, and then gives back the rest. */
const PREALLOCATED_BYTES = 72 * MiB;
/** How much is compacted between two looks at the disk. */
const PART_BYTES = 512 * MiB;
/** What a table spends on a record besides its key and value, generously. */
const RECORD_OVERHEAD_BYTES = 32;

/** A manual compaction occupies one of the few threads that commits need, so a process runs one at a time. */
let lastCompaction: Promise<unknown> = Promise.resolve();

export interface Compactable {
  readonly folder: string;
  /** Flushes the write buffer between two commits. Returns the database, unless it cannot be written to. */
  flush(): Promise<RocksDB | undefined>;
  /** Runs an action while no commit does. */
  betweenCommits(action: () => Promise<void>): Promise<void>;
  /** Whether the store is still open, and has not reopened its database. */
  uses(db: RocksDB): boolean;
}

/** Compacts a range part by part, as far as the disk has room for it. */
export function compact(store: Compactable, range: KeyRange): Promise<void> {
  const compaction = lastCompaction.then(() => compactParts(store, range));
  lastCompaction = compaction.catch(() => {});
  return compaction;
}

async function compactParts(store: Compactable, range: KeyRange): Promise<void> {
  const db = await store.flush();
  if (!db) return;
  try {
    for (const part of splitRange(range, await listTables(db), PART_BYTES)) {
      const fits = compactionBytes(await tableBytesOf(db)) <= (await roomUnder(store.folder));
      if (!fits) return await compactIfMostlyDead(store, db);
      await run(store, db, part, false);
    }
  } catch (error) {
    if (store.uses(db)) throw error;
  }
}

/**
 * For a disk that lacks room for the worst case, because something else has filled it. A compaction of all keys takes every
 * deletion along, so it writes only what is live, however much it reads. That is counted first.
 */
async function compactIfMostlyDead(store: Compactable, db: RocksDB): Promise<void> {
  // A snapshot keeps dead records alive, and a compaction of RocksDB's own may be about to take the room.
  const isBusy = async (): Promise<boolean> =>
    (await sumOf(db, 'num-snapshots', 'num-running-compactions', 'compaction-pending')) > 0;
  const tables = await listTables(db);
  // Deletions end in the last level, so with no table above it there is nothing to free.
  const allCompacted = tables.every(({ level }) => level > 0 && level === tables[0].level);
  if (allCompacted || (await isBusy())) return;
  const liveBytes = await countLiveBytes(db, await roomUnder(store.folder));
  const spareBytes = (await roomUnder(store.folder)) - liveBytes;
  if (spareBytes < 0 || (await isBusy())) return;
  const compactAll = (): Promise<void> => run(store, db, ALL_KEYS, true);
  // With so little to spare the disk is full for a moment, so commits wait instead of failing.
  await (spareBytes < PREALLOCATED_BYTES ? store.betweenCommits(compactAll) : compactAll());
}

/** Infinity as soon as there are more than `limit`. */
async function countLiveBytes(db: RocksDB, limit: number): Promise<number> {
  let bytes = await sumOf(db, 'cur-size-all-mem-tables');
  for await (const { key, value } of scanByPages((...page) => readPage(db, ...page), ALL_KEYS)) {
    if ((bytes += key.length + value.length + RECORD_OVERHEAD_BYTES) > limit) return Infinity;
  }
  return bytes;
}

/** @param exclusive Whether RocksDB's own compactions wait meanwhile. */
async function run(store: Compactable, db: RocksDB, { start, end }: KeyRange, exclusive: boolean): Promise<void> {
  const healthy = (await sumOf(db, 'background-errors')) === 0;
  if (healthy && store.uses(db)) await db._state.compactRange(db, start, end, { exclusive });
}

async function roomUnder(folder: string): Promise<number> {
  return (await diskUnder(folder)).diskFreeBytes - FLOOR_BYTES;
}
