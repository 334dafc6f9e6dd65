import { KeyTable } from './key-table.js';

/** For each key with events that were passed over, the pages that they are in, in order. A page may outlast its events. */
export class BlockedKeys {
  private readonly first = new KeyTable();
  /** Most keys have no further page. */
  private readonly further = new Map<number, number[]>();

  get size(): number {
    return this.first.size;
  }

  /** The page at which a key resumes. Undefined if it is not blocked. */
  firstPage(key: number): number | undefined {
    return this.first.get(key);
  }

  firstPages(key: number, count: number): number[] {
    const first = this.first.get(key);
    return first === undefined ? [] : [first, ...(this.further.get(key)?.slice(0, count - 1) ?? [])];
  }

  add(key: number, page: number): void {
    const first = this.first.get(key);
    if (first === undefined || page < first) this.first.set(key, page);
    if (first !== undefined && page !== first) this.addFurther(key, Math.max(first, page));
  }

  /** Forgets the first page of a blocked key. */
  shift(key: number): void {
    const pages = this.further.get(key);
    if (!pages) return this.first.delete(key);
    this.first.set(key, pages.shift()!);
    if (pages.length === 0) this.further.delete(key);
  }

  private addFurther(key: number, page: number): void {
    const pages = this.further.get(key);
    if (!pages) return void this.further.set(key, [page]);
    const last = pages[pages.length - 1];
    if (page > last) pages.push(page);
    if (page >= last) return;
    // An event that comes back is nearly always ahead of those that wait.
    const index = pages.findIndex((other) => other >= page);
    if (pages[index] !== page) pages.splice(index, 0, page);
  }
}
