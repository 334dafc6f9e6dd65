import { Bell } from '../../base/bell.js';
import type { Clock } from '../../base/clock.js';

/** One monitor's waiting, for a bell or a time, until any of some signals aborts. */
export class Vigil {
  constructor(
    private readonly clock: Clock,
    private readonly signals: readonly AbortSignal[],
    private readonly bell = new Bell(),
    private onEnd?: () => void,
  ) {
    for (const signal of signals) signal.addEventListener('abort', this.end);
  }

  /** Throws the reason of a signal that has aborted. */
  check(): void {
    for (const signal of this.signals) signal.throwIfAborted();
  }

  /** Others may share the bell, so it can return early with nothing new. */
  async wait(atMostMs: number): Promise<void> {
    this.check();
    const cancel = atMostMs === Infinity ? undefined : this.clock.after(atMostMs, this.bell.ring);
    await this.bell.wait();
    cancel?.();
    this.check();
  }

  /** An abort calls it too, since a stream whose monitor had stopped reading may never be resumed. */
  readonly end = (): void => {
    for (const signal of this.signals) signal.removeEventListener('abort', this.end);
    this.onEnd?.();
    this.onEnd = undefined;
    this.bell.ring();
  };
}
