import type { DescService } from '@bufbuild/protobuf';
import type { Command } from 'commander';
import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import { WaybillError } from '../base/errors.js';
import { type Channel, dial } from '../transport/channel.js';
import type { DialOptions } from '../transport/dialer.js';
import { type Choices, type Profile, profileOf } from '../transport/profile.js';
import type { Stub } from '../transport/stub.js';
import { Output } from './output/output.js';
import { type Progress, startProgress } from './output/progress.js';
import { printable } from './output/text.js';

/** What a command has of its process. `process` itself fits. */
export interface Io {
  readonly stdin: Readable & { isTTY?: boolean };
  readonly stdout: Writable & { isTTY?: boolean; columns?: number; rows?: number };
  readonly stderr: Writable & { isTTY?: boolean };
  readonly env: Readonly<Record<string, string | undefined>>;
  /** Stands in for Ctrl-C when a command runs inside another program. */
  readonly signal?: AbortSignal;
}

/** Adds one noun's commands to the program. */
export type Commands = (program: Command, cli: Cli) => void;

/** What every command works with: the server, the output and the person at the terminal. */
export class Cli {
  readonly out: Output;
  /** Set it to fail without a further message. */
  exitCode = 0;
  /** What the person at the terminal gave as the password of `--user`. */
  typedPassword?: string;
  private dialled?: Channel;
  private readonly cleanUps: (() => void | Promise<void>)[] = [];

  constructor(
    private readonly program: Command,
    readonly io: Io,
  ) {
    this.out = new Output(io.stdout, () => this.json);
  }

  get json(): boolean {
    return this.program.opts().json === true;
  }

  /** Whether `confirm` would ask. */
  get asks(): boolean {
    return this.program.opts().yes !== true && this.io.stdin.isTTY === true;
  }

  get target(): string {
    return this.profile().target;
  }

  /** Where calls go and with what credentials, by the flags, the environment and the context. */
  profile(target?: string): Profile {
    const flags = this.program.opts<Choices>();
    return profileOf({ ...flags, server: target ?? flags.server, password: this.typedPassword }, this.io.env);
  }

  get channel(): Channel {
    return (this.dialled ??= this.dial());
  }

  service<Service extends DescService>(service: Service): Stub<Service> {
    return this.channel.service(service);
  }

  /** A channel of its own, perhaps to another target, closed when the command ends. */
  dial(to?: string, options: DialOptions = {}): Channel {
    const { target, credentials, defaultPort } = this.profile(to);
    const channel = dial(target, { credentials, defaultPort, ...options });
    this.defer(() => channel.close());
    return channel;
  }

  /** A remark for people, on stderr so that it stays out of pipes. */
  note(text: string): void {
    this.io.stderr.write(`${text.split('\n').map(printable).join('\n')}\n`);
  }

  /** On a terminal, asks before a destructive step and throws unless the answer is yes. `--yes` skips it. */
  async confirm(question: string): Promise<void> {
    if (!this.asks) return;
    if (this.io.stdin.readableEnded) {
      throw new WaybillError('CANCELLED', 'The input has ended, so nothing could be asked or done. Add --yes.');
    }
    this.io.stderr.write(`${printable(question)} [y/N] `);
    const lines = createInterface({ input: this.io.stdin, terminal: false });
    const answer = await lines[Symbol.asyncIterator]().next();
    lines.close();
    if (answer.done || !/^y(es)?$/i.test(answer.value.trim())) throw new WaybillError('CANCELLED', 'Nothing was done.');
  }

  /** @param unit `bytes`, or a plural such as `events`. */
  progress(label: string, total: number, unit: string): Progress {
    const progress = startProgress(this.io.stderr, label, total, unit);
    this.defer(() => progress.stop());
    return progress;
  }

  /** For a command that runs until it is stopped: the first Ctrl-C or SIGTERM aborts this instead of killing it. */
  interruption(): AbortSignal {
    if (this.io.signal) return this.io.signal;
    const controller = new AbortController();
    const release = (): void => void process.off('SIGINT', stop).off('SIGTERM', stop);
    const stop = (): void => {
      release();
      controller.abort();
    };
    process.on('SIGINT', stop).on('SIGTERM', stop);
    this.defer(release);
    return controller.signal;
  }

  /** Runs when the command ends, well or not, the latest first. */
  defer(cleanUp: () => void | Promise<void>): void {
    this.cleanUps.push(cleanUp);
  }

  async close(): Promise<void> {
    const cleanUp = this.cleanUps.pop();
    if (!cleanUp) return;
    try {
      await cleanUp();
    } finally {
      await this.close();
    }
  }
}

/** For `.addHelpText('after', examples('waybill …'))`. */
export function examples(...commandLines: string[]): string {
  return `\nExamples:\n${commandLines.map((line) => `  ${line}`).join('\n')}`;
}

/** The command for a noun, which several files may add verbs to. */
export function noun(program: Command, name: string, description: string): Command {
  return program.commands.find((command) => command.name() === name) ?? program.command(name).description(description);
}
