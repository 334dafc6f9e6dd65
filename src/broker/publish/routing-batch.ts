import { create } from '@bufbuild/protobuf';
import { DeadLetterReason, DeadLetterSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import type { Feature } from '../../base/feature-set.js';
import { LIMITS } from '../../base/limits.js';
import type { Steps } from '../../base/time-share.js';
import { bodyMemory, entryMemory, type Intake, type Note, type Work } from '../../queue/index.js';
import type { RetiredNumbers } from '../../schema/payload-view.js';
import type { Catalog, DefinedType } from '../catalog/catalog.js';
import type { Clients } from '../clients/clients.js';
import type { Destination } from '../clients/destination.js';
import { Recording, type RecordingParts } from '../history/recording.js';
import { type Counters, Counts, type Tally } from '../monitoring/counters.js';
import type { Flow, FlowListener, Placement, Sender } from '../monitoring/flow.js';
import { type Arrival, featureOf } from './arrival.js';
import type { Matcher } from './matchers.js';
import { NoteMerger } from './note-merger.js';
import type { Offer, RemoteClients, RoutingEntry, Router } from './router.js';

export interface RoutingParts extends RecordingParts {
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

// Placing one event never yields, so these serve every event of every Broker.
const matches: RoutingEntry[] = [];
const chosen: Destination[] = [];
let mark = 0;

/** Routes the events of one sender into a unit of work, or into large work. */
export class RoutingBatch {
  /** Whether none of the events is to be queued after all. */
  discarded = false;
  private readonly now: number;
  private readonly listeners: readonly FlowListener[];
  /** Listeners hear of no more entries than a monitor can keep. */
  private entriesToTell: number = LIMITS.traceBuffer;
  /** By type. They are added to the tallies at the commit. */
  private readonly counted = new Map<string, Counts>();
  private type: DefinedType | undefined;
  private counts!: Counts;
  /** For the types that keep history, by name, and for the one at hand. */
  private recordings: Map<string, Recording> | undefined;
  private recording: Recording | undefined;
  /** How many of `chosen` the event at hand goes to. */
  private chosenCount = 0;
  /** A feature that some event's terms need. */
  private termsFeature: Feature | undefined;
  private readonly notes = new NoteMerger();

  constructor(
    private readonly parts: RoutingParts,
    private readonly intake: Intake,
    private readonly sender: Sender,
    private readonly matcher: Matcher,
  ) {
    this.now = parts.clock.now();
    this.listeners = parts.flow.listeners;
  }

  /** Whether the job must yield before its next event. Ask once for each. */
  get due(): boolean {
    return this.matcher.due;
  }

  typeNamed(name: string): DefinedType {
    return this.matcher.typeNamed(name);
  }

  /**
   * Puts an event in all its queues. If one is full, or a quota is, it throws and has put it in none. Undefined if it has
   * done nothing, because that takes `routeInSteps`.
   *
   * @param skipsLimits Whether the event was promised room earlier, so that no quota or limit may refuse it now.
   */
  route(arrival: Arrival, skipsLimits = false): Outcome | undefined {
    this.useType(arrival.type);
    mark++;
    this.chosenCount = 0;
    this.notes.clear();
    const outcome = arrival.destination === '' ? this.choosePublished(arrival) : this.chooseDelivered(arrival);
    if (outcome === undefined) return undefined;
    for (const listener of this.listeners) {
      const copy = listener.copyTo?.(arrival, this.sender);
      if (copy) this.choose(copy, undefined);
    }
    const recording =
      this.recording && arrival.destination === '' && arrival.body.guaranteed ? this.recording : undefined;
    const stored = this.charge(arrival, skipsLimits, recording);

    for (let index = 0; index < this.chosenCount; index++) {
      const { queue, note } = chosen[index];
      this.intake.enqueue(queue, arrival.body, this.now, note);
    }
    recording?.add(arrival.body, outcome === Outcome.UNCLAIMED, stored);
    this.matcher.placed(recording ? this.chosenCount + 1 : this.chosenCount);
    if (arrival.terms) this.termsFeature = featureOf(arrival.terms);
    if (this.sender.origin) this.counts.forwardsReceived++;
    else if (arrival.destination === '') this.counts.published++;
    else this.counts.delivered++;
    if (outcome === Outcome.UNCLAIMED) this.counts.unclaimed++;
    else if (outcome === Outcome.DROPPED) this.counts.dropped++;
    if (arrival.payload.retired !== undefined) this.noteOutdated(arrival, arrival.payload.retired);
    if (this.listeners.length > 0) this.tell(arrival, outcome, chosen.slice(0, this.chosenCount));
    return outcome;
  }

  *routeInSteps(scanned: Arrival, skipsLimits = false): Steps<Outcome> {
    const arrival = scanned.detached();
    for (;;) {
      const outcome = this.route(arrival, skipsLimits);
      if (outcome !== undefined) return outcome;
      yield* this.matcher.prepare();
    }
  }

  /** Counts an event that was seen before. */
  duplicate(arrival: Arrival): Outcome {
    this.useType(arrival.type);
    this.counts.duplicates++;
    this.tell(arrival, Outcome.DUPLICATE, []);
    return Outcome.DUPLICATE;
  }

  /** Charges for an event that goes to the schedule. It is counted when it is routed. */
  scheduled(arrival: Arrival, skipsLimits: boolean): Outcome {
    this.chargeRecords(arrival.body.size, skipsLimits);
    this.tell(arrival, Outcome.SCHEDULED, []);
    return Outcome.SCHEDULED;
  }

  /** For what the job stores outside the queues. It throws if a quota is full. */
  chargeRecords(bytes: number, skipsLimits: boolean): void {
    if (skipsLimits) this.intake.overdraw(bytes, 0);
    else this.intake.charge(bytes, 0);
  }

  /** Has the events counted once the work that has them is committed. */
  count(work: Work): void {
    const { catalog, counters } = this.parts;
    const ofSender = this.talliesOfSender();
    if (this.termsFeature && work.storesEvents) work.requireFormat(this.termsFeature);
    if (this.recordings) for (const recording of this.recordings.values()) recording.finish(work);
    for (const [name, counts] of this.counted) {
      const tallies = catalog.type(name) ? [...ofSender, counters.of('type', name)] : ofSender;
      work.onCommit(() => tallies.forEach((tally) => this.add(counts, tally)));
    }
  }

  private noteOutdated({ type: { schema }, publisher }: Arrival, retired: RetiredNumbers): void {
    const { outdated } = this.parts.catalog;
    const field = outdated.fieldIn(retired, schema);
    if (field !== undefined && this.counts.outdated++ === 0)
      this.intake.onCommit(() => outdated.alert(schema, field, publisher));
  }

  private choosePublished(arrival: Arrival): Outcome | undefined {
    if (!this.match('published', arrival)) return undefined;
    return this.chosenCount > 0 ? Outcome.QUEUED : this.chooseUnclaimed(arrival);
  }

  private chooseDelivered(arrival: Arrival): Outcome | undefined {
    const { catalog, clients, federation } = this.parts;
    const { name } = arrival.type.record;
    const client = clients.find(federation.localId(arrival.destination));
    if (client && !catalog.lists(client.record.group, 'canSubscribe', name)) return Outcome.DROPPED;
    const way = client ? undefined : federation.wayTo(arrival);
    const passes = way?.gate ? this.matcher.passes(arrival, way.gate) : true;
    if (passes === undefined) return undefined;
    const addressee = client ?? (passes ? way?.destination : undefined);
    if (!addressee || !addressee.takes(this.sender.origin)) return this.chooseUnclaimed(arrival);
    this.choose(addressee, undefined);
    return this.match('delivered', arrival) ? Outcome.QUEUED : undefined;
  }

  private chooseUnclaimed(arrival: Arrival): Outcome | undefined {
    if (!this.match('unclaimed', arrival)) return undefined;
    for (let index = 0; index < this.chosenCount; index++) {
      chosen[index].note = { subscriptionIds: chosen[index].note?.subscriptionIds ?? [], deadLetter: UNCLAIMED };
    }
    return Outcome.UNCLAIMED;
  }

  /** Returns whether it could. */
  private match(offer: Offer, arrival: Arrival): boolean {
    const { origin } = this.sender;
    const count = this.matcher.match(arrival, offer, matches);
    for (let at = 0; at < count; at++) {
      const { destination, filter, note } = matches[at];
      if ((origin && filter.hints.localOnly) || !destination.takes(origin)) continue;
      this.choose(destination, note);
    }
    this.notes.merge();
    return count >= 0;
  }

  /** Several subscriptions of one client queue one copy, which lists their ids. */
  private choose(destination: Destination, note: Note | undefined): void {
    if (destination.mark !== mark) {
      destination.mark = mark;
      destination.note = note;
      chosen[this.chosenCount++] = destination;
    } else if (note) this.notes.add(destination, note);
  }

  /** Returns whether the event is to be stored. */
  private charge({ body }: Arrival, skipsLimits: boolean, recording: Recording | undefined): boolean {
    let storedBytes = 0;
    let volatileBytes = 0;
    for (let index = 0; index < this.chosenCount; index++) {
      const destination = chosen[index];
      if (!skipsLimits) destination.checkRoom(body.size);
      if (body.guaranteed && destination.queue.options.guaranteed) storedBytes = body.size;
      else volatileBytes += entryMemory(destination.note);
    }
    if (recording && storedBytes === 0 && recording.hasRoomFor(body)) storedBytes = body.size;
    if (volatileBytes > 0) volatileBytes += bodyMemory(body.size);
    if (skipsLimits) this.intake.overdraw(storedBytes, volatileBytes);
    else this.intake.charge(storedBytes, volatileBytes);
    return storedBytes > 0;
  }

  private tell(arrival: Arrival, outcome: Outcome, destinations: readonly Destination[]): void {
    const { intake, listeners } = this;
    if (this.entriesToTell <= 0) return;
    const placements = destinations.map((destination): Placement => ({
      destination,
      entry: intake.lastIn(destination.queue),
    }));
    for (const listener of listeners) listener.routed?.(arrival, this.sender, outcome, placements, intake);
    if ((this.entriesToTell -= placements.length) <= 0) for (const listener of listeners) listener.missing?.(intake);
  }

  private useType(type: DefinedType): void {
    if (type === this.type) return;
    const { name } = (this.type = type).record;
    if (!this.counted.has(name)) this.counted.set(name, new Counts());
    this.counts = this.counted.get(name)!;
    this.recording = type.record.history && this.recordingOf(name);
  }

  private recordingOf(typeName: string): Recording | undefined {
    const recordings = (this.recordings ??= new Map<string, Recording>());
    const kept = recordings.has(typeName) ? undefined : this.parts.history.of(typeName);
    if (kept) recordings.set(typeName, new Recording(this.parts, kept, this.intake, this.now));
    return recordings.get(typeName);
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

  private add(counts: Counts, tally: Tally): void {
    const total = tally.edit();
    for (const field of SUMMED) total[field] += counts[field];
    if (counts.published > 0) total.lastPublishMs = this.now;
    if (counts.delivered > 0) total.lastDeliverMs = this.now;
    if (counts.forwardsReceived > 0) total.lastForwardReceivedMs = this.now;
  }
}
