import { BrokenInvariant } from '../../base/assert.js';
import type { Clock } from '../../base/clock.js';
import { WaybillError } from '../../base/errors.js';
import type { Scheduler } from '../../base/scheduler.js';
import type { Steps, TimeShare } from '../../base/time-share.js';
import { TimeSlice } from '../../base/time-slice.js';
import { Charge, type Engine, type Work } from '../../queue/index.js';
import type { Sender } from '../monitoring/flow.js';
import { DirectMatcher, SlicedMatcher } from './matchers.js';
import { RegexpThread } from './regexp-thread.js';
import type { RoutesSnapshot } from './router.js';
import { RoutingBatch, type RoutingParts } from './routing-batch.js';

/** Events of one sender that enter their queues in one commit: a request, a transaction, or a batch from a link. */
export interface RoutingJob<Result> {
  /** Jobs of one lane are decided in the order in which they were given. Unset: it keeps no order with others. */
  readonly lane: string | undefined;
  /** A read that it waits for, while it keeps its place in its lane. */
  readonly reading?: Promise<unknown>;
  readonly sender: Sender;
  /** The memory that it holds while it waits. */
  readonly bytes: number;
  typeNames(): Iterable<string>;
  /** Starts each of its decisions, of which all but the last are taken back. It throws to refuse the job. */
  begin(work: Work): void;
  /** Routes its events, and yields when `routing` is due. It may run more than once, and outside any decision. */
  route(routing: RoutingBatch): Steps<Ending<Result>>;
  /** Hears that it failed, before the next job of its lane is decided. */
  readonly failed?: (error: WaybillError) => void;
}

export interface Ending<Result> {
  /** Whether what `route` relied on still holds in the latest view. If not, the job starts again. */
  holds(): boolean;
  /** Ends the decision that has the events. */
  finish(work: Work): Result;
}

export interface RoutingJobsParts extends RoutingParts {
  readonly clock: Clock;
  readonly engine: Engine;
  readonly scheduler: Scheduler;
  readonly host: { readonly timeShare: TimeShare };
}

/** A job that is decided, with the promise of its commit, or else the snapshot by which to do it in slices. */
type Attempt<Result> =
  | { readonly committed: Promise<Result> }
  | { readonly committed?: undefined; readonly snapshot: RoutesSnapshot; readonly durable: Promise<unknown> };

/** Decides each job at once if that is quick, and otherwise as large work. docs/internals.md has the steps. */
export class RoutingJobs {
  /** For each lane with a job that is not yet decided: resolves once its last one is. */
  private readonly lanes = new Map<string, Promise<unknown>>();
  readonly regexps: RegexpThread;

  constructor(private readonly parts: RoutingJobsParts) {
    this.regexps = new RegexpThread(parts.clock);
  }

  /** Settles as `Engine.transact` does. */
  run<Result>(job: RoutingJob<Result>): Promise<Result> {
    const { engine, host } = this.parts;
    const { lane } = job;
    const ahead = lane === undefined ? undefined : this.lanes.get(lane);
    const attempt =
      ahead || job.reading || engine.congested || host.timeShare.exhausted ? undefined : this.attempt(job);
    if (attempt?.committed) return attempt.committed;

    const decided = this.decideLater(job, ahead, attempt);
    if (lane !== undefined) this.lanes.set(lane, decided);
    return decided.then(({ committed }) => {
      if (lane !== undefined && this.lanes.get(lane) === decided) this.lanes.delete(lane);
      return committed;
    });
  }

  /** Resolves once the jobs that a lane has now are decided. */
  async decided(lane: string): Promise<void> {
    await this.lanes.get(lane);
  }

  close(): void {
    this.regexps.close();
  }

  private attempt<Result>(job: RoutingJob<Result>): Attempt<Result> {
    const { parts } = this;
    const { engine, router, scheduler, host } = parts;
    const startMs = scheduler.busyMs();
    let snapshot: RoutesSnapshot | undefined;
    const committed = engine.transact((work) => {
      job.begin(work);
      const routing = new RoutingBatch(parts, work, job.sender, new DirectMatcher(parts, engine.slicing, startMs));
      const step = job.route(routing).next();
      if (step.done) return end(job, step.value, routing, work);
      work.rollBack();
      snapshot = router.snapshot(job.typeNames());
      return undefined;
    });
    host.timeShare.spend(scheduler.busyMs() - startMs);
    if (!snapshot) return { committed: committed as Promise<Result> };
    return { snapshot, durable: committed };
  }

  /** It never rejects: a failure is in what it gives. */
  private async decideLater<Result>(
    job: RoutingJob<Result>,
    ahead: Promise<unknown> | undefined,
    attempt: Attempt<Result> | undefined,
  ): Promise<{ committed: Promise<Result> }> {
    const { engine } = this.parts;
    const waiting = new Charge();
    engine.quota.chargeWorking(waiting, job.bytes);
    try {
      if (ahead) await ahead;
      if (job.reading) await job.reading;
      for (; ; attempt = undefined) {
        while (!attempt) attempt = await this.attemptInTurn(job);
        const decided = attempt.committed ? attempt : await this.inSlices(job, attempt.snapshot, attempt.durable);
        if (decided) return handled(decided.committed);
      }
    } catch (error) {
      if (error instanceof BrokenInvariant) return handled(Promise.reject(engine.health.halt(error)));
      job.failed?.(WaybillError.from(error));
      return handled(Promise.reject(error));
    } finally {
      engine.quota.release(waiting);
    }
  }

  /** Undefined if it had to wait, and must ask again. */
  private async attemptInTurn<Result>(job: RoutingJob<Result>): Promise<Attempt<Result> | undefined> {
    const { engine, host } = this.parts;
    if (host.timeShare.exhausted) await host.timeShare.turn(this);
    if (!engine.congested) return this.attempt(job);
    engine.checkOpen();
    // The failure of others' work is for them to hear of.
    await engine.transact(() => {}).catch(() => {});
    return undefined;
  }

  /** Undefined if the job was overtaken, and must start again. */
  private async inSlices<Result>(
    job: RoutingJob<Result>,
    snapshot: RoutesSnapshot,
    durable: Promise<unknown>,
  ): Promise<{ committed: Promise<Result> } | undefined> {
    const { engine, scheduler, host } = this.parts;
    const large = engine.beginLargeWork();
    let committed: Promise<Result | undefined> = Promise.resolve(undefined);
    try {
      // From here on the committed view has all that the snapshot has, and no failed commit can take that back.
      await durable;
      await host.timeShare.turn(this);
      const slice = new TimeSlice(scheduler, () => host.timeShare.turn(this).then(() => engine.checkOpen()));
      const matcher = new SlicedMatcher(snapshot, slice, this.regexps.match);
      const routing = new RoutingBatch(this.parts, large, job.sender, matcher);
      const ending = await slice.run(job.route(routing));
      if (!routing.discarded) await large.stage(slice);
      await slice.rest();

      let overtaken = false;
      committed = engine.transact((work) => {
        if ((overtaken = snapshot.overtaken || !ending.holds())) return undefined;
        job.begin(work);
        if (!routing.discarded) large.reveal(work);
        return end(job, ending, routing, work);
      });
      return overtaken ? undefined : { committed: committed as Promise<Result> };
    } finally {
      snapshot.close();
      const close = (): void => engine.health.guard(() => large.close());
      committed.then(close, close);
    }
  }
}

function end<Result>(job: RoutingJob<Result>, ending: Ending<Result>, routing: RoutingBatch, work: Work): Result {
  if (routing.discarded) work.rollBack();
  else routing.count(work);
  if (job.failed) work.onFailure(job.failed);
  return ending.finish(work);
}

/** Its caller awaits it a moment later. */
function handled<Result>(committed: Promise<Result>): { committed: Promise<Result> } {
  committed.catch(() => {});
  return { committed };
}
