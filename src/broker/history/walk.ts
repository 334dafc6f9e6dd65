import { type Coverage, type Entry, type Page, PAGE_SLOTS, type Queue } from '../../queue/index.js';

/** Positions from `from` up to but not including `to`. */
export interface Range {
  readonly from: number;
  readonly to: number;
}

/** Moves the walk past so many of a step's entries. */
export type Pass = (count: number) => void;

/** A walk through a range of history, a few pages at a time. It reads only those whose totals say that it must. */
export class Walk implements Range {
  /** What is left of the range. */
  from: number;
  to: number;

  constructor(
    private readonly queue: Queue,
    range: Range,
    private readonly wants: (coverage: Coverage) => boolean,
    private readonly backwards = false,
  ) {
    ({ from: this.from, to: this.to } = range);
  }

  get atEnd(): boolean {
    return this.from >= this.to;
  }

  /** The pages that it has yet to read. The loop must not await. */
  *pages(): Generator<Page> {
    if (this.atEnd) return;
    const { pages } = this.queue;
    const low = pages.indexFrom(Math.floor(this.from / PAGE_SLOTS));
    const high = pages.indexFrom(Math.ceil(this.to / PAGE_SLOTS));
    for (let count = 0; count < high - low; count++) {
      const page = pages.all[this.backwards ? high - 1 - count : low + count];
      if (page.all.coverage && this.wants(page.all.coverage)) yield page;
    }
  }

  /** Shows the entries of its next pages, which can be removed or copied while `use` runs. */
  step<Result>(pageCount: number, use: (entries: Entry[], pass: Pass) => Result | Promise<Result>): Promise<Result> {
    const { backwards } = this;
    const pages: Page[] = [];
    for (const page of this.pages()) if (pages.push(page) === pageCount) break;
    const lastNumber = pages.length === pageCount ? pages[pageCount - 1].number : undefined;
    return this.queue.withPages(backwards ? pages.reverse() : pages, (all) => {
      const entries = all.filter(({ position }) => position >= this.from && position < this.to);
      if (backwards) entries.reverse();
      return use(entries, (count) => this.moveTo(entries.at(count), lastNumber));
    });
  }

  /** To an entry, or else beyond a page, or else to the end. */
  private moveTo(next: Entry | undefined, lastNumber: number | undefined): void {
    if (this.backwards) {
      this.to = next ? next.position + 1 : Math.max(this.from, (lastNumber ?? 0) * PAGE_SLOTS);
    } else {
      this.from = next ? next.position : Math.min(this.to, ((lastNumber ?? Infinity) + 1) * PAGE_SLOTS);
    }
  }
}
