import { create } from '@bufbuild/protobuf';
import { durationFromMs, type Timestamp } from '@bufbuild/protobuf/wkt';
import { QueueKind, type QueueStats, QueueStatsSchema } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import type { Clock } from '../../base/clock.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { timestampOrUnset } from '../../base/time.js';
import { counter, sentBy } from '../monitoring/statistics.js';
import { type Clients, LiveClient } from './clients.js';
import type { Destination } from './destination.js';

export interface QueuesParts {
  readonly browsers: { readonly locks: { checkUnlocked(destination: Destination): void } };
  readonly clients: Clients;
  readonly clock: Clock;
}

/** What the statistics of a queue say of its owner. */
export interface QueueOwner {
  readonly kind: QueueKind;
  readonly group?: string;
  readonly createTime?: Timestamp;
  readonly sessions?: number;
}

/** Every queue that operators see: those of clients, and those that other parts add. */
export class Queues {
  private readonly others = new Map<Destination, () => QueueOwner>();

  constructor(private readonly parts: QueuesParts) {}

  /** Lists a queue that is not a client's, until the returned function is called. */
  add(destination: Destination, owner: () => QueueOwner): () => void {
    this.others.set(destination, owner);
    return () => this.others.delete(destination);
  }

  *all(): Iterable<Destination> {
    yield* this.parts.clients.all();
    yield* this.others.keys();
  }

  find(name: string): Destination | undefined {
    return this.parts.clients.find(name) ?? [...this.others.keys()].find((other) => other.name === name);
  }

  kindOf(destination: Destination): QueueKind | undefined {
    return destination instanceof LiveClient ? QueueKind.CLIENT : this.others.get(destination)?.().kind;
  }

  ownerOf(destination: Destination): QueueOwner | undefined {
    return destination instanceof LiveClient ? ownerOf(destination) : this.others.get(destination)?.();
  }

  isStalled(destination: Destination): boolean {
    const { queue, tally } = destination;
    if (queue.length === 0 || this.ownerOf(destination)?.kind === QueueKind.EVENT_LOG) return false;
    return this.parts.clock.now() - Math.max(queue.oldestEnqueuedMs, tally.lastAcknowledgeMs) >= LIMITS.stalledMs;
  }

  stats(destination: Destination): QueueStats {
    const { queue, tally } = destination;
    const now = this.parts.clock.now();
    const oldestMs = queue.length > 0 ? Math.min(queue.oldestEnqueuedMs, now) : undefined;
    return create(QueueStatsSchema, {
      ...this.ownerOf(destination),
      ...sentBy(tally),
      name: queue.name,
      length: BigInt(queue.length),
      bytes: BigInt(queue.bytes),
      // The counters are saved now and then, so after a crash the peak may be behind the queue.
      peakLength: BigInt(Math.max(tally.highestLength, queue.length)),
      peakTime: timestampOrUnset(tally.highestLengthMs),
      heldEvents: BigInt(queue.leases.count),
      lengthByPriority: queue.policy.priorities ? queue.lengthsByPriority().map(BigInt) : [],
      oldestAge: oldestMs === undefined ? undefined : durationFromMs(now - oldestMs),
      stalled: this.isStalled(destination),
      queued: counter(tally.queued, tally.lastQueueMs),
      retrieved: counter(tally.retrieved, tally.lastRetrieveMs),
      acknowledged: counter(tally.acknowledged, tally.lastAcknowledgeMs),
      forwardsReceived: counter(tally.forwardsReceived, tally.lastForwardReceivedMs),
      expired: BigInt(tally.expired),
      deadLettered: BigInt(tally.deadLettered),
      lastConnectTime: timestampOrUnset(tally.lastConnectMs),
      lastDisconnectTime: timestampOrUnset(tally.lastDisconnectMs),
      lastConnectSessionId: BigInt(tally.lastConnectSession),
      lastDisconnectSessionId: BigInt(tally.lastDisconnectSession),
    });
  }

  /** Throws QUEUE_LOCKED if a browser holds the queue's lock. */
  checkUnlocked(destination: Destination): void {
    this.parts.browsers.locks.checkUnlocked(destination);
  }

  /** Discards a queue's events, held ones too, and returns how many. */
  clear(destination: Destination): Promise<number> {
    this.checkUnlocked(destination);
    return destination.queue.clear();
  }

  /** Ends one session of a client, or all, and returns how many. */
  disconnect(client: LiveClient, which: number | 'all'): number {
    this.checkUnlocked(client);
    const sessions = [...client.sessions].filter(({ id }) => which === 'all' || id === which);
    if (sessions.length === 0 && which !== 'all') {
      const message = `The client ${quote(client.id)} has no session ${which}. "waybill client sessions" lists them.`;
      throw new WaybillError('SESSION_NOT_FOUND', message, { client: client.id });
    }
    for (const session of sessions) session.end('it was disconnected on request');
    return sessions.length;
  }
}

function ownerOf({ record: { group, createTime }, sessions }: LiveClient): QueueOwner {
  return { kind: QueueKind.CLIENT, group, createTime, sessions: sessions.size };
}
