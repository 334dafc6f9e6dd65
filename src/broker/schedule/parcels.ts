import { SCHEDULE } from '../../base/features.js';
import { DiskTable, type Row, type Work } from '../../queue/index.js';
import type { Store } from '../../store/store.js';
import { addressKey, decodeParcel, encodeAddress, encodeParcel, keyOf, type Parcel } from './parcel.js';
import type { Movement, Totals } from './totals.js';

/** Events that leave the parcel of a pinned row. */
export interface Removal extends Movement {
  readonly row: Row;
}

/** The parcel of a loaded row in the latest view, unless it is gone. */
export function parcelIn({ key, value }: Row): Parcel | undefined {
  return value && decodeParcel({ key, value });
}

/** Keeps the schedule's records in step: its parcels, their addresses and the totals. */
export class Parcels extends DiskTable {
  constructor(
    store: Store,
    readonly totals: Totals,
  ) {
    super(store);
  }

  /** Numbers new parcels in the order given. Returns the lowest of their keys. */
  add(work: Work, parcels: readonly Parcel[]): Buffer {
    let first = parcels[0];
    for (const parcel of parcels) {
      parcel.number = this.totals.takeNumber();
      work.put(keyOf(parcel), encodeParcel(parcel));
      work.put(addressKey(parcel.firstEventId), encodeAddress(parcel));
      if (parcel.deliverMs < first.deliverMs) first = parcel;
    }
    const movements = parcels.map((parcel) => ({ parcel, events: parcel.events }));
    this.totals.count(work, 1, movements);
    work.requireFormat(SCHEDULE);
    work.storesEvents = true;
    return keyOf(first);
  }

  remove(work: Work, removals: readonly Removal[]): void {
    for (const { row, parcel, events } of removals) {
      const rest = events === parcel.events ? [] : parcel.events.filter((event) => !events.includes(event));
      row.set(work, rest.length > 0 ? encodeParcel({ ...parcel, events: rest }) : undefined);
      if (rest.length === 0) work.delete(addressKey(parcel.firstEventId));
    }
    this.totals.count(work, -1, removals);
  }
}
