import { create, type DescMessage, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import { MiB } from '../../base/limits.js';
import type { KeyRange, Store, StoredRecord, Write } from '../../store/store.js';
import { describeKey, isReadable } from './records.js';
import type { StoreRemains } from './remains.js';

const BATCH_BYTES = 4 * MiB;

/** An ACL for what has lost its own. No user file can have this alias, so it admits nobody. */
export const NOBODY = { authenticators: ['(lost in a salvage)'] };

/** One thing that is damaged. */
export interface Finding {
  readonly store: string;
  /** Unset for the server's own store. */
  readonly broker?: string;
  /** What is wrong, and what a salvage makes of it. */
  readonly text: string;
  readonly queue?: string;
  /** How many events that queue loses. */
  readonly lostEvents?: number;
  /** The events that it touches, as ranges that include both ends. */
  readonly receipts?: readonly (readonly [number, number])[];
}

/**
 * The check of one store. It reads what is left, reports faults, and keeps what is sound or mended. A salvage is the same
 * check with somewhere to keep it, so the two cannot disagree.
 */
export class Examination {
  private writes: Write[] = [];
  private bytes = 0;

  constructor(
    readonly remains: StoreRemains,
    readonly report: (text: string, about?: Pick<Finding, 'queue' | 'lostEvents' | 'receipts'>) => void,
    private readonly onRead: (bytes: number) => void,
    private readonly copy: Store | undefined,
  ) {}

  /** The records of a range that are well-formed. Between them, what was kept is written out. */
  async *read(range: KeyRange): AsyncGenerator<StoredRecord> {
    for await (const record of this.remains.scan(range)) {
      this.onRead(record.value.length);
      if (isReadable(record)) yield record;
      else this.report(`The record of ${describeKey(record.key)} is malformed, and is lost.`);
      if (this.bytes >= BATCH_BYTES) await this.flush();
    }
  }

  keep(key: Buffer, value: Uint8Array): void {
    if (!this.copy) return;
    this.writes.push({ kind: 'put', key, value });
    this.bytes += key.length + value.length;
  }

  keepMessage<Schema extends DescMessage>(key: Buffer, schema: Schema, message: MessageInitShape<Schema>): void {
    if (this.copy) this.keep(key, toBinary(schema, create(schema, message)));
  }

  /** Takes back a record that was kept. */
  drop(key: Buffer): void {
    if (this.copy) this.writes.push({ kind: 'delete', key });
  }

  async flush(): Promise<void> {
    this.bytes = 0;
    await this.copy?.write(this.writes.splice(0));
  }
}

/** Receipt numbers, gathered in the order of their queue, as ranges. */
export class Receipts {
  readonly ranges: [number, number][] = [];
  count = 0;

  /** @param count How many events lie between the two, if not one at each number. */
  add(first: number, last = first, count = last - first + 1): void {
    this.count += count;
    const latest = this.ranges.at(-1);
    if (latest?.[1] === first - 1) latest[1] = last;
    else this.ranges.push([first, last]);
  }
}
