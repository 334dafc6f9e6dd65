import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

export const MB = 1_000_000;

function statusBytes(pid: number, field: string): number {
  const status = `/proc/${pid}/status`;
  // Without /proc there is no high-water mark, and the present size has to do for both.
  if (!existsSync(status)) return 1024 * Number(execFileSync('ps', ['-o', 'rss=', '-p', String(pid)]).toString());
  return 1024 * Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(status, 'utf8'))?.[1]);
}

export function residentBytes(pid: number): number {
  return statusBytes(pid, 'VmRSS');
}

/** The most that the process has had resident since it started. */
export function peakResidentBytes(pid: number): number {
  return statusBytes(pid, 'VmHWM');
}

/** The processor time that all threads of a process have used, in steps of 10 ms. It needs Linux. */
export function processorMs(pid: number): number {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const [userTicks, systemTicks] = stat
    .slice(stat.lastIndexOf(')') + 2)
    .split(' ')
    .slice(11);
  return 10 * (Number(userTicks) + Number(systemTicks));
}

/** The disk that a folder takes, preallocated space included. */
export function diskBytes(folder: string): number {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .map((path) => statSync(join(folder, path), { throwIfNoEntry: false })?.blocks ?? 0)
    .reduce((sum, blocks) => sum + blocks * 512, 0);
}
