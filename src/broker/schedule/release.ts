import type { WaybillError } from '../../base/errors.js';
import type { Steps } from '../../base/time-share.js';
import { LENGTH, tag, varintSize, WireReader, WireWriter } from '../../base/wire.js';
import { type Row, withLatest } from '../../queue/index.js';
import type { PayloadView } from '../../schema/payload-view.js';
import type { Catalog, DefinedType } from '../catalog/catalog.js';
import type { Arrival } from '../publish/arrival.js';
import { EventFacts, viewOf } from '../publish/event-facts.js';
import { ENVELOPE, EVENT, RawEvent } from '../publish/raw-event.js';
import type { RoutingBatch } from '../publish/routing-batch.js';
import type { Ending, RoutingJobs } from '../publish/routing-jobs.js';
import { bytesOf, type Parcel } from './parcel.js';
import { parcelIn, type Parcels, type Removal } from './parcels.js';

export interface ReleaseParts {
  readonly catalog: Catalog;
  readonly clock: { now(): number };
  readonly routingJobs: RoutingJobs;
}

/** No client id starts so. */
const LANE = '#schedule';

/** Parcels in a row that have one sender, and so can be one job. */
interface Run {
  readonly first: Parcel;
  readonly rows: Row[];
  readonly typeNames: Set<string>;
}

/** Routes some parcels that have come due, in order. Each leaves the schedule in the commit that queues its events. */
export class Release {
  private readonly raw = new RawEvent();
  private readonly facts = new EventFacts();
  private readonly envelope = new WireWriter();
  /** Either of these holds back all later parcels, which keeps their order. */
  private failure: WaybillError | undefined;
  private interrupted = false;
  /** Rows whose parcels are cancelled in the latest view. A failed commit may bring one back, ahead of those that are routed. */
  private readonly passedOver: Row[] = [];

  /** @param isLive Whether a parcel is still to be routed, in the latest view. */
  constructor(
    private readonly parts: ReleaseParts,
    private readonly parcels: Parcels,
    private readonly isLive: (parcel: Parcel) => boolean,
  ) {}

  /** Returns how many it routed. The rows must stay pinned until then. */
  async run(rows: readonly Row[]): Promise<number> {
    this.passedOver.push(...rows.filter((row) => !row.value));
    const jobs = runsOf(rows).map((run) =>
      this.parts.routingJobs.run({
        lane: LANE,
        sender: { clientId: run.first.clientId || undefined, group: run.first.group },
        bytes: run.rows.reduce((sum, { value }) => sum + (value?.length ?? 0), 0),
        typeNames: () => run.typeNames,
        begin: () => {
          if (this.failure) throw this.failure;
        },
        route: (routing) => this.route(run.rows, routing),
        failed: (error) => (this.failure = error),
      }),
    );
    await Promise.allSettled(jobs);
    return (await Promise.all(jobs)).reduce((sum, count) => sum + count, 0);
  }

  private *route(rows: readonly Row[], routing: RoutingBatch): Steps<Ending<number>> {
    const { clock } = this.parts;
    const now = clock.now();
    const routed: (Removal & { readonly value: Buffer | undefined })[] = [];
    this.interrupted ||= this.anyRevived();
    for (const row of rows) {
      const parcel = this.liveParcelIn(row);
      if (!parcel) {
        this.passedOver.push(row);
        continue;
      }
      if ((this.interrupted ||= parcel.deliverMs > now)) break;
      const { events } = parcel;
      routed.push({ row, parcel, events, value: row.value });
      const type = routing.typeNamed(parcel.type);
      const out = new WireWriter(bytesOf(events) + 16 * events.length);
      for (const event of events) {
        if (routing.due) yield;
        const arrival = this.arrivalOf(event, type, now, out);
        if (routing.route(arrival, true) === undefined) yield* routing.routeInSteps(arrival, true);
      }
    }
    return {
      holds: () =>
        (routed.length === 0 || !this.anyRevived()) &&
        routed.every(
          ({ row, parcel, value }) => row.value === value && this.isLive(parcel) && parcel.deliverMs <= clock.now(),
        ),
      finish: (work) => {
        this.parcels.remove(work, routed);
        return routed.length;
      },
    };
  }

  private liveParcelIn(row: Row): Parcel | undefined {
    const parcel = parcelIn(row);
    return parcel && withLatest(() => this.isLive(parcel)) ? parcel : undefined;
  }

  private anyRevived(): boolean {
    return this.passedOver.some((row) => this.liveParcelIn(row));
  }

  /** Writes an event again with a new `receive_time`, from which its time to live counts. */
  private arrivalOf(event: Buffer, type: DefinedType, now: number, out: WireWriter): Arrival {
    const { raw, facts, envelope } = this;
    const { envelopeStart, envelopeEnd } = raw.read(event);
    envelope.at = 0;
    let copied = envelopeStart;
    for (const input = new WireReader(event, envelopeStart, envelopeEnd); input.more;) {
      const start = input.at;
      const fieldTag = input.varint();
      input.skip(fieldTag);
      if (fieldTag !== tag(ENVELOPE.receiveTime, LENGTH)) continue;
      envelope.raw(event, copied, start);
      copied = input.at;
    }
    envelope.raw(event, copied, envelopeEnd).timestamp(ENVELOPE.receiveTime, now);
    const from = out.at;
    out.raw(event, 0, envelopeStart - 1 - varintSize(envelopeEnd - envelopeStart));
    out.field(EVENT.envelope, envelope.bytes, 0, envelope.at).raw(event, envelopeEnd);
    facts.clear();
    facts.read(raw).receivedMs = now;
    return facts.arrival(type, this.payloadOf(raw, type), out.bytes, from, out.at);
  }

  /** After a forced change, the type may not read an old payload. Filters then find its fields unset, and consumers read it by its revision. */
  private payloadOf(raw: RawEvent, type: DefinedType): PayloadView {
    try {
      return viewOf(raw, type, this.parts.catalog);
    } catch {
      return type.schema.view(Buffer.alloc(0));
    }
  }
}

function runsOf(rows: readonly Row[]): Run[] {
  const runs: Run[] = [];
  for (const row of rows) {
    const parcel = parcelIn(row);
    if (!parcel) continue;
    let run = runs.at(-1);
    if (run?.first.group !== parcel.group || run.first.clientId !== parcel.clientId)
      runs.push((run = { first: parcel, rows: [], typeNames: new Set() }));
    run.rows.push(row);
    run.typeNames.add(parcel.type);
  }
  return runs;
}
