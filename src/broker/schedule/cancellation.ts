import { fromBinary } from '@bufbuild/protobuf';
import { ParcelAddressSchema } from '../../../gen/ts/waybill/storage/v1/schedule_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { checkSize, invalid } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import { Charge, type Engine, type Row } from '../../queue/index.js';
import type { Store } from '../../store/store.js';
import type { Flow } from '../monitoring/flow.js';
import { tracedEvent } from '../monitoring/step.js';
import { type IdempotencyKeys, storeKeyOf } from '../publish/idempotency-keys.js';
import { RawEvent } from '../publish/raw-event.js';
import { addressKey, firstIdsFor, keyOf, type Parcel } from './parcel.js';
import { parcelIn, type Parcels, type Removal } from './parcels.js';

export interface CancellationParts {
  readonly engine: Engine;
  readonly flow: Flow;
  readonly idempotencyKeys: IdempotencyKeys;
  readonly store: Store;
}

/** Event ids whose addresses are looked for in one read. */
const IDS_PER_READ = 256;

/** Takes events out of the schedule unrouted, and frees their idempotency keys. */
export class Cancellation {
  constructor(
    private readonly parts: CancellationParts,
    private readonly parcels: Parcels,
  ) {}

  /**
   * Returns the ids of those that it cancelled.
   *
   * @param group The group that the caller acts for. Unset for an administrator.
   */
  async byIds(eventIds: readonly string[], group: string | undefined): Promise<Set<string>> {
    if (eventIds.length === 0) throw invalid('event_ids', 'must name at least one event');
    checkSize('event_ids', eventIds.length, LIMITS.batchEvents, 'entries');
    const wanted = new Set(eventIds);
    const { keys, bytes } = await this.locate([...wanted]);
    if (bytes > LIMITS.cancelBytes) {
      const message = `One call can cancel ${LIMITS.cancelBytes} bytes of events, and these take ${bytes}. Name fewer.`;
      throw new WaybillError('LIMIT_EXCEEDED', message, { limit: 'cancel_bytes' });
    }
    const { quota } = this.parts.engine;
    const charge = new Charge();
    quota.chargeWorking(charge, bytes);
    const picks = (parcel: Parcel, eventId: string): boolean => {
      if (!wanted.has(eventId) || this.parcels.totals.isVoid(parcel)) return false;
      if (group === undefined || group === parcel.group) return true;
      const message = `The event ${quote(eventId)} was not published by the group ${quote(group)}, so nothing was cancelled.`;
      throw new WaybillError('PERMISSION_DENIED', message, { group });
    };
    return this.parcels.with(keys, (rows) => this.inRows(rows, picks)).finally(() => quota.release(charge));
  }

  /** Cancels those that `picks` chooses in the decision, from rows that stay pinned meanwhile. Returns their ids. */
  inRows(rows: readonly Row[], picks: (parcel: Parcel, eventId: string) => boolean): Promise<Set<string>> {
    const { engine, flow, idempotencyKeys } = this.parts;
    return idempotencyKeys.withFreeing(keysIn(rows), (free) =>
      engine.transact((work) => {
        const cancelled = new Set<string>();
        const removals: Removal[] = [];
        for (const row of rows) {
          const parcel = parcelIn(row);
          const events = parcel?.events.filter((event) => {
            const { id } = tracedEvent(event);
            return picks(parcel, id) && cancelled.add(id);
          });
          if (events?.length) removals.push({ row, parcel: parcel!, events });
        }
        this.parcels.remove(work, removals);
        free(work, cancelled);
        for (const { events } of removals) flow.cancelled(events, work);
        return cancelled;
      }),
    );
  }

  /** The parcels that may have some events. An address never changes, so it needs no pin. */
  private async locate(eventIds: readonly string[]): Promise<{ keys: Buffer[]; bytes: number }> {
    const keys = new Map<bigint, Buffer>();
    let bytes = 0;
    for (let at = 0; at < eventIds.length; at += IDS_PER_READ) {
      const candidates = eventIds.slice(at, at + IDS_PER_READ).map(firstIdsFor);
      const firstIds = [...new Set(candidates.flat())];
      const values = await this.parts.store.getAll(firstIds.map(addressKey));
      const found = new Map(firstIds.map((id, index) => [id, values[index]]));
      for (const ids of candidates) {
        const nearest = ids.find((id) => found.get(id));
        const address = nearest === undefined ? undefined : fromBinary(ParcelAddressSchema, found.get(nearest)!);
        if (!address || keys.has(address.number)) continue;
        keys.set(address.number, keyOf({ deliverMs: Number(address.deliverMs), number: Number(address.number) }));
        bytes += Number(address.bytes);
      }
    }
    return { keys: [...keys.values()], bytes };
  }
}

function keysIn(rows: readonly Row[]): Buffer[] {
  const raw = new RawEvent();
  return rows.flatMap((row) => {
    const parcel = parcelIn(row);
    return parcel?.events.flatMap((event) => storeKeyOf(parcel.group, raw.read(event)) ?? []) ?? [];
  });
}
