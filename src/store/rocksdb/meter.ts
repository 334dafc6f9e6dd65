import { closeSync, fstatSync, ftruncateSync, openSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import type RocksDB from 'rocksdb-native';
import { MiB } from '../../base/limits.js';
import type { Footprint } from './disk-room.js';
import { allocatedIn } from './files.js';
import { sumOf, tableBytesOf } from './tables.js';

/** Of a store at rest, which is asked about once a second: when it is trimmed, and how often it is measured all the same. */
const TRIM_AT_READING = 5;
const READINGS_PER_MEASURE = 60;
/** A store with more than this keeps the disk that RocksDB has set aside for it. */
const SMALL_STORE_BYTES = MiB;

const JOBS = [
  'num-immutable-mem-table',
  'num-running-flushes',
  'compaction-pending',
  'num-running-compactions',
] as const;

export interface Reading {
  readonly allocatedBytes: number;
  /** Unset while the database is closed. */
  readonly footprint?: Footprint;
}

export interface Metered {
  readonly folder: string;
  /** Undefined while it is closed. */
  database(): RocksDB | undefined;
  /** Runs an action on the database while no commit and no manual compaction does, or not at all. */
  undisturbed(action: (db: RocksDB) => Promise<void>): Promise<void>;
}

/** Measures a store's files. One at rest costs next to nothing: it is not measured again, and sets no disk aside. */
export class Meter {
  private atRest: Reading | undefined;
  private readings = 0;
  private changes = 0;
  /** A job may end during a measurement, so a store is at rest only once two agree. */
  private lastAllocatedBytes = -1;
  private readonly trimmed = new Set<string>();

  constructor(private readonly store: Metered) {}

  /** The files may have changed. */
  disturb(): void {
    this.atRest = undefined;
    this.readings = 0;
    this.changes++;
  }

  async read(): Promise<Reading> {
    const { atRest } = this;
    if (atRest && ++this.readings === TRIM_AT_READING) {
      // Nothing depends on it, and the store may be closing.
      if (atRest.footprint!.tableBytes < SMALL_STORE_BYTES)
        await this.store.undisturbed((open) => this.trim(open)).catch(() => {});
    } else if (atRest && this.readings % READINGS_PER_MEASURE !== 0) return atRest;

    return this.measure();
  }

  private async measure(): Promise<Reading> {
    const { changes } = this;
    const { all, tables } = await allocatedIn(this.store.folder);
    const db = this.store.database();
    if (!db) return { allocatedBytes: all };
    const [tableBytes, live, jobs] = await Promise.all([
      tableBytesOf(db),
      sumOf(db, 'live-sst-files-size'),
      sumOf(db, ...JOBS),
    ]);
    const reading = { allocatedBytes: all, footprint: { tableBytes, outputBytes: Math.max(tables - live, 0) } };
    const agrees = reading.allocatedBytes === this.lastAllocatedBytes;
    this.lastAllocatedBytes = all;
    this.atRest = jobs === 0 && agrees && changes === this.changes ? reading : undefined;
    return reading;
  }

  /**
   * RocksDB sets aside 18 MiB beyond the end of its log and 4 MiB beyond that of its manifest, and the binding has no option
   * against that. Truncating a file to its own length gives the space back. Nothing may append to it meanwhile.
   */
  private async trim(db: RocksDB): Promise<void> {
    const { folder } = this.store;
    const names = (await readdir(folder)).filter(
      (name) => /^(MANIFEST-\d+|\d+\.log)$/.test(name) && !this.trimmed.has(name),
    );
    if (!(await isResting(db))) return;
    for (const name of names) {
      const fd = openSync(join(folder, name), 'r+');
      try {
        const { size, blocks } = fstatSync(fd);
        if (blocks * 512 < size + MiB) continue;
        ftruncateSync(fd, size);
        this.trimmed.add(name);
      } finally {
        closeSync(fd);
      }
    }
  }
}

/** One job can start another as it ends, so the figures are read one by one, in that order. */
async function isResting(db: RocksDB): Promise<boolean> {
  for (const figure of [...JOBS, 'compaction-pending'] as const) {
    if ((await sumOf(db, figure)) > 0) return false;
  }
  return true;
}
