import { every, systemClock } from '../base/clock.js';
import { WaybillError } from '../base/errors.js';

const LOOK_MS = 1000;
/** How soon after a stall the loss of a connection comes to light. */
const AFTERMATH_MS = 3000;

/** Notices when the thread has been blocked, so that a connection which the server dropped for that is not blamed. */
export class Stalls {
  readonly stop = every(systemClock, LOOK_MS, () => this.look());
  private lookedAt = systemClock.monotonic();
  private last: { readonly ms: number; readonly endedAt: number; warned: boolean } | undefined;

  /** @param leastMs How long a ping may go unanswered. A shorter stall loses no connection. */
  constructor(private readonly leastMs: number) {}

  /** The error for a lost connection, if a stall explains it. A loop reconnects without a word, so it also warns, once. */
  explain(address: string): WaybillError | undefined {
    this.look();
    const { last } = this;
    if (!last || this.lookedAt - last.endedAt > AFTERMATH_MS) return undefined;
    const message =
      `The connection to ${address} was lost just after this program's thread was blocked or suspended for ` +
      `${Math.round(last.ms / 1000)} s, and answered no pings. Move long synchronous work to a worker thread, or break it ` +
      'up with await, or raise the server\'s limit with "waybill serve --keepalive-timeout".';
    if (!last.warned) process.emitWarning(message, { code: 'WAYBILL_THREAD_BLOCKED' });
    last.warned = true;
    return new WaybillError('UNREACHABLE', message, { address, blocked_ms: String(last.ms) });
  }

  private look(): void {
    const now = systemClock.monotonic();
    const ms = now - this.lookedAt;
    if (ms >= this.leastMs + LOOK_MS) this.last = { ms, endedAt: now, warned: false };
    this.lookedAt = now;
  }
}
