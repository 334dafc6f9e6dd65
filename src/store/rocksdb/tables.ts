import type RocksDB from 'rocksdb-native';
import type { KeyRange } from '../store.js';

/** One of RocksDB's table files. */
export interface TableFile {
  readonly level: number;
  readonly bytes: number;
  readonly firstKey: Buffer;
}

/** RocksDB lists its tables only as text: a heading for each level, then `number:size[sequences]['first key' …`. */
const LINE = /^--- level (\d+) |^ \d+:(\d+)\[[^\]]*\]\['([0-9A-F]*)'/gm;

/** The tables, by level, and below level 0 in the order of their keys. */
export async function listTables(db: RocksDB): Promise<TableFile[]> {
  const tables: TableFile[] = [];
  let level = 0;
  for (const [, heading, size, key] of ((await db.getProperty('rocksdb.sstables')) ?? '').matchAll(LINE)) {
    if (heading) level = Number(heading);
    else tables.push({ level, bytes: Number(size), firstKey: Buffer.from(key, 'hex') });
  }
  return tables;
}

/** Cuts a range between tables of the last level, into parts that each hold about `partBytes` of them. */
export function splitRange({ start, end }: KeyRange, tables: readonly TableFile[], partBytes: number): KeyRange[] {
  const lastLevel = tables.at(-1)?.level;
  const parts: KeyRange[] = [];
  let [from, bytes] = [start, 0];
  for (const { level, firstKey, bytes: size } of tables) {
    if (level === 0 || level !== lastLevel || firstKey.compare(from) < 0 || firstKey.compare(end) >= 0) continue;
    if (bytes >= partBytes) {
      parts.push({ start: from, end: firstKey });
      [from, bytes] = [firstKey, 0];
    }
    bytes += size;
  }
  return [...parts, { start: from, end }];
}

type Figure =
  | 'live-sst-files-size'
  | 'cur-size-all-mem-tables'
  | 'background-errors'
  | 'num-snapshots'
  | 'num-immutable-mem-table'
  | 'num-running-flushes'
  | 'num-running-compactions'
  | 'compaction-pending';

/** Adds up some of the figures that RocksDB keeps about itself. */
export async function sumOf(db: RocksDB, ...figures: Figure[]): Promise<number> {
  const values = await Promise.all(figures.map((name) => db.getProperty(`rocksdb.${name}`)));
  return values.reduce((sum, value) => sum + Number(value), 0);
}

/** The size of the tables once the write buffers are flushed. */
export function tableBytesOf(db: RocksDB): Promise<number> {
  return sumOf(db, 'live-sst-files-size', 'cur-size-all-mem-tables');
}
