import { create, toBinary } from '@bufbuild/protobuf';
import { LoggedAction, type LoggedEvent, LoggedEventSchema } from '../../../gen/ts/waybill/v1/event_log_service_pb.js';
import type { EventFormat, QueuedEvent } from '../../../gen/ts/waybill/v1/event_pb.js';
import { QueueKind } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import { type Clock, every } from '../../base/clock.js';
import { LIMITS } from '../../base/limits.js';
import type { Engine } from '../../queue/engine.js';
import type { Entry } from '../../queue/entry.js';
import { PLAIN_POLICY } from '../../queue/policy.js';
import type { Queue } from '../../queue/queue.js';
import { Work } from '../../queue/work.js';
import type { Arrival } from '../publish/arrival.js';
import type { Catalog, Diff, Participant } from '../catalog/catalog.js';
import { LiveClient } from '../clients/clients.js';
import type { Counters } from './counters.js';
import { Destination } from '../clients/destination.js';
import type { Departure, Flow, FlowListener, Sender } from './flow.js';
import { QueuedEventWriter } from '../consume/queued-event.js';
import type { Queues } from '../clients/queues.js';
import { RawEvent } from '../publish/raw-event.js';
import type { Settings } from '../settings.js';

export interface EventLogParts {
  readonly catalog: Catalog;
  readonly clock: Clock;
  readonly counters: Counters;
  readonly engine: Engine;
  readonly flow: Flow;
  readonly queues: Queues;
  readonly settings: Settings;
}

const LOG = '#event-log';
const TRAY = '#event-log-tray';
const RETRY_MS = 5000;

/**
 * The events that groups ask to keep when their clients publish or acknowledge them. It is a queue that nobody consumes.
 *
 * An acknowledged event may be only on disk, and its type unknown, while the acknowledgement is built. So that commit
 * moves it to a tray, a second queue, from which it is then either logged or dropped. A crash between the two loses nothing.
 */
export class EventLog implements FlowListener, Participant {
  private readonly creation = new Work();
  private readonly destination: Destination;
  private readonly tray: Queue;
  private sorting: Promise<void> | undefined;
  private stopListening: (() => void) | undefined;
  private stopRetrying = (): void => {};

  constructor(private readonly parts: EventLogParts) {
    const { engine, counters } = parts;
    const queue = (name: string): Queue =>
      engine.queue(name) ?? engine.createQueue(this.creation, { name, guaranteed: true, persistent: true });
    this.destination = new Destination(queue(LOG), counters.of('broker', LOG));
    this.queue.policy = { ...PLAIN_POLICY, keepsExpired: true };
    this.tray = queue(TRAY);
  }

  get queue(): Queue {
    return this.destination.queue;
  }

  async start(): Promise<void> {
    const { catalog, clock, engine, queues, settings } = this.parts;
    if (this.creation.changes.size > 0) await engine.commit(this.creation);
    queues.add(this.destination, () => ({ kind: QueueKind.EVENT_LOG }));
    catalog.participate(this);
    settings.watch({ changed: () => this.followSwitch() });
    this.followSwitch();
    // The engine logs a failure, and the entries wait in the tray for the next try.
    const sort = (): void => void this.settled().catch(() => {});
    this.tray.onArrival(sort);
    this.stopRetrying = every(clock, RETRY_MS, sort);
    // What the last run left is sorted by the groups as they were then, before anyone can change them.
    await this.settled().catch(() => {});
  }

  async stop(): Promise<void> {
    this.stopRetrying();
    await this.sorting?.catch(() => {});
  }

  /** The tray is sorted by the groups' lists, so it is emptied before one of them changes. */
  prepare({ groups }: Diff): Promise<void> | undefined {
    return groups.length > 0 ? this.settled().catch(() => {}) : undefined;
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
    for (const entry of entries) work.carry(entry, this.tray, now, note);
  }

  /** Resolves once the log shows every acknowledgement that was confirmed before the call. */
  async settled(): Promise<void> {
    // A round that is under way may have passed the place of the latest ones.
    await this.sorting;
    if (this.tray.length > 0) await (this.sorting ??= this.sortTray().finally(() => (this.sorting = undefined)));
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
    await this.settled();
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
    await this.settled();
    const { queue } = this;
    const wanted = Math.min(count, queue.length - index);
    const start = await queue.positionAt(index);
    let deleted = 0;
    for await (const page of start === undefined ? [] : queue.scan(start)) {
      const work = new Work();
      const entries = page.filter((entry) => queue.available(entry)).slice(0, wanted - deleted);
      work.removeAll(queue, entries);
      await this.parts.engine.commit(work);
      if ((deleted += entries.length) >= wanted) break;
    }
    return deleted;
  }

  private async sortTray(): Promise<void> {
    const { catalog, engine } = this.parts;
    const { tray } = this;
    const raw = new RawEvent();
    const limit = tray.nextReceipt;
    for await (const entries of tray.scan()) {
      if (entries[0].receipt >= limit) return;
      const work = new Work();
      const types: string[] = [];
      for (const entry of entries) types.push(raw.read(await tray.read(entry)).type);
      entries.forEach((entry, index) => {
        work.remove(tray, entry);
        if (!catalog.lists(entry.note!.acknowledger!.group, 'logAcknowledge', types[index])) return;
        work.carry(entry, this.queue, entry.enqueuedAt, entry.note);
      });
      await engine.commit(work);
    }
  }

  /** With logging off it does not listen, so that it costs publishers nothing. */
  private followSwitch(): void {
    this.stopListening?.();
    this.stopListening = this.parts.settings.current.eventLogging ? this.parts.flow.listen(this) : undefined;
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
