import { KiB } from '../../base/limits.js';
import { LENGTH, putVarint, tag, varintSize, WireReader, WireWriter } from '../../base/wire.js';

/** An event number is its chunk's number times this, plus its place in the chunk. */
export const CHUNK_PLACES = 4096;
/** A chunk takes events up to this size. A larger event has one to itself. */
export const CHUNK_BYTES = 256 * KiB;

export function chunkOf(eventNumber: number): number {
  return Math.floor(eventNumber / CHUNK_PLACES);
}

export function placeOf(eventNumber: number): number {
  return eventNumber & (CHUNK_PLACES - 1);
}

/** The tag and length before an event in its chunk. Events that lie this far apart in one buffer are copied in one piece. */
export function gapBefore(eventSize: number): number {
  return 1 + varintSize(eventSize);
}

interface Source {
  readonly bytes: Buffer | undefined;
  readonly start: number;
  readonly size: number;
}

/** The events of one commit, as a `waybill.storage.v1.Chunk`, with the offset of each. */
export class Chunk {
  private constructor(
    readonly bytes: Buffer,
    /** By place. A place that a rewrite left out has none. */
    readonly starts: readonly number[],
    private readonly sizes: readonly number[],
  ) {}

  static of(events: readonly Source[], places?: readonly number[]): Chunk {
    let capacity = 16 + 2 * (places?.length ?? 0);
    for (const event of events) capacity += event.size + 5;
    const out = new WireWriter(capacity);
    if (places) out.packed(1, places, places.length);
    const starts: number[] = [];
    const sizes: number[] = [];
    for (let index = 0; index < events.length;) {
      const { bytes, start, size: firstSize } = events[index];
      let [next, end] = [index + 1, start + firstSize];
      while (
        next < events.length &&
        events[next].bytes === bytes &&
        events[next].start === end + gapBefore(events[next].size)
      )
        end = events[next].start + events[next++].size;
      let { at } = out;
      out.header(2, firstSize).raw(bytes!, start, end);
      for (; index < next; index++) {
        const { size } = events[index];
        const place = places ? places[index] : index;
        out.bytes[at] = tag(2, LENGTH);
        starts[place] = putVarint(out.bytes, at + 1, size);
        sizes[place] = size;
        at = starts[place] + size;
      }
    }
    return new Chunk(out.finish(), starts, sizes);
  }

  static decode(bytes: Buffer): Chunk {
    const places: number[] = [];
    const starts: number[] = [];
    const sizes: number[] = [];
    let index = 0;
    for (const input = new WireReader(bytes); input.more;) {
      const fieldTag = input.varint();
      if (fieldTag === tag(1, LENGTH)) {
        for (const list = input.nested(); list.more;) places.push(list.varint());
      } else if (fieldTag === tag(2, LENGTH)) {
        const end = input.endOfField();
        const place = places[index] ?? index;
        starts[place] = input.at;
        sizes[place] = end - input.at;
        input.at = end;
        index++;
      } else input.skip(fieldTag);
    }
    return new Chunk(bytes, starts, sizes);
  }

  /** The event at a place, not copied. */
  event(place: number): Buffer | undefined {
    const start = this.starts[place] as number | undefined;
    return start === undefined ? undefined : this.bytes.subarray(start, start + this.sizes[place]);
  }

  /** A copy with only the events at these places, which keep their numbers. */
  keeping(places: readonly number[]): Chunk {
    const events = places.map((place) => ({ bytes: this.bytes, start: this.starts[place], size: this.sizes[place] }));
    return Chunk.of(events, places);
  }
}
