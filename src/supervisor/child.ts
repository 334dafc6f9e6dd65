import { type ChildProcess, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import type { Clock } from '../base/clock.js';
import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Log } from '../base/log.js';
import type { Entry } from './file.js';
import type { LogAnswer, LogQuestion } from './log-questions.js';
import { SUPERVISED, type ToServer, type ToSupervisor } from './parent-channel.js';

const LAST_WORDS_CHARACTERS = 1000;

/** What the servers of one supervisor have in common. */
export interface Site {
  readonly clock: Clock;
  readonly log: Log;
  /** The script of the `waybill` program. */
  readonly program: string;
  readonly env: Readonly<Record<string, string | undefined>>;
  /** Where the servers' own stderr goes. */
  readonly stderr: { write(line: string): unknown };
}

/** One process of `waybill serve`. It is signalled only through its handle, so no other process can be hit by its id. */
export class Child {
  /** Resolves with its address once it is up, or with nothing if it ends first. */
  readonly ready: Promise<string | undefined>;
  /** Resolves when it has ended: with how, in words, unless it stopped cleanly. */
  readonly ended: Promise<string | undefined>;
  private readonly process: ChildProcess;
  private readonly asked = new Map<number, (reply: ToSupervisor | undefined) => void>();
  private lastId = 0;
  private lastWords = '';

  constructor(
    readonly entry: Entry,
    private readonly site: Site,
  ) {
    this.process = spawn(process.execPath, [site.program, 'serve'], {
      cwd: entry.folder,
      env: environmentOf(entry, site.env),
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
      serialization: 'advanced',
      // Ctrl-C must reach only the supervisor, which then stops its servers and knows why they end.
      detached: true,
      windowsHide: true,
    });
    if (this.process.stderr) createInterface(this.process.stderr).on('line', (line) => this.relay(line));
    this.ended = new Promise((resolve) => {
      this.process.on('error', ({ message }) => this.id === undefined && resolve(`It could not be run: ${message}.`));
      this.process.on('close', (status, signal) => {
        for (const settle of this.asked.values()) settle(undefined);
        const how = signal ? `It was killed by ${signal}.` : `It ended with status ${status}.`;
        resolve(status === 0 ? undefined : `${how} ${this.lastWords}`.trim());
      });
    });
    this.ready = new Promise((resolve) => {
      void this.ended.then(() => resolve(undefined));
      this.process.on('message', (message: ToSupervisor) => {
        if (message.kind === 'ready') resolve(message.address);
        else this.asked.get(message.id)?.(message);
      });
    });
  }

  get id(): number | undefined {
    return this.process.pid;
  }

  /** Resolves with nothing if the process ends instead. */
  async ask(question: LogQuestion): Promise<LogAnswer | undefined> {
    if (!(await this.ready) || !this.process.connected) return undefined;
    const message: ToServer = { id: ++this.lastId, question };
    const reply = await new Promise<ToSupervisor | undefined>((resolve) => {
      this.asked.set(message.id, resolve);
      this.process.send(message, (error) => error && resolve(undefined));
    });
    this.asked.delete(message.id);
    if (reply?.kind === 'error' && reply.reason !== 'SERVER_STOPPING')
      throw new WaybillError(reply.reason, reply.message);
    return reply?.kind === 'answer' ? reply.answer : undefined;
  }

  /** Asks it to stop, and kills it if it has not in time. */
  stop(): void {
    this.process.kill('SIGTERM');
    const cancel = this.site.clock.after(LIMITS.supervisedStopMs, () => this.process.kill('SIGKILL'));
    void this.ended.then(cancel);
  }

  /** Its log is JSON lines, which get its name. Anything else is what it says as it fails. */
  private relay(line: string): void {
    const { name } = this.entry;
    const logged = line.startsWith('{"');
    this.site.stderr.write(logged ? `{"server":"${name}",${line.slice(1)}\n` : `${name}: ${line}\n`);
    if (!logged)
      this.lastWords = `${this.lastWords} ${line.replace(/^error: /, '')}`.trim().slice(0, LAST_WORDS_CHARACTERS);
  }
}

/** Flags go as variables, which keeps a database's password out of the list of processes. The supervisor's own do not go. */
function environmentOf({ flags }: Entry, env: Site['env']): NodeJS.ProcessEnv {
  const inherited = Object.entries(env).filter(([name]) => !name.startsWith('WAYBILL_'));
  const own = Object.entries(flags).map(([flag, value]) => [variableOf(flag), value] as const);
  return Object.fromEntries([...inherited, ...own, [SUPERVISED, 'on'] as const]);
}

/** The environment variable that stands for a flag of `waybill serve`. */
function variableOf(flag: string): string {
  return `WAYBILL_${flag.toUpperCase().replaceAll('-', '_')}`;
}
