import { LENGTH } from '../base/wire.js';
import { cursor, endOfNumber } from './cursor.js';
import type { Layout, Slot } from './layout.js';

/**
 * Stretches of a checked payload, as pairs of start and end. Protobuf merges a message that occurs more than once as if
 * its occurrences were joined, so a message is a list of spans, and so are the values of one of its fields.
 */
export class Spans {
  count = 0;
  private readonly bounds: number[] = [];

  static of(start: number, end: number): Spans {
    return new Spans().add(start, end);
  }

  start(index: number): number {
    return this.bounds[2 * index];
  }

  end(index: number): number {
    return this.bounds[2 * index + 1];
  }

  add(start: number, end: number): this {
    this.bounds[2 * this.count] = start;
    this.bounds[2 * this.count++ + 1] = end;
    return this;
  }

  clear(): this {
    this.count = 0;
    // These are reused, so one huge list must not hold its memory for good.
    if (this.bounds.length > 4096) this.bounds.length = 0;
    return this;
  }

  /** Keeps only the span at an index. */
  keep(index: number): this {
    const start = this.start(index);
    const end = this.end(index);
    return this.clear().add(start, end);
  }

  /** Becomes the values of one field of a message, in order, each element of a packed list by itself. */
  collect(bytes: Buffer, message: Spans, layout: Layout, slot: Slot): this {
    this.clear();
    for (let index = 0; index < message.count; index++) {
      for (let at = message.start(index), limit = message.end(index); at < limit;) {
        at = cursor.next(bytes, at, limit);
        if (cursor.number === slot.number) this.addValues(bytes, slot);
        else if (slot.oneof >= 0 && layout.find(cursor.number)?.oneof === slot.oneof) this.clear();
      }
    }
    return this;
  }

  /** Adds what the cursor has just passed. */
  private addValues(bytes: Buffer, slot: Slot): void {
    const { start, end } = cursor;
    if (!slot.packable || cursor.wireType !== LENGTH) this.add(start, end);
    else for (let at = start; at < end;) this.add(at, (at = endOfNumber(bytes, at, end, slot.wireType)));
  }
}
