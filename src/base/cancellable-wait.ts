import type { Clock } from './clock.js';
import { Signal } from './signal.js';

/** One caller's waiting, for a change or a time, until any of some abort signals fires. */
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

  /** Resolves with whether a condition came to hold in time. It looks again after each change. */
  async until(holds: () => boolean, atMostMs: number): Promise<boolean> {
    const endMs = this.clock.monotonic() + atMostMs;
    while (!holds()) {
      const leftMs = endMs - this.clock.monotonic();
      if (leftMs <= 0) return false;
      await this.wait(leftMs);
    }
    return true;
  }

  /** An abort calls it too, since a stream whose monitor had stopped reading may never be resumed. */
  readonly end = (): void => {
    for (const signal of this.signals) signal.removeEventListener('abort', this.end);
    this.onEnd?.();
    this.onEnd = undefined;
    this.changed.notify();
  };
}
