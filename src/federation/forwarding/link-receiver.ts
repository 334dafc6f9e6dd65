import { create } from '@bufbuild/protobuf';
import { type Taken, TakenSchema } from '../../../gen/ts/waybill/federation/v1/peer_service_pb.js';
import { PositionSchema, type Refusal, RefusalSchema } from '../../../gen/ts/waybill/federation/v1/records_pb.js';
import { BrokenInvariant } from '../../base/assert.js';
import { hasReason, quote, WaybillError } from '../../base/errors.js';
import type { Steps } from '../../base/time-share.js';
import type { Broker } from '../../broker/broker.js';
import type { DefinedType } from '../../broker/catalog/catalog.js';
import type { Arrival } from '../../broker/publish/arrival.js';
import type { RoutingBatch } from '../../broker/publish/routing-batch.js';
import type { Ending } from '../../broker/publish/routing-jobs.js';
import { RawEvent, typeNamesIn } from '../../broker/publish/raw-event.js';
import type { StoredTable } from '../../queue/index.js';
import type { PayloadView } from '../../schema/payload-view.js';
import { Schema } from '../../schema/schema.js';
import type { IncomingEvents } from '../link/events-codec.js';
import type { Peer } from '../link/peer.js';
import type { ReplicatedMetadata } from '../metadata/replicated-metadata.js';
import { mergeType } from '../metadata/merge.js';
import type { Sharing } from '../metadata/sharing.js';
import type { OutboundRoute } from './outbound-route.js';
import type { OutboundRoutes } from './outbound-routes.js';
import { HopRewriter } from './hop-rewriter.js';

export interface LinkReceiverParts {
  readonly broker: Broker;
  readonly metadata: ReplicatedMetadata;
  readonly routes: OutboundRoutes;
  readonly sharing: Sharing;
  /** By the key of the peer. One outlives its peer, so that a link that is made again repeats nothing. */
  readonly positions: StoredTable<typeof PositionSchema>;
}

/** Refusals that a position holds, and the characters of each. At the first, the sender must catch up before it goes on. */
const REFUSALS = 500;
const DETAIL_CHARACTERS = 300;

/**
 * Takes in the events of one peer, on one connection. Receipt numbers rise along the peer's queue, and the highest is
 * stored in the same commit as the events. So each is queued exactly once, however often it is sent.
 */
export class LinkReceiver {
  private readonly raw = new RawEvent();
  private readonly rewriter: HopRewriter;
  private stoppedRound = -1;
  private failure: WaybillError | undefined;
  /** The type of the last event, as it is now and as the event names it. It is looked up anew for each batch. */
  private known: { type: DefinedType; revision: string; schema: Schema } | undefined;

  /** @param onFailure Must end the connection at once: a later batch would move the position past the lost one. */
  constructor(
    private readonly parts: LinkReceiverParts,
    private readonly route: OutboundRoute,
    private readonly peer: Peer,
    private readonly stream: string,
    private readonly onFailure: (error: WaybillError) => void,
  ) {
    this.rewriter = new HopRewriter(
      peer,
      peer.foreign ? parts.metadata.requireMembership().territory!.name : undefined,
    );
  }

  /** Routes a batch, behind the peer's earlier ones, and resolves when that is durable. */
  take(events: IncomingEvents): Promise<Taken> {
    // Even a batch of repeats waits its turn: the events that it repeats may not be durable yet.
    return this.parts.broker.routingJobs.run({
      lane: this.lane,
      sender: { origin: this.peer },
      bytes: events.bytes.length,
      typeNames: () => typeNamesIn(events),
      begin: () => {
        if (this.failure) throw this.failure;
      },
      route: (routing) => this.routeBatch(events, routing),
      failed: (error) => this.onFailure((this.failure = error)),
    });
  }

  /** Resolves once no batch waits to be decided, so that news which came after one does not overtake it. */
  decided(): Promise<void> {
    return this.parts.broker.routingJobs.decided(this.lane);
  }

  /** No client id starts so. */
  private get lane(): string {
    return `#${this.peer.key}`;
  }

  private *routeBatch(events: IncomingEvents, routing: RoutingBatch): Steps<Ending<Taken>> {
    const { positions } = this.parts;
    const { peer, stream } = this;
    const taken = create(TakenSchema);
    if (events.round === this.stoppedRound) return { holds: () => true, finish: () => taken };
    const stored = positions.get(peer.key);
    const position = stored?.stream === stream ? stored : undefined;
    const refusals = position?.refusals.filter(({ receipt }) => receipt >= events.settled) ?? [];
    const obstacle = this.obstacle;
    const { receipt, received } = yield* this.takeAll(events, Number(position?.receipt ?? 0), refusals, taken, routing);
    const [first, last] = [events.receipts[0], events.receipts[taken.count - 1] ?? 0];
    taken.refusals = refusals.filter((refusal) => refusal.receipt >= first && refusal.receipt <= last);
    return {
      holds: () => positions.get(peer.key) === stored && this.obstacle === obstacle,
      finish: (work) => {
        if (taken.count < events.receipts.length) this.stoppedRound = events.round;
        if (taken.count > 0)
          positions.set(work, peer.key, create(PositionSchema, { stream, receipt: BigInt(receipt), refusals }));
        if (received > 0) work.onCommit(() => this.count(received));
        return taken;
      },
    };
  }

  /** Why no event is taken for now. Empty if they are. */
  private get obstacle(): string {
    const { name, host } = this.parts.broker;
    if (!this.route.peers.includes(this.peer)) return `${quote(name)} is ending the link.`;
    return host.publishingPaused ? `Publishing is paused on the server of ${quote(name)}.` : this.route.suspension;
  }

  /** Returns the new position, and how many events were queued. */
  private *takeAll(
    events: IncomingEvents,
    from: number,
    refusals: Refusal[],
    taken: Taken,
    routing: RoutingBatch,
  ): Steps<{ receipt: number; received: number }> {
    const { receipts } = events;
    const { obstacle } = this;
    let position = from;
    let received = 0;
    this.known = undefined;
    this.rewriter.begin(receipts.length, events.bytes.length);
    for (; taken.count < receipts.length; taken.count++) {
      const receipt = receipts[taken.count];
      if (receipt <= position) continue;
      if ((taken.obstacle = obstacle) || refusals.length >= REFUSALS) break;
      if (routing.due) yield;
      try {
        const arrival = this.arrivalOf(events, taken, routing);
        if (!arrival) break;
        yield* this.enqueue(arrival, routing);
        received++;
      } catch (cause) {
        if (cause instanceof BrokenInvariant) throw cause;
        const { retryable, message } = WaybillError.from(cause);
        if (retryable) taken.obstacle = message;
        if (retryable) break;
        refusals.push(
          create(RefusalSchema, {
            receipt: BigInt(receipt),
            detail: message.slice(0, DETAIL_CHARACTERS),
          }),
        );
      }
      position = receipt;
    }
    return { receipt: position, received };
  }

  /** Undefined if the event's revision must be asked for first. */
  private arrivalOf(
    { bytes, bounds, enqueueTimes }: IncomingEvents,
    taken: Taken,
    routing: RoutingBatch,
  ): Arrival | undefined {
    const index = taken.count;
    const raw = this.raw.read(bytes, bounds[2 * index], bounds[2 * index + 1]);
    const { revision } = raw;
    if (raw.type !== this.known?.type.record.name || revision !== this.known.revision)
      this.lookUp(raw.type, revision, routing);
    if (!this.known) {
      Object.assign(taken, { unknownType: raw.type, unknownRevision: revision });
      return undefined;
    }
    const { type, schema } = this.known;
    const size = raw.bodyEnd - raw.bodyStart;
    const { eventBytes } = this.parts.broker.settings;
    if (size > eventBytes)
      throw new WaybillError('LIMIT_EXCEEDED', `The event has ${size} bytes, and the limit is ${eventBytes}.`);
    if (raw.hasFields) throw new WaybillError('INVALID_EVENT', 'A link carries payloads, not JSON fields.');
    return this.rewriter.rewrite(raw, type, revision, viewOf(raw, type, schema), enqueueTimes[index]);
  }

  /** Brokers whose quotas are used up by events for each other would wait for ever, so one event may go past a quota. */
  private *enqueue(arrival: Arrival, routing: RoutingBatch): Steps<void> {
    let readable = arrival;
    try {
      if (routing.route(arrival) === undefined) yield* routing.routeInSteps((readable = arrival.detached()));
    } catch (error) {
      if (!this.mayOverdraw(error)) throw error;
      yield* routing.routeInSteps(readable, true);
    }
  }

  private mayOverdraw(refusal: unknown): boolean {
    const { broker, routes } = this.parts;
    const { overdrawn, diskLow } = broker.engine.quota;
    if (overdrawn || diskLow || !hasReason(refusal, 'STORAGE_FULL', 'MEMORY_FULL')) return false;
    return routes.all().some(({ destination }) => destination.queue.length > 0);
  }

  /** Throws unless the link lets the type in. */
  private lookUp(name: string, revision: string, routing: RoutingBatch): void {
    const { broker, sharing } = this.parts;
    this.known = undefined;
    const type = routing.typeNamed(name);
    if (type.record.systemDefined) throw new WaybillError('TYPE_NOT_PERMITTED', `${quote(name)} never crosses a link.`);
    if (this.peer.foreign) sharing.checkInbound(this.route, this.peer, type.record);
    try {
      this.known = { type, revision, schema: broker.catalog.revision(revision, name) };
    } catch (error) {
      if (!hasReason(error, 'EVENT_TYPE_NOT_FOUND')) throw error;
    }
  }

  private count(events: number): void {
    const counts = this.route.destination.tally.edit();
    counts.forwardsReceived += events;
    counts.lastForwardReceivedMs = this.parts.broker.clock.now();
  }
}

/** Checks a payload by its own revision, by which consumers read it, and returns it as filters read it: by the current one. */
function viewOf({ bytes, bodyStart, bodyEnd }: RawEvent, { record, schema }: DefinedType, own: Schema): PayloadView {
  const view = own.view(bytes, bodyStart, bodyEnd);
  if (own === schema) return view;
  try {
    return schema.view(bytes, bodyStart, bodyEnd);
  } catch (error) {
    // After edits that were made apart, a number can have another kind here. Filters then find that field unset.
    const merged = mergeType(record, own.type, false);
    if (!merged) throw error;
    return schema.view(schema.encode(Schema.of(merged).decode(bytes.subarray(bodyStart, bodyEnd))));
  }
}
