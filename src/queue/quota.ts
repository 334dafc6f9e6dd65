import { assert } from '../base/assert.js';
import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';

export interface QuotaLimits {
  readonly storedBytes: number;
  readonly volatileBytes: number;
  readonly diskReserveBytes: number;
}

/** Bytes that count against the quotas while their events are in no queue yet. */
export class Charge {
  storedBytes = 0;
  volatileBytes = 0;
}

/** Counts the bytes of events, and refuses new ones past a limit. Only new events are charged, so all else still works. */
export class Quota {
  /** Of committed events, each counted once. */
  storedBytes = 0;
  volatileBytes = 0;
  /** As last measured, less what has been written since. */
  diskFreeBytes = Infinity;
  /** The free disk that compaction needs, as last measured. */
  diskNeededBytes = 0;
  private pendingStoredBytes = 0;
  private pendingVolatileBytes = 0;

  /** @param onRefusal Hears of each refusal before the publisher does. */
  constructor(
    readonly limits: QuotaLimits = LIMITS,
    private readonly onRefusal?: (error: WaybillError) => void,
  ) {}

  /** The free disk that new events must leave. */
  get diskReserveBytes(): number {
    return Math.max(this.limits.diskReserveBytes, this.diskNeededBytes);
  }

  /** Whether events have been refused, or would be, for want of disk. */
  get diskLow(): boolean {
    return this.diskFreeBytes < this.diskReserveBytes + LIMITS.eventBytes;
  }

  /** Whether a quota is exceeded, counting the work in flight. */
  get overdrawn(): boolean {
    const { storedBytes, volatileBytes } = this.limits;
    return (
      this.storedBytes + this.pendingStoredBytes > storedBytes ||
      this.volatileBytes + this.pendingVolatileBytes > volatileBytes
    );
  }

  get memoryFull(): boolean {
    return this.volatileBytes >= this.limits.volatileBytes;
  }

  /** Adds to a charge, or throws and adds nothing. */
  charge(charge: Charge, storedBytes: number, volatileBytes: number): void {
    try {
      if (storedBytes > 0) this.checkStored(this.pendingStoredBytes + storedBytes);
      if (volatileBytes > 0) this.checkVolatile(this.pendingVolatileBytes + volatileBytes);
    } catch (error) {
      this.onRefusal?.(WaybillError.from(error));
      throw error;
    }
    this.overdraw(charge, storedBytes, volatileBytes);
  }

  /** Adds to a charge, whatever the limits. */
  overdraw(charge: Charge, storedBytes: number, volatileBytes: number): void {
    charge.storedBytes += storedBytes;
    charge.volatileBytes += volatileBytes;
    this.pendingStoredBytes += storedBytes;
    this.pendingVolatileBytes += volatileBytes;
  }

  release(charge: Charge): void {
    this.pendingStoredBytes -= charge.storedBytes;
    this.pendingVolatileBytes -= charge.volatileBytes;
    charge.storedBytes = charge.volatileBytes = 0;
    assert(this.pendingStoredBytes >= 0 && this.pendingVolatileBytes >= 0, 'No more is released than was charged.');
  }

  private checkStored(bytes: number): void {
    const { storedBytes } = this.limits;
    const { diskReserveBytes } = this;
    if (this.storedBytes + bytes > storedBytes) {
      throw new WaybillError(
        'STORAGE_FULL',
        `The Broker's storage quota of ${storedBytes} bytes is used up. Drain or clear a queue, or raise max_stored_bytes.`,
        { limit: 'max_stored_bytes' },
      );
    }
    if (this.diskFreeBytes - bytes < diskReserveBytes) {
      throw new WaybillError(
        'STORAGE_FULL',
        `Free disk is down to the reserve of ${diskReserveBytes} bytes. Drain or clear a queue, or free some disk.`,
        { limit: 'disk_reserve' },
      );
    }
  }

  private checkVolatile(bytes: number): void {
    if (this.volatileBytes + bytes <= this.limits.volatileBytes) return;
    throw new WaybillError(
      'MEMORY_FULL',
      `The Broker's quota of ${this.limits.volatileBytes} bytes for volatile events is used up. ` +
        'Drain or clear a queue, or raise max_volatile_bytes.',
      { limit: 'max_volatile_bytes' },
    );
  }
}
