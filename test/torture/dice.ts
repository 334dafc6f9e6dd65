import { createHash } from 'node:crypto';

/** The choices of one activity. Each has dice of its own, so that timing cannot change what a seed makes it choose. */
export class Dice {
  private throws = 0;

  constructor(private readonly seed: string) {}

  /** A whole number, both ends included. */
  between(least: number, most: number) {
    const number = createHash('sha256').update(`${this.seed} ${this.throws++}`).digest().readUInt32BE();
    return least + (number % (most - least + 1));
  }

  pick<Item>(items: readonly Item[]) {
    return items[this.between(0, items.length - 1)];
  }

  /** Deals all the items in some order, again and again, so that even a short run meets each. */
  *deal<Item>(items: readonly Item[]): Generator<Item, never> {
    for (;;) for (const left = [...items]; left.length > 0;) yield left.splice(this.between(0, left.length - 1), 1)[0];
  }
}
