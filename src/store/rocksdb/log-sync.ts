import { fdatasync, fstatSync } from 'node:fs';
import { type FileHandle, open, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ignoreMissing, syncFolder, trimDiagnostics } from './files.js';

const syncData = promisify(fdatasync);

/**
 * Syncs RocksDB's write-ahead log, which the binding never does. There must be one writer, which calls `afterWrite`
 * after each batch and writes no other until it resolves.
 */
export class LogSync {
  /** The newest log when the folder was last read, and its size after the last batch. */
  private current: FileHandle | undefined;
  private size = 0;

  constructor(private readonly folder: string) {}

  /**
   * A batch goes whole into one log. If the log that we hold has grown, the batch is there; if not, the log has been
   * rotated, by the write or by a compaction. Asking RocksDB instead would cost each commit a trip to the thread pool.
   */
  afterWrite(): Promise<void> {
    if (this.current) {
      const { size } = fstatSync(this.current.fd);
      if (size > this.size) {
        this.size = size;
        return syncData(this.current.fd);
      }
    }
    return this.syncAll();
  }

  /** Syncs every log and the folder, and follows the newest log. One that is gone has been moved to a synced table. */
  async syncAll(): Promise<void> {
    await this.release();
    const names = (await readdir(this.folder)).filter((name) => /^\d+\.log$/.test(name));
    for (const name of names.sort((a, b) => parseInt(a) - parseInt(b))) {
      await this.release();
      this.current = await open(join(this.folder, name), 'r+').catch(ignoreMissing);
      await this.current?.datasync();
    }
    if (this.current) this.size = fstatSync(this.current.fd).size;
    await syncFolder(this.folder);
    void trimDiagnostics(this.folder);
  }

  /** Lets go of the log, whose space an open descriptor would keep after RocksDB has deleted it. */
  async release(): Promise<void> {
    const handle = this.current;
    this.current = undefined;
    await handle?.close();
  }
}
