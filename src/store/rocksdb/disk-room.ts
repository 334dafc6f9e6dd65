import { GiB, MiB } from '../../base/limits.js';
import type { Ballast } from './ballast.js';

/**
 * RocksDB cuts a compaction into jobs, and frees a job's input when the job ends. It stops adding tables to a job at
 * 1,600 MiB, and the last table that it adds can overlap as much again.
 */
const LARGEST_JOB_BYTES = 4 * GiB;
/** For flushes, new logs, and the disk that RocksDB sets aside for a table before it writes it. */
const MARGIN_BYTES = 96 * MiB;

/**
 * The most disk that compacting so many bytes of tables can take for a while. One small table of deletions may cover all
 * the others, which are then rewritten in one job, and RocksDB starts such jobs by itself.
 */
export function compactionBytes(tableBytes: number): number {
  return Math.min(tableBytes, LARGEST_JOB_BYTES);
}

export interface Footprint {
  /** The store's tables, with the write buffers that will become tables. */
  readonly tableBytes: number;
  /** What running compactions have written so far, and so no longer need. */
  readonly outputBytes: number;
}

/** The free disk that the stores of one data folder need in order to compact. */
export class DiskRoom {
  private readonly footprints = new Map<string, Footprint>();

  constructor(readonly ballast: Ballast) {}

  get tableBytes(): number {
    let bytes = 0;
    for (const { tableBytes } of this.footprints.values()) bytes += tableBytes;
    return bytes;
  }

  record(folder: string, footprint: Footprint): void {
    this.footprints.set(folder, footprint);
  }

  forget(folder: string): void {
    this.footprints.delete(folder);
  }

  /** @param diskBytes The size of the disk. A very small one gets a smaller margin. */
  neededBytes(diskBytes: number): number {
    let [tables, outputs] = [0, 0];
    for (const { tableBytes, outputBytes } of this.footprints.values()) {
      tables += tableBytes;
      outputs += outputBytes;
    }
    return Math.max(compactionBytes(tables) - outputs, 0) + Math.min(MARGIN_BYTES, Math.floor(diskBytes / 4));
  }
}
