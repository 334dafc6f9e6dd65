import { WaybillError } from '../../base/errors.js';
import type { Histogram } from '../../base/histogram.js';
import { KiB, MiB } from '../../base/limits.js';
import { type Scheduler, yieldThread } from '../../base/scheduler.js';
import { crashPoint } from '../../store/crash-points.js';
import type { Store } from '../../store/store.js';
import type { Health } from '../health.js';
import type { Queue } from '../queue.js';
import type { Work } from '../work.js';
import type { ChunkDraft } from './chunk-draft.js';
import { Commit, type CommitParts } from './commit.js';
import type { Page } from './page.js';

/** A commit takes no further unit of work once it has this many bytes of new events. */
const COMMIT_BYTES = 16 * MiB;
/** A unit of work with this many is worth a sync by itself. */
const PROMPT_BYTES = 64 * KiB;
const LINGER_MS = 2;

export interface CommitterParts extends CommitParts {
  readonly store: Store;
  readonly scheduler: Scheduler;
  readonly health: Health;
  readonly commitTimes: Histogram;
  /** Told of each commit's effect on chunks. */
  committed(chunks: ChunkDraft): void;
}

/** A unit of work, and whoever waits for it. */
export interface Submission {
  readonly work: Work;
  readonly confirm: () => void;
  readonly reject: (error: WaybillError) => void;
}

/**
 * Commits units of work in the order given, one group at a time. A group is drafted beside what memory holds, written, and
 * only then applied, so the committed view is never ahead of the disk.
 */
export class Committer {
  /** Pages whose delivery counts are not yet written. */
  readonly dirty = new Map<Page, Queue>();
  /** How many entries the work in flight adds one by one. */
  entriesInFlight = 0;
  private readonly waiting: Submission[] = [];
  /** Whether the last commit stored new events, so that more are likely to follow. */
  private publishing = false;
  private stopLingering: (() => void) | undefined;
  private running: Promise<void> | undefined;

  constructor(
    private readonly parts: CommitterParts,
    private nextChunk: number,
  ) {}

  submit(submission: Submission): void {
    this.waiting.push(submission);
    this.entriesInFlight += submission.work.entries;
    if (!submission.work.mayLinger) this.stopLingering?.();
    this.running ??= this.run();
  }

  /** Resolves once nothing is waiting. */
  async idle(): Promise<void> {
    while (this.running) await this.running;
  }

  private async run(): Promise<void> {
    const { waiting } = this;
    while (waiting.length > 0) {
      if (this.publishing && waiting.every(({ work }) => work.mayLinger)) await this.linger();
      // All that arrives in this turn of the event loop shares the commit, unless that would keep a large one from the disk.
      const large = waiting.some(({ work }) => work.charged.storedBytes >= PROMPT_BYTES);
      await (large ? Promise.resolve() : yieldThread(this.parts.scheduler));
      let bytes = 0;
      const full = waiting.findIndex(({ work }) => (bytes += work.charged.storedBytes) >= COMMIT_BYTES);
      await this.commit(waiting.splice(0, full < 0 ? waiting.length : full + 1));
    }
    this.running = undefined;
  }

  /** A commit of acknowledgements alone would make the next publish wait for its sync, so they wait for that publish. */
  private linger(): Promise<void> {
    return new Promise((resolve) => {
      const stop = (): void => {
        cancel();
        this.stopLingering = undefined;
        resolve();
      };
      const cancel = this.parts.scheduler.after(LINGER_MS, stop);
      this.stopLingering = stop;
    });
  }

  private async commit(group: Submission[]): Promise<void> {
    const { clock, commitTimes, health, store } = this.parts;
    const works = group.map(({ work }) => work);
    let commit: Commit | undefined;
    try {
      commit = new Commit(this.parts, works, this.nextChunk, this.dirty);
      const reads = commit.reads();
      if (reads.length > 0) await allEnded(reads);
      if (commit.damage) {
        health.report('damaged page', commit.damage);
        commit.discard();
        return this.commit(group);
      }
      health.check();
      const writes = commit.encode();
      if (writes.length > 0) {
        const startMs = clock.precise();
        await store.write(writes);
        commitTimes.observe(clock.precise() - startMs);
        health.recovered('commit');
      }
    } catch (cause) {
      commit?.discard();
      return this.fail(group, cause);
    }
    crashPoint('engine-before-apply');
    this.apply(commit, group);
  }

  private apply(commit: Commit, group: Submission[]): void {
    const { health } = this.parts;
    const { chunks } = commit;
    this.publishing = chunks.nextChunk > this.nextChunk;
    this.nextChunk = chunks.nextChunk;
    for (const { work } of group) this.entriesInFlight -= work.entries;
    health.guard(() => {
      this.parts.committed(chunks);
      commit.apply();
    });
    for (const number of chunks.damaged) health.report('damaged counts', wrongCounts(number));
    if (!health.halted) for (const { confirm } of group) confirm();
    else for (const { reject } of group) reject(UNAPPLIED);
  }

  /** All that is in flight fails, since later work was decided on what this group would have done. */
  private fail(group: Submission[], cause: unknown): void {
    const { health } = this.parts;
    const error = health.commitFailed(cause);
    const failed = [...group, ...this.waiting.splice(0)];
    this.entriesInFlight = 0;
    const readers = error.reason === 'STORE_DAMAGED' ? group.filter(({ work }) => readsEvents(work)) : [];
    const errors = failed.map((each) => (readers.length > 0 && !readers.includes(each) ? BESIDE_DAMAGE : error));
    health.guard(() => failed.toReversed().forEach(({ work }) => work.undo()));
    health.guard(() => failed.forEach(({ work }, index) => work.failed(errors[index])));
    failed.forEach(({ reject }, index) => reject(errors[index]));
  }
}

const UNAPPLIED = new WaybillError(
  'COMMIT_UNKNOWN',
  'The Broker met a defect while this call was being committed, and is being reopened. Resend with the same sequence numbers.',
);

const BESIDE_DAMAGE = new WaybillError(
  'STORE_FAILED',
  'The call shared its commit with one that met damaged data, and nothing of it took effect. Try again.',
);

/** Whether a unit of work brings a stored event into memory, which is the one read that damage can fail. */
function readsEvents({ changes }: Work): boolean {
  return [...changes.values()].some(({ added }) => added.some(({ stored, body }) => !stored && body.number !== 0));
}

function wrongCounts(chunk: number): WaybillError {
  const message = `The reference counts of chunk ${chunk} are missing or wrong. "waybill store check" says more.`;
  return new WaybillError('STORE_DAMAGED', message);
}

/** As `Promise.all`, but no read is still under way when it rejects. */
async function allEnded(reads: Promise<unknown>[]): Promise<void> {
  for (const result of await Promise.allSettled(reads)) if (result.status === 'rejected') throw result.reason;
}
