import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import type { TransactionRecord } from '../../../gen/ts/waybill/storage/v1/transaction_pb.js';
import { WaybillError } from '../../base/errors.js';
import { checkSize } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import { Body } from '../../queue/body.js';
import { type Entry, Holder } from '../../queue/entry.js';
import type { Queue } from '../../queue/queue.js';
import { Work } from '../../queue/work.js';
import { Arrival } from '../publish/arrival.js';
import type { Destination } from '../clients/destination.js';
import { Intake } from '../publish/intake.js';
import { type EventBatch, Publisher, type PublisherParts, takenWhole } from '../publish/publisher.js';
import type { Session } from '../clients/session.js';
import { refuseAll, Settlement, type SettlementParts } from '../consume/settlement.js';

export type ContentsParts = PublisherParts & SettlementParts;

/** A staged event is stored whatever its type, so that a prepared transaction survives whole. */
const STAGED = { guaranteed: true, expiresAt: 0, key: 0, publisher: 0 };

/** What a transaction will do: the events that it publishes, and the entries that it has claimed to acknowledge. */
export class Contents {
  readonly typeNames = new Set<string>();
  published = 0;
  /** In memory while it is open. Once prepared, they are in `staging`. */
  private events: Buffer[] = [];
  private bytes = 0;
  private staging: Queue | undefined;
  private claimed: Entry[] = [];
  /** Never committed. It carries the charge for the events in memory. */
  private charge = new Work();

  /** @param source The queue of its client, unless that is gone. */
  constructor(
    private readonly parts: ContentsParts,
    private readonly id: bigint,
    private readonly sender: { readonly clientId: string; readonly group: string },
    private readonly source: Destination | undefined,
  ) {}

  /** Finds a prepared transaction's events again, and keeps the ones that it acknowledges from being handed out. */
  static async restore(parts: ContentsParts, record: TransactionRecord): Promise<Contents> {
    const { id, clientId, publishedEvents } = record.transaction!;
    const client = parts.clients.find(clientId);
    const source = client?.queue.number === Number(record.queue) ? client : undefined;
    const contents = new Contents(parts, id, { clientId, group: record.group }, source);
    contents.staging = parts.engine.queue(contents.stagingName);
    contents.published = Number(publishedEvents);
    if (contents.staging?.length !== contents.published) {
      throw new WaybillError('STORE_DAMAGED', `The store has the prepared transaction ${id}, but not all its events.`);
    }
    for (const name of record.eventTypes) contents.typeNames.add(name);
    // Volatile events are gone, and need no acknowledgement.
    await source?.queue.withEntries(record.receipts.map(Number), (entries) => {
      contents.claimed = entries.filter((entry) => !!entry);
      contents.hold();
    });
    return contents;
  }

  get acknowledged(): number {
    return this.claimed.length;
  }

  /** All or nothing. Returns the id of the first event. */
  add(session: Session, batch: EventBatch, receipts: readonly number[]): string {
    const entries = new Settlement(this.parts, session.client, session.holder).find(receipts, 0, refuseAll);
    const added: { type: string; bytes: Buffer }[] = [];
    const { firstEventId } = takenWhole(
      new Publisher(this.parts, session).check(batch, ({ type, bytes }) => {
        added.push({ type: type.record.name, bytes });
        return Outcome.UNSPECIFIED;
      }),
    );
    const size = added.reduce((sum, { bytes }) => sum + bytes.length, 0);
    checkSize('The transaction', this.published + added.length, LIMITS.transactionEvents, 'events');
    checkSize('The transaction', this.bytes + size, LIMITS.transactionBytes);
    this.parts.engine.quota.charge(this.charge, 0, size);

    this.bytes += size;
    this.published += added.length;
    for (const { type, bytes } of added) {
      this.typeNames.add(type);
      this.events.push(bytes);
    }
    for (const entry of entries) {
      entry.claimed = true;
      this.claimed.push(entry);
    }
    return firstEventId;
  }

  /** Adds the storing of the events to a unit of work, and returns what the transaction's record must say of them. */
  stagePrepare(work: Work): Pick<TransactionRecord, 'group' | 'eventTypes' | 'queue' | 'receipts'> {
    const { engine, clock } = this.parts;
    // The commit cannot be refused, so this is the moment to ask whether the queues have room.
    const trial = new Work();
    try {
      this.route(this.events, trial, false);
    } finally {
      engine.abandon(trial, new WaybillError('CANCELLED', 'It was a trial.'));
    }
    engine.quota.charge(work, this.bytes, 0);
    const staging = engine.createQueue(work, { name: this.stagingName, guaranteed: true, persistent: true });
    for (const event of this.events) work.enqueue(staging, Body.of(event, STAGED), clock.now());
    work.onCommit(() => {
      this.staging = staging;
      this.events = [];
      engine.quota.discharge(this.charge);
      this.hold();
    });
    return {
      group: this.sender.group,
      eventTypes: [...this.typeNames],
      queue: BigInt(this.source?.queue.number ?? 0),
      receipts: this.claimed.map((entry) => BigInt(entry.receipt)),
    };
  }

  async readEvents(): Promise<Buffer[]> {
    if (!this.staging) return this.events;
    const events: Buffer[] = [];
    for await (const entries of this.staging.scan())
      for (const entry of entries) events.push(await this.staging.read(entry));
    return events;
  }

  /** Adds all that a commit does to a unit of work. If it throws, nothing has changed. */
  stageCommit(events: readonly Buffer[], work: Work): Outcome[] {
    const { engine } = this.parts;
    const outcomes = this.route(events, work, this.staging !== undefined);
    if (this.source) new Settlement(this.parts, this.source, new Holder(0)).acknowledge(this.claimed, work);
    if (this.staging) engine.dropQueue(work, this.staging);
    work.onCommit(() => engine.quota.discharge(this.charge));
    // A failed commit gives up its claims, but the transaction still stands.
    work.onFailure(() => this.hold());
    return outcomes;
  }

  stageAbort(work: Work): void {
    if (this.staging) this.parts.engine.dropQueue(work, this.staging);
    work.onCommit(() => this.giveBack(true));
  }

  /** @param failed Whether it counts as a failure of the events. */
  giveBack(failed: boolean): void {
    const entries = this.claimed.splice(0);
    this.events = [];
    this.parts.engine.quota.discharge(this.charge);
    for (const entry of entries) entry.claimed = false;
    if (failed) this.source?.queue.leases.fail(entries);
    else this.source?.queue.leases.release(entries, true);
  }

  private get stagingName(): string {
    return `#transaction/${this.id}`;
  }

  private route(events: readonly Buffer[], work: Work, assured: boolean): Outcome[] {
    const intake = new Intake(this.parts, work, this.sender, assured);
    return events.map((event) => intake.route(Arrival.ofStamped(event, this.parts.catalog)));
  }

  /** Takes the claimed entries from their session, so that they and their keys stay held when that ends. */
  private hold(): void {
    const holder = new Holder(0);
    for (const entry of this.claimed) {
      this.source!.queue.leases.revoke(entry);
      this.source!.queue.leases.grant(entry, holder, 0);
      entry.claimed = true;
    }
  }
}
