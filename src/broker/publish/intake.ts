import { create } from '@bufbuild/protobuf';
import { DeadLetterReason, DeadLetterSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import type { SubscriptionIndex } from '../../filter/subscription-index.js';
import type { Note } from '../../queue/entry.js';
import type { Quota } from '../../queue/quota.js';
import type { Work } from '../../queue/work.js';
import type { Arrival } from './arrival.js';
import type { Catalog, DefinedType } from '../catalog/catalog.js';
import type { Clients } from '../clients/clients.js';
import { type Counters, Counts, type Tally } from '../monitoring/counters.js';
import type { Destination } from '../clients/destination.js';
import type { Flow, Placement, Sender } from '../monitoring/flow.js';
import type { Route, Router, TypeRoutes } from './router.js';

export interface IntakeParts {
  readonly catalog: Catalog;
  readonly clients: Clients;
  readonly router: Router;
  readonly counters: Counters;
  readonly flow: Flow;
  readonly engine: { readonly quota: Quota };
  readonly clock: { now(): number };
}

const UNCLAIMED = create(DeadLetterSchema, { reason: DeadLetterReason.UNCLAIMED });
const SUMMED = ['published', 'delivered', 'forwardsReceived', 'duplicates', 'unclaimed', 'dropped'] as const;

// Routing one event never yields, so these serve every event of every Broker.
const matches: Route[] = [];
const chosen: Destination[] = [];
let mark = 0;

/** Routes the events of one sender into one unit of work. Use it within one turn of the event loop. */
export class Intake {
  private readonly now: number;
  private readonly counted = new Map<string, Counts>();
  private type: DefinedType | undefined;
  private routes!: TypeRoutes;
  private counts!: Counts;
  /** How many of `chosen` the event at hand goes to. */
  private chosenCount = 0;

  /** @param assured Whether the events were promised room earlier, so that no quota or limit may refuse them now. */
  constructor(
    private readonly parts: IntakeParts,
    private readonly work: Work,
    private readonly sender: Sender,
    private readonly assured = false,
  ) {
    this.now = parts.clock.now();
    work.onCommit(() => this.count());
  }

  /** Puts an event in all its queues. If one is full, or a quota is, it throws and has put it in none. */
  route(arrival: Arrival): Outcome {
    this.useType(arrival.type);
    mark++;
    this.chosenCount = 0;
    const outcome = arrival.destination === '' ? this.choosePublished(arrival) : this.chooseDelivered(arrival);
    const { listeners } = this.parts.flow;
    for (const listener of listeners) {
      const copy = listener.copyTo?.(arrival, this.sender);
      if (copy) this.choose(copy, undefined);
    }
    if (!this.assured) this.admit(arrival);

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
    for (const listener of listeners) listener.routed?.(arrival, this.sender, outcome, placements!, this.work);
    return outcome;
  }

  /** Counts an event that was seen before. */
  duplicate(arrival: Arrival): Outcome {
    this.useType(arrival.type);
    this.counts.duplicates++;
    for (const listener of this.parts.flow.listeners) {
      listener.routed?.(arrival, this.sender, Outcome.DUPLICATE, [], this.work);
    }
    return Outcome.DUPLICATE;
  }

  private choosePublished(arrival: Arrival): Outcome {
    this.match(this.routes.published, arrival);
    return this.chosenCount > 0 ? Outcome.QUEUED : this.chooseUnclaimed(arrival);
  }

  private chooseDelivered(arrival: Arrival): Outcome {
    const { catalog, clients, router } = this.parts;
    const { name } = arrival.type.record;
    const client = clients.find(router.localId(arrival.destination));
    if (client && !catalog.lists(client.record.group, 'canSubscribe', name)) return Outcome.DROPPED;
    const addressee = client ?? router.remoteDestination(arrival);
    if (!addressee || addressee.takes?.(this.sender.origin) === false) return this.chooseUnclaimed(arrival);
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

  private match(index: SubscriptionIndex<Route>, arrival: Arrival): void {
    const { origin } = this.sender;
    const count = index.match(arrival, matches);
    for (let at = 0; at < count; at++) {
      const { destination, filter, note } = matches[at];
      if ((origin && filter.hints.localOnly) || destination.takes?.(origin) === false) continue;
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

  private admit({ body }: Arrival): void {
    let storedBytes = 0;
    let volatileBytes = 0;
    for (let index = 0; index < this.chosenCount; index++) {
      chosen[index].checkRoom(body.size);
      if (body.guaranteed && chosen[index].queue.options.guaranteed) storedBytes = body.size;
      else volatileBytes = body.size;
    }
    this.parts.engine.quota.charge(this.work, storedBytes, volatileBytes);
  }

  private useType(type: DefinedType): void {
    if (type === this.type) return;
    const { name } = type.record;
    this.type = type;
    this.routes = this.parts.router.routesOf(name);
    this.counts = this.counted.get(name) ?? new Counts();
    this.counted.set(name, this.counts);
  }

  private count(): void {
    const { catalog, clients, counters } = this.parts;
    const { clientId, group } = this.sender;
    const shared = [counters.broker];
    const client = clientId === undefined ? undefined : clients.find(clientId);
    if (client) shared.push(client.tally);
    if (group !== undefined && catalog.group(group)) shared.push(counters.of('group', group));
    for (const [name, counts] of this.counted) {
      for (const tally of shared) this.add(counts, tally);
      if (catalog.type(name)) this.add(counts, counters.of('type', name));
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
