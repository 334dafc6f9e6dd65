import fc from 'fast-check';

/** Seeded choices, for inputs that depend on earlier answers and so cannot be drawn ahead. */
export class Dice {
  private state = fc.readConfigureGlobal().seed ?? 0;

  below(limit: number) {
    this.state = (this.state + 0x9e3779b9) | 0;
    let mixed = Math.imul(this.state ^ (this.state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) % limit;
  }

  chance(percent: number) {
    return this.below(100) < percent;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }

  /** A copy with a few bytes changed, dropped, repeated or added. */
  mangle(original: Uint8Array) {
    let bytes = Buffer.from(original);
    for (let edits = 1 + this.below(3); edits > 0; edits--) {
      const at = this.below(bytes.length + 1);
      const [before, after] = [bytes.subarray(0, at), bytes.subarray(at)];
      const byte = Buffer.of(this.pick([0, 0x7f, 0x80, 0xff, this.below(256), this.below(256)]));
      bytes = Buffer.concat(
        this.pick([
          [before, byte, after.subarray(1)],
          [before, byte, after.subarray(1)],
          [before, byte, after],
          [before, after.subarray(1 + this.below(4))],
          [before, Buffer.alloc(this.below(12), 0xff), after],
          [before, after, after],
          [before],
        ]),
      );
    }
    return bytes;
  }
}
