import { setTimeout as sleep } from 'node:timers/promises';
import { WaybillError } from '../../src/base/errors.js';
import { Dice } from './dice.js';
import type { History } from './history.js';

/** How long any one wait may take. It is there to end a run that is stuck, and far beyond what a slow machine needs. */
const PATIENCE_MS = 120_000;

/** What the activities of one run share: its history, its counts, and its first failure, which ends them all. */
export class Run {
  readonly history: History = [];
  readonly counts: Record<string, number> = {};
  failure: unknown;
  private readonly ending = new AbortController();
  private readonly startMs = performance.now();

  constructor(readonly seed: number) {}

  dice(activity: string) {
    return new Dice(`${this.seed} ${activity}`);
  }

  count(what: string, amount = 1) {
    this.counts[what] = (this.counts[what] ?? 0) + amount;
  }

  note(text: string) {
    this.history.push({ kind: 'note', text, atMs: Math.round(performance.now() - this.startMs) });
  }

  /** What fails after the end, as the servers go, does not count. */
  end(failure?: unknown) {
    if (!this.ending.signal.aborted) this.failure = failure;
    this.ending.abort();
  }

  /** Lets work go on in the background. If it fails, the run does. */
  watch(work: Promise<unknown>) {
    work.catch((error) => this.end(error));
  }

  async pause(ms: number) {
    await sleep(ms);
    this.ending.signal.throwIfAborted();
  }

  /** Repeats a step in the background. Returns what stops it and waits for the step that is under way. */
  repeat(name: string, step: () => Promise<void>) {
    let state = 'running';
    const loop = async () => {
      while (state === 'running') await step();
      state = 'stopped';
    };
    this.watch(loop());
    return () => {
      state = 'stopping';
      return this.until(() => (state === 'stopped' ? [] : [`the end of ${name}`]));
    };
  }

  /** Waits until nothing is missing. */
  async until(missing: () => string[] | Promise<string[]>) {
    const deadline = performance.now() + PATIENCE_MS;
    for (let left = await missing(); left.length > 0; left = await missing()) {
      if (performance.now() > deadline) throw new Error(`Too little progress. Still missing: ${left.join('; ')}`);
      await this.pause(100);
    }
  }

  /** Makes a call until its server answers. */
  async insist<Result>(call: () => Promise<Result>) {
    for (const deadline = performance.now() + PATIENCE_MS; ; await this.pause(100)) {
      try {
        return await call();
      } catch (error) {
        const passing = error instanceof WaybillError && (error.retryable || error.reason === 'CLIENT_IN_USE');
        if (!passing || performance.now() > deadline) throw error;
      }
    }
  }
}
