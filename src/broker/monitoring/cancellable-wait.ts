import { Signal } from '../../base/signal.js';
import type { Clock } from '../../base/clock.js';

/** One monitor's waiting, for a signal or a time, until any of some signals aborts. */
export class CancellableWait {
  constructor(
    private readonly clock: Clock,
    private readonly signals: readonly AbortSignal[],
    private readonly changed = new Signal(),
    private onEnd?: () => void,
  ) {
    for (const signal of signals) signal.addEventListener('abort', this.end);
  }

  /** Throws the reason of a signal that has aborted. */
  check(): void {
    for (const signal of this.signals) signal.throwIfAborted();
  }

  /** Others may share the signal, so it can return early with nothing new. */
  async wait(atMostMs: number): Promise<void> {
    this.check();
    const cancel = atMostMs === Infinity ? undefined : this.clock.after(atMostMs, this.changed.notify);
    await this.changed.wait();
    cancel?.();
    this.check();
  }

  /** An abort calls it too, since a stream whose monitor had stopped reading may never be resumed. */
  readonly end = (): void => {
    for (const signal of this.signals) signal.removeEventListener('abort', this.end);
    this.onEnd?.();
    this.onEnd = undefined;
    this.changed.notify();
  };
}
