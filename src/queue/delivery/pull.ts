import type { Entry, Holder } from '../entry.js';

/** Events that were handed out together. Event `i` lies in `buffers[i]` from `starts[i]`, for `entries[i].body.size`. */
export class Batch {
  readonly entries: Entry[] = [];
  readonly buffers: Buffer[] = [];
  readonly starts: number[] = [];
  bytes = 0;

  keepOnly(wanted: (entry: Entry) => boolean): void {
    const kept = this.entries.map(wanted);
    for (const list of [this.entries, this.buffers, this.starts] as unknown[][])
      list.splice(0, Infinity, ...list.filter((_, index) => kept[index]));
    this.bytes = this.entries.reduce((sum, { body }) => sum + body.size, 0);
  }

  event(index: number): Buffer {
    return this.buffers[index].subarray(this.starts[index], this.starts[index] + this.entries[index].body.size);
  }
}

/** One request for events. It is answered once, as soon as there are any. */
export class Pull {
  readonly batch = new Batch();
  /** Whether to wait when the queue has nothing to give. Even an impatient pull waits for the disk. */
  patient = true;
  /** If its batch is a lot of suspects, the most that it may have. Zero: it is not. */
  lot = 0;

  /** @param maxEvents May be raised while the pull waits. */
  constructor(
    readonly holder: Holder,
    public maxEvents: number,
    readonly maxBytes: number,
    readonly answer: (batch: Batch) => void,
    readonly fail: (error: unknown) => void,
  ) {}
}
