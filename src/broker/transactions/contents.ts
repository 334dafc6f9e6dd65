import type { TransactionRecord } from '../../../gen/ts/waybill/storage/v1/transaction_pb.js';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { WaybillError } from '../../base/errors.js';
import type { Feature } from '../../base/feature-set.js';
import { checkSize } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import type { Steps } from '../../base/time-share.js';
import { Body, Cell, Charge, type Entry, type Queue, type Work } from '../../queue/index.js';
import type { Destination } from '../clients/destination.js';
import type { Session } from '../clients/session.js';
import { acknowledge, refuseAll, Settlement, type SettlementParts } from '../consume/settlement.js';
import { tracedEvent } from '../monitoring/step.js';
import { featureOf } from '../publish/arrival.js';
import { KeyLookup } from '../publish/key-lookup.js';
import { Triage } from '../publish/triage.js';
import { stampedArrival } from '../publish/event-facts.js';
import type { RoutingBatch } from '../publish/routing-batch.js';
import { type EventBatch, Publisher, type PublisherParts, takenWhole } from '../publish/publisher.js';

/** The objects that keep one event of an open transaction. */
const HELD_EVENT_BYTES = 128;

export type TransactionContentsParts = PublisherParts & SettlementParts;

/** A staged event is stored whatever its type, so that a prepared transaction survives whole. */
const STAGED = { guaranteed: true, expiresAt: 0, key: 0, publisher: 0 };

/** What a transaction will do: the events that it publishes, and the entries that it acknowledges. */
export class TransactionContents {
  published = 0;
  typeNames: ReadonlySet<string> = new Set();
  /** In memory until its prepare is durable, and from then on only in `staging`. */
  private events: Buffer[] | undefined = [];
  bytes = 0;
  private readonly staging = new Cell<Queue | undefined>(undefined);
  private entries: Entry[] = [];
  /** A feature that some event's terms need. */
  private termsFeature: Feature | undefined;
  /** For the events in memory, one for each addition. */
  private readonly charges: Charge[] = [];

  /** @param source The queue of its client, unless that is gone. */
  constructor(
    private readonly parts: TransactionContentsParts,
    private readonly id: bigint,
    readonly sender: { readonly clientId: string; readonly group: string },
    private readonly source: Destination | undefined,
  ) {}

  /** Finds a prepared transaction's events again, and keeps the ones that it acknowledges from being handed out. */
  static async restore(parts: TransactionContentsParts, record: TransactionRecord): Promise<TransactionContents> {
    const { id, clientId, publishedEvents } = record.transaction!;
    const client = parts.clients.find(clientId);
    const source = client?.queue.number === Number(record.queue) ? client : undefined;
    const contents = new TransactionContents(parts, id, { clientId, group: record.group }, source);
    const staging = parts.engine.queue(contents.stagingName);
    contents.published = Number(publishedEvents);
    if (staging?.length !== contents.published) {
      throw new WaybillError('STORE_DAMAGED', `The store has the prepared transaction ${id}, but not all its events.`);
    }
    contents.staging.reset(staging);
    contents.bytes = staging.bytes;
    contents.events = undefined;
    contents.typeNames = new Set(record.eventTypes);
    // Volatile events are gone, and need no acknowledgement.
    await source?.queue.withEntries(record.receipts.map(Number), (entries) => {
      contents.entries = entries.filter((entry) => !!entry);
      source.queue.leases.keepPrepared(contents.entries);
    });
    return contents;
  }

  get acknowledged(): number {
    return this.entries.length;
  }

  publishes(typeName: string): boolean {
    return this.typeNames.has(typeName);
  }

  /** It writes nothing, but goes with `work`, since the types that it checked may not be durable. Returns the first event id. */
  add(work: Work, session: Session, batch: EventBatch, receipts: readonly number[]): string {
    const entries = new Settlement(this.parts, session.client, session.holder).find(receipts, 0, refuseAll);
    const { published, bytes, typeNames, acknowledged } = this;
    const events = this.events!;
    const types = new Set(typeNames);
    const charge = new Charge();
    const { quota } = this.parts.engine;
    work.stage({
      undo: () => {
        Object.assign(this, { published, bytes, typeNames });
        events.length = published;
        this.entries.length = acknowledged;
        quota.release(charge);
      },
    });
    const { firstEventId } = takenWhole(
      new Publisher(this.parts, session).check(batch, (arrival) => {
        types.add(arrival.type.record.name);
        events.push(arrival.bytes);
        this.bytes += arrival.body.size;
        if (arrival.terms) this.termsFeature = featureOf(arrival.terms);
        return Outcome.UNSPECIFIED;
      }),
    );
    checkSize('The transaction', events.length, LIMITS.transactionEvents, 'events');
    checkSize('The transaction', this.bytes, LIMITS.transactionBytes);
    quota.charge(charge, 0, this.bytes - bytes + HELD_EVENT_BYTES * (events.length - published));
    compact(events, published);
    this.charges.push(charge);
    this.published = events.length;
    this.typeNames = types;
    for (const entry of entries) this.entries.push(entry);
    session.client.queue.leases.enlist(work, entries);
    return firstEventId;
  }

  /** Adds the storing of the events to a unit of work, and returns what the transaction's record must say of them. */
  prepare(work: Work): Pick<TransactionRecord, 'group' | 'eventTypes' | 'queue' | 'receipts'> {
    const { engine, clock } = this.parts;
    const events = this.events!;
    work.charge(this.bytes, 0);
    if (this.termsFeature) work.requireFormat(this.termsFeature);
    const staging = engine.createQueue(work, { name: this.stagingName, guaranteed: true, persistent: true });
    for (const event of events) work.enqueue(staging, Body.of(event, STAGED), clock.now());
    this.staging.set(work, staging);
    work.onCommit(() => {
      this.freeMemory();
      this.source?.queue.leases.keepPrepared(this.entries);
    });
    return {
      group: this.sender.group,
      eventTypes: [...this.typeNames],
      queue: BigInt(this.source?.queue.number ?? 0),
      receipts: this.entries.map((entry) => BigInt(entry.receipt)),
    };
  }

  /** The list that later additions go on, while it is in memory. */
  read(): readonly Buffer[] | Promise<Buffer[]> {
    const staging = this.staging.value;
    return staging ? readAll(staging) : (this.events ?? []);
  }

  lookUpKeys(events: readonly Buffer[]): KeyLookup {
    return new KeyLookup(this.parts, this.sender.group, events.length, (raw, index) => raw.read(events[index]));
  }

  /** @param skipsLimits Whether the transaction is prepared, and so has been promised room. */
  *route(
    events: readonly Buffer[],
    routing: RoutingBatch,
    keys: () => KeyLookup,
    skipsLimits: boolean,
  ): Steps<{ outcomes: Outcome[]; triage: Triage }> {
    const outcomes: Outcome[] = [];
    const triage = new Triage(this.parts, routing, this.sender, keys, skipsLimits);
    const typeNamed = routing.typeNamed.bind(routing);
    for (const event of events) {
      if (routing.due) yield;
      const arrival = stampedArrival(event, this.parts.catalog, typeNamed);
      if (arrival.terms) outcomes.push(yield* triage.take(arrival, outcomes.length, tracedEvent(event).id));
      else outcomes.push(routing.route(arrival, skipsLimits) ?? (yield* routing.routeInSteps(arrival, skipsLimits)));
    }
    return { outcomes, triage };
  }

  /** Adds the rest to the unit of work that has its events. */
  commit(work: Work): void {
    if (this.source) acknowledge(this.parts.flow, this.source, this.entries, 'transaction', work);
    this.dropStaging(work);
    work.onCommit(() => this.freeMemory());
  }

  abort(work: Work): void {
    this.dropStaging(work);
    work.onCommit(() => this.giveBack(true));
  }

  /** @param failed Whether it counts as a failure of the events. */
  giveBack(failed: boolean): void {
    const entries = this.entries.splice(0);
    this.freeMemory();
    if (failed) this.source?.queue.leases.abort(entries);
    else this.source?.queue.leases.release(entries, true);
  }

  private get stagingName(): string {
    return `#transaction/${this.id}`;
  }

  private dropStaging(work: Work): void {
    if (this.staging.value) this.parts.engine.dropQueue(work, this.staging.value);
  }

  private freeMemory(): void {
    this.events = undefined;
    for (const charge of this.charges.splice(0)) this.parts.engine.quota.release(charge);
  }
}

/** Moves events into a buffer of their size. That in which they were stamped may be far larger. */
function compact(events: Buffer[], from: number): void {
  const buffer = Buffer.allocUnsafeSlow(events.slice(from).reduce((sum, event) => sum + event.length, 0));
  for (let index = from, at = 0; index < events.length; index++) {
    events[index] = buffer.subarray(at, (at += events[index].copy(buffer, at)));
  }
}

async function readAll(queue: Queue): Promise<Buffer[]> {
  const events: Buffer[] = [];
  for await (const entries of queue.scan()) for (const entry of entries) events.push(await queue.read(entry));
  return events;
}
