import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { type Event, EventFormat, EventSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { type ScheduledEvent, ScheduledEventSchema } from '../../../gen/ts/waybill/v1/schedule_service_pb.js';
import { LIMITS, MiB } from '../../base/limits.js';
import type { Catalog } from '../catalog/catalog.js';
import { bytesOf, keyOf } from './parcel.js';
import type { Schedule } from './schedule.js';

/** How far one page looks for events that match. */
const SEARCH_PARCELS = 20_000;
const SEARCH_BYTES = 64 * MiB;

/** Where an event stands in the schedule. It holds when others are routed or cancelled. */
export interface Place {
  readonly deliverMs: number;
  readonly number: number;
  /** The number that ends its id. */
  readonly idNumber: number;
}

export interface ListingQuery {
  /** Unset: of any. */
  readonly group: string | undefined;
  /** Empty: of any. */
  readonly type: string;
  readonly format: EventFormat;
  readonly count: number;
  readonly from: Place | undefined;
}

/** One page of scheduled events, and where the next starts if there is one. */
export async function listScheduled(
  { catalog, schedule }: { readonly catalog: Catalog; readonly schedule: Schedule },
  { group, type, format, count, from }: ListingQuery,
): Promise<{ events: ScheduledEvent[]; next?: Place }> {
  const events: ScheduledEvent[] = [];
  let [replyBytes, searched, searchedBytes] = [0, 0, 0];
  for await (const parcel of schedule.read(from && keyOf(from))) {
    const { deliverMs, number } = parcel;
    if (searched++ >= SEARCH_PARCELS || searchedBytes >= SEARCH_BYTES)
      return { events, next: { deliverMs, number, idNumber: 0 } };
    searchedBytes += bytesOf(parcel.events);
    if ((group !== undefined && parcel.group !== group) || (type !== '' && parcel.type !== type)) continue;
    for (const bytes of parcel.events) {
      const event = fromBinary(EventSchema, bytes);
      const idNumber = Number(event.envelope!.eventId.split('-').at(-1));
      if (number === from?.number && idNumber < from.idNumber) continue;
      const next = { deliverMs, number, idNumber };
      if (events.length === count) return { events, next };
      const listed = create(ScheduledEventSchema, { event: inFormat(event, format, catalog), group: parcel.group });
      replyBytes += toBinary(ScheduledEventSchema, listed).length;
      if (replyBytes > LIMITS.replyBytes && events.length > 0) return { events, next };
      events.push(listed);
    }
  }
  return { events };
}

function inFormat(event: Event, format: EventFormat, catalog: Catalog): Event {
  if (format !== EventFormat.FIELDS && format !== EventFormat.PROTO_JSON) return event;
  const schema = catalog.revision(event.revision, event.type);
  const payload = Buffer.from(event.body.case === 'payload' ? event.body.value : []);
  const value = format === EventFormat.PROTO_JSON ? schema.protoJson(payload) : schema.decode(payload);
  return { ...event, body: { case: 'fields', value } };
}
