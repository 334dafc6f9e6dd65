import type { Filter } from './filter.js';
import { type IntervalNode, IntervalTree } from './interval-tree.js';
import type { Range } from './range.js';
import type { Cost } from './stepwise.js';
import type { Subject } from './subject.js';
import { Fault, type Value } from './value.js';

/** A subscription that an event may match. */
export interface Candidate<T> extends Cost {
  readonly value: T;
  /** Absent if being found is already a match. */
  readonly filter: Filter | undefined;
  position: number;
}

/** The candidates that need one path to lie in a range. */
interface RangeTable<T> {
  readonly id: string;
  readonly read: (subject: Subject) => Value;
  readonly tree: IntervalTree<Candidate<T>>;
}

/** Candidates that no equality tells apart. Those with a range are found by it. */
export class Candidates<T> {
  private readonly plain: Candidate<T>[] = [];
  private readonly tables: RangeTable<T>[] = [];

  /** Returns a function that removes it. */
  add(candidate: Candidate<T>, range: Range | undefined): () => void {
    if (!range) {
      append(this.plain, candidate);
      return () => withdraw(this.plain, candidate);
    }
    let table = this.tables.find(({ id }) => id === range.id);
    if (!table) this.tables.push((table = { id: range.id, read: range.reading.read, tree: new IntervalTree() }));
    const node = table.tree.add(range, candidate);
    return () => this.remove(table, node);
  }

  /** Writes those that an event may match to `out`, from `count` on, and returns the new count. */
  find(subject: Subject, out: Candidate<T>[], count: number): number {
    const { plain, tables } = this;
    for (let i = 0; i < plain.length; i++) out[count++] = plain[i];
    for (let i = 0; i < tables.length; i++) count = findInRange(tables[i], subject, out, count);
    return count;
  }

  private remove(table: RangeTable<T>, node: IntervalNode<Candidate<T>>): void {
    table.tree.remove(node);
    if (table.tree.empty) this.tables.splice(this.tables.indexOf(table), 1);
  }
}

function findInRange<T>({ read, tree }: RangeTable<T>, subject: Subject, out: Candidate<T>[], count: number): number {
  try {
    return tree.find(read(subject), out, count);
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    // The event lacks the element. Each filter is tried, so that those which are not guarded count the error.
    return tree.all(out, count);
  }
}

// Lists whose items know their positions: as quick to walk as an array, and an item leaves in constant time.

export function append<Item extends { position: number }>(list: Item[], item: Item): void {
  item.position = list.push(item) - 1;
}

export function withdraw<Item extends { position: number }>(list: Item[], item: Item): void {
  const last = list[list.length - 1];
  last.position = item.position;
  list[item.position] = last;
  list.pop();
}
