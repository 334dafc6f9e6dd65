import { execFileSync, spawn, spawnSync, type SpawnOptions } from 'node:child_process';
import { chownSync, mkdtempSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const isRoot = process.getuid?.() === 0;

/** Test files run side by side, and `apt-get update` fails instead of waiting for another, so they take turns. */
const IN_TURN = ['flock', '/var/lib/apt'];
const APT_GET = ['env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-qq', '-o', 'DPkg::Lock::Timeout=300'];

/** Installs those of the Debian packages that are missing. */
export function install(...packages: string[]): void {
  const status = (name: string): string | undefined =>
    spawnSync('dpkg-query', ['-Wf', '${db:Status-Status}', name]).stdout?.toString();
  const missing = packages.filter((name) => status(name) !== 'installed');
  if (missing.length === 0) return;
  const aptGet = (...args: string[]): void => {
    const command = [...IN_TURN, ...APT_GET, ...args];
    execFileSync(isRoot ? command.shift()! : 'sudo', command, { stdio: ['ignore', 'ignore', 'inherit'] });
  };
  aptGet('update');
  aptGet('install', '-y', '--no-install-recommends', ...missing);
}

/** PostgreSQL refuses to run as root, so root runs it as `nobody`. */
export function unprivileged(): { uid?: number; gid?: number } {
  const id = (flag: string): number => Number(execFileSync('id', [flag, 'nobody']));
  return isRoot ? { uid: id('-u'), gid: id('-g') } : {};
}

/** A temporary folder that `unprivileged` processes own. */
export function unprivilegedFolder(prefix: string, parent = tmpdir()): string {
  const folder = mkdtempSync(join(parent, prefix));
  const { uid = -1, gid = -1 } = unprivileged();
  chownSync(folder, uid, gid);
  return folder;
}

export interface Daemon {
  readonly output: () => string;
  readonly running: () => boolean;
  readonly stop: (signal: NodeJS.Signals) => Promise<void>;
}

/** Starts an unprivileged server in `folder`, and keeps the end of what it prints. */
export function startDaemon(program: string, args: string[], folder: string, options: SpawnOptions = {}): Daemon {
  const child = spawn(program, args, { cwd: folder, ...unprivileged(), ...options });
  let output = '';
  for (const stream of [child.stdout!, child.stderr!])
    stream.on('data', (text: Buffer) => (output = (output + text.toString()).slice(-20_000)));
  const exited = new Promise<void>((resolve) => child.once('exit', () => resolve()));
  return {
    output: () => output,
    running: () => child.exitCode === null && child.signalCode === null,
    stop(signal) {
      child.kill(signal);
      return exited;
    },
  };
}

/** A free port below the range that the system hands out, so it stays free while a slow server starts. */
export async function reservedPort(): Promise<number> {
  for (;;) {
    const server = createServer();
    const listening = await new Promise((resolve) => {
      server.once('error', () => resolve(false));
      server.listen(20_000 + Math.floor(Math.random() * 12_000), '127.0.0.1', () => resolve(true));
    });
    if (!listening) continue;
    const { port } = server.address() as AddressInfo;
    await new Promise((resolve) => server.close(resolve));
    return port;
  }
}
