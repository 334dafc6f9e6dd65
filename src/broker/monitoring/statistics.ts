import { create } from '@bufbuild/protobuf';
import {
  type ClientGroupStats,
  ClientGroupStatsSchema,
  type Counter,
  CounterSchema,
  type EventTypeStats,
  EventTypeStatsSchema,
} from '../../../gen/ts/waybill/v1/stats_pb.js';
import { isWildcard } from '../../schema/type-names.js';
import { timestampOrUnset } from '../../base/time.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Counters, Counts } from './counters.js';

export interface StatisticsParts {
  readonly catalog: Catalog;
  readonly counters: Counters;
}

export function counter(count: number, lastMs: number): Counter {
  return create(CounterSchema, { count: BigInt(count), lastTime: timestampOrUnset(lastMs) });
}

export function sentBy(counts: Counts): Record<'published' | 'delivered', Counter> {
  return {
    published: counter(counts.published, counts.lastPublishMs),
    delivered: counter(counts.delivered, counts.lastDeliverMs),
  };
}

export function typeStats({ catalog, counters }: StatisticsParts, name: string): EventTypeStats {
  const { createTime, updateTime } = catalog.requireType(name).record;
  const counts = counters.of('type', name);
  let subscriptions = 0;
  let filterErrors = 0;
  for (const { subscription } of catalog.subscriptionsTo(name)) {
    subscriptions++;
    // A wildcard's filter serves many types, so its errors are no one type's.
    if (!isWildcard(subscription.type)) filterErrors += catalog.filterOf(subscription, name).errors;
  }
  return create(EventTypeStatsSchema, {
    name,
    createTime,
    updateTime,
    ...sentBy(counts),
    forwardsReceived: counter(counts.forwardsReceived, counts.lastForwardReceivedMs),
    unclaimed: BigInt(counts.unclaimed),
    duplicates: BigInt(counts.duplicates),
    dropped: BigInt(counts.dropped),
    outdated: BigInt(counts.outdated),
    subscriptions: BigInt(subscriptions),
    filterErrors: BigInt(filterErrors),
    groupsCanPublish: BigInt(catalog.groupsListing('canPublish', name).length),
    groupsCanSubscribe: BigInt(catalog.groupsListing('canSubscribe', name).length),
  });
}

export function groupStats({ catalog, counters }: StatisticsParts, name: string): ClientGroupStats {
  const { createTime, updateTime } = catalog.requireGroup(name);
  const clients = BigInt(catalog.membersOf(name).size);
  return create(ClientGroupStatsSchema, {
    name,
    createTime,
    updateTime,
    clients,
    ...sentBy(counters.of('group', name)),
  });
}
