/** Items by a number each, such as a time, with the least first. An item is in it at most once. */
export class Heap<Item> {
  private readonly items: Item[] = [];
  private readonly ranks: number[] = [];
  private readonly places = new Map<Item, number>();

  get size(): number {
    return this.items.length;
  }

  get first(): Item | undefined {
    return this.items[0];
  }

  /** The rank of the first item. Infinity if there is none. */
  get least(): number {
    return this.ranks[0] ?? Infinity;
  }

  /** Adds an item, or lowers its rank. It never raises one. */
  offer(item: Item, rank: number): void {
    const place = this.places.get(item) ?? this.items.length;
    if (place === this.items.length || rank < this.ranks[place]) this.settle(place, item, rank);
  }

  delete(item: Item): void {
    const place = this.places.get(item);
    if (place === undefined) return;
    this.places.delete(item);
    const last = this.items.pop()!;
    const rank = this.ranks.pop()!;
    if (place < this.items.length) this.settle(place, last, rank);
  }

  /** Takes out the items with a rank up to a limit, the least first. */
  takeUpTo(limit: number): Item[] {
    const taken: Item[] = [];
    while (this.size > 0 && this.least <= limit) {
      taken.push(this.items[0]);
      this.delete(this.items[0]);
    }
    return taken;
  }

  /** Moves an item up or down from a free place, to where its rank belongs. */
  private settle(from: number, item: Item, rank: number): void {
    const { items, ranks } = this;
    let place = from;
    for (let parent = (place - 1) >> 1; place > 0 && ranks[parent] > rank; parent = (place - 1) >> 1) {
      this.put(place, items[parent], ranks[parent]);
      place = parent;
    }
    for (let child = 2 * place + 1; child < items.length; child = 2 * place + 1) {
      if (child + 1 < items.length && ranks[child + 1] < ranks[child]) child++;
      if (ranks[child] >= rank) break;
      this.put(place, items[child], ranks[child]);
      place = child;
    }
    this.put(place, item, rank);
  }

  private put(place: number, item: Item, rank: number): void {
    this.items[place] = item;
    this.ranks[place] = rank;
    this.places.set(item, place);
  }
}
