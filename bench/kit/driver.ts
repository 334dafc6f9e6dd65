import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';

type Json = Record<string, unknown>;

/** Resolves with its result, and rejects with an error that has the client's `reason` and `metadata`. */
export type Command = Promise<Json> & { readonly id: number };

interface Line {
  id: number;
  note?: Json;
  result?: Json;
  error?: { reason: string; message: string };
}

interface Running {
  resolve(result: Json): void;
  reject(error: Error): void;
  onNote?(note: Json): void;
}

/** This process's variables, without those that would give a client another server or credentials. */
export function neutralVariables(): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('WAYBILL_')));
}

/** The process of one client's driver. test/clients/README.md has the protocol. */
export class Driver {
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly running = new Map<number, Running>();
  private readonly ended: Promise<void>;
  private lastId = 0;
  private failure?: Error;
  /** The end of what it has written to stderr. */
  stderr = '';

  constructor([program, ...args]: string[], variables: Record<string, string> = {}) {
    const child = (this.child = spawn(program, args, { env: { ...neutralVariables(), ...variables } }));
    child.stdin.on('error', () => {});
    child.stderr.setEncoding('utf8').on('data', (text: string) => (this.stderr = (this.stderr + text).slice(-8000)));
    child.on('error', (error) => this.fail(`cannot run: ${error.message}`));
    createInterface({ input: child.stdout }).on('line', (line) => this.read(line));
    this.ended = new Promise((resolve) =>
      child.on('close', (status, signal) => resolve(this.fail(`ended with ${status ?? signal}`))),
    );
  }

  send(op: string, args: Json = {}, onNote?: (note: Json) => void): Command {
    const id = ++this.lastId;
    const answer = new Promise<Json>((resolve, reject) => {
      if (this.failure) reject(this.failure);
      else this.running.set(id, { resolve, reject, onNote });
    });
    // A command that runs in the background is awaited later, or not at all if its test has failed.
    answer.catch(() => {});
    this.child.stdin.write(`${JSON.stringify({ id, op, ...args })}\n`);
    return Object.assign(answer, { id });
  }

  async stop(): Promise<void> {
    this.child.stdin.end();
    this.child.kill('SIGKILL');
    await this.ended;
  }

  private read(text: string): void {
    let line: Line;
    try {
      line = JSON.parse(text) as Line;
    } catch {
      return this.fail(`printed what is not JSON: ${text}`);
    }
    const { id, note, result = {}, error } = line;
    const command = this.running.get(id);
    if (!command) return this.fail(`spoke of no running command: ${text}`);
    if (note) return command.onNote?.(note);
    this.running.delete(id);
    if (error) command.reject(Object.assign(new Error(error.message), error));
    else command.resolve(result);
  }

  private fail(what: string): void {
    this.failure ??= new Error(`The driver ${what}\n${this.stderr}`);
    for (const command of this.running.values()) command.reject(this.failure);
    this.running.clear();
  }
}
