import { toBinary } from '@bufbuild/protobuf';
import { type HistoryRecord, HistoryRecordSchema } from '../../../gen/ts/waybill/storage/v1/history_pb.js';
import { Cell, labelOf, type Note, noteWith, typeBit, type Work } from '../../queue/index.js';
import { key } from '../../store/keys.js';

export interface Totals {
  readonly length: number;
  readonly bytes: number;
  /** No event that was routed at or after this time was dropped or left out. */
  readonly completeMs: number;
  /** Its type is gone or keeps no more history, and its events are being dropped. */
  readonly ended: boolean;
}

export function totalsIn({ length, bytes, completeMs, ended }: HistoryRecord): Totals {
  return { length: Number(length), bytes: Number(bytes), completeMs: Number(completeMs), ended };
}

/** One type's share of history. A type whose history is turned off and on again gets another, with another number. */
export class TypeHistory {
  readonly bit: number;
  readonly claimedNote: Note;
  readonly unclaimedNote: Note;
  /** It has no event before this position. */
  head = 0;
  private readonly cell: Cell<Totals>;
  private readonly key: Buffer;

  constructor(
    readonly number: number,
    readonly type: string,
    totals: Totals,
  ) {
    this.bit = typeBit(number);
    this.claimedNote = noteWith(labelOf(number, false));
    this.unclaimedNote = noteWith(labelOf(number, true));
    this.cell = new Cell(totals);
    this.key = key('history', String(number));
  }

  get totals(): Totals {
    return this.cell.value;
  }

  /** Counts events that come or, if negative, go. @param missingUntilMs Events from before it may be missing from now on. */
  count(work: Work, length: number, bytes: number, missingUntilMs = 0): void {
    const before = this.totals;
    this.save(work, {
      length: Math.max(before.length + length, 0),
      bytes: Math.max(before.bytes + bytes, 0),
      completeMs: Math.max(before.completeMs, missingUntilMs),
      ended: before.ended,
    });
  }

  save(work: Work, totals: Totals): void {
    const record: HistoryRecord = {
      $typeName: 'waybill.storage.v1.HistoryRecord',
      type: this.type,
      length: BigInt(totals.length),
      bytes: BigInt(totals.bytes),
      completeMs: BigInt(totals.completeMs),
      ended: totals.ended,
    };
    work.put(this.key, toBinary(HistoryRecordSchema, record));
    this.cell.set(work, totals);
  }

  delete(work: Work): void {
    work.delete(this.key);
  }
}
