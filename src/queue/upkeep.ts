import type { Clock } from '../base/clock.js';
import { expire, hasExpiredEvents } from './delivery/expiry.js';
import type { Health } from './health.js';
import type { Queue } from './queue.js';
import type { Chunk } from './storage/chunk.js';
import type { Space } from './storage/space.js';
import type { StagingAreas } from './storage/staging-areas.js';
import type { Work } from './work.js';

/** Commits of one sweep that may be in flight at once. */
const SWEEP_COMMITS = 32;

export interface UpkeepParts {
  readonly clock: Clock;
  readonly health: Health;
  readonly space: Space;
  readonly areas: StagingAreas;
  /** Every queue that has a record or events, dropped ones too. */
  readonly queues: Set<Queue>;
  hasUnwrittenCounts(): boolean;
  transact<Result>(decide: (work: Work) => Result): Promise<Result>;
}

/** What an engine does unasked: expiry, emptying dropped queues, saving delivery counts, and getting space back. */
export class Upkeep {
  /** By name, so that none starts twice. */
  private readonly running = new Map<string, Promise<void>>();

  constructor(private readonly parts: UpkeepParts) {}

  /** Resolves when one round of everything is done, and never rejects. */
  async round(): Promise<void> {
    const { space, queues } = this.parts;
    const rewrite = (rewrites: Map<number, Chunk>): Promise<void> =>
      this.parts.transact((work) => void (work.rewrites = rewrites));
    await Promise.all([
      this.task('measure', () => space.measure()),
      this.task('counts', () => this.flushCounts()),
      this.task('expire', () => this.expireAll()),
      this.task('rewrite', () => space.rewriteSparseChunks(rewrite)),
      this.task('reclaim', () => space.reclaim()),
      this.clearStagingAreas(),
      ...[...queues].filter((queue) => queue.dropped).map((queue) => this.reap(queue)),
    ]);
  }

  clearStagingAreas(): Promise<void> {
    return this.task('staging', () => this.parts.areas.clearEnded());
  }

  /** Empties a dropped queue, and deletes its record. */
  reap(queue: Queue): Promise<void> {
    return this.task(`reap ${queue.number}`, async () => {
      queue.stopTimer();
      await queue.clear();
      // A transaction or large work has the rest. A later round will see it gone.
      if (queue.length > 0 || this.parts.areas.involve(queue)) return;
      await this.parts.transact((work) => {
        work.changeOf(queue).fate = 'deleted';
        work.onCommit(() => this.parts.queues.delete(queue));
      });
    });
  }

  /** Removes the entries with receipt numbers below a limit, a few pages in each commit, and returns how many. */
  async sweep(queue: Queue, receiptLimit: number): Promise<number> {
    let count = 0;
    let commits: Promise<void>[] = [];
    for await (const entries of queue.scan(-Infinity)) {
      if (entries[0].position >= receiptLimit) break;
      const commit = this.parts.transact((work) => {
        const selected = entries.filter((entry) => entry.receipt < receiptLimit && queue.available(entry));
        count += selected.length;
        work.removeAll(queue, selected);
      });
      commit.catch(() => {}); // It is awaited below, but may fail while the next page is being read.
      if (commits.push(commit) < SWEEP_COMMITS) continue;
      await Promise.all(commits);
      commits = [];
    }
    await Promise.all(commits);
    return count;
  }

  private async flushCounts(): Promise<void> {
    if (this.parts.hasUnwrittenCounts()) await this.parts.transact((work) => void (work.flushesCounts = true));
  }

  private async expireAll(): Promise<void> {
    const now = this.parts.clock.now();
    const committed = (): Promise<void> => this.parts.transact(() => {});
    const due = [...this.parts.queues].filter((queue) => !queue.dropped && hasExpiredEvents(queue, now));
    // Each is a task of its own, so that a damaged queue does not keep the others from their turn.
    for (const queue of due) await this.task(`expire ${queue.number}`, () => expire(queue, committed));
    if (due.length > 0) await committed();
  }

  private task(name: string, run: () => Promise<unknown>): Promise<void> {
    const { health } = this.parts;
    let running = this.running.get(name);
    if (!running) {
      running = run()
        .then(
          () => health.recovered(name),
          (error) => health.report(name, error),
        )
        .then(() => void this.running.delete(name));
      this.running.set(name, running);
    }
    return running;
  }
}
