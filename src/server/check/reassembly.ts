import { mkdtemp, readdir, rm, stat, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../../base/errors.js';
import { RocksDB } from '../../store/rocksdb/binding.js';
import { openDatabase, readError } from '../../store/rocksdb/database.js';
import { encodeManifest, type TableFile } from './manifest.js';

export interface Reassembled {
  readonly db: RocksDB;
  close(): Promise<void>;
}

/** RocksDB's words for some damage. A failure that says nothing of the data, such as a lack of permission, is thrown. */
export function faultIn(folder: string, error: unknown): string {
  const failure = readError(folder, error);
  if (failure.reason !== 'STORE_DAMAGED') throw failure;
  return failure.metadata.fault.replaceAll(`${folder}/`, '').replace(/[.\s]+$/, '');
}

/**
 * Opens what is left of a store that RocksDB refuses, without the manifest that it has. Each record carries a sequence
 * number, so the tables and logs that still open can be laid over each other in any order, and the newest value wins.
 */
export async function reassemble(folder: string, onFault: (text: string) => void): Promise<Reassembled> {
  const names = await readdir(folder).catch((error: unknown): string[] => (faultIn(folder, error), []));
  const opens = (name: string, tables: TableFile[], logs: string[]): Promise<boolean> =>
    openFiles(folder, tables, logs).then(
      (alone) => alone.close().then(() => true),
      (error: unknown) => (onFault(`${name} cannot be read at all: ${faultIn(folder, error)}.`), false),
    );
  const tables: TableFile[] = [];
  const logs: string[] = [];
  for (const name of names.sort()) {
    if (/^\d+\.log$/.test(name) && (await opens(name, [], [name]))) logs.push(name);
    if (!/^\d+\.sst$/.test(name)) continue;
    const table = { name, number: parseInt(name, 10), size: (await stat(join(folder, name))).size };
    if (await opens(name, [table], [])) tables.push(table);
  }
  return openFiles(folder, tables, logs);
}

/** A temporary folder of links to these files, under a manifest that lists just them. */
async function openFiles(folder: string, tables: readonly TableFile[], logs: readonly string[]): Promise<Reassembled> {
  const scratch = await mkdtemp(join(tmpdir(), 'waybill-check-'));
  const remove = (): Promise<void> => rm(scratch, { recursive: true, force: true });
  try {
    for (const name of [...tables.map((table) => table.name), ...logs]) {
      await symlink(join(folder, name), join(scratch, name));
    }
    await writeFile(join(scratch, 'MANIFEST-000001'), encodeManifest(tables));
    await writeFile(join(scratch, 'CURRENT'), 'MANIFEST-000001\n');
    const walRecoveryMode = RocksDB.constants.walRecoveryMode.SKIP_ANY_CORRUPTED_RECORDS;
    const db = await openDatabase(scratch, { readOnly: true, walRecoveryMode });
    return { db, close: () => db.close().finally(remove) };
  } catch (error) {
    await remove();
    throw readError(folder, messageOf((error as Error).cause ?? error).replaceAll(scratch, folder));
  }
}
