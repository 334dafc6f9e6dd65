import { assert } from '../base/assert.js';
import { LIMITS, MiB } from '../base/limits.js';
import type { TimeSlice } from '../base/time-slice.js';
import { crashPoint } from '../store/crash-points.js';
import { Body } from './body.js';
import { Entry, type Note } from './entry.js';
import { referencesOf } from './label.js';
import type { Queue } from './queue.js';
import { QueuePlan } from './queue-plan.js';
import { Charge, type Quota } from './quota.js';
import { PAGE_SLOTS } from './storage/page.js';
import { StagedPages, type UnlistedWrite } from './storage/staged-pages.js';
import { PAGES_PER_COMMIT, type StagingArea, type StagingAreas } from './storage/staging-areas.js';
import type { Intake, SharedEvent, Work } from './work.js';

/** What one commit stores of the events. */
const EVENTS_PER_COMMIT = 8192;
const BYTES_PER_COMMIT = 4 * MiB;
/** The memory of the plans, and of the pages once they are encoded. */
const EVENT_BYTES = 256;
const QUEUE_BYTES = 1024;
const RUN_BYTES = 64;
const ENTRY_BYTES = 8;

export interface LargeWorkParts {
  readonly quota: Quota;
  readonly areas: StagingAreas;
  /** The most entries that one decision adds. */
  readonly directEntries: number;
  readonly transact: <Result>(decide: (work: Work) => Result) => Promise<Result>;
  /** Has the areas that have ended cleared. */
  tidy(): void;
}

/**
 * Adds more entries than one decision has time for, all or none. docs/internals.md draws its steps: `enqueue` each entry,
 * `stage` them, `reveal` them in a decision, and `close` it whatever became of that.
 */
export class LargeWork implements Intake {
  private readonly events: SharedEvent[] = [];
  private readonly plans = new Map<Queue, QueuePlan>();
  private readonly charged = new Charge();
  private readonly commitActions: (() => void)[] = [];
  private entries = 0;
  private unchargedBytes = 0;
  private area: StagingArea | undefined;
  private reserving = true;

  /** @param now When the events count as queued. */
  constructor(
    private readonly parts: LargeWorkParts,
    private readonly now: number,
  ) {}

  charge(storedBytes: number, volatileBytes: number): void {
    this.parts.quota.charge(this.charged, storedBytes, volatileBytes);
    this.chargePlans();
  }

  /** There is no bound to what large work can add, so past what a decision could, the server's memory may refuse even this. */
  overdraw(storedBytes: number, volatileBytes: number): void {
    if (this.entries > LIMITS.directEntries) this.parts.quota.checkMemory(0, volatileBytes);
    this.parts.quota.overdraw(this.charged, storedBytes, volatileBytes);
    this.chargePlans();
  }

  onCommit(action: () => void): void {
    this.commitActions.push(action);
  }

  /** All entries of one event must be added in a row. */
  enqueue(queue: Queue, body: Body, _now: number, note?: Note): void {
    let event = this.events.at(-1);
    if (event?.body !== body) {
      this.events.push((event = { body, stored: 0, copy: undefined, volatile: 0 }));
      this.unchargedBytes += EVENT_BYTES;
    }
    let plan = this.plans.get(queue);
    if (!plan) {
      this.plans.set(queue, (plan = new QueuePlan(queue)));
      this.unchargedBytes += QUEUE_BYTES;
    }
    const newRun = plan.add(this.events.length - 1, body.size, note);
    this.unchargedBytes +=
      ENTRY_BYTES + (newRun ? RUN_BYTES + 2 * ENTRY_BYTES * (note?.subscriptionIds.length ?? 0) : 0);
    this.entries++;
    if (isStored(body, queue)) event.stored += referencesOf(note);
    else event.volatile++;
  }

  lastIn(queue: Queue): { readonly receipt: number } {
    const plan = this.plans.get(queue)!;
    const index = plan.count - 1;
    return {
      get receipt() {
        return plan.receiptAt(index);
      },
    };
  }

  /** Stores the events and their pages where nobody looks. Few entries need none of that. */
  async stage(slice: TimeSlice): Promise<void> {
    const { areas, directEntries, transact } = this.parts;
    if (this.entries <= directEntries) return;
    const area = (this.area = areas.create());
    await slice.each(this.plans.values(), (plan) => {
      plan.staged = new StagedPages(plan.queue, areas.reserve(area, plan.queue, plan.count));
    });
    // Storing an event lets go of its bytes, so volatile entries share a body of their own.
    for (const event of this.events) if (event.volatile > 0) event.copy = copyOf(event.body);
    if (this.events.some(({ stored }) => stored > 0)) {
      await this.storeEvents(await transact((work) => areas.open(area, work)));
    }
    await this.makePages(slice);
    crashPoint('large-work-staged');
  }

  /** Adds it all to a unit of work, but for queues that have been dropped. That takes no time for each staged entry. */
  reveal(work: Work): void {
    assert(this.reserving, 'Large work is revealed once.');
    const { storedBytes, volatileBytes } = this.charged;
    this.release();
    work.overdraw(storedBytes, volatileBytes);
    for (const plan of this.plans.values()) {
      const { queue, staged } = plan;
      if (queue.dropped) this.withdraw(plan);
      else if (!staged) this.enqueueAll(plan, work);
      else {
        work.reveal(staged);
        work.onCommit(() => staged.moved || this.area!.ranges.delete(queue));
      }
    }
    if (this.area) work.share(this.events);
    for (const action of this.commitActions) work.onCommit(action);
  }

  /** Call it once, when the decision that revealed it has been committed or has failed, or instead of that. */
  close(): void {
    if (this.reserving) this.release();
    if (!this.area) return;
    this.parts.areas.end(this.area);
    this.parts.tidy();
  }

  private chargePlans(): void {
    this.parts.quota.chargeWorking(this.charged, this.unchargedBytes);
    this.unchargedBytes = 0;
  }

  private async storeEvents(holding: Queue): Promise<void> {
    const { quota, transact } = this.parts;
    const bodies = this.events.filter(({ stored }) => stored > 0).map(({ body }) => body);
    for (let next = 0; next < bodies.length;) {
      await transact((work) => {
        let bytes = 0;
        for (const end = Math.min(next + EVENTS_PER_COMMIT, bodies.length); next < end && bytes < BYTES_PER_COMMIT;) {
          bytes += bodies[next].size;
          work.enqueue(holding, bodies[next++], this.now);
        }
        quota.overdraw(this.charged, -bytes, 0);
        work.overdraw(bytes, 0);
      });
    }
  }

  private async makePages(slice: TimeSlice): Promise<void> {
    const writes: UnlistedWrite[] = [];
    const flush = (): Promise<void> =>
      this.parts.transact((work) => void (work.unlisted = writes.splice(0).filter(({ queue }) => !queue.dropped)));
    for (const plan of this.plans.values()) {
      const entries: Entry[] = [];
      const pages = plan.visit(PAGE_SLOTS, (index, note) => {
        const { body, copy } = this.events[index];
        const stored = isStored(body, plan.queue);
        entries.push(new Entry(stored ? body : copy!, stored, this.now, note));
      });
      while (!pages.next().done) {
        writes.push(...plan.staged!.add(entries.splice(0)));
        if (writes.length >= PAGES_PER_COMMIT) await flush();
        if (slice.due) await slice.rest();
      }
    }
    if (writes.length > 0) await flush();
  }

  private enqueueAll(plan: QueuePlan, work: Work): void {
    const entries: Entry[] = (plan.entries = []);
    plan
      .visit(Infinity, (index, note) => entries.push(work.enqueue(plan.queue, this.events[index].body, this.now, note)))
      .next();
  }

  private withdraw(plan: QueuePlan): void {
    plan
      .visit(Infinity, (index, note) => {
        const event = this.events[index];
        if (isStored(event.body, plan.queue)) event.stored -= referencesOf(note);
        else event.volatile--;
      })
      .next();
  }

  private release(): void {
    this.reserving = false;
    this.parts.quota.release(this.charged);
    for (const plan of this.plans.values()) plan.releaseRoom();
  }
}

function isStored(body: Body, queue: Queue): boolean {
  return body.guaranteed && queue.options.guaranteed;
}

function copyOf(body: Body): Body {
  return Body.of(body.bytes!.subarray(body.start, body.start + body.size), body);
}
