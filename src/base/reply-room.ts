import type { Environment } from './environment.js';
import { KiB, LIMITS, MiB } from './limits.js';
import { MemoryAccount, type MemoryBudget } from './memory-budget.js';

/** The part of the memory budget that unsent replies may take. More than the second figure would serve no reader. */
const SHARE = 1 / 4;
const MOST_BYTES = 256 * MiB;
/** A reply is in memory as it was encoded, and as the transport framed it. */
const COPIES = 2;
/** So much is always let through, so that readers of small events go on beside those that have stopped. */
export const SMALL_REPLY_BYTES = 16 * KiB;
/** What is encoded in one turn of the event loop, unless one reply is larger. */
const TURN_BYTES = 16 * MiB;
/** After a turn with much to encode. Another call takes several turns, and should not meet such a reply in each. */
const PAUSE_MS = 10;
const CHECK_MS = 1000;

/** A call that sends replies. */
export interface Reader {
  /** Ends it, and has the transport drop what it has not sent. */
  evict(): void;
}

interface Waiter {
  readonly bytes: number;
  readonly resume: () => void;
}

/** Bounds the replies of one server that wait for the network. Events are put in a reply only once it has room here. */
export class ReplyRoom {
  private readonly account: MemoryAccount;
  private readonly limitBytes: number;
  /** With when each last took anything, in monotonic time. */
  private readonly unsent = new Map<Reader, { bytes: number; sinceMs: number }>();
  private readonly waiters = new Set<Waiter>();
  /** Replies that are being encoded. By the next turn they count as unsent. */
  private claimedBytes = 0;
  private turnScheduled = false;
  private checkScheduled = false;

  constructor(
    memory: MemoryBudget,
    private readonly environment: Pick<Environment, 'clock' | 'scheduler'>,
  ) {
    this.account = new MemoryAccount(memory);
    this.limitBytes = Math.min(memory.limitBytes * SHARE, MOST_BYTES);
  }

  /** Whether readers should ask for small replies only. */
  get tight(): boolean {
    return !this.fits(MiB);
  }

  /** Whether a reply of about this size may be encoded now. */
  claim(bytes: number): boolean {
    if (bytes <= SMALL_REPLY_BYTES) return true;
    if (!this.fits(bytes) || (this.claimedBytes > 0 && this.claimedBytes + bytes > TURN_BYTES)) return false;
    this.claimedBytes += bytes;
    this.scheduleTurn();
    return true;
  }

  /** Calls back when such a claim is worth trying again. Returns a function that cancels that. */
  wait(bytes: number, resume: () => void): () => void {
    const waiter = { bytes, resume };
    this.waiters.add(waiter);
    this.scheduleTurn();
    this.scheduleCheck();
    return () => this.waiters.delete(waiter);
  }

  queued(reader: Reader, bytes: number): void {
    const unsent = this.unsent.get(reader);
    if (unsent) unsent.bytes += bytes;
    else this.unsent.set(reader, { bytes, sinceMs: this.environment.clock.monotonic() });
    this.account.add(COPIES * bytes);
    if (this.overfull) this.scheduleCheck();
  }

  /** @param bytes By default all: the call has ended. */
  sent(reader: Reader, bytes?: number): void {
    const unsent = this.unsent.get(reader);
    if (!unsent) return;
    bytes ??= unsent.bytes;
    this.account.add(-COPIES * bytes);
    if ((unsent.bytes -= bytes) === 0) this.unsent.delete(reader);
    else unsent.sinceMs = this.environment.clock.monotonic();
    if (this.waiters.size > 0) this.scheduleTurn();
  }

  private get overfull(): boolean {
    return this.account.bytes > this.limitBytes;
  }

  /** One reply fits an empty room, whatever its size. */
  private fits(bytes: number): boolean {
    const used = this.account.bytes + COPIES * this.claimedBytes;
    return used === 0 || used + COPIES * bytes <= this.limitBytes;
  }

  private scheduleTurn(): void {
    if (this.turnScheduled) return;
    this.turnScheduled = true;
    const { scheduler } = this.environment;
    const next = (): void => {
      this.turnScheduled = false;
      this.claimedBytes = 0;
      this.wake();
    };
    scheduler.soon(() => (this.claimedBytes > TURN_BYTES / 2 ? scheduler.after(PAUSE_MS, next) : next()));
  }

  private wake(): void {
    let bytes = 0;
    for (const waiter of [...this.waiters]) {
      if (waiter.bytes > SMALL_REPLY_BYTES && !this.fits(waiter.bytes)) continue;
      if (bytes > 0 && bytes + waiter.bytes > TURN_BYTES) return this.scheduleTurn();
      bytes += waiter.bytes;
      this.waiters.delete(waiter);
      waiter.resume();
    }
  }

  /** Callers that have stopped reading keep their memory only until it is needed. */
  private scheduleCheck(): void {
    if (this.checkScheduled) return;
    this.checkScheduled = true;
    const { clock } = this.environment;
    clock.after(CHECK_MS, () => {
      this.checkScheduled = false;
      if (this.waiters.size === 0 && !this.overfull) return;
      for (const [reader, { sinceMs }] of this.unsent) {
        if (clock.monotonic() - sinceMs < LIMITS.unreadReplyMs) continue;
        this.sent(reader);
        reader.evict();
      }
      this.scheduleCheck();
    });
  }
}
