import type { Holder } from '../entry.js';

/** Which holder has each key. A key is with one holder until that has let go of all its events. */
export class KeyOwners {
  private readonly owners = new Map<number, { readonly holder: Holder; count: number }>();

  of(key: number): Holder | undefined {
    return this.owners.get(key)?.holder;
  }

  /** Whether a key's holder has as many of its events as it may. */
  isFull(key: number): boolean {
    const { holder, count } = this.owners.get(key)!;
    return holder.maxPerKey !== 0 && count >= holder.maxPerKey;
  }

  add(key: number, holder: Holder): void {
    const owner = this.owners.get(key);
    if (owner) owner.count++;
    else this.owners.set(key, { holder, count: 1 });
  }

  /** Returns whether the key is now free, or has room again. */
  remove(key: number): boolean {
    const owner = this.owners.get(key)!;
    return --owner.count === 0 ? this.owners.delete(key) : owner.count === owner.holder.maxPerKey - 1;
  }
}
