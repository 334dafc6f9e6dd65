import { checkSize } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';

/** The latest insertions that named a request id, so that a caller who lost the reply can ask again. */
export class Insertions {
  private readonly receipts = new Map<string, Promise<number[]>>();

  /** Runs an insertion, unless one with its id has succeeded or is running. */
  once({ queue, requestId }: { queue: string; requestId: string }, insert: () => Promise<number[]>): Promise<number[]> {
    if (requestId === '') return insert();
    checkSize('request_id', Buffer.byteLength(requestId), LIMITS.requestIdBytes);
    const key = JSON.stringify([queue, requestId]);
    const earlier = this.receipts.get(key);
    if (earlier) return earlier;

    const receipts = insert();
    this.receipts.set(key, receipts);
    receipts.catch(() => this.receipts.delete(key));
    const [oldest] = this.receipts.keys();
    if (this.receipts.size > LIMITS.insertRequestIds) this.receipts.delete(oldest);
    return receipts;
  }
}
