const FIRST_SLOTS = 16;

/**
 * A number for each key, which is a hash of 30 bits and never zero. A million take 24 MB, outside V8's heap: in a Map they
 * would take more, and let the heap grow by a multiple of that.
 */
export class KeyTable {
  size = 0;
  private keys = new Int32Array(0);
  private values = new Float64Array(0);

  get(key: number): number | undefined {
    if (this.size === 0) return undefined;
    const slot = this.slotOf(key);
    return this.keys[slot] === 0 ? undefined : this.values[slot];
  }

  set(key: number, value: number): void {
    if (this.size * 4 >= this.keys.length * 3) this.resize(Math.max(2 * this.keys.length, FIRST_SLOTS));
    const slot = this.slotOf(key);
    if (this.keys[slot] === 0) this.size++;
    this.keys[slot] = key;
    this.values[slot] = value;
  }

  /** The key must be there. */
  delete(key: number): void {
    const { keys, values } = this;
    const mask = keys.length - 1;
    let gap = this.slotOf(key);
    // Later keys of the same run move up, unless that would put them before their own first slot.
    for (let slot = (gap + 1) & mask; keys[slot] !== 0; slot = (slot + 1) & mask) {
      if (((slot - this.firstSlotOf(keys[slot])) & mask) < ((slot - gap) & mask)) continue;
      keys[gap] = keys[slot];
      values[gap] = values[slot];
      gap = slot;
    }
    keys[gap] = 0;
    if (--this.size * 8 < keys.length && keys.length > FIRST_SLOTS) this.resize(keys.length / 2);
  }

  /** The slot that has a key, or else the free one that it would take. */
  private slotOf(key: number): number {
    const { keys } = this;
    let slot = this.firstSlotOf(key);
    while (keys[slot] !== 0 && keys[slot] !== key) slot = (slot + 1) & (keys.length - 1);
    return slot;
  }

  /** The hashes of similar keys are close together, so they are spread again. */
  private firstSlotOf(key: number): number {
    return Math.imul(key, 0x9e3779b1) >>> (Math.clz32(this.keys.length) + 1);
  }

  private resize(slots: number): void {
    const { keys, values } = this;
    this.keys = new Int32Array(slots);
    this.values = new Float64Array(slots);
    for (let old = 0; old < keys.length; old++) {
      if (keys[old] === 0) continue;
      const slot = this.slotOf(keys[old]);
      this.keys[slot] = keys[old];
      this.values[slot] = values[old];
    }
  }
}
