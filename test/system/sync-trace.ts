import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';

/** Arguments for strace that record what `checkSyncs` needs. With `-D`, the traced program is the child that is spawned. */
export const traceInto = (file: string) => [
  ...['-D', '-f', '--seccomp-bpf', '-y', '-qq', '-s', '1024', '-o', file],
  ...['-e', 'trace=openat,write,writev,pwrite64,fsync,fdatasync,unlink,unlinkat'],
];

/** Each system call, with the lines of the trace at which it began and ended. */
function readCalls(file: string) {
  const calls: { text: string; began: number; ended: number }[] = [];
  const running = new Map<string, (typeof calls)[number]>();
  for (const [line, content] of readFileSync(file, 'latin1').split('\n').entries()) {
    const [, thread, text = ''] = /^(\d+) +(.*)$/.exec(content) ?? [];
    if (!text.startsWith('<...')) {
      calls.push({ text, began: line, ended: text.endsWith('<unfinished ...>') ? Infinity : line });
      running.set(thread, calls.at(-1)!);
    } else Object.assign(running.get(thread)!, { text: running.get(thread)!.text + text, ended: line });
  }
  return calls.map((call) => {
    const [, name = '', ofDescriptor, named] = /^(\w+)\((?:\d+<([^>]*)>|[^"]*"([^"]*)")/.exec(call.text) ?? [];
    return { ...call, name, path: ofDescriptor ?? named ?? '' };
  });
}

export interface Commit {
  /** Text near the start of what it stores. */
  stored: string;
  /** Text in the write that confirms it. */
  confirmation: string;
}

/**
 * Lists the commits that were confirmed too early. Between a commit's write to a log and its confirmation, that log must be
 * synced. So must the folder, some time after the log was made, or a power cut could lose the log's name.
 */
export function checkSyncs(file: string, commits: Commit[]) {
  const calls = readCalls(file);
  const writes = calls.filter(({ name }) => name.includes('write'));
  // RocksDB deletes a log only once its contents are in a synced table.
  const syncs = calls.filter(({ name, text }) => /sync|unlink/.test(name) && text.endsWith(' = 0'));
  const logs = new Set<string>();
  const faults = commits.flatMap(({ stored, confirmation }) => {
    const write = writes.find(({ path, text }) => path.endsWith('.log') && text.includes(stored));
    const confirm = writes.find(({ path, text }) => !path.startsWith('/') && text.includes(confirmation));
    if (!write || !confirm) return [`${stored} is not in the trace`];
    logs.add(write.path);
    const made = calls.find(({ path, text }) => path === write.path && text.includes('O_CREAT'))!;
    const synced = (target: string, after: number) =>
      syncs.some(({ path, began, ended }) => path === target && began > after && ended < confirm.began);
    if (!synced(write.path, write.ended)) return [`${stored} was confirmed before its log was synced`];
    return synced(dirname(write.path), made.ended) ? [] : [`${stored} was confirmed before its folder was synced`];
  });
  return { faults, logs: logs.size };
}
