import type { ClientDuplexStream } from '@grpc/grpc-js';
import { systemClock } from '../base/clock.js';

// A server's nghttp2 takes about 1,000 stream resets at once and then 33 a second, or else drops the whole connection.
const BURST = 500;
const EVERY_MS = 40;

type Call = ClientDuplexStream<Buffer, Buffer>;

/** Cancels the calls of one connection no faster than its server allows. */
export class Resets {
  private allowed = BURST;
  private countedAt = systemClock.monotonic();
  private readonly waiting = new Set<Call>();
  private closed = false;
  private cancelTimer: (() => void) | undefined;

  /** A call that must wait its turn is closed at this end meanwhile, on which most end by themselves. */
  cancel(call: Call): void {
    if (this.closed || (this.waiting.size === 0 && this.take())) return call.cancel();
    this.waiting.add(call);
    call.once('status', () => this.waiting.delete(call));
    if (!call.writableEnded) call.end();
    this.cancelTimer ??= systemClock.after(EVERY_MS, this.next);
  }

  /** For when the connection is closing anyway. */
  flush(): void {
    this.closed = true;
    this.cancelTimer?.();
    for (const call of this.waiting) call.cancel();
    this.waiting.clear();
  }

  private readonly next = (): void => {
    for (const call of this.waiting) {
      if (!this.take()) break;
      this.waiting.delete(call);
      call.cancel();
    }
    this.cancelTimer = this.waiting.size > 0 ? systemClock.after(EVERY_MS, this.next) : undefined;
  };

  private take(): boolean {
    const now = systemClock.monotonic();
    this.allowed = Math.min(BURST, this.allowed + (now - this.countedAt) / EVERY_MS);
    this.countedAt = now;
    if (this.allowed < 1) return false;
    this.allowed--;
    return true;
  }
}
