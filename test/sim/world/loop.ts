interface Task {
  readonly at: number;
  readonly number: number;
  /** Unset once it is cancelled. */
  action: (() => void) | undefined;
}

/** Far less than any delay, and far more than the rounding error of a run's times. */
const INSTANT_MS = 1e-6;
/** Node drains the microtasks between two immediates, and needs no system call for those that are queued together. */
const IMMEDIATES = 256;

/** Virtual time. It runs one task at a time, and lets all promises settle before the next. */
export class Loop {
  /** Milliseconds since the run began. */
  now = 0;
  /** How many tasks have run. */
  turn = 0;
  private readonly heap: Task[] = [];
  private scheduled = 0;

  /** Tasks that are due together run in the order of these calls. Returns a function that cancels the task. */
  after(delayMs: number, action: () => void): () => void {
    const task: Task = { at: this.now + delayMs, number: this.scheduled++, action };
    const { heap } = this;
    let index = heap.length;
    for (let parent; index > 0 && before(task, heap[(parent = (index - 1) >> 1)]); index = parent) {
      heap[index] = heap[parent];
    }
    heap[index] = task;
    return () => (task.action = undefined);
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** The time, and never the same twice, so that it also orders what happens within one task. */
  stamp(): number {
    return (this.now += INSTANT_MS);
  }

  /** Runs tasks until `done` says so or none is left. It rejects with what a task throws. */
  run(done: () => boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      let queued = 0;
      let over = false;
      const step = (): void => {
        if (over) return;
        if (--queued === 0) refill();
        try {
          over = done() || !this.runNext();
          if (over) resolve();
        } catch (error) {
          over = true;
          reject(error);
        }
      };
      const refill = (): void => {
        for (; queued < IMMEDIATES; queued++) setImmediate(step);
      };
      refill();
    });
  }

  private runNext(): boolean {
    for (let task; (task = this.pop());) {
      if (!task.action) continue;
      this.now = Math.max(this.now, task.at);
      this.turn++;
      task.action();
      return true;
    }
    return false;
  }

  private pop(): Task | undefined {
    const { heap } = this;
    const [first] = heap;
    const last = heap.pop();
    if (!last || last === first) return first;
    let index = 0;
    for (let child; (child = 2 * index + 1) < heap.length; index = child) {
      if (child + 1 < heap.length && before(heap[child + 1], heap[child])) child++;
      if (!before(heap[child], last)) break;
      heap[index] = heap[child];
    }
    heap[index] = last;
    return first;
  }
}

function before(one: Task, other: Task): boolean {
  return one.at < other.at || (one.at === other.at && one.number < other.number);
}
