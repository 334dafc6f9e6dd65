const PROBES = 5;

/** A set of byte strings in a fixed size. It never misses one that was added, and finds others the more often the fuller it is. */
export class BloomFilter {
  private readonly words: Int32Array;
  private readonly mask: number;
  /** The two hashes of the item at hand. */
  private first = 0;
  private stride = 0;

  /** @param bytes A power of two. */
  constructor(bytes: number) {
    this.words = new Int32Array(bytes / 4);
    this.mask = bytes * 8 - 1;
  }

  add(item: Uint8Array): void {
    this.hash(item);
    for (let probe = 0; probe < PROBES; probe++) {
      const bit = this.bitOf(probe);
      this.words[bit >>> 5] |= 1 << bit;
    }
  }

  mayHave(item: Uint8Array): boolean {
    this.hash(item);
    for (let probe = 0; probe < PROBES; probe++) {
      const bit = this.bitOf(probe);
      if ((this.words[bit >>> 5] & (1 << bit)) === 0) return false;
    }
    return true;
  }

  private bitOf(probe: number): number {
    return (this.first + Math.imul(probe, this.stride)) & this.mask;
  }

  /** FNV-1a with two multipliers, each with its high bits folded into the low ones that the mask keeps. */
  private hash(item: Uint8Array): void {
    let first = 0x811c9dc5 | 0;
    let second = first;
    for (let at = 0; at < item.length; at++) {
      first = Math.imul(first ^ item[at], 0x01000193);
      second = Math.imul(second ^ item[at], 0x5bd1e995);
    }
    this.first = first ^ (first >>> 15);
    this.stride = (second ^ (second >>> 15)) | 1;
  }
}
