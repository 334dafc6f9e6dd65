import { assert } from '../base/assert.js';
import { WaybillError } from '../base/errors.js';
import { LIMITS, MiB } from '../base/limits.js';
import { MemoryAccount, MemoryBudget } from '../base/memory-budget.js';
import type { Residents } from './storage/residents.js';

/** On its way to the disk an event is in its request, in the stamped batch and in its chunk. */
const COPIES_IN_FLIGHT = 3;

/** While history gives way, the quota may be exceeded by this part of it, or by these bytes if they are more. */
const GRACE_SHARE = 1 / 4;
const GRACE_BYTES = 256 * MiB;

export interface QuotaLimits {
  readonly storedBytes: number;
  readonly volatileBytes: number;
  readonly diskReserveBytes: number;
}

/** Bytes that count against the quotas while their events are in no queue yet. */
export class Charge {
  storedBytes = 0;
  volatileBytes = 0;
  /** Other memory that the work takes. It counts against the server's budget alone. */
  workingBytes = 0;
}

/** Counts the bytes of events, and refuses new ones past a limit. Only new events are charged, so all else still works. */
export class Quota {
  /** Of committed events, each counted once. */
  storedBytes = 0;
  /** The part of those that only history has. It refuses no publisher, since history gives it up. */
  spareBytes = 0;
  /** The part of `storedBytes` that lies in no chunk, as scheduled events do. Its owner keeps the count on disk. */
  unchunkedBytes = 0;
  /** The memory that volatile events take, with their entries, pages and buffers. */
  volatileBytes = 0;
  /** As last measured, less what has been written since. */
  diskFreeBytes = Infinity;
  /** The free disk that compaction needs, as last measured. */
  diskNeededBytes = 0;
  private pendingStoredBytes = 0;
  private pendingVolatileBytes = 0;
  private workingBytes = 0;
  private overheadBytes = 0;
  private readonly account: MemoryAccount;

  /** @param onRefusal Hears of each refusal before the publisher does. */
  constructor(
    readonly limits: QuotaLimits = LIMITS,
    private readonly onRefusal?: (error: WaybillError) => void,
    private readonly memory = new MemoryBudget(),
  ) {
    this.account = new MemoryAccount(memory);
  }

  /** What it has charged to the server's budget: volatile events, and the work in flight. */
  get memoryBytes(): number {
    return this.account.bytes;
  }

  /** The free disk that new events must leave. */
  get diskReserveBytes(): number {
    return Math.max(this.limits.diskReserveBytes, this.diskNeededBytes);
  }

  /** Whether events have been refused, or would be, for want of disk. */
  get diskLow(): boolean {
    return this.diskFreeBytes < this.diskReserveBytes + LIMITS.eventBytes;
  }

  /** Whether events went past a quota, counting the work in flight. Pages can exceed it by themselves, so they do not count. */
  get overdrawn(): boolean {
    const { storedBytes, volatileBytes } = this.limits;
    return (
      this.firmBytes + this.pendingStoredBytes > storedBytes ||
      this.volatileBytes - this.overheadBytes + this.pendingVolatileBytes > volatileBytes ||
      !this.memory.fitsBriefly(0)
    );
  }

  get memoryFull(): boolean {
    return this.volatileBytes >= this.limits.volatileBytes || !this.memory.fitsForGood(0);
  }

  /** Whether stored events fit in a part of the quota, counting the work in flight, and on the disk. */
  fitsStoredShare(bytes: number, share: number): boolean {
    const pending = this.pendingStoredBytes + bytes;
    return (
      this.firmBytes + pending <= this.limits.storedBytes * share &&
      this.diskFreeBytes - pending >= this.diskReserveBytes
    );
  }

  /** Whether volatile events fit in a part of the quota, counting the work in flight, and in the server's budget. */
  fitsShare(bytes: number, share: number): boolean {
    const total = this.volatileBytes + this.pendingVolatileBytes + bytes;
    return total <= this.limits.volatileBytes * share && this.memory.fitsForGood(bytes);
  }

  /** Adds to a charge, or throws and adds nothing. */
  charge(charge: Charge, storedBytes: number, volatileBytes: number): void {
    try {
      if (storedBytes > 0) this.checkStored(this.pendingStoredBytes + storedBytes);
      if (volatileBytes > 0) this.checkVolatile(this.pendingVolatileBytes + volatileBytes);
      this.checkMemory(storedBytes, volatileBytes);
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
    this.report();
  }

  /** It is never refused, but makes it likelier that events are. */
  chargeWorking(charge: Charge, bytes: number): void {
    charge.workingBytes += bytes;
    this.workingBytes += bytes;
    this.report();
  }

  /** Throws unless the server's budget has room for new events. */
  checkMemory(storedBytes: number, volatileBytes: number): void {
    const { memory } = this;
    const bytes = COPIES_IN_FLIGHT * storedBytes + volatileBytes;
    if (bytes === 0 || (volatileBytes > 0 ? memory.fitsForGood(bytes) : memory.fitsBriefly(bytes))) return;
    throw new WaybillError(
      'MEMORY_FULL',
      `The server's memory budget of ${memory.limitBytes} bytes has no room for these events. ` +
        'Drain or clear a queue of volatile events, send less at once, or raise --memory-budget.',
      { limit: 'memory_budget' },
    );
  }

  release(charge: Charge): void {
    this.pendingStoredBytes -= charge.storedBytes;
    this.pendingVolatileBytes -= charge.volatileBytes;
    this.workingBytes -= charge.workingBytes;
    charge.storedBytes = charge.volatileBytes = charge.workingBytes = 0;
    assert(this.pendingStoredBytes >= 0 && this.pendingVolatileBytes >= 0, 'No more is released than was charged.');
    this.report();
  }

  /** Takes on what a commit has changed. */
  committed(
    chunks: Record<'storedBytesChange' | 'spareBytesChange', number>,
    { ownBytes, overheadBytes }: Residents,
  ): void {
    this.storedBytes += chunks.storedBytesChange;
    this.spareBytes += chunks.spareBytesChange;
    this.volatileBytes = ownBytes + overheadBytes;
    this.overheadBytes = overheadBytes;
    assert(this.storedBytes >= 0 && this.volatileBytes >= 0, 'No more bytes leave the queues than entered them.');
    this.report();
  }

  /** Takes on a change to the events that lie in no chunk, once it is committed. */
  countUnchunked(bytesChange: number): void {
    this.unchunkedBytes += bytesChange;
    this.storedBytes += bytesChange;
  }

  close(): void {
    this.account.close();
  }

  /** The stored bytes that count against a publisher. */
  private get firmBytes(): number {
    if (this.spareBytes === 0) return this.storedBytes;
    return this.storedBytes - Math.min(this.spareBytes, Math.max(this.limits.storedBytes * GRACE_SHARE, GRACE_BYTES));
  }

  private report(): void {
    const inFlight = COPIES_IN_FLIGHT * this.pendingStoredBytes + this.pendingVolatileBytes + this.workingBytes;
    this.account.set(this.volatileBytes + inFlight);
  }

  private checkStored(bytes: number): void {
    const { storedBytes } = this.limits;
    const { diskReserveBytes } = this;
    if (this.firmBytes + bytes > storedBytes) {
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
