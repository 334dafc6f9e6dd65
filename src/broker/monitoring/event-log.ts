import { create, toBinary } from '@bufbuild/protobuf';
import { LoggedAction, type LoggedEvent, LoggedEventSchema } from '../../../gen/ts/waybill/v1/event_log_service_pb.js';
import type { EventFormat, QueuedEvent } from '../../../gen/ts/waybill/v1/event_pb.js';
import { QueueKind } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import { Chore } from '../../base/chore.js';
import { type Clock, every } from '../../base/clock.js';
import { hasReason } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { type Engine, type Entry, PLAIN_POLICY, type Queue, type Work } from '../../queue/index.js';
import type { Catalog, Participant } from '../catalog/catalog.js';
import { LiveClient } from '../clients/clients.js';
import { Destination } from '../clients/destination.js';
import type { Queues } from '../clients/queues.js';
import { QueuedEventWriter } from '../consume/queued-event.js';
import type { Arrival } from '../publish/arrival.js';
import { RawEvent } from '../publish/raw-event.js';
import type { Counters } from './counters.js';
import type { Departure, FlowListener, Sender } from './flow.js';

export interface EventLogParts {
  readonly catalog: Catalog;
  readonly clock: Clock;
  readonly counters: Counters;
  readonly engine: Engine;
  readonly queues: Queues;
}

const LOG = '#event-log';
const STAGING = '#event-log-tray';
const RETRY_MS = 5000;

/**
 * The events that groups ask to keep when their clients publish or acknowledge them. It is a queue that nobody consumes.
 *
 * An acknowledged event may be only on disk, and its type unknown, while the acknowledgement is built. So that commit
 * moves it to a staging queue, from which it is then either logged or dropped. A crash between the two loses nothing.
 */
export class EventLog implements FlowListener, Participant {
  private destination!: Destination;
  private staging!: Queue;
  private readonly sorting = new Chore(() => this.sortStaged());
  private stopRetrying = (): void => {};

  constructor(private readonly parts: EventLogParts) {}

  get queue(): Queue {
    return this.destination.queue;
  }

  async start(): Promise<void> {
    const { clock, counters, engine, queues } = this.parts;
    const [log, staging] = await engine.transact((work) =>
      [LOG, STAGING].map(
        (name) => engine.queue(name) ?? engine.createQueue(work, { name, guaranteed: true, persistent: true }),
      ),
    );
    log.policy = { ...PLAIN_POLICY, keepsExpired: true };
    this.destination = new Destination(log, counters.of('broker', LOG));
    this.staging = staging;
    queues.add(this.destination, () => ({ kind: QueueKind.EVENT_LOG }));
    // The engine logs a failure, and the entries wait in the staging queue for the next try.
    const sort = (): void => void this.sorted().catch(() => {});
    staging.onArrival(sort);
    this.stopRetrying = every(clock, RETRY_MS, sort);
    // What the last run left is sorted by the groups as they were then, before anyone can change them.
    await this.sorted().catch(() => {});
  }

  stop(): Promise<void> {
    this.stopRetrying();
    return this.sorting.idle();
  }

  /** Staged events are sorted by the groups' lists, so that is done before one of them may change. */
  prepare(): Promise<void> | undefined {
    if (this.staging.length === 0) return undefined;
    return this.sorted().catch((error) => {
      if (!hasReason(error, 'STORE_DAMAGED')) throw error;
    });
  }

  copyTo({ type }: Arrival, { group }: Sender): Destination | undefined {
    return group !== undefined && this.parts.catalog.lists(group, 'logPublish', type.record.name)
      ? this.destination
      : undefined;
  }

  leaving(source: Destination, entries: readonly Entry[], { kind }: Departure, work: Work): void {
    if (kind !== 'acknowledged' || !(source instanceof LiveClient) || source.group.logAcknowledge.length === 0) return;
    const note = { subscriptionIds: [], acknowledger: { id: source.id, group: source.group.name } };
    const now = this.parts.clock.now();
    for (const entry of entries) work.carry(entry, this.staging, now, note);
  }

  /** Resolves once the log shows every acknowledgement that was confirmed before the call. */
  async sorted(): Promise<void> {
    if (this.staging.length > 0) await this.sorting.run();
  }

  /**
   * Entries from an index on, or behind the entry with a number, while they fit a reply.
   *
   * @returns `more`: whether any are left behind them.
   */
  async read(
    from: { index: number } | { after: number },
    count: number,
    format: EventFormat,
  ): Promise<{ entries: LoggedEvent[]; more: boolean }> {
    await this.sorted();
    const { queue } = this;
    const writer = new QueuedEventWriter(this.parts.catalog, format);
    const entries: LoggedEvent[] = [];
    let bytes = 0;
    const start = 'index' in from ? await queue.positionAt(from.index) : from.after + 1;
    for await (const page of start === undefined ? [] : queue.scan(start)) {
      for (const entry of page) {
        if (!queue.available(entry)) continue;
        if (entries.length === count) return { entries, more: true };
        const logged = loggedEvent(entry, writer.describe(entry, await queue.read(entry)));
        bytes += toBinary(LoggedEventSchema, logged).length;
        if (bytes > LIMITS.replyBytes && entries.length > 0) return { entries, more: true };
        entries.push(logged);
      }
    }
    return { entries, more: false };
  }

  /** Deletes up to `count` entries from an index on, none of them newer than the call, and returns how many. */
  async delete(index: number, count: number): Promise<number> {
    await this.sorted();
    const { queue } = this;
    const wanted = Math.min(count, queue.length - index);
    const start = await queue.positionAt(index);
    let deleted = 0;
    for await (const page of start === undefined ? [] : queue.scan(start)) {
      const removed = await this.parts.engine.transact((work) => {
        const entries = page.filter((entry) => queue.available(entry)).slice(0, wanted - deleted);
        work.removeAll(queue, entries);
        return entries.length;
      });
      if ((deleted += removed) >= wanted) break;
    }
    return deleted;
  }

  private async sortStaged(): Promise<void> {
    const { catalog, engine } = this.parts;
    const { staging } = this;
    const raw = new RawEvent();
    const limit = staging.nextReceipt;
    for await (const entries of staging.scan()) {
      if (entries[0].receipt >= limit) return;
      const types: string[] = [];
      for (const entry of entries) types.push(raw.read(await staging.read(entry)).type);
      await engine.transact((work) =>
        entries.forEach((entry, index) => {
          work.remove(staging, entry);
          if (!catalog.lists(entry.note!.acknowledger!.group, 'logAcknowledge', types[index])) return;
          work.carry(entry, this.queue, entry.enqueuedAt, entry.note);
        }),
      );
    }
  }
}

function loggedEvent({ note }: Entry, { receipt, event, enqueueTime }: QueuedEvent): LoggedEvent {
  return create(LoggedEventSchema, {
    number: receipt,
    action: note?.acknowledger ? LoggedAction.ACKNOWLEDGE : LoggedAction.PUBLISH,
    clientId: note?.acknowledger?.id ?? event?.envelope?.publisher,
    logTime: enqueueTime,
    event,
  });
}
