import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';

/** Arguments for strace that record what `checkSyncs` needs. `-y` adds the path to each descriptor. */
export const traceInto = (file: string) => [
  ...['-f', '--seccomp-bpf', '-y', '-qq', '-s', '512', '-o', file],
  ...['-e', 'trace=openat,write,writev,pwrite64,fsync,fdatasync,unlink,unlinkat'],
];

/**
 * Reads the trace of a process that commits one batch at a time. At each confirmation, a log in `folder` must have been
 * written since the confirmation before, and synced by a call that began after that write ended. The folder must have
 * been synced since the log was made, or its name could be lost.
 */
export function checkSyncs(file: string, folder: string, isConfirmation: (call: string) => boolean) {
  const logs = new Set<string>();
  /** Files and folders that await a sync, with the line at which they were last changed. */
  const unsynced = new Map<string, number>();
  const unfinished = new Map<string, { call: string; began: number }>();
  const made = new Map<string, number>();
  let folderSyncedAt = 0;
  const early: string[] = [];
  let confirmations = 0;
  let written = false;

  for (const [line, text] of readFileSync(file, 'latin1').split('\n').entries()) {
    const [, thread, rest = ''] = /^(\d+) +(.*)$/.exec(text) ?? [];
    const { call, began } = rest.startsWith('<...') ? unfinished.get(thread)! : { call: rest, began: line };
    if (began === line && isConfirmation(call)) {
      confirmations++;
      if (!written || unsynced.size > 0)
        early.push(`line ${line + 1}: ${[...unsynced.keys()].join(', ') || 'no write'}`);
      written = false;
    }
    if (rest.endsWith('<unfinished ...>')) {
      unfinished.set(thread, { call, began });
      continue;
    }
    const [, name, path = ''] = /^(\w+)\(\d+<([^>]*)>/.exec(call) ?? [];
    if (name?.includes('write') && dirname(path) === folder && path.endsWith('.log')) {
      if (folderSyncedAt < made.get(path)!) unsynced.set(folder, made.get(path)!);
      logs.add(path);
      unsynced.set(path, line);
      written = true;
    } else if (name?.endsWith('sync') && / = 0/.test(rest)) {
      if (path === folder) folderSyncedAt = Math.max(folderSyncedAt, began);
      if (unsynced.get(path)! < began) unsynced.delete(path);
    } else if (call.includes(`"${folder}/`) && /\.log", .*O_CREAT/.test(call))
      made.set(/"([^"]*)"/.exec(call)![1], line);
    else if (call.startsWith('unlink')) {
      // RocksDB deletes a log only once its contents are in a synced table.
      unsynced.delete(/"([^"]*)"/.exec(call)![1]);
    }
  }
  return { confirmations, logs: logs.size, early };
}
