/** A Map takes at most 2^24 keys, and stops the thread while it grows. Several share the load. */
const MAPS = 16;

/**
 * For each key with events that were passed over, the pages that they are in, in order. A page may be listed after its
 * events have gone. Most keys have one page, which is kept as a bare number.
 */
export class BlockedKeys {
  size = 0;
  private readonly maps: (Map<number, number | number[]> | undefined)[] = [];

  /** The page at which a key resumes. Undefined if it is not blocked. */
  firstPage(key: number): number | undefined {
    const pages = this.maps[key % MAPS]?.get(key);
    return typeof pages === 'object' ? pages[0] : pages;
  }

  firstPages(key: number, count: number): number[] {
    const pages = this.maps[key % MAPS]?.get(key) ?? [];
    return typeof pages === 'object' ? pages.slice(0, count) : [pages];
  }

  add(key: number, page: number): void {
    const map = (this.maps[key % MAPS] ??= new Map<number, number | number[]>());
    const pages = map.get(key);
    if (pages === undefined) {
      map.set(key, page);
      this.size++;
    } else if (typeof pages === 'number') {
      if (pages !== page) map.set(key, pages < page ? [pages, page] : [page, pages]);
    } else if (page > pages[pages.length - 1]) pages.push(page);
    else if (page < pages[pages.length - 1]) {
      // An event that comes back is nearly always ahead of those that wait.
      const index = pages.findIndex((other) => other >= page);
      if (pages[index] !== page) pages.splice(index, 0, page);
    }
  }

  /** Forgets the first page of a blocked key. */
  shift(key: number): void {
    const map = this.maps[key % MAPS]!;
    const pages = map.get(key);
    if (typeof pages === 'object' && pages.length > 1) pages.shift();
    else if (map.delete(key)) this.size--;
  }
}
