import { Readable, Writable } from 'node:stream';
import { onTestFinished } from 'vitest';
import { runProgram } from '../../src/cli/program.js';
import { LOCAL_COMMANDS } from '../../src/main/local-commands.js';

export interface CliOptions {
  /** Becomes WAYBILL_SERVER. */
  server?: string;
  stdin?: string | Uint8Array | Readable;
  /** Whether stdin is a terminal, so that destructive commands ask. */
  terminal?: boolean;
  env?: Record<string, string>;
}

/**
 * Runs `waybill ARGS` in this process. A string is split at spaces. Await it for the result; while it runs, read
 * `.output()` and `.errors()`, or press Ctrl-C with `.interrupt()`.
 */
export function runCli(args: string | string[], options: CliOptions = {}) {
  const { server, stdin = '', terminal = false } = options;
  const [stdout, stderr] = [collector(), collector()];
  const interruption = new AbortController();
  const input = stdin instanceof Readable ? stdin : Readable.from([Buffer.from(stdin)], { objectMode: false });
  const io = {
    stdin: Object.assign(input, { isTTY: terminal }),
    stdout: stdout.stream,
    stderr: stderr.stream,
    env: { WAYBILL_SERVER: server, ...options.env },
    signal: interruption.signal,
  };
  onTestFinished(() => interruption.abort());
  const result = runProgram(typeof args === 'string' ? args.split(' ') : args, io, LOCAL_COMMANDS).then((status) => ({
    status,
    stdout: stdout.text(),
    stderr: stderr.text(),
    /** Each line of stdout, parsed. */
    json: () => jsonLines(stdout.text()),
  }));
  return Object.assign(result, { output: stdout.text, errors: stderr.text, interrupt: () => interruption.abort() });
}

export function jsonLines(text: string) {
  return text.split('\n').flatMap((line) => (line ? [JSON.parse(line)] : []));
}

function collector() {
  const chunks: Buffer[] = [];
  const stream = new Writable({
    write(chunk, _encoding, done) {
      chunks.push(chunk);
      done();
    },
  });
  return { stream, text: () => Buffer.concat(chunks).toString() };
}
