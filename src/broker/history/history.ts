import { create, fromBinary } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { HistoryRecordSchema } from '../../../gen/ts/waybill/storage/v1/history_pb.js';
import {
  type HistoryGap,
  HistoryGapSchema,
  type HistoryStats,
  HistoryStatsSchema,
} from '../../../gen/ts/waybill/v1/history_pb.js';
import type { Clock } from '../../base/clock.js';
import { HISTORY } from '../../base/features.js';
import { LIMITS } from '../../base/limits.js';
import { timestampOrUnset } from '../../base/time.js';
import {
  Cell,
  type Entry,
  type Engine,
  PLAIN_POLICY,
  type Queue,
  Table,
  typeNumberIn,
  type Work,
} from '../../queue/index.js';
import { range, textsIn } from '../../store/keys.js';
import type { StoreReader } from '../../store/store.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Diff, Participant } from '../catalog/diff.js';
import { Destination } from '../clients/destination.js';
import { Tally } from '../monitoring/counters.js';
import type { Router } from '../publish/router.js';
import { totalsIn, TypeHistory } from './type-history.js';

export const HISTORY_QUEUE = '#history';

/** Who must hear, in the same decision, that events go which they may be waiting for. */
interface LossListener {
  losing(work: Work, type: string, entries: readonly Entry[]): void;
  losingAll(work: Work, type: string): void;
}

export interface HistoryQueueParts {
  readonly catalog: Catalog;
  readonly clock: Clock;
  readonly engine: Engine;
  readonly replays: LossListener;
  readonly router: Pick<Router, 'overtake'>;
}

/**
 * The past events of the types that keep any. They are in one queue that nobody consumes, so they have one order, share
 * the chunks of other queues, and enter it in the commit that routes them. docs/internals.md has more.
 */
export class History implements Participant {
  /** The position behind the last event that is committed. Zero while there is no queue. */
  end = 0;
  private readonly made = new Cell<Destination | undefined>(undefined);
  private readonly byType = new Table<TypeHistory>();
  /** Those that have ended too. */
  private readonly byNumber = new Table<TypeHistory>();

  constructor(private readonly parts: HistoryQueueParts) {}

  /** Whether it has a queue, which it gets on first use. */
  get exists(): boolean {
    return this.made.value !== undefined;
  }

  get destination(): Destination {
    return this.made.value!;
  }

  get queue(): Queue {
    return this.destination.queue;
  }

  async load(store: StoreReader): Promise<void> {
    const queue = this.parts.engine.queue(HISTORY_QUEUE);
    if (queue) this.made.reset(this.adopt(queue));
    this.end = queue?.nextReceipt ?? 0;
    for await (const { key, value } of store.scan(range('history'))) {
      const [number] = textsIn(key);
      const record = fromBinary(HistoryRecordSchema, value);
      const kept = new TypeHistory(Number(number), record.type, totalsIn(record));
      this.byNumber.load(number, kept);
      if (!record.ended) this.byType.load(record.type, kept);
    }
  }

  async start(): Promise<void> {
    const { catalog, clock, engine } = this.parts;
    // A backup of configuration only has the types without their history.
    const bare = [...catalog.types()].filter(({ record }) => record.history && !this.of(record.name));
    if (bare.length > 0) {
      await engine.transact((work) => bare.forEach(({ record }) => this.begin(work, record.name, clock.now())));
    }
  }

  stage({ types }: Diff, work: Work): void {
    for (const { before, after } of types) {
      if (before?.history && !after?.history) this.finish(work, this.of(before.name));
      if (after?.history && !before?.history) this.begin(work, after.name, before ? this.parts.clock.now() + 1 : 0);
    }
  }

  of(typeName: string): TypeHistory | undefined {
    return this.byType.get(typeName);
  }

  ofLabel(label: number): TypeHistory | undefined {
    return this.byNumber.get(String(typeNumberIn(label)));
  }

  /** Those that have ended too. */
  all(): Iterable<TypeHistory> {
    return this.byNumber.values();
  }

  /** Makes the queue, if there is none. */
  open(work: Work): void {
    work.requireFormat(HISTORY);
    if (this.exists) return;
    const queue = this.parts.engine.createQueue(work, { name: HISTORY_QUEUE, guaranteed: true, persistent: true });
    this.made.set(work, this.adopt(queue));
  }

  /**
   * Removes entries, which must be available. Those that are *dropped* leave a gap, of which searches and replays tell.
   * Those that are *deleted* were meant to be missing.
   */
  remove(work: Work, entries: readonly Entry[], how: 'dropped' | 'deleted'): void {
    work.removeAll(this.queue, entries);
    const byLabel = new Map<number, Entry[]>();
    for (const entry of entries) {
      const label = entry.note!.label!;
      if (!byLabel.get(label)?.push(entry)) byLabel.set(label, [entry]);
    }
    for (const [label, own] of byLabel) {
      const kept = this.ofLabel(label);
      if (!kept) continue;
      const bytes = own.reduce((sum, { body }) => sum + body.size, 0);
      kept.count(work, -own.length, -bytes, how === 'dropped' ? timeAfter(own) : 0);
      if (how === 'dropped') this.parts.replays.losing(work, kept.type, own);
    }
  }

  /** For one that has ended, and whose last event has gone. */
  forget(work: Work, kept: TypeHistory): void {
    kept.delete(work);
    this.byNumber.set(work, String(kept.number), undefined);
  }

  stats(): HistoryStats[] {
    return Array.from(this.byType.values(), ({ type, totals: { length, bytes, completeMs } }) => {
      const sizes = { length: BigInt(length), bytes: BigInt(bytes) };
      return create(HistoryStatsSchema, { type, ...sizes, completeTime: timestampOrUnset(completeMs) });
    });
  }

  /** Where a span may lack events of some types. */
  gaps(typeNames: Iterable<string>, sinceMs: number, untilMs: number): HistoryGap[] {
    const gaps: HistoryGap[] = [];
    for (const type of typeNames) {
      const endMs = Math.min(this.of(type)?.totals.completeMs ?? this.parts.clock.now() + 1, untilMs);
      if (endMs <= Math.max(sinceMs, 0)) continue;
      if (gaps.push(create(HistoryGapSchema, { type, untilTime: timestampFromMs(endMs) })) === LIMITS.historyGaps)
        break;
    }
    return gaps;
  }

  private begin(work: Work, type: string, completeMs: number): void {
    this.open(work);
    let number = this.byNumber.size + 1;
    while (this.byNumber.get(String(number))) number--;
    const totals = { length: 0, bytes: 0, completeMs, ended: false };
    const kept = new TypeHistory(number, type, totals);
    kept.save(work, totals);
    this.byNumber.set(work, String(number), kept);
    this.byType.set(work, type, kept);
  }

  private finish(work: Work, kept: TypeHistory | undefined): void {
    if (!kept) return;
    this.parts.router.overtake([kept.type]);
    kept.save(work, { ...kept.totals, ended: true });
    this.byType.set(work, kept.type, undefined);
    this.parts.replays.losingAll(work, kept.type);
  }

  private adopt(queue: Queue): Destination {
    queue.policy = { ...PLAIN_POLICY, keepsExpired: true };
    queue.onArrival(() => (this.end = queue.nextReceipt));
    return new Destination(queue, new Tally());
  }
}

/** The millisecond after the latest of some entries was routed. */
export function timeAfter(entries: readonly Entry[]): number {
  return entries.reduce((latestMs, { enqueuedAt }) => Math.max(latestMs, enqueuedAt + 1), 0);
}
