import { open, readdir, rm, stat, statfs, truncate } from 'node:fs/promises';
import { join } from 'node:path';
import { MiB } from '../../base/limits.js';

/** RocksDB deletes files as it goes, so one that was just listed may be gone. */
export function ignoreMissing(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT') throw error;
}

/** Makes the names in a folder durable. Windows does that by itself, and cannot open a folder. */
export async function syncFolder(folder: string): Promise<void> {
  if (process.platform === 'win32') return;
  const handle = await open(folder, 'r');
  await handle.sync().finally(() => handle.close());
}

async function allocatedTo(file: string): Promise<number> {
  return ((await stat(file).catch(ignoreMissing))?.blocks ?? 0) * 512;
}

/** The disk that a store's files take: all of them, and the table files among them. */
export async function allocatedIn(folder: string): Promise<{ all: number; tables: number }> {
  const allocated = { all: 0, tables: 0 };
  for (const name of await readdir(folder)) {
    const bytes = await allocatedTo(join(folder, name));
    allocated.all += bytes;
    if (name.endsWith('.sst')) allocated.tables += bytes;
  }
  return allocated;
}

export async function diskUnder(folder: string): Promise<{ diskBytes: number; diskFreeBytes: number }> {
  const { blocks, bavail, bsize } = await statfs(folder);
  return { diskBytes: blocks * bsize, diskFreeBytes: bavail * bsize };
}

/** RocksDB describes each flush in a text file, `LOG`, without bound, and keeps the files of a thousand earlier runs. */
export async function trimDiagnostics(folder: string): Promise<void> {
  try {
    for (const name of await readdir(folder)) if (name.startsWith('LOG.old.')) await rm(join(folder, name));
    if ((await allocatedTo(join(folder, 'LOG'))) > 4 * MiB) await truncate(join(folder, 'LOG'));
  } catch {
    // No data is in these files, so no commit may fail because of them.
  }
}
