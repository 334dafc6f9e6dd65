import { create } from '@bufbuild/protobuf';
import { type ScheduledType, ScheduledTypeSchema } from '../../../gen/ts/waybill/storage/v1/schedule_pb.js';
import { assert } from '../../base/assert.js';
import { Cell, type Quota, StoredTable, type Work } from '../../queue/index.js';
import type { StoreReader } from '../../store/store.js';
import { bytesOf, type Parcel } from './parcel.js';

const NOTHING = create(ScheduledTypeSchema);

/** Events that enter or leave a parcel. */
export interface Movement {
  readonly parcel: Parcel;
  readonly events: readonly Buffer[];
}

/** How much the schedule holds, in all and of each type. This is all of it that a start reads. */
export class Totals {
  private readonly types = new StoredTable(ScheduledTypeSchema, 'scheduledType');
  private readonly sums = new Cell({ length: 0, voidLength: 0, bytes: 0 });
  private nextNumber = 1;

  constructor(private readonly quota: Quota) {}

  /** Events that wait to be routed. */
  get length(): number {
    return this.sums.value.length - this.voidLength;
  }

  /** Events that were cancelled with their type, and are not yet deleted. */
  get voidLength(): number {
    return this.sums.value.voidLength;
  }

  get bytes(): number {
    return this.sums.value.bytes;
  }

  async load(store: StoreReader): Promise<void> {
    await this.types.read(store);
    for (const record of this.types.values()) {
      this.sums.reset(this.sumsAfter(NOTHING, record));
      this.nextNumber = Math.max(this.nextNumber, Number(record.nextNumber));
    }
    this.quota.countUnchunked(this.bytes);
  }

  lengthOf(typeName: string): number {
    const { length, voidLength } = this.types.get(typeName) ?? NOTHING;
    return Number(length - voidLength);
  }

  isVoid({ type, number }: Parcel): boolean {
    return number < (this.types.get(type)?.voidBelow ?? 0);
  }

  takeNumber(): number {
    return this.nextNumber++;
  }

  /** @param sign 1 for events that enter, and -1 for those that leave. */
  count(work: Work, sign: 1 | -1, movements: readonly Movement[]): void {
    const changes = new Map<string, { length: number; bytes: number; voidLength: number }>();
    for (const { parcel, events } of movements) {
      if (!changes.has(parcel.type)) changes.set(parcel.type, { length: 0, bytes: 0, voidLength: 0 });
      const change = changes.get(parcel.type)!;
      change.length += sign * events.length;
      change.bytes += sign * bytesOf(events);
      if (this.isVoid(parcel)) change.voidLength += sign * events.length;
    }
    for (const [name, { length, bytes, voidLength }] of changes) {
      this.update(work, name, (before) => ({
        length: before.length + BigInt(length),
        bytes: before.bytes + BigInt(bytes),
        voidLength: before.voidLength + BigInt(voidLength),
      }));
    }
  }

  /** Cancels all that the schedule has of a type, however much that is. */
  makeVoid(work: Work, typeName: string): void {
    this.update(work, typeName, ({ length }) => ({ voidBelow: BigInt(this.nextNumber), voidLength: length }));
  }

  private update(work: Work, name: string, change: (before: ScheduledType) => Partial<ScheduledType>): void {
    const before = this.types.get(name) ?? NOTHING;
    const after = { ...before, ...change(before), nextNumber: BigInt(this.nextNumber) };
    assert(after.length >= after.voidLength && after.voidLength >= 0n, 'No more leaves the schedule than entered it.');
    this.types.set(work, name, after.length > 0n ? after : undefined);
    this.sums.set(work, this.sumsAfter(before, after));
    work.onCommit(() => this.quota.countUnchunked(Number(after.bytes - before.bytes)));
  }

  private sumsAfter(before: ScheduledType, after: ScheduledType): Totals['sums']['value'] {
    const { length, voidLength, bytes } = this.sums.value;
    return {
      length: length + Number(after.length - before.length),
      voidLength: voidLength + Number(after.voidLength - before.voidLength),
      bytes: bytes + Number(after.bytes - before.bytes),
    };
  }
}
