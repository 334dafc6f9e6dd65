import { append, type Candidate, Candidates, withdraw } from './candidates.js';
import { type Equality, equalityOf } from './equality.js';
import type { Filter } from './filter.js';
import { rangeOf } from './range.js';
import { costOf } from './stepwise.js';
import type { Subject } from './subject.js';
import { conjunctsOf } from './term.js';
import { Fault, type Value } from './value.js';

/** Decoding an envelope for every event costs about as much as trying this many filters. */
const ENVELOPE_COST = 32;

/** The filters that need one path to have one value. */
interface Bucket<T> {
  readonly table: Table<T>;
  readonly key: Value;
  /** Those that are filed here. */
  readonly filed: Candidates<T>;
  /** How many have this equality, wherever they are filed. A value that many ask for tells them apart badly. */
  demand: number;
}

interface Table<T> {
  readonly id: string;
  readonly read: (subject: Subject) => Value;
  readonly buckets: Map<Value, Bucket<T>>;
  /** Those that are filed in its buckets. A table without any is not consulted. */
  readonly members: Set<Entry<T>>;
  position: number;
}

interface Entry<T> {
  readonly filter: Filter;
  readonly table: Table<T> | undefined;
  /** Whether other terms come before the one that it is filed under. */
  readonly guarded: boolean;
  readonly removals: (() => void)[];
  readonly demands: Bucket<T>[];
}

/** One way to file a filter. */
interface Filing<T> {
  readonly table: Table<T>;
  readonly buckets: Bucket<T>[];
  readonly cost: number;
}

/**
 * The subscriptions of one event type. A filter whose top-level `and` has an equality is filed under that value, and
 * is tried only on events that have it. A range or a prefix narrows that further. The rest are tried on every event.
 * Hints are the caller's business.
 */
export class SubscriptionIndex<T> {
  private readonly entries = new Map<T, Entry<T>>();
  private readonly tables = new Map<string, Table<T>>();
  private readonly consulted: Table<T>[] = [];
  private readonly unfiled = new Candidates<T>();

  get size(): number {
    return this.entries.size;
  }

  /** Adding a value again replaces its filter. */
  add(filter: Filter, value: T): void {
    this.remove(value);
    const { condition } = filter;
    const conjuncts = conjunctsOf(condition);
    const filings = conjuncts.flatMap((term) => equalityOf(term) ?? []).map((equality) => this.demand(equality));
    const best = filings.length > 0 ? filings.reduce(better) : undefined;
    const settled = best ? conjuncts.length === 1 : condition.kind === 'constant' && condition.value === true;
    const [range, cost] = [rangeOf(conjuncts), costOf(condition)];
    const places = best ? best.buckets.map((bucket) => bucket.filed) : [this.unfiled];
    const removals = places.map((place) =>
      place.add({ value, filter: settled ? undefined : filter, position: 0, ...cost }, range),
    );
    const guarded = best?.table.id !== equalityOf(conjuncts[0])?.id;
    const entry = { filter, table: best?.table, guarded, removals, demands: filings.flatMap(({ buckets }) => buckets) };
    this.entries.set(value, entry);
    if (best?.table.members.add(entry).size === 1) append(this.consulted, best.table);
  }

  remove(value: T): void {
    const entry = this.entries.get(value);
    if (!entry) return;
    this.entries.delete(value);
    for (const remove of entry.removals) remove();
    entry.table?.members.delete(entry);
    if (entry.table?.members.size === 0) withdraw(this.consulted, entry.table);
    for (const bucket of entry.demands) {
      if (--bucket.demand === 0) bucket.table.buckets.delete(bucket.key);
      if (bucket.table.buckets.size === 0) this.tables.delete(bucket.table.id);
    }
  }

  /** Writes the value of each matching filter once, in no stated order, to the start of `out`. Returns their number. */
  match(subject: Subject, out: T[]): number {
    const found: Candidate<T>[] = [];
    this.find(subject, found);
    let count = 0;
    for (const { filter, value } of found) if (filter?.matches(subject) ?? true) out[count++] = value;
    return count;
  }

  /** The same for the filters that must be tried, which is left to the caller. */
  find(subject: Subject, out: Candidate<T>[]): number {
    let count = this.unfiled.find(subject, out, 0);
    for (let i = 0; i < this.consulted.length; i++) {
      const bucket = lookUp(this.consulted[i], subject);
      if (bucket) count = bucket.filed.find(subject, out, count);
    }
    return count;
  }

  /** Notes that one more filter has this equality, and prices filing it there. */
  private demand({ id, reading, values }: Equality): Filing<T> {
    const table: Table<T> = this.tables.get(id) ?? {
      id,
      read: reading.read,
      buckets: new Map(),
      members: new Set(),
      position: 0,
    };
    this.tables.set(id, table);
    const buckets = values.map((key) => {
      const bucket = table.buckets.get(key) ?? { table, key, filed: new Candidates<T>(), demand: 0 };
      table.buckets.set(key, bucket);
      bucket.demand++;
      return bucket;
    });
    const crowd = buckets.reduce((sum, bucket) => sum + bucket.demand, 0) / buckets.length;
    return { table, buckets, cost: crowd + (reading.decodesEnvelope ? ENVELOPE_COST : 0) };
  }
}

/** The less crowded of two filings, or else the one whose path is known to take more values. */
function better<T>(a: Filing<T>, b: Filing<T>): Filing<T> {
  return (a.cost - b.cost || b.table.buckets.size - a.table.buckets.size) <= 0 ? a : b;
}

function lookUp<T>(table: Table<T>, subject: Subject): Bucket<T> | undefined {
  try {
    return table.buckets.get(table.read(subject));
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    // The event lacks the element, so nothing here can match. Only a filter that is not guarded against that has failed.
    for (const { filter, guarded } of table.members) if (!guarded) filter.errors++;
    return undefined;
  }
}
