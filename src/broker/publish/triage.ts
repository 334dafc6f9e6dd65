import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import type { Steps } from '../../base/time-share.js';
import type { Row, Work } from '../../queue/index.js';
import type { Catalog } from '../catalog/catalog.js';
import { hasRoomFor, type Parcel } from '../schedule/parcel.js';
import type { Schedule } from '../schedule/schedule.js';
import type { Arrival } from './arrival.js';
import type { Claim, IdempotencyKeys } from './idempotency-keys.js';
import type { KeyLookup } from './key-lookup.js';
import type { RoutingBatch } from './routing-batch.js';

export interface TriageParts {
  readonly catalog: Catalog;
  readonly idempotencyKeys: IdempotencyKeys;
  readonly schedule: Schedule;
}

/** An event whose idempotency key an earlier one has. */
export interface Duplicate {
  readonly index: number;
  readonly eventId: string;
}

/**
 * Sorts the events of one try of a job that have an idempotency key or a delivery time: into duplicates, those for the
 * schedule, and those to route now. Nothing is changed before `finish`, so it serves large work too.
 */
export class Triage {
  readonly duplicates: Duplicate[] = [];
  private readonly claims = new Map<Row, Claim>();
  /** Who had each key that was found taken. */
  private readonly holders = new Map<Row, string>();
  private readonly parcels: Parcel[] = [];

  /**
   * @param lookup Gives the job's keys, the same each time. It is asked only if an event has one.
   * @param skipsLimits As in `RoutingBatch.route`.
   */
  constructor(
    private readonly parts: TriageParts,
    private readonly routing: RoutingBatch,
    private readonly sender: { readonly clientId?: string; readonly group: string },
    private readonly lookup: () => KeyLookup,
    private readonly skipsLimits = false,
  ) {}

  /** @param resent Whether its sequence number shows it to be a duplicate. */
  *take(scanned: Arrival, index: number, eventId: string, resent = false): Steps<Outcome> {
    const { routing, skipsLimits } = this;
    const { deliverMs, early, keyed } = scanned.terms!;
    let arrival = scanned;
    let row: Row | undefined;
    if (keyed) {
      const lookup = this.lookup();
      if (!lookup.ready) {
        arrival = scanned.detached();
        yield lookup.loaded;
      }
      row = lookup.rowOf(index);
      const first = this.claims.get(row)?.eventId ?? this.holderOf(row, eventId);
      if (first !== undefined) this.duplicates.push({ index, eventId: first });
      if (first !== undefined) return routing.duplicate(arrival);
      if (!resent && this.claims.size === 0) routing.chargeRecords(lookup.bytes, skipsLimits);
    }
    if (resent) return routing.duplicate(arrival);

    // One that is due already must still not overtake those that were scheduled for the same time.
    const waits = early || (deliverMs > 0 && this.parts.schedule.mayHoldBy(deliverMs));
    const outcome = waits
      ? this.schedule(arrival, eventId)
      : (routing.route(arrival, skipsLimits) ?? (yield* routing.routeInSteps(arrival, skipsLimits)));
    if (row) this.claims.set(row, { row, eventId, volatile: !waits && !arrival.body.guaranteed });
    return outcome;
  }

  /** Whether what it relied on still holds in the latest view. */
  holds(): boolean {
    const { catalog, idempotencyKeys } = this.parts;
    for (const [row, holder] of this.holders) if (idempotencyKeys.holderOf(row) !== holder) return false;
    for (const { row, eventId } of this.claims.values())
      if ((idempotencyKeys.holderOf(row) ?? eventId) !== eventId) return false;
    return this.parcels.every(({ type }) => catalog.type(type));
  }

  /** Takes the keys and fills the schedule, in the decision that has the job's other events. */
  finish(work: Work): void {
    this.takeKeys(work, undefined);
    if (this.parcels.length > 0) this.parts.schedule.add(work, this.parcels);
  }

  /** @param transaction One that the work prepares, to reserve the keys for. */
  takeKeys(work: Work, transaction: bigint | undefined): void {
    if (this.claims.size > 0)
      this.parts.idempotencyKeys.take(work, this.sender.group, [...this.claims.values()], transaction);
  }

  /** The event of a prepared transaction finds the key that was reserved for it. */
  private holderOf(row: Row, eventId: string): string | undefined {
    const holder = this.parts.idempotencyKeys.holderOf(row);
    if (holder === undefined || holder === eventId) return undefined;
    if (!this.holders.has(row)) this.holders.set(row, holder);
    return holder;
  }

  private schedule(arrival: Arrival, eventId: string): Outcome {
    const { bytes } = arrival;
    const { deliverMs } = arrival.terms!;
    const type = arrival.type.record.name;
    const { group, clientId = '' } = this.sender;
    const outcome = this.routing.scheduled(arrival, this.skipsLimits);
    const last = this.parcels.at(-1);
    if (last?.deliverMs === deliverMs && last.type === type && hasRoomFor(last, eventId, bytes.length))
      last.events.push(bytes);
    else this.parcels.push({ deliverMs, number: 0, type, group, clientId, firstEventId: eventId, events: [bytes] });
    return outcome;
  }
}
