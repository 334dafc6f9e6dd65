import { Chore } from '../../base/chore.js';
import { quote, WaybillError } from '../../base/errors.js';
import { MiB } from '../../base/limits.js';
import type { Log } from '../../base/log.js';
import { withLatest, type Work } from '../../queue/index.js';
import { range } from '../../store/keys.js';
import type { Store, StoredRecord } from '../../store/store.js';
import type { Diff, Participant } from '../catalog/catalog.js';
import { Cancellation, type CancellationParts } from './cancellation.js';
import { decodeParcel, type Parcel } from './parcel.js';
import { Parcels } from './parcels.js';
import { Release, type ReleaseParts } from './release.js';
import { Timeline, type TimelineParts } from './timeline.js';
import { Totals } from './totals.js';

export type ScheduleParts = CancellationParts &
  ReleaseParts &
  TimelineParts & { readonly log: Log; readonly store: Store };

/** What one commit deletes of a destroyed type's parcels. */
const PURGE_PARCELS = 256;
const PURGE_BYTES = 4 * MiB;
const RETRY_MS = 1000;

/** The events of a Broker that wait for their delivery time. They lie on disk in the order in which they are due. */
export class Schedule implements Participant {
  readonly totals: Totals;
  readonly cancellation: Cancellation;
  private readonly parcels: Parcels;
  private readonly timeline: Timeline;
  private readonly purges = new Chore(() => this.purge());
  private stopped = false;

  constructor(private readonly parts: ScheduleParts) {
    this.totals = new Totals(parts.engine.quota);
    this.parcels = new Parcels(parts.store, this.totals);
    this.cancellation = new Cancellation(parts, this.parcels);
    this.timeline = new Timeline(parts, 'parcel', (due) => this.release(due));
  }

  load(): Promise<void> {
    return this.totals.load(this.parts.store);
  }

  /** It must wait until every route is there, or events would miss those of other Brokers. */
  start(): void {
    this.timeline.start();
    void this.purges.run();
  }

  async stop(): Promise<void> {
    this.stopped = true;
    await Promise.all([this.timeline.stop(), this.purges.idle()]);
  }

  /** Whether an event that is due by some time may still be waiting. */
  mayHoldBy(timeMs: number): boolean {
    return this.timeline.earliestMs <= timeMs && withLatest(() => this.totals.length > 0);
  }

  /** Their events must have been charged to the work. */
  add(work: Work, parcels: readonly Parcel[]): void {
    this.timeline.adding(work, this.parcels.add(work, parcels));
  }

  /** How long the first event has been due. Zero if none is. */
  get lagMs(): number {
    const { earliestMs } = this.timeline;
    return this.totals.length > 0 && earliestMs > 0 ? Math.max(this.parts.clock.now() - earliestMs, 0) : 0;
  }

  /** The parcels from a key on, in order. They are read a few at a time at first, since a reader may want few. */
  async *read(from?: Buffer): AsyncGenerator<Parcel> {
    if (this.totals.length === 0) return;
    const { end, start: floor } = this.timeline.range;
    let start = from && from.compare(floor) > 0 ? from : floor;
    for (let limit = 2, read = 0; ; limit = Math.min(8 * limit, 1024), read = 0) {
      for await (const record of this.parts.store.scan({ start, end }, { limit })) {
        const parcel = decodeParcel(record);
        if (!this.totals.isVoid(parcel)) yield parcel;
        start = Buffer.concat([record.key, Buffer.of(0)]);
        read++;
      }
      if (read < limit) return;
    }
  }

  check(diff: Diff): void {
    const [type] = diff.force || diff.replicated ? [] : this.typesLostBy(diff);
    if (type === undefined) return;
    const count = this.totals.lengthOf(type);
    const fault = `The event type ${quote(type)} has ${count} scheduled ${count === 1 ? 'event' : 'events'}`;
    const message = `${fault}, which would be cancelled. Force the change (--force) to go ahead.`;
    throw new WaybillError('HAS_DEPENDENTS', message, { type, scheduled: String(count) });
  }

  stage(diff: Diff, work: Work): void {
    for (const type of this.typesLostBy(diff)) {
      const text = `The event type ${quote(type)} was destroyed. Scheduled events that are cancelled with it: ${this.totals.lengthOf(type)}.`;
      this.totals.makeVoid(work, type);
      work.onCommit(() => {
        this.parts.log.warning('SCHEDULE_CANCELLED', text);
        void this.purges.run();
      });
    }
  }

  /** By the time that the caller hears, the quota and the idempotency keys of what was cancelled are free. */
  spread({ types, replicated }: Diff): Promise<void> | undefined {
    return !replicated && this.totals.voidLength > 0 && types.some(({ after }) => !after)
      ? this.purges.idle()
      : undefined;
  }

  private typesLostBy({ types }: Diff): string[] {
    return types.flatMap(({ before, after }) => (!after && this.totals.lengthOf(before!.name) > 0 ? before!.name : []));
  }

  /** Only a salvage leaves a parcel whose type is missing and that is not void. */
  private readonly isLive = (parcel: Parcel): boolean =>
    !this.totals.isVoid(parcel) && this.parts.catalog.type(parcel.type) !== undefined;

  private release(due: readonly StoredRecord[]): Promise<boolean> {
    const keys = due.map(({ key }) => key);
    return this.parcels.with(keys, async (rows) => {
      if ((await new Release(this.parts, this.parcels, this.isLive).run(rows)) === rows.length) return true;
      await this.cancellation.inRows(rows, (parcel) => !this.isLive(parcel));
      // Only a decision can tell, since another's cancellation may yet fail and bring a parcel back.
      return this.parts.engine.transact(() => rows.every((row) => !row.value));
    });
  }

  /** Deletes void parcels, for which it must read the whole schedule. */
  private async purge(): Promise<void> {
    const { clock, engine, store } = this.parts;
    const isVoid = (parcel: Parcel): boolean => this.totals.isVoid(parcel);
    const keys: Buffer[] = [];
    let bytes = 0;
    const flush = async (): Promise<void> => {
      bytes = 0;
      await this.parcels.with(keys.splice(0), (rows) => this.cancellation.inRows(rows, isVoid));
    };
    if (this.stopped || this.totals.voidLength === 0) return;
    try {
      for await (const record of store.scan(range('parcel'))) {
        if (this.stopped || this.totals.voidLength === 0) return;
        if (!isVoid(decodeParcel(record))) continue;
        if (keys.push(record.key) >= PURGE_PARCELS || (bytes += record.value.length) >= PURGE_BYTES) await flush();
      }
      if (keys.length > 0) await flush();
      engine.health.recovered('purge');
    } catch (error) {
      engine.health.report('purge', error);
      clock.after(RETRY_MS, () => void this.purges.run());
    }
  }
}
