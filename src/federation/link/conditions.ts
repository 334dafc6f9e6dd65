import type { Clock } from '../../base/clock.js';

/** Lets callers wait for conditions on some state, whose owner says when it has changed. */
export class Conditions {
  private readonly waiters = new Set<() => void>();

  constructor(private readonly clock: Clock) {}

  changed(): void {
    for (const waiter of this.waiters) waiter();
  }

  /** Resolves with whether the condition came to hold within `ms`. */
  until(holds: () => boolean, ms: number): Promise<boolean> {
    if (holds()) return Promise.resolve(true);
    return new Promise((resolve) => {
      const finish = (held: boolean): void => {
        this.waiters.delete(waiter);
        cancel();
        resolve(held);
      };
      const waiter = (): void => void (holds() && finish(true));
      const cancel = this.clock.after(ms, () => finish(false));
      this.waiters.add(waiter);
    });
  }
}
