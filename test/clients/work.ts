import { expect, onTestFinished } from 'vitest';
import { ascending, KEYS } from './orders.js';
import type { DrivenClient } from './store.js';

/** What `finish` takes. */
type Action = { action: string; [more: string]: unknown };

/** Decides how the handlers of one queue end, and sees that each key is handled in order, and by one at a time. */
export class Work {
  /** Each call of a handler, in order. */
  readonly calls: { id: number; event }[] = [];
  /** The orders that later ones of their key need not wait for. */
  readonly done = new Set<number>();
  /** The errors of actions. */
  readonly failures: unknown[] = [];
  private readonly disorders: string[] = [];
  private readonly running = new Map<number, number>();
  private readonly held: (() => void)[] = [];
  private holdFrom = Infinity;

  constructor(private readonly decide: (id: number, event) => Action | undefined = () => undefined) {}

  get started(): number[] {
    return this.calls.map(({ id }) => id);
  }

  /** How many handlers wait for `release`. */
  get waiting(): number {
    return this.held.length;
  }

  /** Keeps the handlers of this order and later ones running. */
  hold(from = 0): this {
    this.holdFrom = from;
    return this;
  }

  release(): void {
    this.holdFrom = Infinity;
    for (const finish of this.held.splice(0)) finish();
  }

  /** Runs the client's handler API. `ended` resolves once that has stopped and drained. */
  start(client: DrivenClient, options: { concurrency: number; typed?: boolean }) {
    const ended = client.send('handle', { typed: true, ...options }, ({ call, event }) => {
      const id = Number(event.fields.id);
      this.begin(id, event);
      const finish = () => {
        const action = this.decide(id, event) ?? { action: 'return' };
        this.running.delete(id % KEYS);
        if (action.action !== 'throw') this.done.add(id);
        client.driver.send('finish', { call, ...action }).catch((error) => this.failures.push(error));
      };
      if (id >= this.holdFrom) this.held.push(finish);
      else finish();
    });
    ended.catch((error) => this.disorders.push(`the handler API failed with ${error.reason}: ${error.message}`));
    let stopping: Promise<unknown>;
    const stop = () => (stopping ??= client.driver.send('stop', { command: ended.id }));
    onTestFinished(() => void (this.release(), stop()));
    return { ended, stop };
  }

  /** Waits until exactly these orders are done, and fails if any key was out of order on the way. */
  async expectDone(ids: number[]): Promise<void> {
    await expect
      .poll(() => this.disorders.length > 0 || this.done.size >= ids.length)
      .toBe(true)
      .catch(() => {});
    expect(this.disorders).toEqual([]);
    expect(ascending(this.done)).toEqual(ids);
  }

  private begin(id: number, event): void {
    const [before, beside] = [id - KEYS, this.running.get(id % KEYS)];
    if (beside !== undefined) this.disorders.push(`${id} began while ${beside} was running`);
    if (before > 0 && !this.done.has(before)) this.disorders.push(`${id} began before ${before} was done`);
    this.running.set(id % KEYS, id);
    this.calls.push({ id, event });
  }
}
