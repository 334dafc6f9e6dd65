import { create } from '@bufbuild/protobuf';
import { DeadLetterReason, DeadLetterSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import type { SubscriptionIndex } from '../../filter/subscription-index.js';
import type { Note, Work } from '../../queue/index.js';
import type { RetiredNumbers } from '../../schema/payload-view.js';
import type { Catalog, DefinedType } from '../catalog/catalog.js';
import type { Clients } from '../clients/clients.js';
import type { Destination } from '../clients/destination.js';
import { type Counters, Counts, type Tally } from '../monitoring/counters.js';
import type { Flow, FlowListener, Placement, Sender } from '../monitoring/flow.js';
import type { Arrival } from './arrival.js';
import type { RemoteClients, RoutingEntry, Router, TypeRoutes } from './router.js';

export interface RoutingParts {
  readonly catalog: Catalog;
  readonly clients: Clients;
  readonly router: Router;
  readonly counters: Counters;
  readonly flow: Flow;
  readonly federation: RemoteClients;
  readonly clock: { now(): number };
}

const UNCLAIMED = create(DeadLetterSchema, { reason: DeadLetterReason.UNCLAIMED });
const SUMMED = [
  'published',
  'delivered',
  'forwardsReceived',
  'duplicates',
  'unclaimed',
  'dropped',
  'outdated',
] as const;

// Routing one event never yields, so these serve every event of every Broker.
const matches: RoutingEntry[] = [];
const chosen: Destination[] = [];
let mark = 0;

/** What a batch has counted of one type, and the type's tally, to which that is added at the commit. */
interface TypeCounts {
  readonly counts: Counts;
  readonly tally: Tally;
}

/** Routes the events of one sender into one unit of work, within its decision. */
export class RoutingBatch {
  private readonly now: number;
  private readonly listeners: readonly FlowListener[];
  private readonly counted = new Map<string, TypeCounts>();
  private type: DefinedType | undefined;
  private routes!: TypeRoutes;
  private counts!: Counts;
  /** How many of `chosen` the event at hand goes to. */
  private chosenCount = 0;

  /** @param skipsLimits Whether the events were promised room earlier, so that no quota or limit may refuse them now. */
  constructor(
    private readonly parts: RoutingParts,
    private readonly work: Work,
    private readonly sender: Sender,
    private readonly skipsLimits = false,
  ) {
    this.now = parts.clock.now();
    this.listeners = parts.flow.listeners;
    const tallies = this.talliesOfSender();
    work.onCommit(() => this.count(tallies));
  }

  /** Puts an event in all its queues. If one is full, or a quota is, it throws and has put it in none. */
  route(arrival: Arrival): Outcome {
    this.useType(arrival.type);
    mark++;
    this.chosenCount = 0;
    const outcome = arrival.destination === '' ? this.choosePublished(arrival) : this.chooseDelivered(arrival);
    const { listeners } = this;
    for (const listener of listeners) {
      const copy = listener.copyTo?.(arrival, this.sender);
      if (copy) this.choose(copy, undefined);
    }
    this.charge(arrival);

    const placements: Placement[] | undefined = listeners.length > 0 ? [] : undefined;
    for (let index = 0; index < this.chosenCount; index++) {
      const destination = chosen[index];
      const entry = this.work.enqueue(destination.queue, arrival.body, this.now, destination.note);
      placements?.push({ destination, entry });
    }
    if (this.sender.origin) this.counts.forwardsReceived++;
    else if (arrival.destination === '') this.counts.published++;
    else this.counts.delivered++;
    if (outcome === Outcome.UNCLAIMED) this.counts.unclaimed++;
    else if (outcome === Outcome.DROPPED) this.counts.dropped++;
    if (arrival.payload.retired !== undefined) this.noteOutdated(arrival, arrival.payload.retired);
    for (const listener of listeners) listener.routed?.(arrival, this.sender, outcome, placements!, this.work);
    return outcome;
  }

  /** Counts an event that was seen before. */
  duplicate(arrival: Arrival): Outcome {
    this.useType(arrival.type);
    this.counts.duplicates++;
    for (const listener of this.listeners) {
      listener.routed?.(arrival, this.sender, Outcome.DUPLICATE, [], this.work);
    }
    return Outcome.DUPLICATE;
  }

  private noteOutdated({ type: { schema }, publisher }: Arrival, retired: RetiredNumbers): void {
    const { outdated } = this.parts.catalog;
    const field = outdated.fieldIn(retired, schema);
    if (field !== undefined && this.counts.outdated++ === 0)
      this.work.onCommit(() => outdated.alert(schema, field, publisher));
  }

  private choosePublished(arrival: Arrival): Outcome {
    this.match(this.routes.published, arrival);
    return this.chosenCount > 0 ? Outcome.QUEUED : this.chooseUnclaimed(arrival);
  }

  private chooseDelivered(arrival: Arrival): Outcome {
    const { catalog, clients, federation } = this.parts;
    const { name } = arrival.type.record;
    const client = clients.find(federation.localId(arrival.destination));
    if (client && !catalog.lists(client.record.group, 'canSubscribe', name)) return Outcome.DROPPED;
    const addressee = client ?? federation.destinationOf(arrival);
    if (!addressee || !addressee.takes(this.sender.origin)) return this.chooseUnclaimed(arrival);
    this.choose(addressee, undefined);
    this.match(this.routes.delivered, arrival);
    return Outcome.QUEUED;
  }

  private chooseUnclaimed(arrival: Arrival): Outcome {
    this.match(this.routes.unclaimed, arrival);
    for (let index = 0; index < this.chosenCount; index++) {
      chosen[index].note = { subscriptionIds: chosen[index].note?.subscriptionIds ?? [], deadLetter: UNCLAIMED };
    }
    return Outcome.UNCLAIMED;
  }

  private match(index: SubscriptionIndex<RoutingEntry>, arrival: Arrival): void {
    const { origin } = this.sender;
    const count = index.match(arrival, matches);
    for (let at = 0; at < count; at++) {
      const { destination, filter, note } = matches[at];
      if ((origin && filter.hints.localOnly) || !destination.takes(origin)) continue;
      this.choose(destination, note);
    }
  }

  /** Several subscriptions of one client queue one copy, which lists their ids. */
  private choose(destination: Destination, note: Note | undefined): void {
    if (destination.mark !== mark) {
      destination.mark = mark;
      destination.note = note;
      chosen[this.chosenCount++] = destination;
    } else if (note) {
      const ids = new Set([...(destination.note?.subscriptionIds ?? []), ...note.subscriptionIds]);
      destination.note = { subscriptionIds: [...ids].sort((a, b) => a - b) };
    }
  }

  private charge({ body }: Arrival): void {
    let storedBytes = 0;
    let volatileBytes = 0;
    for (let index = 0; index < this.chosenCount; index++) {
      if (!this.skipsLimits) chosen[index].checkRoom(body.size);
      if (body.guaranteed && chosen[index].queue.options.guaranteed) storedBytes = body.size;
      else volatileBytes = body.size;
    }
    if (this.skipsLimits) this.work.overdraw(storedBytes, volatileBytes);
    else this.work.charge(storedBytes, volatileBytes);
  }

  private useType(type: DefinedType): void {
    if (type === this.type) return;
    const { name } = type.record;
    this.type = type;
    this.routes = this.parts.router.routesOf(name);
    if (!this.counted.has(name))
      this.counted.set(name, { counts: new Counts(), tally: this.parts.counters.of('type', name) });
    this.counts = this.counted.get(name)!.counts;
  }

  /** The client and the group of a prepared transaction may be gone by its commit. */
  private talliesOfSender(): Tally[] {
    const { catalog, clients, counters } = this.parts;
    const { clientId, group } = this.sender;
    const tallies = [counters.broker];
    const client = clientId === undefined ? undefined : clients.find(clientId);
    if (client) tallies.push(client.tally);
    if (group !== undefined && catalog.group(group)) tallies.push(counters.of('group', group));
    return tallies;
  }

  private count(ofSender: readonly Tally[]): void {
    for (const { counts, tally } of this.counted.values()) {
      for (const each of ofSender) this.add(counts, each);
      this.add(counts, tally);
    }
  }

  private add(counts: Counts, tally: Tally): void {
    const total = tally.edit();
    for (const field of SUMMED) total[field] += counts[field];
    if (counts.published > 0) total.lastPublishMs = this.now;
    if (counts.delivered > 0) total.lastDeliverMs = this.now;
    if (counts.forwardsReceived > 0) total.lastForwardReceivedMs = this.now;
  }
}
