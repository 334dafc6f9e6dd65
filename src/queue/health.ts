import { BrokenInvariant } from '../base/assert.js';
import { hasReason, WaybillError } from '../base/errors.js';
import type { Log } from '../base/log.js';

const REOPENING = new WaybillError('STORE_FAILED', 'The Broker is being reopened after a failure. Try again.');

/** Tells operators of an engine's failures, once for each outage, and halts it when memory and disk may differ. */
export class Health {
  private stopped = false;
  private closed = false;
  /** What is wrong at present, by where it was met. */
  private readonly failures = new Map<string, string>();

  constructor(
    private readonly log: Log,
    private readonly onHalt: (error: WaybillError) => void,
  ) {}

  /** A halted engine decides nothing, writes nothing and hands nothing out. It must be closed and opened again. */
  get halted(): boolean {
    return this.stopped;
  }

  check(): void {
    if (this.stopped) throw REOPENING;
  }

  /** Runs a step that must not throw, and halts if it does. */
  readonly guard = (step: () => void): void => {
    try {
      step();
    } catch (cause) {
      this.halt(cause);
    }
  };

  /** Returns the error for those whose work was not written. */
  halt(cause: unknown): WaybillError {
    if (this.stopped) return REOPENING;
    this.stopped = true;
    const error = WaybillError.from(cause);
    this.alert(error);
    this.onHalt(error);
    return REOPENING;
  }

  /** Returns the error for those whose work was in flight. */
  commitFailed(cause: unknown): WaybillError {
    if (!(cause instanceof WaybillError)) return this.halt(cause);
    if (cause.reason === 'COMMIT_UNKNOWN') this.halt(cause);
    else this.report('commit', cause);
    return cause;
  }

  report(source: string, cause: unknown): void {
    if (cause instanceof BrokenInvariant) this.halt(cause);
    if (this.stopped || this.closed || hasReason(cause, 'SERVER_STOPPING')) return;
    const error = WaybillError.from(cause);
    // Upkeep meets the failures of its commits a second time.
    if ([...this.failures.values()].includes(error.message)) return;
    this.failures.set(source, error.message);
    this.alert(error);
  }

  /** What was still running fails from now on, which is no news. */
  close(): void {
    this.closed = true;
  }

  /** The next failure of this source is a new outage. */
  recovered(source: string): void {
    this.failures.delete(source);
  }

  private alert({ reason, message, cause }: WaybillError): void {
    const detail = cause instanceof Error && reason === 'INTERNAL' ? cause.stack : message;
    this.log.alert(reason, `The queue engine failed: ${detail}`);
  }
}
