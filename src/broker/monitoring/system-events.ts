import { BrokenInvariant } from '../../base/assert.js';
import type { Clock } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import type { Log } from '../../base/log.js';
import { WireWriter } from '../../base/wire.js';
import { bodyMemory, type Engine, entryMemory, type Work } from '../../queue/index.js';
import type { Catalog } from '../catalog/catalog.js';
import { LiveClient } from '../clients/clients.js';
import type { Destination } from '../clients/destination.js';
import type { Arrival } from '../publish/arrival.js';
import type { EventIds } from '../publish/event-ids.js';
import { EVENT, RawEvent } from '../publish/raw-event.js';
import type { RoutingEntry, Router } from '../publish/router.js';
import { EnvelopeEncoder } from '../publish/envelope-encoder.js';
import type { Counters } from './counters.js';
import type { RingBuffer, Numbered } from './ring-buffer.js';
import type { SystemType } from './system-types.js';

export interface SystemEventsParts {
  readonly catalog: Catalog;
  readonly clock: Clock;
  readonly counters: Counters;
  readonly engine: Engine;
  readonly eventIds: EventIds;
  readonly log: Log;
  readonly router: Router;
}

/** The publisher in the envelope of a `Broker::` event. No client can have this id. */
const PUBLISHER = '#broker';
/** Events made in one turn of the event loop, between which publishers get theirs. */
const BATCH = 500;

/**
 * Queues the entries of a ring buffer as `Broker::` events for the clients that subscribe to them. It reads like any other
 * monitor, behind the commits that it tells of, and drops what it has no time or room for.
 */
export class SystemEvents<Item> {
  /** Events that were meant for a queue and did not reach it. */
  dropped = 0;
  private subscribed = new Set<SystemType<Item>>();
  private readonly encoder: EnvelopeEncoder;

  constructor(
    private readonly parts: SystemEventsParts,
    private readonly buffer: RingBuffer<Item>,
    private readonly types: readonly SystemType<Item>[],
    private readonly typeOf: (item: Item) => SystemType<Item>,
  ) {
    const idPrefix = parts.eventIds.prefix;
    this.encoder = new EnvelopeEncoder({
      catalog: parts.catalog,
      publisher: PUBLISHER,
      identity: undefined,
      idPrefix,
      maxEventBytes: () => Infinity,
    });
  }

  /** Looks again at who subscribes, and returns whether anyone does. */
  review(): boolean {
    const isWanted = ({ name }: SystemType<Item>): boolean =>
      !this.parts.catalog.subscriptionsTo(name)[Symbol.iterator]().next().done;
    this.subscribed = new Set(this.types.filter(isWanted));
    return this.subscribed.size > 0;
  }

  /** Resolves once `closing` has aborted and the buffer has notified its readers. */
  async run(closing: AbortSignal): Promise<void> {
    const { buffer } = this;
    const wanted = (item: Item): boolean => this.subscribed.has(this.typeOf(item));
    for (let next = buffer.next; !closing.aborted;) {
      if (this.subscribed.size === 0) next = buffer.next;
      if (next === buffer.next) {
        await buffer.appended.wait();
        continue;
      }
      const page = buffer.read(next, wanted, BATCH);
      next = page.next;
      this.dropped += Number(page.gap?.missed ?? 0);
      if (page.entries.length > 0) await this.publish(page.entries);
    }
  }

  private async publish(entries: readonly Numbered<Item>[]): Promise<void> {
    const { clock, engine, log } = this.parts;
    const decide = (work: Work): void => {
      try {
        this.encoder.begin(clock.now(), entries.length, entries.length * 128);
        for (const { item } of entries) this.enqueue(this.arrivalOf(item), work);
      } catch (error) {
        if (error instanceof BrokenInvariant) throw error;
        log.warning('SYSTEM_EVENTS_DROPPED', `Some Broker:: events were not published: ${messageOf(error)}`);
      }
    };
    await engine.transact(decide).catch(() => (this.dropped += entries.length));
  }

  private arrivalOf(item: Item): Arrival {
    const { catalog, eventIds } = this.parts;
    const systemType = this.typeOf(item);
    const type = catalog.requireType(systemType.name);
    const event = new WireWriter().field(EVENT.payload, type.schema.encode(systemType.fieldsOf(item)));
    return this.encoder.stamp(new RawEvent().read(event.finish()), type, eventIds.take(1), 0);
  }

  /** Unlike a client's event, it goes to those of its queues that have room, and leaves much of the quota to others. */
  private enqueue(arrival: Arrival, work: Work): void {
    const { clock, counters, engine } = this.parts;
    const { body, type } = arrival;
    const { quota } = engine;
    const subscribers = [...this.subscribersTo(arrival)];
    const bytes = subscribers.reduce(
      (sum, [, subscriptionIds]) => sum + entryMemory({ subscriptionIds }),
      bodyMemory(body.size),
    );
    const affordable = quota.fitsShare(bytes, LIMITS.systemEventPercent / 100);
    // Whatever its group does on overflow, no event is shed to make room for one of these.
    const takers = affordable ? subscribers.filter(([client]) => client.hasRoom(body.size)) : [];
    this.dropped += subscribers.length - takers.length;
    if (takers.length === 0) return;
    work.charge(0, bytes);
    const now = clock.now();
    for (const [{ queue }, subscriptionIds] of takers)
      work.enqueue(queue, body, now, subscriptionIds.length > 0 ? { subscriptionIds } : undefined);
    const counts = counters.of('type', type.record.name).edit();
    counts.published++;
    counts.lastPublishMs = now;
  }

  /** Clients of this Broker only, each with the ids of its matching subscriptions. */
  private subscribersTo(arrival: Arrival): Map<Destination, number[]> {
    const routes: RoutingEntry[] = [];
    const count = this.parts.router.routesOf(arrival.type.record.name).published.match(arrival, routes);
    const subscribers = new Map<Destination, Set<number>>();
    for (const { destination, note } of routes.slice(0, count)) {
      if (!(destination instanceof LiveClient)) continue;
      if (!subscribers.has(destination)) subscribers.set(destination, new Set());
      for (const id of note?.subscriptionIds ?? []) subscribers.get(destination)!.add(id);
    }
    return new Map([...subscribers].map(([client, ids]) => [client, [...ids].sort((a, b) => a - b)]));
  }
}
