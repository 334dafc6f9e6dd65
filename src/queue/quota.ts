import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Work } from './work.js';

export interface QuotaLimits {
  readonly storedBytes: number;
  readonly volatileBytes: number;
  readonly diskReserveBytes: number;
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
  /** Hears of each refusal before the publisher does. */
  onRefusal?: (error: WaybillError) => void;
  private pendingStoredBytes = 0;
  private pendingVolatileBytes = 0;

  constructor(public limits: QuotaLimits = LIMITS) {}

  /** The free disk that new events must leave. */
  get diskReserveBytes(): number {
    return Math.max(this.limits.diskReserveBytes, this.diskNeededBytes);
  }

  /** Whether events have been refused, or would be, for want of disk. */
  get diskLow(): boolean {
    return this.diskFreeBytes < this.diskReserveBytes + LIMITS.eventBytes;
  }

  get memoryFull(): boolean {
    return this.volatileBytes >= this.limits.volatileBytes;
  }

  /** Charges new events to a unit of work until it ends, or throws and charges nothing. */
  charge(work: Work, storedBytes: number, volatileBytes: number): void {
    try {
      if (storedBytes > 0) this.checkStored(this.pendingStoredBytes + storedBytes);
      if (volatileBytes > 0) this.checkVolatile(this.pendingVolatileBytes + volatileBytes);
    } catch (error) {
      this.onRefusal?.(WaybillError.from(error));
      throw error;
    }
    work.chargedStoredBytes += storedBytes;
    work.chargedVolatileBytes += volatileBytes;
    this.pendingStoredBytes += storedBytes;
    this.pendingVolatileBytes += volatileBytes;
  }

  discharge(work: Work): void {
    this.pendingStoredBytes -= work.chargedStoredBytes;
    this.pendingVolatileBytes -= work.chargedVolatileBytes;
    work.chargedStoredBytes = work.chargedVolatileBytes = 0;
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
