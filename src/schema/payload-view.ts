import type { Slot } from './layout.js';
import type { FieldValue, MessageShape, Shape } from './shape.js';

const NO_BYTES = Buffer.alloc(0);

/** Where the top-level fields of one checked payload lie. It is valid until its Schema's next scan, or an `await`. */
export class PayloadView {
  bytes: Buffer = NO_BYTES;
  /**
   * By the field's position in its shape. For a scalar: the bytes of its last value. For anything else: from its first
   * tag to the end of its last value, since all its occurrences count. An unset field ends at zero.
   */
  readonly starts: Int32Array;
  readonly ends: Int32Array;
  /** The strings that have been read, so that each is decoded once however many filters ask. */
  readonly texts: (string | undefined)[];
  /** The retired numbers that the payload carries, by the message that retired them. Nearly always undefined. */
  retired: RetiredNumbers | undefined = undefined;
  /** By oneof, the member that was last set, in this payload or an earlier one. */
  private readonly chosen: number[] = [];

  constructor(fieldCount: number) {
    this.starts = new Int32Array(fieldCount);
    this.ends = new Int32Array(fieldCount);
    this.texts = Array.from({ length: fieldCount }, () => undefined);
  }

  reset(bytes: Buffer): this {
    // Otherwise every type that was ever published would keep its last request in memory.
    if (this.bytes === NO_BYTES && bytes !== NO_BYTES) void Promise.resolve().then(() => this.reset(NO_BYTES));
    this.bytes = bytes;
    const { ends, texts } = this;
    for (let index = 0; index < ends.length; index++) {
      ends[index] = 0;
      texts[index] = undefined;
    }
    return this;
  }

  noteValue(slot: Slot, start: number, end: number): void {
    if (slot.oneof >= 0) this.choose(slot);
    this.starts[slot.index] = start;
    this.ends[slot.index] = end;
  }

  noteOccurrence(slot: Slot, tagStart: number, end: number): void {
    if (slot.oneof >= 0) this.choose(slot);
    if (this.ends[slot.index] === 0) this.starts[slot.index] = tagStart;
    this.ends[slot.index] = end;
  }

  private choose({ oneof, index }: Slot): void {
    const rival = this.chosen[oneof] ?? index;
    if (rival !== index) this.ends[rival] = 0;
    this.chosen[oneof] = index;
  }
}

export type RetiredNumbers = Map<MessageShape, Set<number>>;

/** A position in a list or in bytes, or the key of a map. */
export type Subscript = boolean | number | bigint | string;

/** A field by its name, or a subscript. A computed subscript that gives undefined leads nowhere. */
export type PathStep = string | { readonly at: Subscript | ((view: PayloadView) => Subscript | undefined) };

/** Reads one path from any view of its Schema. The functions need no `this`, and never throw. */
export interface PathReader {
  readonly shape: Shape;
  /**
   * For a scalar, an enum or a date. Unset reads as the field's default, and a missing key as zero. Undefined: an index
   * is out of range. A JSON value gives its scalar, NaN if it is an object or an array, and undefined if null or absent.
   */
  readonly value: (view: PayloadView) => FieldValue | undefined;
  /** False also for an empty list or map, and for an index that is out of range. */
  readonly isSet: (view: PayloadView) => boolean;
  /** The elements of a list, the entries of a map or the length of bytes. Undefined: an index is out of range. */
  readonly size: (view: PayloadView) => number | undefined;
}
