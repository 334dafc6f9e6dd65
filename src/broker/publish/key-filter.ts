import { BloomFilter } from '../../base/bloom-filter.js';
import { MiB } from '../../base/limits.js';
import { MemoryAccount, type MemoryBudget } from '../../base/memory-budget.js';

/** With five million keys, about one new key in 7,000 is read for nothing. */
const GENERATION_BYTES = 16 * MiB;

/** Keys whose expiries lie in a span of time. */
interface Generation {
  readonly keys: BloomFilter;
  firstMs: number;
  lastMs: number;
}

/**
 * Tells most new idempotency keys from those in the store, which saves reading them. Once it is `complete`, it has every key
 * that an unswept expiry names, and so every key that has a record. Keys cannot be taken out, so it has two generations, and
 * drops the older once that has been swept.
 */
export class KeyFilter {
  /** Whether the keys that were stored before it was made have been added. Until then it rules out none. */
  complete = false;
  private current = generation();
  private previous: Generation | undefined;
  private readonly account: MemoryAccount;

  constructor(memory: MemoryBudget) {
    this.account = new MemoryAccount(memory);
    this.account.set(2 * GENERATION_BYTES);
  }

  static fitsIn(memory: MemoryBudget): boolean {
    return memory.fitsForGood(8 * GENERATION_BYTES);
  }

  mayHave(key: Uint8Array): boolean {
    return !this.complete || this.current.keys.mayHave(key) || (this.previous?.keys.mayHave(key) ?? false);
  }

  /** @param expiryMs When the expiry that names it is due. */
  add(key: Uint8Array, expiryMs: number): void {
    const { current } = this;
    current.keys.add(key);
    current.firstMs = Math.min(current.firstMs, expiryMs);
    current.lastMs = Math.max(current.lastMs, expiryMs);
  }

  /** Hears that no expiry before a time is left. */
  sweptUntil(timeMs: number): void {
    if (this.previous && this.previous.lastMs < timeMs) this.previous = undefined;
    if (!this.previous && this.current.firstMs < timeMs) [this.previous, this.current] = [this.current, generation()];
  }

  close(): void {
    this.account.close();
  }
}

function generation(): Generation {
  return { keys: new BloomFilter(GENERATION_BYTES), firstMs: Infinity, lastMs: 0 };
}
