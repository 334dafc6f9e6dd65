import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { StagingRecordSchema } from '../../../gen/ts/waybill/storage/v1/queue_pb.js';
import { key, numberIn, range } from '../../store/keys.js';
import type { KeyRange, StoreReader } from '../../store/store.js';
import { PLAIN_POLICY } from '../policy.js';
import type { Queue, QueueOptions } from '../queue.js';
import type { Work } from '../work.js';
import { PAGE_SLOTS } from './page.js';
import type { PageRange, UnlistedWrite } from './staged-pages.js';

/** The record of a queue with such a name says that it is dropped, so whichever version starts next empties it. */
export const HOLDING_PREFIX = '#staged/';
/** Unlisted pages that one commit writes or deletes. */
export const PAGES_PER_COMMIT = 1024;
/** The engine's totals have the key without a number. */
export const STAGING_RECORDS: KeyRange = { start: key('engine', 0), end: range('engine').end };

export interface StagingHost {
  transact<Result>(decide: (work: Work) => Result): Promise<Result>;
  createQueue(work: Work, options: QueueOptions): Queue;
  dropQueue(work: Work, queue: Queue): void;
}

/** Where one piece of large work puts what nobody may see yet. */
export interface StagingArea {
  readonly number: number;
  /** Page numbers that no other area uses. */
  readonly ranges: Map<Queue, PageRange>;
  /** Keeps the stored events alive until their own queues refer to them. */
  holding?: Queue;
}

/** By queue number. */
export function decodeStagingRecord(bytes: Buffer): Map<number, PageRange> {
  const { queues, firstPages, endPages } = fromBinary(StagingRecordSchema, bytes);
  return new Map(
    queues.map((queue, index) => [Number(queue), { first: Number(firstPages[index]), end: Number(endPages[index]) }]),
  );
}

/** Gives out staging areas, and clears them when their work has ended or a crash has left them. */
export class StagingAreas {
  private readonly all = new Set<StagingArea>();
  private readonly ended = new Set<StagingArea>();
  private nextNumber = 1;

  /** @param receiptGap Receipt numbers that are left to other work while pages are staged. */
  constructor(
    private readonly host: StagingHost,
    private readonly receiptGap: number,
  ) {}

  async load(store: StoreReader, queues: ReadonlyMap<number, Queue>): Promise<void> {
    for await (const record of store.scan(STAGING_RECORDS)) {
      const area = this.create(numberIn(record.key));
      for (const [number, pages] of decodeStagingRecord(record.value)) {
        const queue = queues.get(number);
        if (queue) area.ranges.set(queue, pages);
      }
      this.end(area);
    }
  }

  create(number = this.nextNumber): StagingArea {
    const area = { number, ranges: new Map() };
    this.nextNumber = number + 1;
    this.all.add(area);
    return area;
  }

  /** Returns the first page. */
  reserve(area: StagingArea, queue: Queue, entries: number): number {
    let first = Math.ceil((queue.nextReceipt + this.receiptGap) / PAGE_SLOTS);
    for (const other of this.all) first = Math.max(first, other.ranges.get(queue)?.end ?? 0);
    area.ranges.set(queue, { first, end: first + Math.ceil(entries / PAGE_SLOTS) });
    return first;
  }

  /** Must be committed before anything is written in the area. Returns its holding queue. */
  open(area: StagingArea, work: Work): Queue {
    const record = create(StagingRecordSchema);
    for (const [queue, { first, end }] of area.ranges) {
      record.queues.push(BigInt(queue.number));
      record.firstPages.push(BigInt(first));
      record.endPages.push(BigInt(end));
    }
    work.put(key('engine', area.number), toBinary(StagingRecordSchema, record));
    const name = HOLDING_PREFIX + area.number;
    const holding = this.host.createQueue(work, { name, guaranteed: true, persistent: true });
    holding.policy = { ...PLAIN_POLICY, keepsExpired: true };
    work.onCommit(() => (area.holding = holding));
    return holding;
  }

  /** Whether an area may have pages of a queue. A start finds those only while the queue has its record. */
  involve(queue: Queue): boolean {
    for (const { ranges } of this.all) if (ranges.has(queue)) return true;
    return false;
  }

  /** Whatever is still in its ranges is of no use. */
  end(area: StagingArea): void {
    this.ended.add(area);
  }

  /** If it fails, it can be called again. It must not overlap itself. */
  async clearEnded(): Promise<void> {
    for (const area of this.ended) {
      let deletes: UnlistedWrite[] = [];
      for (const [queue, { first, end }] of area.ranges) {
        for (let number = first; number < end; number++) deletes.push({ queue, number });
        if (deletes.length < PAGES_PER_COMMIT) continue;
        await this.host.transact((work) => void (work.unlisted = deletes));
        deletes = [];
      }
      await this.host.transact((work) => {
        work.unlisted = deletes;
        work.delete(key('engine', area.number));
        if (area.holding) this.host.dropQueue(work, area.holding);
      });
      this.ended.delete(area);
      this.all.delete(area);
    }
  }
}
