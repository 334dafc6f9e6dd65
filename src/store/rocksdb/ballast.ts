import { randomBytes } from 'node:crypto';
import { rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { MiB } from '../../base/limits.js';
import { ignoreMissing } from './files.js';

/** Enough to flush a store's write buffers when it is reopened, and to take acknowledgements after that. */
const BALLAST_BYTES = 64 * MiB;
/** It is made once the stores hold a backlog worth draining, and only on a disk with this much to spare. */
const WORTHWHILE_BYTES = 16 * MiB;
const SPARE_BYTES = 8 * BALLAST_BYTES;

/** A file that holds disk back from other programs. It is deleted when they have taken the rest, so queues can be drained. */
export class Ballast {
  private readonly file: string;
  /** Undefined until the folder has been looked at. */
  private present: boolean | undefined;
  private making: Promise<void> | undefined;

  constructor(folder: string) {
    this.file = join(folder, 'waybill.ballast');
  }

  /** Starts making it, if it is missing and the time is right. */
  consider(tableBytes: number, spareBytes: number): void {
    if (this.present || tableBytes < WORTHWHILE_BYTES || spareBytes < SPARE_BYTES) return;
    this.making ??= this.make().finally(() => (this.making = undefined));
  }

  /** Returns whether it freed any disk. */
  async dropIfShort(diskFreeBytes: number): Promise<boolean> {
    if (diskFreeBytes >= BALLAST_BYTES || this.present === false) return false;
    await this.idle();
    this.present = false;
    return (await rm(this.file).then(() => true, ignoreMissing)) ?? false;
  }

  async idle(): Promise<void> {
    await this.making;
  }

  private async make(): Promise<void> {
    try {
      // A file system that compresses would keep no room for zeros.
      const blocks = new Array<Buffer>(BALLAST_BYTES / MiB).fill(randomBytes(MiB));
      if ((await stat(this.file).catch(ignoreMissing))?.size !== BALLAST_BYTES) await writeFile(this.file, blocks);
    } catch {
      // What was written serves as well, and the stores report a disk that fails.
    }
    this.present = true;
  }
}
