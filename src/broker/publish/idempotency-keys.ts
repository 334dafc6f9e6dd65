import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { durationMs } from '@bufbuild/protobuf/wkt';
import { IdempotencyKeySchema } from '../../../gen/ts/waybill/storage/v1/schedule_pb.js';
import { IDEMPOTENCY_KEYS } from '../../base/features.js';
import { LIMITS } from '../../base/limits.js';
import { WireReader, WireWriter } from '../../base/wire.js';
import { DiskTable, type Row, withLatest, type Work } from '../../queue/index.js';
import { key, numberIn } from '../../store/keys.js';
import type { Store, StoredRecord } from '../../store/store.js';
import type { Catalog } from '../catalog/catalog.js';
import type { EventIds } from './event-ids.js';
import { type Holding, KeyExpiries, type KeyExpiriesParts, keysIn } from './key-expiries.js';
import { KEY_TAG, type RawEvent } from './raw-event.js';

export interface IdempotencyKeysParts extends KeyExpiriesParts {
  readonly catalog: Catalog;
  readonly eventIds: EventIds;
  readonly store: Store;
  readonly transactions: { isPrepared(id: bigint): boolean };
}

/** A key that an event takes. */
export interface Claim extends Holding {
  readonly volatile: boolean;
}

/** About what one decision of a sweep looks at. */
const KEYS_PER_SWEEP = 2048;

/** What the store keys of the last group and type begin with, which the next event nearly always shares. */
let scope = { group: '', type: '', bytes: key('idempotencyKey', '', '') };

/** Where an event's idempotency key is recorded. Undefined if it has none, or one that will be refused. */
export function storeKeyOf(group: string, { type, bytes, envelopeStart, envelopeEnd }: RawEvent): Buffer | undefined {
  let [start, end] = [0, 0];
  for (const input = new WireReader(bytes, envelopeStart, envelopeEnd); input.more;) {
    const fieldTag = input.varint();
    if (fieldTag !== KEY_TAG) input.skip(fieldTag);
    else {
      end = input.endOfField();
      start = input.at;
      input.at = end;
    }
  }
  if (start === end || end - start > LIMITS.idempotencyKeyBytes || type.length > LIMITS.typeNameBytes) return undefined;
  if (scope.group !== group || scope.type !== type) scope = { group, type, bytes: key('idempotencyKey', group, type) };
  const storeKey = Buffer.allocUnsafe(scope.bytes.length + end - start);
  storeKey.set(scope.bytes);
  for (let from = start, to = scope.bytes.length; from < end;) storeKey[to++] = bytes[from++];
  return storeKey;
}

/** The idempotency keys of a Broker. They lie on disk, and only those of the work in flight are in memory. */
export class IdempotencyKeys extends DiskTable {
  private readonly expiries: KeyExpiries;

  constructor(private readonly parts: IdempotencyKeysParts) {
    super(parts.store);
    this.expiries = new KeyExpiries(parts, (due) => this.sweep(due));
  }

  start(): void {
    this.expiries.start();
  }

  stop(): Promise<void> {
    return this.expiries.stop();
  }

  protected override mayHave(storeKey: Buffer): boolean {
    return this.expiries.mayBeStored(storeKey);
  }

  /** The id of the event that has a key in the latest view. Undefined if the key is free. */
  holderOf({ value }: Row): string | undefined {
    if (!value) return undefined;
    const { clock, eventIds, transactions } = this.parts;
    const { eventId, expireMs, volatile, transaction } = fromBinary(IdempotencyKeySchema, value);
    if (transaction !== 0n) return withLatest(() => transactions.isPrepared(transaction)) ? eventId : undefined;
    // Each start gives out ids with a new prefix.
    return clock.now() < expireMs && (!volatile || eventId.startsWith(eventIds.prefix)) ? eventId : undefined;
  }

  /** @param transaction One that this work prepares. The keys are then reserved, and are free again unless it commits. */
  take(work: Work, group: string, claims: readonly Claim[], transaction?: bigint): void {
    const { catalog, clock } = this.parts;
    const window = catalog.group(group)?.idempotencyWindow;
    const expireMs = clock.now() + (window ? durationMs(window) : LIMITS.idempotencyWindowMs);
    const common = toBinary(
      IdempotencyKeySchema,
      create(IdempotencyKeySchema, { expireMs: BigInt(expireMs), transaction }),
    );
    const out = new WireWriter(claims.length * (claims[0].eventId.length + common.length + 8));
    for (const { row, eventId, volatile } of claims) {
      const start = out.at;
      out.string(1, eventId).raw(common).number(3, Number(volatile));
      row.set(work, out.bytes.subarray(start, out.at));
    }
    this.expiries.add(work, expireMs, claims);
    work.requireFormat(IDEMPOTENCY_KEYS);
  }

  /** Runs `use` with a function by which a decision frees those of some keys that certain events have. */
  withFreeing<Result>(
    keys: readonly Buffer[],
    use: (free: (work: Work, eventIds: ReadonlySet<string>) => void) => Promise<Result>,
  ): Promise<Result> {
    return this.with(keys, (rows) =>
      use((work, eventIds) => {
        for (const row of rows) if (eventIds.has(this.holderOf(row) ?? '')) row.set(work, undefined);
      }),
    );
  }

  private async sweep(due: readonly StoredRecord[]): Promise<boolean> {
    for (let next = 0; next < due.length;) {
      const records: Buffer[] = [];
      const keys: Buffer[] = [];
      for (; next < due.length && keys.length < KEYS_PER_SWEEP; next++) {
        records.push(due[next].key);
        keys.push(...keysIn(due[next]));
      }
      await this.with(keys, (rows) => this.parts.engine.transact((work) => this.deleteFree(work, records, rows)));
    }
    return true;
  }

  /** A key may be reserved still, or the clock may have gone back. One that was taken again is in a later record already. */
  private deleteFree(work: Work, records: readonly Buffer[], rows: readonly Row[]): void {
    const sweptMs = numberIn(records.at(-1)!);
    const overdue: Holding[] = [];
    for (const row of rows) {
      if (!row.value) continue;
      const eventId = this.holderOf(row);
      if (eventId === undefined) row.set(work, undefined);
      else if (fromBinary(IdempotencyKeySchema, row.value).expireMs <= sweptMs) overdue.push({ row, eventId });
    }
    for (const record of records) work.delete(record);
    this.expiries.add(work, Math.max(sweptMs, this.parts.clock.now()) + LIMITS.idempotencyWindowMs, overdue);
  }
}
