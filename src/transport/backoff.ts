import type { Environment } from '../base/environment.js';
import { sleep } from '../base/scheduler.js';

/** Pauses between attempts. They double up to a ceiling, and are spread so that callers do not return in step. */
export class Backoff {
  private ceilingMs: number;

  constructor(
    private readonly environment: Environment,
    private readonly firstMs = 50,
    private readonly longestMs = 2000,
  ) {
    this.ceilingMs = firstMs;
  }

  nextMs(): number {
    const ms = this.ceilingMs * (0.5 + this.environment.random.fraction() / 2);
    this.ceilingMs = Math.min(this.ceilingMs * 2, this.longestMs);
    return ms;
  }

  /** Waits for the next pause, or until the signal aborts. It keeps the process alive, and never rejects. */
  pause(signal?: AbortSignal): Promise<void> {
    return sleep(this.environment.scheduler, this.nextMs(), signal);
  }

  reset(): void {
    this.ceilingMs = this.firstMs;
  }
}
