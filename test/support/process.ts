import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { DescService } from '@bufbuild/protobuf';
import { onTestFinished } from 'vitest';
import { isPostgresUrl } from '../../src/store/postgres/url.js';
import { dial } from '../../src/transport/channel.js';
import { type CliOptions, runCli } from './cli.js';
import { expireLease, temporaryLocation } from './storage.js';
import { stubOf } from './stub.js';

export const WAYBILL = fileURLToPath(new URL('../../dist/src/main/waybill.js', import.meta.url));

export interface SpawnOptions {
  env?: Record<string, string>;
  cwd?: string;
  /** A program that runs it, such as `['strace', '-f']`. */
  under?: string[];
  /** The program's file. By default the one in dist/. */
  program?: string;
}

/** Runs the built `waybill` program as a child process, which is killed when the test ends. */
export function spawnWaybill(args: string[], { env, cwd, under = [], program = WAYBILL }: SpawnOptions = {}) {
  const [command, ...rest] = [...under, process.execPath, program, ...args];
  const child = spawn(command, rest, { cwd, env: { ...process.env, ...env } });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const exited = new Promise<typeof output & { status: number | null; signal: string | null }>((resolve, reject) => {
    child.on('error', reject).on('close', (status, signal) => resolve({ status, signal, ...output }));
  });
  const kill = (signal: NodeJS.Signals = 'SIGKILL') => {
    child.kill(signal);
    return exited;
  };
  onTestFinished(async () => void (await kill()));

  /** Resolves with the match once stdout has one, and rejects if the process ends first. */
  const printed = (pattern: RegExp) =>
    new Promise<RegExpExecArray>((resolve, reject) => {
      const look = () => {
        const match = pattern.exec(output.stdout);
        if (match) resolve(match);
        else child.stdout.once('data', look);
      };
      look();
      exited.then(
        ({ status, signal, stderr }) => reject(new Error(`waybill ended (${status ?? signal}): ${stderr}`)),
        reject,
      );
    });
  return { child, output, exited, kill, printed };
}

export interface SpawnServerOptions extends SpawnOptions {
  /** Where the data is. By default a new temporary place. */
  location?: string;
  /** More flags of `waybill serve`. */
  args?: string[];
}

const locationFlag = (location: string) => (isPostgresUrl(location) ? '--store' : '--data');

export type SpawnedServer = Awaited<ReturnType<typeof spawnServer>>;

/** `waybill serve` as a child process on a free port, for tests that kill or freeze it. Resolves once it is ready. */
export async function spawnServer({ location = temporaryLocation(), args = [], ...options }: SpawnServerOptions = {}) {
  async function launch(listen: string, spawnOptions: SpawnOptions) {
    const flags = [
      locationFlag(location),
      location,
      '--listen',
      listen,
      '--http',
      'off',
      '--disk-reserve',
      '0',
      ...args,
    ];
    const program = spawnWaybill(['serve', ...flags], spawnOptions);
    const [, address] = await program.printed(/^listening on (\S+)\n/m);
    return { program, address, channel: dial(address) };
  }
  let current = await launch('127.0.0.1:0', options);
  const { address } = current;
  onTestFinished(() => current.channel.close());

  return {
    address,
    location,
    /** The running process: `child`, `output` and `exited`. */
    get program() {
      return current.program;
    },
    get channel() {
      return current.channel;
    },
    /** A typed stub. It stays good across `restart`. */
    service: <Service extends DescService>(service: Service) => stubOf(() => current.channel, service),
    cli: (cliArgs: string | string[], cliOptions?: CliOptions) => runCli(cliArgs, { server: address, ...cliOptions }),
    /** Sends a signal, SIGKILL by default, and waits for the end. */
    kill: (signal?: NodeJS.Signals) => current.program.kill(signal),
    /** Kills it if it still runs, and starts it on the same data and port. The first start's `env` is not repeated. */
    async restart(next: SpawnOptions = {}) {
      await current.program.kill();
      current.channel.close();
      await expireLease(location);
      current = await launch(address, next);
    },
  };
}
