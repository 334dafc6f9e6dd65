import type { Holder } from '../holder.js';

/** Which holder has each key. A key is with one holder until that has let go of all its events. */
export class KeyOwners {
  private readonly owners = new Map<number, { readonly holder: Holder; count: number }>();

  of(key: number): Holder | undefined {
    return this.owners.get(key)?.holder;
  }

  add(key: number, holder: Holder): void {
    const owner = this.owners.get(key);
    if (owner) owner.count++;
    else this.owners.set(key, { holder, count: 1 });
  }

  /** Returns whether the key is now free. */
  remove(key: number): boolean {
    return --this.owners.get(key)!.count === 0 && this.owners.delete(key);
  }
}
