import { closeSync, constants, fdatasyncSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';

export const MARK_FILE = 'MARK';

/**
 * The number of the last commit that was confirmed, kept outside RocksDB, which cannot tell a cut or deleted log from a
 * short one. It is written after the commit's sync, so it may lag behind the store but is never ahead of a whole one.
 */
export class Mark {
  private readonly fd: number;
  /** The number twice, so that damage to the mark is not taken for damage to the store. */
  private readonly bytes = Buffer.alloc(12);

  constructor(folder: string) {
    this.fd = openSync(join(folder, MARK_FILE), constants.O_WRONLY | constants.O_CREAT);
  }

  /** Undefined if the file is missing or damaged. */
  static read(folder: string): number | undefined {
    try {
      const bytes = readFileSync(join(folder, MARK_FILE));
      const commit = bytes.readUIntBE(0, 6);
      return commit === bytes.readUIntBE(6, 6) ? commit : undefined;
    } catch {
      return undefined;
    }
  }

  /** Overwrites one cached page, which costs less than a trip to the thread pool would. */
  set(commit: number): void {
    this.bytes.writeUIntBE(commit, 0, 6);
    this.bytes.writeUIntBE(commit, 6, 6);
    try {
      writeSync(this.fd, this.bytes, 0, this.bytes.length, 0);
    } catch {
      // The commit is durable whatever happens here, and a mark that lags is allowed.
    }
  }

  sync(): void {
    fdatasyncSync(this.fd);
  }

  close(): void {
    closeSync(this.fd);
  }
}
