import { type Scheduler, yieldThread } from './scheduler.js';
import type { Steps } from './time-share.js';

const SLICE_MS = 4;

/** Cuts a long job into slices, between which events keep flowing. */
export class TimeSlice {
  private sliceEnd: number;

  /** @param turn Waits until the job may go on. */
  constructor(
    private readonly scheduler: Scheduler,
    private readonly turn = (): Promise<void> => yieldThread(scheduler),
  ) {
    this.sliceEnd = scheduler.busyMs() + SLICE_MS;
  }

  /** Whether it is time to rest. */
  get due(): boolean {
    return this.scheduler.busyMs() >= this.sliceEnd;
  }

  async rest(): Promise<void> {
    await this.turn();
    this.sliceEnd = this.scheduler.busyMs() + SLICE_MS;
  }

  async run<Result>(steps: Steps<Result>): Promise<Result> {
    let step = steps.next();
    while (!step.done) {
      const answer = await step.value;
      if (this.due) await this.rest();
      step = steps.next(answer);
    }
    return step.value;
  }

  async each<T>(items: Iterable<T>, action: (item: T) => void): Promise<void> {
    for (const item of items) {
      action(item);
      if (this.due) await this.rest();
    }
  }
}
