import { setImmediate } from 'node:timers/promises';

const SLICE_MS = 4;

/** Cuts a long job into slices, between which events keep flowing. It measures work done, so it needs no Clock. */
export class Pace {
  private sliceEnd = performance.now() + SLICE_MS;

  /** Whether it is time to rest. */
  get due(): boolean {
    return performance.now() >= this.sliceEnd;
  }

  async rest(): Promise<void> {
    await setImmediate();
    this.sliceEnd = performance.now() + SLICE_MS;
  }

  async each<T>(items: Iterable<T>, action: (item: T) => void): Promise<void> {
    for (const item of items) {
      action(item);
      if (this.due) await this.rest();
    }
  }
}
