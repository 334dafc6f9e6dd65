import { WaybillError } from '../../base/errors.js';
import { MiB } from '../../base/limits.js';
import { MemoryAccount, type MemoryBudget } from '../../base/memory-budget.js';

/** So much is neither charged nor refused, which covers acknowledgements and nearly all administration. */
const FREE_BYTES = MiB / 2;
/** A request is kept as its frames, and then joined. */
const COPIES = 2;
const PREFIX_BYTES = 5;

/** Charges what one call has sent of requests that its handler has not been given yet. */
export class ArrivingRequests {
  private bytes = 0;
  private account: MemoryAccount | undefined;

  constructor(private readonly memory: MemoryBudget) {}

  /** Returns why the call must end, if it must. */
  add(bytes: number): WaybillError | undefined {
    if ((this.bytes += bytes) <= FREE_BYTES) return undefined;
    const { memory } = this;
    const account = (this.account ??= new MemoryAccount(memory));
    if (memory.fitsBriefly(COPIES * this.bytes - account.bytes)) return void account.set(COPIES * this.bytes);
    // At once, so that the other requests that are arriving can have its room.
    account.close();
    const message = `The server's memory budget of ${memory.limitBytes} bytes has no room for this request. Send less at once, or raise --memory-budget.`;
    return new WaybillError('MEMORY_FULL', message, { limit: 'memory_budget' });
  }

  taken(message: Buffer): void {
    // A message that came compressed is larger than what was counted for it.
    this.bytes = Math.max(this.bytes - message.length - PREFIX_BYTES, 0);
    this.account?.set(this.bytes > FREE_BYTES ? COPIES * this.bytes : 0);
  }

  close(): void {
    this.account?.close();
  }
}
