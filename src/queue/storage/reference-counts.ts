import { KiB } from '../../base/limits.js';
import { LENGTH, tag, VARINT, WireReader, WireWriter } from '../../base/wire.js';
import { HISTORY_REFERENCE } from '../label.js';

const pairs: number[] = [];

/** How many references each event of a chunk has: a `waybill.storage.v1.ChunkUse`. */
export class ReferenceCounts {
  constructor(
    /** By place. */
    readonly references: number[] = [],
    /** Bytes of the events that have references. */
    public liveBytes = 0,
    /** Bytes of all the events in the chunk. */
    public heldBytes = 0,
    /** Bytes of the events that only history refers to. */
    public spareBytes = 0,
  ) {}

  static decode(bytes: Buffer): ReferenceCounts {
    const counts = new ReferenceCounts();
    for (const input = new WireReader(bytes); input.more;) {
      const fieldTag = input.varint();
      if (fieldTag === tag(1, LENGTH)) {
        for (const list = input.nested(); list.more; counts.references.push(list.varint())) {
          for (let gap = list.varint(); gap > 0; gap--) counts.references.push(0);
        }
      } else if (fieldTag === tag(2, VARINT)) counts.liveBytes = input.varint();
      else if (fieldTag === tag(3, VARINT)) counts.heldBytes = input.varint();
      else if (fieldTag === tag(4, VARINT)) counts.spareBytes = input.varint();
      else input.skip(fieldTag);
    }
    return counts;
  }

  encode(): Buffer {
    let count = 0;
    let gap = 0;
    for (const references of this.references) {
      if (references === 0) gap++;
      else {
        pairs[count++] = gap;
        pairs[count++] = references;
        gap = 0;
      }
    }
    return new WireWriter(count + 32)
      .packed(1, pairs, count)
      .number(2, this.liveBytes)
      .number(3, this.heldBytes)
      .number(4, this.spareBytes)
      .finish();
  }

  copy(): ReferenceCounts {
    return new ReferenceCounts(this.references.slice(), this.liveBytes, this.heldBytes, this.spareBytes);
  }

  retain(place: number, size: number, references = 1): void {
    const before = this.references[place];
    const after = (this.references[place] = before + references);
    if (before === 0) this.liveBytes += size;
    else if (before === HISTORY_REFERENCE) this.spareBytes -= size;
    if (after === 0) this.liveBytes -= size;
    else if (after === HISTORY_REFERENCE) this.spareBytes += size;
  }

  release(place: number, size: number, references = 1): void {
    this.retain(place, size, -references);
  }

  isSpare(place: number): boolean {
    return this.references[place] === HISTORY_REFERENCE;
  }

  livePlaces(): number[] {
    return [...this.references.keys()].filter((place) => this.references[place] > 0);
  }

  /** Whether a rewrite would halve the chunk, and save enough to be worth a write. */
  get sparse(): boolean {
    return this.heldBytes - this.liveBytes > Math.max(this.liveBytes, KiB / 2);
  }
}
