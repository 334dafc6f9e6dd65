import type { Entry } from '../entry.js';
import { Page, pageOf, slotOf } from './page.js';

/** The pages of one queue that hold events, or are about to, in order. */
export class PageList {
  readonly all: Page[] = [];

  constructor(private readonly queueNumber: number) {}

  /** The index of the first page with this number or a higher one. */
  indexFrom(number: number): number {
    let low = 0;
    for (let high = this.all.length; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.all[middle].number < number) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** The page that covers a position. */
  at(position: number): Page | undefined {
    const number = pageOf(position);
    const page = this.all[this.indexFrom(number)] as Page | undefined;
    return page?.number === number ? page : undefined;
  }

  /** The page that covers a position, made if there is none. */
  ensure(position: number): Page {
    const number = pageOf(position);
    const index = this.indexFrom(number);
    if (this.all[index]?.number !== number) this.all.splice(index, 0, new Page(this.queueNumber, number));
    return this.all[index];
  }

  remove(page: Page): void {
    const index = this.indexFrom(page.number);
    if (this.all[index] === page) this.all.splice(index, 1);
  }

  /** The entry with a receipt number, if its page is loaded. That of a held entry always is. */
  loadedEntry(receipt: number): Entry | undefined {
    if (receipt <= 0) return undefined;
    return this.at(receipt)?.slots?.[slotOf(receipt)] ?? this.at(-receipt)?.slots?.[slotOf(-receipt)];
  }

  /** Whether an entry that was read earlier is still the one at its position. */
  has(entry: Entry): boolean {
    return this.at(entry.position)?.slots?.[slotOf(entry.position)] === entry;
  }
}
