import { hasReason, WaybillError } from '../base/errors.js';
import { crashPoint } from './crash-points.js';
import type { Write } from './store.js';

/** A commit takes no more callers once it has this many bytes of values, so that no batch grows without bound. */
const FULL_BATCH_BYTES = 8 * 2 ** 20;

interface Waiter {
  /** What to commit, or a task to run between two commits. */
  readonly work: readonly Write[] | (() => Promise<void>);
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

/** The one writer of a store. It runs one commit at a time, and writes that wait together share the next. */
export class GroupCommit {
  private readonly waiting: Waiter[] = [];
  private busy = false;
  private refusal: WaybillError | undefined;

  /** @param commit Makes a batch durable, or throws one of the errors that `Store.write` lists. */
  constructor(private readonly commit: (writes: readonly Write[]) => Promise<void>) {}

  write(writes: readonly Write[]): Promise<void> {
    return this.enqueue(writes);
  }

  /** Runs a task in its turn, while no commit is under way. */
  async between<T>(task: () => T | Promise<T>): Promise<T> {
    let result!: T;
    await this.enqueue(async () => {
      result = await task();
    });
    return result;
  }

  /** Refuses new writes, and resolves when those already asked for have ended. */
  close(): Promise<void> {
    const finished = this.enqueue(() => Promise.resolve()).catch(() => {});
    this.refusal ??= closedError();
    return finished;
  }

  private enqueue(work: Waiter['work']): Promise<void> {
    if (this.refusal) return Promise.reject(this.refusal);
    return new Promise((resolve, reject) => {
      this.waiting.push({ work, resolve, reject });
      if (!this.busy) void this.drain();
    });
  }

  private async drain(): Promise<void> {
    this.busy = true;
    while (this.waiting.length > 0) {
      const group = this.waiting.splice(0, this.nextGroupSize());
      const { work } = group[0];
      try {
        if (typeof work === 'function') await work();
        else {
          crashPoint('before-commit');
          await this.commit(group.length === 1 ? work : group.flatMap((waiter) => waiter.work as Write[]));
          crashPoint('after-commit');
        }
        for (const waiter of group) waiter.resolve();
      } catch (error) {
        if (hasReason(error, 'COMMIT_UNKNOWN')) {
          this.refusal = error;
          group.push(...this.waiting.splice(0));
        }
        for (const waiter of group) waiter.reject(error);
      }
    }
    this.busy = false;
  }

  private nextGroupSize(): number {
    if (this.waiting.length === 1) return 1;
    let size = 0;
    let bytes = 0;
    for (const { work } of this.waiting) {
      if (typeof work === 'function' || bytes >= FULL_BATCH_BYTES) break;
      for (const write of work) if (write.kind === 'put') bytes += write.value.length;
      size++;
    }
    return Math.max(size, 1);
  }
}

export function closedError(): WaybillError {
  return new WaybillError('STORE_FAILED', 'The store or its snapshot is closed.');
}
