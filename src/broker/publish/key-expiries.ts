import { fromBinary } from '@bufbuild/protobuf';
import { KeyExpirySchema } from '../../../gen/ts/waybill/storage/v1/schedule_pb.js';
import type { MemoryBudget } from '../../base/memory-budget.js';
import type { Scheduler } from '../../base/scheduler.js';
import { TimeSlice } from '../../base/time-slice.js';
import { WireWriter } from '../../base/wire.js';
import type { Row, Work } from '../../queue/index.js';
import { key, numberIn } from '../../store/keys.js';
import type { StoredRecord } from '../../store/store.js';
import { Timeline, type TimelineParts } from '../schedule/timeline.js';
import { KeyFilter } from './key-filter.js';

export interface KeyExpiriesParts extends TimelineParts {
  readonly scheduler: Scheduler;
  readonly host: { readonly memory: MemoryBudget };
}

/** A key, and the event that has it. */
export interface Holding {
  readonly row: Row;
  readonly eventId: string;
}

/** Keys whose windows end within one such span are deleted together. */
const SWEEP_MS = 10_000;
const KEYS_PER_EXPIRY = 1024;
/** A Broker gets a filter once it has taken this many keys. One that takes few is better off reading them. */
export const KEYS_FOR_FILTER = 20_000;

export function keysIn({ value }: StoredRecord): Buffer[] {
  return fromBinary(KeyExpirySchema, value).keys.map((each) => Buffer.from(each));
}

/** Lists every stored idempotency key under a time at which to look at it again, and so knows which keys cannot be stored. */
export class KeyExpiries extends Timeline {
  private filter: KeyFilter | undefined;
  private unfiltered = 0;

  constructor(
    private readonly broker: KeyExpiriesParts,
    sweep: (due: readonly StoredRecord[]) => Promise<boolean>,
  ) {
    super(broker, 'keyExpiry', sweep);
  }

  override async stop(): Promise<void> {
    await super.stop();
    this.dropFilter();
  }

  mayBeStored(storeKey: Buffer): boolean {
    return this.filter?.mayHave(storeKey) ?? true;
  }

  add(work: Work, expireMs: number, holdings: readonly Holding[]): void {
    const expiryMs = Math.ceil(expireMs / SWEEP_MS) * SWEEP_MS;
    for (let at = 0; at < holdings.length; at += KEYS_PER_EXPIRY) {
      const some = holdings.slice(at, at + KEYS_PER_EXPIRY);
      const out = new WireWriter(some.length * (some[0].row.key.length + 8));
      for (const { row } of some) out.field(1, row.key);
      const expiryKey = key('keyExpiry', expiryMs, some[0].eventId);
      work.put(expiryKey, out.finish());
      this.adding(work, expiryKey);
    }
    const { filter } = this;
    if (filter) for (const { row } of holdings) filter.add(row.key, expiryMs);
    else if ((this.unfiltered += holdings.length) >= KEYS_FOR_FILTER) work.onCommit(() => void this.makeFilter());
    filter?.sweptUntil(this.earliestMs);
  }

  private async makeFilter(): Promise<void> {
    const { engine, host, scheduler, store } = this.broker;
    if (this.filter || !this.running || !KeyFilter.fitsIn(host.memory)) return;
    const filter = (this.filter = new KeyFilter(host.memory));
    const slice = new TimeSlice(scheduler);
    try {
      // What is decided from now on goes into the filter. What was decided before is then in the store.
      await engine.transact(() => {});
      for await (const record of store.scan(this.range)) {
        for (const storeKey of keysIn(record)) filter.add(storeKey, numberIn(record.key));
        if (slice.due) await slice.rest();
        if (this.filter !== filter) return;
      }
      filter.complete = true;
    } catch (error) {
      this.dropFilter();
      engine.health.report('key filter', error);
    }
  }

  private dropFilter(): void {
    this.filter?.close();
    this.filter = undefined;
    this.unfiltered = 0;
  }
}
