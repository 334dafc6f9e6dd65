import { assert } from '../base/assert.js';

// State that decisions read has two views. *Latest* has every unit of work that was decided, durable or not. *Committed*
// has only what is durable. Code reads the latest view while it runs inside `Engine.transact`, and the committed view
// everywhere else, so a decision cannot miss an earlier one, and a consumer cannot see what a crash would take back.

/** A decision never yields, so one flag serves every Broker of the process. */
let deciding = false;

/** Whether the running code sees the latest view. */
export function isDeciding(): boolean {
  return deciding;
}

/** Reads the latest view ahead of a decision, which must check that what it relies on still holds. `read` must not await. */
export function withLatest<Result>(read: () => Result): Result {
  const before = deciding;
  deciding = true;
  try {
    return read();
  } finally {
    deciding = before;
  }
}

/** A change to the latest view of some state. */
export interface StagedChange {
  /** Shows it in the committed view. */
  commit?(): void;
  /** Takes it out of the latest view. Changes are undone newest first. */
  undo(): void;
}

/** A unit of work, as far as the views go. */
export interface Staging {
  stage(change: StagedChange): void;
}

/** One value in two views. It is replaced, and never altered in place. */
export class Cell<Value> {
  private latest: Value;
  private changesInFlight = 0;

  constructor(private committed: Value) {
    this.latest = committed;
  }

  get value(): Value {
    return deciding ? this.latest : this.committed;
  }

  /** Whether a change has been decided, and has neither committed nor failed. */
  get inFlight(): boolean {
    return this.changesInFlight > 0;
  }

  set(work: Staging, value: Value): void {
    const before = this.latest;
    this.latest = value;
    this.changesInFlight++;
    work.stage({
      commit: () => {
        this.committed = value;
        this.changesInFlight--;
      },
      undo: () => {
        this.latest = before;
        this.changesInFlight--;
      },
    });
  }

  /** Sets both views, for a change that needs no write. */
  reset(value: Value): void {
    assert(!this.inFlight, 'A cell is reset only while no change to it is in flight.');
    this.latest = this.committed = value;
  }
}

/** A change to one row of a table. Without a value, it deletes the row. */
interface RowChange<Value> {
  value: Value | undefined;
  committed: boolean;
}

/** Values by name in two views, in the order in which they were last written. */
export class Table<Value> {
  private readonly committed = new Map<string, Value>();
  /** The last change in flight to each name. */
  private readonly inFlight = new Map<string, RowChange<Value>>();
  private changes = 0;

  /** Differs whenever the latest view may. Slow preparation notes it, and the decision compares it. */
  get version(): number {
    return this.changes;
  }

  get size(): number {
    let size = this.committed.size;
    if (!deciding) return size;
    for (const [name, { value }] of this.inFlight)
      size += Number(value !== undefined) - Number(this.committed.has(name));
    return size;
  }

  get(name: string): Value | undefined {
    const change = deciding ? this.inFlight.get(name) : undefined;
    return change ? change.value : this.committed.get(name);
  }

  /** For a row that is made on first use, and whose absence means the same as a new one. */
  ensure(name: string, make: () => Value): Value {
    const change = deciding ? this.inFlight.get(name) : undefined;
    if (change) return (change.value ??= make());
    if (!this.committed.has(name)) this.committed.set(name, make());
    return this.committed.get(name)!;
  }

  entries(): Iterable<[string, Value]> {
    return deciding && this.inFlight.size > 0 ? this.latestEntries() : this.committed;
  }

  *keys(): Iterable<string> {
    for (const [name] of this.entries()) yield name;
  }

  *values(): Iterable<Value> {
    for (const [, value] of this.entries()) yield value;
  }

  /** Adds a row that was read from the store. */
  load(name: string, value: Value): void {
    this.committed.set(name, value);
  }

  /** Puts a row or, without a value, deletes it. */
  set(work: Staging, name: string, value: Value | undefined): void {
    const { committed, inFlight } = this;
    const before = inFlight.get(name);
    const change: RowChange<Value> = { value, committed: false };
    inFlight.set(name, change);
    this.changes++;
    work.stage({
      commit: () => {
        change.committed = true;
        if (inFlight.get(name) === change) inFlight.delete(name);
        committed.delete(name);
        if (change.value !== undefined) committed.set(name, change.value);
      },
      undo: () => {
        if (before && !before.committed) inFlight.set(name, before);
        else inFlight.delete(name);
        this.changes++;
      },
    });
  }

  clear(work: Staging): void {
    for (const name of [...this.keys()]) this.set(work, name, undefined);
  }

  private *latestEntries(): Iterable<[string, Value]> {
    for (const row of this.committed) if (!this.inFlight.has(row[0])) yield row;
    for (const [name, { value }] of this.inFlight) if (value !== undefined) yield [name, value];
  }
}
