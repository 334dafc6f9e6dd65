import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Bench } from './scenario.js';

/** The root of the checkout. This file runs from dist/bench/kit/. */
export const CHECKOUT = join(import.meta.dirname, '../../..');
const START_MS = 90_000;
const KEPT_OUTPUT_CHARACTERS = 64 * 1024;

const running = new Set<Program>();
process.on('exit', () => running.forEach((program) => program.signal('SIGKILL')));

/** A child process, in a process group of its own so that a server's helpers end with it. */
export class Program {
  private readonly child: ChildProcess;
  private readonly ended: Promise<void>;
  private output = '';

  constructor(
    bench: Bench,
    private readonly path: string,
    args: string[],
    env: Record<string, string> = {},
  ) {
    const [command, ...rest] = [...slowingSyncs(bench.syncDelayMs), path, ...args];
    this.child = spawn(command, rest, {
      detached: true,
      stdio: ['ignore', 'pipe', 'pipe'],
      env: { ...process.env, ...env },
    });
    const keep = (text: Buffer | Error): void => {
      this.output = (this.output + text.toString()).slice(-KEPT_OUTPUT_CHARACTERS);
    };
    this.child.on('error', keep);
    this.child.stdout?.on('data', keep);
    this.child.stderr?.on('data', keep);
    running.add(this);
    this.ended = new Promise<void>((resolve) => this.child.once('close', resolve)).then(
      () => void running.delete(this),
    );
    bench.defer(() => this.kill());
  }

  get pid(): number {
    return this.child.pid ?? NaN;
  }

  /** Waits until the program has printed something. */
  async printed(pattern: RegExp): Promise<RegExpExecArray> {
    const deadline = performance.now() + START_MS;
    for (;;) {
      const match = pattern.exec(this.output);
      if (match) return match;
      if (!running.has(this) || performance.now() > deadline) {
        throw new Error(
          `${basename(this.path)} did not print ${pattern}. Its last words:\n${this.output.slice(-2000)}`,
        );
      }
      await sleep(5);
    }
  }

  /** Ends it as `kill -9` does. */
  async kill(): Promise<void> {
    this.signal('SIGKILL');
    await this.ended;
  }

  signal(signal: NodeJS.Signals): void {
    const { pid, exitCode, signalCode } = this.child;
    if (pid !== undefined && exitCode === null && signalCode === null) process.kill(-pid, signal);
  }
}

/** strace stops a program at these calls alone, and does so also where it makes them without the C library, as Go does. */
function slowingSyncs(delayMs: number): string[] {
  if (delayMs === 0) return [];
  const calls = ['--trace=fsync,fdatasync', `--inject=fsync,fdatasync:delay_exit=${delayMs}ms`];
  return ['strace', '--follow-forks', '--seccomp-bpf', '--output=/dev/null', '--signal=none', ...calls];
}

/** For servers that cannot be told to choose a port themselves. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** The path of a peer's server, which is installed if it can be. If not, the script has said how on stderr. */
export function findTool(name: string): string | undefined {
  try {
    const script = join(CHECKOUT, 'scripts/tool.sh');
    return execFileSync(script, ['--install', name], { encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] }).trim();
  } catch {
    return undefined;
  }
}
