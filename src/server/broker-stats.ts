import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type BrokerStats, BrokerStatsSchema } from '../../gen/ts/waybill/v1/broker_pb.js';
import type { Broker } from '../broker/broker.js';
import { largestQueues } from './queue-sizes.js';

export function brokerStats({ catalog, clients, clock, counters, engine, sessions, settings }: Broker): BrokerStats {
  let backlog = 0;
  for (const { queue } of clients.all()) backlog += queue.length;
  return create(BrokerStatsSchema, {
    readTime: timestampFromMs(clock.now()),
    eventTypes: BigInt(catalog.counts.types),
    clientGroups: BigInt(catalog.counts.groups),
    clients: BigInt(catalog.counts.clients),
    sessions: BigInt(sessions.size),
    publishedEvents: BigInt(counters.broker.published),
    deliveredEvents: BigInt(counters.broker.delivered),
    queuedEvents: BigInt(counters.broker.queued),
    acknowledgedEvents: BigInt(counters.broker.acknowledged),
    unclaimedEvents: BigInt(counters.broker.unclaimed),
    backlogEvents: BigInt(backlog),
    storedBytes: BigInt(engine.quota.storedBytes),
    maxStoredBytes: settings.current.maxStoredBytes || BigInt(settings.storedBytes),
    volatileBytes: BigInt(engine.quota.volatileBytes),
    maxVolatileBytes: settings.current.maxVolatileBytes || BigInt(settings.volatileBytes),
    largestQueues: largestQueues(engine.all()),
  });
}
