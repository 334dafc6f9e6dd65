import { Chore } from '../../base/chore.js';
import type { Clock } from '../../base/clock.js';
import { MiB } from '../../base/limits.js';
import type { Engine, Work } from '../../queue/index.js';
import { key, numberIn, range, type Table } from '../../store/keys.js';
import type { KeyRange, StoredRecord, StoreReader } from '../../store/store.js';

export interface TimelineParts {
  readonly clock: Clock;
  readonly engine: Engine;
  readonly store: StoreReader;
}

/** Timers run on monotonic time, so a step of the wall clock is noticed only by looking. This is also the pause after a failure. */
const LOOK_MS = 1000;
/** What is handled at once. */
const STEP_RECORDS = 256;
const STEP_BYTES = MiB;

/** A table whose keys begin with a time on the wall clock. It hands over records as they come due, and keeps none in memory. */
export class Timeline {
  /** No record lies before it, committed or in flight. Reads start here, and so need not wade through what was deleted. */
  private floor: Buffer;
  /** The lowest key that was committed since the step under way began, and that its read may have missed. */
  private lowestAdded: Buffer;
  /** The lowest keys of the units of work in flight. */
  private readonly inFlight = new Set<Buffer>();
  private readonly end: Buffer;
  private readonly rounds = new Chore(() => this.round());
  protected running = false;
  /** The due time that the timer waits for. */
  private armedForMs = Infinity;
  private cancelTimer = (): void => {};

  /** @param handle Deletes the records, in the order given, or else returns false to be given them again. */
  constructor(
    private readonly parts: TimelineParts,
    private readonly table: Table,
    private readonly handle: (due: readonly StoredRecord[]) => Promise<boolean>,
  ) {
    this.floor = key(table, 0);
    this.lowestAdded = this.end = range(table).end;
  }

  /** Where its records are. */
  get range(): KeyRange {
    return { start: this.floor, end: this.end };
  }

  /** No record is due before this. */
  get earliestMs(): number {
    return this.floor === this.end ? Infinity : numberIn(this.floor);
  }

  start(): void {
    this.running = true;
    void this.rounds.run();
  }

  stop(): Promise<void> {
    this.running = false;
    this.cancelTimer();
    return this.rounds.idle();
  }

  /** Hears of the lowest key that a unit of work puts. */
  adding(work: Work, first: Buffer): void {
    this.floor = lowest(this.floor, first);
    this.inFlight.add(first);
    work.stage({
      undo: () => this.inFlight.delete(first),
      commit: () => {
        this.inFlight.delete(first);
        this.lowestAdded = lowest(this.lowestAdded, first);
        if (this.earliestMs < this.armedForMs) this.arm(0);
      },
    });
  }

  private arm(leastMs: number): void {
    const { clock } = this.parts;
    this.cancelTimer();
    this.armedForMs = this.earliestMs;
    if (!this.running || this.floor === this.end) return;
    const waitMs = Math.min(Math.max(this.earliestMs - clock.now(), leastMs), LOOK_MS);
    this.cancelTimer = clock.after(waitMs, () => void this.rounds.run());
  }

  private async round(): Promise<void> {
    const { clock, engine } = this.parts;
    try {
      while (this.running && this.earliestMs <= clock.now()) await this.step();
      engine.health.recovered(this.table);
      this.arm(0);
    } catch (error) {
      engine.health.report(this.table, error);
      this.arm(LOOK_MS);
    }
  }

  private async step(): Promise<void> {
    const { clock, engine, store } = this.parts;
    const later = key(this.table, clock.now() + 1);
    this.lowestAdded = this.end;
    const due: StoredRecord[] = [];
    let bytes = 0;
    let next: Buffer | undefined;
    for await (const record of store.scan({ start: this.floor, end: later }, { limit: STEP_RECORDS + 1 })) {
      if (due.length === STEP_RECORDS || bytes >= STEP_BYTES) {
        next = record.key;
        break;
      }
      due.push(record);
      bytes += record.value.length;
    }
    if (due.length > 0 && !(await this.handle(due))) return;
    if (!next) for await (const record of store.scan({ start: later, end: this.end }, { limit: 1 })) next = record.key;
    this.floor = [...this.inFlight].reduce(lowest, lowest(next ?? this.end, this.lowestAdded));
    // What is due and still in flight cannot be read yet.
    if (this.inFlight.has(this.floor) && this.earliestMs <= clock.now())
      await engine.transact(() => {}).catch(() => {});
  }
}

function lowest(a: Buffer, b: Buffer): Buffer {
  return b.compare(a) <= 0 ? b : a;
}
