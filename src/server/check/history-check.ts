import { create, fromBinary } from '@bufbuild/protobuf';
import { HistoryRecordSchema } from '../../../gen/ts/waybill/storage/v1/history_pb.js';
import { quote } from '../../base/errors.js';
import { type Entry, typeNumberIn } from '../../queue/index.js';
import { key, range, textsIn } from '../../store/keys.js';
import type { Examination } from './findings.js';

export interface TypeTotals {
  length: number;
  bytes: number;
  latestMs: number;
}

/** Adds those of some entries that are of history to the totals of their types. */
export function countHistory(byNumber: Map<number, TypeTotals>, entries: readonly Entry[]): void {
  for (const { note, body, enqueuedAt } of entries) {
    if (note?.label === undefined) continue;
    const number = typeNumberIn(note.label);
    const totals = byNumber.get(number) ?? { length: 0, bytes: 0, latestMs: 0 };
    totals.length++;
    totals.bytes += body.size;
    totals.latestMs = Math.max(totals.latestMs, enqueuedAt);
    byNumber.set(number, totals);
  }
}

/** Compares the records of history with what its queue holds, and returns whether any record needs that queue. */
export async function checkHistory(
  exam: Examination,
  found: ReadonlyMap<number, TypeTotals>,
  hasClient: (id: string) => boolean,
): Promise<boolean> {
  const unnamed = new Map(found);
  let inUse = false;
  for await (const stored of exam.read(range('history'))) {
    const record = fromBinary(HistoryRecordSchema, stored.value);
    const number = Number(textsIn(stored.key)[0]);
    const { length = 0, bytes = 0, latestMs = 0 } = found.get(number) ?? {};
    unnamed.delete(number);
    inUse = true;
    if (Number(record.length) !== length || Number(record.bytes) !== bytes) {
      const said = `The history of ${quote(record.type)} should have ${record.length} events of ${record.bytes} bytes`;
      exam.report(`${said}, but has ${length} of ${bytes}. A salvage counts anew, and notes a gap.`);
      const completeMs = Math.max(Number(record.completeMs), latestMs + 1);
      Object.assign(record, { length: BigInt(length), bytes: BigInt(bytes), completeMs: BigInt(completeMs) });
    }
    exam.keepMessage(stored.key, HistoryRecordSchema, record);
  }
  for (const [number, { length, bytes }] of unnamed) {
    exam.report(`Events in history have lost the record of their type: ${length}. After a salvage they are dropped.`);
    const record = create(HistoryRecordSchema, { length: BigInt(length), bytes: BigInt(bytes), ended: true });
    exam.keepMessage(key('history', String(number)), HistoryRecordSchema, record);
  }
  for await (const stored of exam.read(range('replay'))) {
    // That of a client which is not stored is no fault. The next start deletes it.
    if (!hasClient(textsIn(stored.key)[0])) continue;
    exam.keep(stored.key, stored.value);
    inUse = true;
  }
  return inUse;
}
