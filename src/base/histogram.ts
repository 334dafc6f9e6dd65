/** Counts durations in buckets. It keeps no samples, and one call can count a whole batch. */
export class Histogram {
  /** How many fell into each bucket. The last is for those above every bound. */
  readonly counts: number[];
  sumMs = 0;

  /** @param boundsMs The upper bound of each bucket, which belongs to it, in rising order. */
  constructor(readonly boundsMs: readonly number[]) {
    this.counts = new Array<number>(boundsMs.length + 1).fill(0);
  }

  observe(ms: number, times = 1): void {
    let bucket = 0;
    while (bucket < this.boundsMs.length && ms > this.boundsMs[bucket]) bucket++;
    this.counts[bucket] += times;
    this.sumMs += ms * times;
  }
}

/** For what takes about one sync of a disk or a database. */
export const SYNC_BOUNDS_MS = [0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000];
