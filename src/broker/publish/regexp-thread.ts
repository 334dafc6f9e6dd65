import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { WaybillError } from '../../base/errors.js';
import { Mutex } from '../../base/mutex.js';
import type { Clock } from '../../base/clock.js';
import type { Regexp } from '../../filter/regexps.js';

const IDLE_MS = 5000;

/** The same library as on the main thread, so the answer is the same. Patterns and texts reach it only as data. */
const PROGRAM = `
  const { parentPort, workerData } = require('node:worker_threads');
  const { RE2JS } = require(workerData);
  let last;
  parentPort.on('message', ({ pattern, text }) => {
    if (last?.pattern() !== pattern) last = RE2JS.compile(pattern);
    parentPort.postMessage(last.test(text));
  });
`;

/** Matches the regular expressions of one Broker that would take too long on the main thread. It runs only while needed. */
export class RegexpThread {
  private worker: Worker | undefined;
  private readonly mutex = new Mutex();
  private cancelStop = (): void => {};
  private closed = false;

  constructor(private readonly clock: Clock) {}

  readonly match = ({ pattern }: Regexp, text: string): Promise<boolean> =>
    this.mutex.run(async () => {
      if (this.closed) throw interrupted();
      this.cancelStop();
      const library = createRequire(import.meta.url).resolve('re2js');
      const worker = (this.worker ??= new Worker(PROGRAM, { eval: true, execArgv: [], workerData: library }));
      try {
        const matched = await new Promise<boolean>((resolve, reject) => {
          worker.once('message', resolve).once('error', reject).once('exit', reject).postMessage({ pattern, text });
        });
        this.cancelStop = this.clock.after(IDLE_MS, () => this.stop());
        return matched;
      } catch (cause) {
        this.stop();
        throw interrupted(cause);
      } finally {
        for (const name of ['message', 'error', 'exit']) worker.removeAllListeners(name);
      }
    });

  close(): void {
    this.closed = true;
    this.stop();
  }

  private stop(): void {
    this.cancelStop();
    void this.worker?.terminate();
    this.worker = undefined;
  }
}

function interrupted(cause?: unknown): WaybillError {
  const message = 'A filter was interrupted while it matched a regular expression, and no event was taken. Try again.';
  return new WaybillError('STORE_FAILED', message, {}, { cause });
}
