import { type Entry, EntryState } from '../entry.js';
import type { Queue } from '../queue.js';
import { type Chunk, chunkOf, placeOf } from './chunk.js';

/** Reads the events of a queue without adding to the consumers' cache. It keeps one chunk, which neighbours share. */
export class EventReader {
  /** How much it has gone through, counting whole chunks. */
  readBytes = 0;
  private number = 0;
  private chunk: Chunk | undefined;

  constructor(private readonly queue: Queue) {}

  /** An event that needs no read. A scan tries this first, since a promise costs more than a filter does. */
  atHand({ body }: Entry): Buffer | undefined {
    if (body.bytes) return body.bytes.subarray(body.start, body.start + body.size);
    return chunkOf(body.number) === this.number ? this.chunk?.event(placeOf(body.number)) : undefined;
  }

  /** Undefined if the event has left the queue, and its bytes with it. */
  async read(entry: Entry): Promise<Buffer | undefined> {
    const { queue } = this;
    const known = this.atHand(entry);
    if (known) return known;
    try {
      const number = chunkOf(entry.body.number);
      this.chunk = await queue.chunkCache.peek(number);
      this.number = number;
      this.readBytes += this.chunk.bytes.length;
      // If the chunk lacks the event, the queue's own read reports the damage.
      return this.atHand(entry) ?? (await queue.read(entry));
    } catch (error) {
      // The store lets go of an event a moment before the queue does, which is removing it by then.
      const current = await queue.withEntries([entry.receipt], ([found]) => found);
      if (current?.body.number === entry.body.number && current.state !== EntryState.Removing) throw error;
      return undefined;
    }
  }
}
