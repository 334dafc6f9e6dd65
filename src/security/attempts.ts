import type { Clock } from '../base/clock.js';
import { LIMITS } from '../base/limits.js';

const FIRST_WAIT_MS = 1000;
const FORGET_MS = 15 * 60_000;
const REMEMBERED = 100_000;

interface Tally {
  count: number;
  lastMs: number;
}

/**
 * Slows down the guessing of passwords. Failures count by host, so that a stranger cannot shut a user out from
 * elsewhere. A try counts as a failure from its start, or many at once would all get in before the first had failed.
 */
export class Attempts {
  /** The one that failed longest ago comes first. */
  private readonly tallies = new Map<string, Tally>();

  constructor(private readonly clock: Clock) {}

  /** How long until a host may try a password for a user. Zero: now. */
  waitMs(host: string, user: string): number {
    return Math.max(
      this.waitOf(keyOf(host, user), LIMITS.passwordFailuresPerUser),
      this.waitOf(host, LIMITS.passwordFailuresPerHost),
    );
  }

  begin(host: string, user: string): void {
    for (const key of [host, keyOf(host, user)]) {
      const count = (this.find(key)?.count ?? 0) + 1;
      this.tallies.delete(key);
      this.tallies.set(key, { count, lastMs: this.clock.monotonic() });
      if (this.tallies.size > REMEMBERED) this.tallies.delete(this.tallies.keys().next().value!);
    }
  }

  /** Takes back what `begin` counted. The host keeps its failures with other users. */
  succeed(host: string, user: string): void {
    this.tallies.delete(keyOf(host, user));
    const tally = this.find(host);
    if (tally && --tally.count === 0) this.tallies.delete(host);
  }

  private waitOf(key: string, free: number): number {
    const tally = this.find(key);
    if (!tally || tally.count < free) return 0;
    const waitMs = Math.min(FIRST_WAIT_MS * 2 ** (tally.count - free), LIMITS.passwordWaitMs);
    return Math.max(0, tally.lastMs + waitMs - this.clock.monotonic());
  }

  private find(key: string): Tally | undefined {
    const tally = this.tallies.get(key);
    return tally && this.clock.monotonic() - tally.lastMs < FORGET_MS ? tally : undefined;
  }
}

function keyOf(host: string, user: string): string {
  return `${host} ${user.slice(0, LIMITS.nameBytes)}`;
}
