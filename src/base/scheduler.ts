/** Shares out the thread. Its waits serve the disk, the processor or a retry, so a test's clock does not hold them up. */
export interface Scheduler {
  /** Runs `action` once the I/O that is ready has had its turn, and returns a function that cancels it. */
  soon(action: () => void): () => void;
  /** The same after a delay. A pending action keeps the process alive. */
  after(delayMs: number, action: () => void): () => void;
  /** Milliseconds, with fractions, by which to measure how long work has had the thread. */
  busyMs(): number;
}

export const systemScheduler: Scheduler = {
  soon(action) {
    const immediate = setImmediate(action);
    return () => clearImmediate(immediate);
  },
  after(delayMs, action) {
    const timer = setTimeout(action, delayMs);
    return () => clearTimeout(timer);
  },
  busyMs: () => performance.now(),
};

/** Resolves once the I/O that is ready has had its turn. */
export function yieldThread(scheduler: Scheduler): Promise<void> {
  return new Promise((resolve) => scheduler.soon(resolve));
}

/** Resolves after a delay, or as soon as the signal aborts. It never rejects. */
export function sleep(scheduler: Scheduler, delayMs: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = (): void => {
      cancel();
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const cancel = scheduler.after(delayMs, wake);
    signal?.addEventListener('abort', wake);
  });
}
