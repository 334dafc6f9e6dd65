import { create, toBinary } from '@bufbuild/protobuf';
import type { EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import {
  type BrowsedEvent,
  BrowsedEventSchema,
  type QueuePage,
  QueuePageSchema,
} from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { Signal } from '../../base/signal.js';
import { LIMITS } from '../../base/limits.js';
import { timestampOrUnset } from '../../base/time.js';
import { type Entry, EventReader, isSuspect, type Queue } from '../../queue/index.js';
import type { Destination } from '../clients/destination.js';
import { QueuedEventWriter } from '../consume/queued-event.js';
import type { BrowseFilters } from './filters.js';
import { type Actor, type Listeners, type TouchedEvent, touchedEvent } from './listener.js';
import type { Locks } from './locks.js';
import type { BrowsersParts } from './parts.js';
import { allFound, eventNotFound } from './receipts.js';
import { Scan } from './scan.js';

export interface Look {
  readonly destination: Destination;
  readonly actor: Actor;
  readonly format: EventFormat;
}

export interface PageRequest extends Look {
  readonly position: number;
  readonly filters: BrowseFilters;
  readonly size: number;
  /** How long to wait at the end of the queue with nothing to show. */
  readonly waitMs: number;
  readonly signal: AbortSignal;
}

/** Shows the events of queues, and changes nothing. */
export class Pages {
  /** What ends the wait of each read that has one. */
  private readonly waits = new Set<() => void>();

  constructor(
    private readonly parts: BrowsersParts,
    private readonly locks: Locks,
    private readonly listeners: Listeners,
  ) {}

  /** @returns `position`: where the next page starts. */
  async read(request: PageRequest): Promise<{ page: QueuePage; position: number }> {
    const { destination, filters, signal, size } = request;
    const { queue } = destination;
    const scan = new Scan(
      {
        queue,
        filters,
        signal,
        scheduler: this.parts.scheduler,
        slowMatcher: this.parts.routingJobs.regexps.match,
        traffic: this.parts.counters.broker,
      },
      request.position,
    );
    const writer = new QueuedEventWriter(this.parts.catalog, request.format);
    const events: BrowsedEvent[] = [];
    const touched: TouchedEvent[] = [];
    let bytes = 0;
    await this.patiently(request, async () => {
      const firstIndex = (await queue.indexAt(scan.position)) - scan.examined;
      await scan.step((entry, event) => {
        if (events.length === size) return false;
        const browsed = this.describe(queue, writer, entry, event, firstIndex + scan.examined);
        bytes += toBinary(BrowsedEventSchema, browsed).length;
        if (bytes > LIMITS.replyBytes && events.length > 0) return false;
        events.push(browsed);
        if (this.listeners.wantEvents) touched.push(touchedEvent(entry, event));
        return true;
      });
      return events.length > 0 || !scan.atEnd;
    });
    this.listeners.tell('peek', destination, request.actor, touched);
    return { page: this.pageOf(destination, events, scan), position: scan.position };
  }

  readOne({ destination, actor, format }: Look, receipt: number): Promise<QueuePage> {
    const { queue } = destination;
    return queue.withEntries([receipt], async (found) => {
      const [entry] = allFound(queue, [receipt], found);
      const event = await new EventReader(queue).read(entry);
      if (!event) throw eventNotFound(queue, receipt);
      const index = await queue.indexAt(entry.position);
      const browsed = this.describe(queue, new QueuedEventWriter(this.parts.catalog, format), entry, event, index);
      this.listeners.tell('peek', destination, actor, [touchedEvent(entry, event)]);
      return this.pageOf(destination, [browsed], { atEnd: index >= queue.length - 1, examined: 1, unfit: 0 });
    });
  }

  /** Has the reads that are waiting answered now. */
  hurry(): void {
    for (const endWait of this.waits) endWait();
  }

  /** Looks again after each arrival, until `look` is content or the time is up. */
  private async patiently({ destination, waitMs, signal }: PageRequest, look: () => Promise<boolean>): Promise<void> {
    if (waitMs === 0) return void (await look());
    const changed = new Signal();
    let over = false;
    const stopListening = destination.queue.onArrival(changed.notify);
    const endWait = (): void => {
      over = true;
      changed.notify();
    };
    const cancelTimer = this.parts.clock.after(waitMs, endWait);
    this.waits.add(endWait);
    signal.addEventListener('abort', changed.notify);
    try {
      // The promise is taken before each look, so that an arrival during the look is not missed.
      for (let notified = changed.wait(); !(await look()) && !over; notified = changed.wait()) await notified;
    } finally {
      stopListening();
      cancelTimer();
      this.waits.delete(endWait);
      signal.removeEventListener('abort', changed.notify);
    }
  }

  private describe(queue: Queue, writer: QueuedEventWriter, entry: Entry, event: Buffer, index: number): BrowsedEvent {
    const { holder, waiting, failures, body, past } = entry;
    return create(BrowsedEventSchema, {
      queued: writer.describe(entry, event),
      index: BigInt(index),
      held: !waiting,
      holderSessionId: BigInt(holder && !holder.ended ? holder.id : 0),
      failures,
      failureReason: past?.reason,
      suspect: isSuspect(queue.policy, entry),
      retryTime: timestampOrUnset(queue.retryTimeOf(entry)),
      expireTime: timestampOrUnset(body.expiresAt),
    });
  }

  private pageOf(
    destination: Destination,
    events: BrowsedEvent[],
    { atEnd, examined, unfit }: Pick<Scan, 'atEnd' | 'examined' | 'unfit'>,
  ): QueuePage {
    return create(QueuePageSchema, {
      events,
      atEnd,
      examined: BigInt(examined),
      unfit: BigInt(unfit),
      queueLength: BigInt(destination.queue.length),
      lock: this.locks.holderOf(destination)?.describe(),
    });
  }
}
