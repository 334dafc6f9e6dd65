import { create, fromBinary } from '@bufbuild/protobuf';
import { type QueueRecord, QueueRecordSchema } from '../../../gen/ts/waybill/storage/v1/queue_pb.js';
import { TransactionRecordSchema } from '../../../gen/ts/waybill/storage/v1/transaction_pb.js';
import { TransactionState } from '../../../gen/ts/waybill/v1/transaction_pb.js';
import { quote } from '../../base/errors.js';
import { HISTORY_QUEUE } from '../../broker/history/history.js';
import { key, numberIn, range, textsIn } from '../../store/keys.js';
import { STAGING_PREFIX } from '../backup/tables.js';
import { CatalogCheck, SALVAGED_GROUP } from './catalog-check.js';
import { ChunkCheck } from './chunk-check.js';
import type { Examination } from './findings.js';
import { checkHistory } from './history-check.js';
import { QueueCheck } from './queue-check.js';
import { ScheduleCheck } from './schedule-check.js';
import { decoded } from './records.js';

/** Checks one Broker's store, and matches its queues with the clients, links and transactions that own them. */
export class BrokerCheck {
  private readonly catalog: CatalogCheck;
  private readonly records = new Map<number, QueueRecord>();
  /** The numbers of the queues that are not dropped. */
  private readonly byName = new Map<string, number>();
  private contents = new Map<number, QueueCheck>();
  private lastQueue = 0;

  constructor(private readonly exam: Examination) {
    this.catalog = new CatalogCheck(exam);
  }

  /** Returns how many queued events are sound. */
  async run(): Promise<number> {
    const { exam, catalog } = this;
    await catalog.run();
    const chunks = new ChunkCheck(exam, catalog);
    await chunks.readEvents();
    this.contents = await QueueCheck.all(exam, chunks);
    await this.readQueues();
    this.matchClients();
    await this.matchLinks();
    await this.matchTransactions();
    await this.matchHistory();
    for (const table of ['settings', 'counters', 'producer', 'linkPosition', 'numbering'] as const) {
      for await (const record of exam.read(range(table))) exam.keep(record.key, record.value);
    }
    await new ScheduleCheck(exam, chunks).run();
    const events = this.keepQueues();
    await chunks.settle();
    return events;
  }

  private async readQueues(): Promise<void> {
    for await (const record of this.exam.read(range('queue'))) {
      this.add(numberIn(record.key), fromBinary(QueueRecordSchema, record.value));
    }
    for (const number of this.contents.keys()) {
      const record =
        this.records.get(number) ?? decoded(QueueRecordSchema, await this.exam.remains.get(key('queue', number)));
      if (record && !this.records.has(number)) this.add(number, record);
      if (!record) this.adopt(number, `The queue with number ${number} has lost its name`);
    }
  }

  private add(number: number, record: QueueRecord): void {
    const earlier = record.dropped ? undefined : this.byName.get(record.name);
    if (earlier !== undefined) this.adopt(earlier, `Two queues are named ${quote(record.name)}`);
    this.records.set(number, record);
    if (!record.dropped) this.byName.set(record.name, number);
    this.lastQueue = Math.max(this.lastQueue, number);
  }

  private adopt(number: number, fault: string): void {
    let name = `${SALVAGED_GROUP}-${number}`;
    while (this.catalog.clients.has(name)) name += '-again';
    this.exam.report(`${fault}. A salvage gives its events to a new client, ${quote(name)}.`, { queue: name });
    this.catalog.standIn(name);
    this.add(number, { ...this.emptyQueue(name, true), receiptLimit: this.limitOf(number) });
  }

  private matchClients(): void {
    for (const [id, guaranteed] of this.catalog.clients) this.require(id, guaranteed, 'client');
    for (const queue of this.byName.keys()) {
      if (queue.startsWith('#') || this.catalog.clients.has(queue)) continue;
      const cure = `A salvage gives its queue to one in the group "${SALVAGED_GROUP}", without subscriptions`;
      this.exam.report(`The client ${quote(queue)} is lost. ${cure}.`, { queue });
      this.catalog.standIn(queue);
    }
  }

  private async matchLinks(): Promise<void> {
    for await (const record of this.exam.read(range('federation'))) {
      const [kind, name] = textsIn(record.key);
      if (kind === 'outlet') for (const queue of [name, `${name}/dead`]) this.require(queue, true, 'link');
      this.exam.keep(record.key, record.value);
    }
  }

  /** A transaction is all or nothing, so one that has lost any part is aborted. */
  private async matchTransactions(): Promise<void> {
    const whole = new Set<string>();
    for await (const record of this.exam.read(range('transaction'))) {
      const { transaction } = fromBinary(TransactionRecordSchema, record.value);
      const queue = STAGING_PREFIX + String(transaction?.id);
      const number = this.byName.get(queue);
      const held = number === undefined ? undefined : (this.contents.get(number)?.length ?? 0);
      const prepared = transaction?.state === TransactionState.PREPARED;
      if (transaction && (!prepared || held === Number(transaction.publishedEvents))) {
        if (prepared) whole.add(queue);
        this.exam.keep(record.key, record.value);
        continue;
      }
      const which = `${transaction?.id ?? 0} (external id ${quote(transaction?.externalId ?? '')})`;
      this.exam.report(`The prepared transaction ${which} has not all its events. A salvage aborts it.`, { queue });
    }
    for (const [queue, number] of this.byName) {
      if (!queue.startsWith(STAGING_PREFIX) || whole.has(queue)) continue;
      this.records.get(number)!.dropped = true;
      const lostEvents = this.contents.get(number)?.length ?? 0;
      this.exam.report(`The events in ${quote(queue)} belong to no whole transaction: ${lostEvents} lost.`, {
        queue,
        lostEvents,
      });
    }
  }

  private async matchHistory(): Promise<void> {
    const number = this.byName.get(HISTORY_QUEUE);
    const totals = number === undefined ? undefined : this.contents.get(number)?.history;
    const inUse = await checkHistory(this.exam, totals ?? new Map(), (id) => this.catalog.clients.has(id));
    if (inUse) this.require(HISTORY_QUEUE, true, 'history');
  }

  private require(queue: string, guaranteed: boolean, owner: string): void {
    if (this.byName.has(queue)) return;
    this.exam.report(`The ${owner} has lost its queue ${quote(queue)}. A salvage makes an empty one.`, { queue });
    this.add(this.lastQueue + 1, this.emptyQueue(queue, guaranteed));
  }

  private keepQueues(): number {
    let events = 0;
    for (const [number, record] of this.records) {
      const queue = record.name;
      this.contents.get(number)?.report(queue);
      if (!record.dropped && queue !== HISTORY_QUEUE) events += this.contents.get(number)?.length ?? 0;
      if (this.contents.has(number) && record.receiptLimit < this.limitOf(number)) {
        const text = `The queue ${quote(queue)} would give out receipt numbers again. A salvage counts on from its last.`;
        this.exam.report(text, { queue });
        record.receiptLimit = this.limitOf(number);
      }
      this.exam.keepMessage(key('queue', number), QueueRecordSchema, record);
    }
    return events;
  }

  private limitOf(number: number): bigint {
    return BigInt(this.contents.get(number)?.highestReceipt ?? 0) + 1n;
  }

  private emptyQueue(name: string, guaranteed: boolean): QueueRecord {
    return create(QueueRecordSchema, { name, guaranteed, receiptLimit: 1n });
  }
}
