import type { Scheduler } from './scheduler.js';

/** How much work may run without asking for a turn, before I/O has had one. */
const UNASKED_MS = 10;

/** A long job. It yields nothing where it can rest, and a promise where it must wait for that. */
export type Steps<Result> = Generator<Promise<unknown> | undefined, Result, unknown>;

/**
 * Shares the thread among the Brokers of a server. Each turn of the event loop runs one slice, of each Broker in rotation,
 * so a caller waits for no more of them however many long jobs there are.
 */
export class TimeShare {
  private readonly waiting = new Map<object, (() => void)[]>();
  private spentMs = 0;
  private scheduled = false;

  constructor(private readonly scheduler: Scheduler) {}

  /** Whether new work must ask for a turn. */
  get exhausted(): boolean {
    return this.spentMs >= UNASKED_MS;
  }

  /** Notes short work, of which much may arrive at once. */
  spend(ms: number): void {
    this.spentMs += ms;
    if (this.exhausted) this.schedule();
  }

  turn(owner: object): Promise<void> {
    return new Promise((resolve) => {
      if (!this.waiting.get(owner)?.push(resolve)) this.waiting.set(owner, [resolve]);
      this.schedule();
    });
  }

  private schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    this.scheduler.soon(() => this.grant());
  }

  private grant(): void {
    this.scheduled = false;
    this.spentMs = 0;
    const [first] = this.waiting;
    if (!first) return;
    const [owner, jobs] = first;
    this.waiting.delete(owner);
    jobs.shift()!();
    if (jobs.length > 0) this.waiting.set(owner, jobs);
    if (this.waiting.size > 0) this.schedule();
  }
}
