import { type Scheduler, yieldThread } from './scheduler.js';

const SLICE_MS = 4;

/** Cuts a long job into slices, between which events keep flowing. */
export class TimeSlice {
  private sliceEnd: number;

  constructor(private readonly scheduler: Scheduler) {
    this.sliceEnd = scheduler.busyMs() + SLICE_MS;
  }

  /** Whether it is time to rest. */
  get due(): boolean {
    return this.scheduler.busyMs() >= this.sliceEnd;
  }

  async rest(): Promise<void> {
    await yieldThread(this.scheduler);
    this.sliceEnd = this.scheduler.busyMs() + SLICE_MS;
  }

  async each<T>(items: Iterable<T>, action: (item: T) => void): Promise<void> {
    for (const item of items) {
      action(item);
      if (this.due) await this.rest();
    }
  }
}
