import { quote, WaybillError } from '../../base/errors.js';
import { checkSize } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import type { Entry, Queue } from '../../queue/index.js';

/** A request's receipt numbers, which must be few enough for one commit, and all different. */
export function checkedReceipts(field: string, receipts: readonly bigint[]): number[] {
  checkSize(field, receipts.length, LIMITS.batchEvents, 'entries');
  const seen = new Set<bigint>();
  for (const receipt of receipts) {
    const impossible = receipt === 0n || receipt > Number.MAX_SAFE_INTEGER;
    if (impossible || seen.has(receipt)) {
      const message = impossible ? `${receipt} cannot be a receipt number.` : `The receipt ${receipt} is given twice.`;
      throw new WaybillError('INVALID_ARGUMENT', message, { field });
    }
    seen.add(receipt);
  }
  return receipts.map(Number);
}

/** What `Queue.withEntries` found, if that is everything. */
export function allFound(queue: Queue, receipts: readonly number[], found: readonly (Entry | undefined)[]): Entry[] {
  return found.map((entry, index) => {
    if (entry) return entry;
    throw eventNotFound(queue, receipts[index]);
  });
}

/** Throws unless an entry that was found earlier can be removed now. */
export function checkAvailable(queue: Queue, entry: Entry): void {
  if (!queue.pages.has(entry)) throw eventNotFound(queue, entry.receipt);
  if (!entry.removable) throw eventHeld(queue, entry);
}

export function eventNotFound({ name }: Queue, receipt: number): WaybillError {
  const message = `The queue of ${quote(name)} has no event with the receipt ${receipt}. It may have been consumed.`;
  return new WaybillError('EVENT_NOT_FOUND', message, { queue: name, receipt: String(receipt) });
}

export function eventHeld({ name }: Queue, { receipt, removable, holder }: Entry): WaybillError {
  const state = !removable
    ? 'is on its way out, in a commit or an open transaction. Wait for that to end'
    : `is held by ${holder?.id ? `session ${holder.id}` : 'its link'}, unacknowledged. Wait until it is given back, or disconnect that`;
  const message = `The event ${receipt} of ${quote(name)} ${state}.`;
  return new WaybillError('EVENT_HELD', message, { queue: name, receipt: String(receipt) });
}
