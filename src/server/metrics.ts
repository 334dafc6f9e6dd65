import type { ServerResponse } from 'node:http';
import { durationMs } from '@bufbuild/protobuf/wkt';
import { Counter, Gauge, type Metric, Registry } from 'prom-client';
import type { HistoryStats } from '../../gen/ts/waybill/v1/history_pb.js';
import type { QueueStats } from '../../gen/ts/waybill/v1/queue_stats_pb.js';
import type { ServerStats } from '../../gen/ts/waybill/v1/server_pb.js';
import type { Histogram } from '../base/histogram.js';
import { LIMITS } from '../base/limits.js';
import { VERSION } from '../base/version.js';
import { LiveClient } from '../broker/clients/clients.js';
import type { Destination } from '../broker/clients/destination.js';
import type { Counts } from '../broker/monitoring/counters.js';
import { type Survey, survey } from '../broker/monitoring/queue-survey.js';
import type { FederatedBroker, LinkHealth } from '../federation/federation.js';
import type { HostedBroker } from './hosted-broker.js';
import type { HttpHandler } from './http.js';
import type { Server } from './server.js';
import { serverStats } from './usage.js';

type Labels = Record<string, string>;
/** By name, the help text and how to read the value. A name that ends in `_total` is a counter's. */
type Metrics<Subject> = Record<string, [help: string, read: (subject: Subject) => number | bigint | boolean]>;

const seconds = (duration: QueueStats['oldestAge']): number => (duration ? durationMs(duration) / 1000 : 0);

const OF_SERVER: Metrics<{ server: Server; stats: ServerStats }> = {
  process_start_time_seconds: ['When the server started.', ({ server }) => server.startMs / 1000],
  process_cpu_seconds_total: ['Processor time used.', ({ stats }) => seconds(stats.userCpu) + seconds(stats.systemCpu)],
  process_resident_memory_bytes: ['Memory in use.', ({ stats }) => stats.residentBytes],
  waybill_memory_charged_bytes: ['Memory that is charged to the budget.', ({ stats }) => stats.chargedBytes],
  waybill_memory_budget_bytes: ['That budget.', ({ stats }) => stats.memoryBudgetBytes],
  waybill_connections: ['Open connections.', ({ server }) => server.connections.count],
  waybill_connections_limit: ['The most connections allowed.', ({ server }) => server.connections.limit],
  waybill_connections_refused_total: ['Connections refused at the limit.', ({ stats }) => stats.refusedConnections],
  waybill_disk_free_bytes: ['Free disk. Zero if the engine cannot tell.', ({ stats }) => stats.diskFreeBytes],
  waybill_disk_low: ['1 while free disk nears the reserve.', ({ stats }) => stats.diskLow],
  waybill_allocated_bytes: ['Disk that the stores take.', ({ stats }) => stats.allocatedBytes],
  waybill_publishing_paused: ['1 while publishing is paused.', ({ server }) => server.state.record.publishingPaused],
};

const OF_ROLE: Metrics<Server> = {
  waybill_active: ['1 while the server takes calls, and 0 while it stands by.', ({ unavailable }) => !unavailable],
};

const OF_BUILD: Metrics<unknown> = { waybill_build_info: ['Always 1. The label has the version.', () => 1] };

const OF_HOSTED: Metrics<HostedBroker> = {
  waybill_broker_up: ['0 while the Broker is being reopened after a failure of its store.', ({ broker }) => !!broker],
};

const OF_BROKER: Metrics<{ broker: FederatedBroker; queues: Survey; counts: Counts }> = {
  waybill_events_published_total: ['Events published to subscribers.', ({ counts }) => counts.published],
  waybill_events_delivered_total: ['Events addressed to one client.', ({ counts }) => counts.delivered],
  waybill_events_forwarded_in_total: ['Events from other Brokers.', ({ counts }) => counts.forwardsReceived],
  waybill_events_queued_total: ["Entries made in clients' queues.", ({ counts }) => counts.queued],
  waybill_events_acknowledged_total: ['Events that clients acknowledged.', ({ counts }) => counts.acknowledged],
  waybill_events_unclaimed_total: ['Events that no queue took.', ({ counts }) => counts.unclaimed],
  waybill_events_duplicate_total: ['Events that had been sent before.', ({ counts }) => counts.duplicates],
  waybill_events_dropped_total: ['Events that their addressee may not receive.', ({ counts }) => counts.dropped],
  waybill_events_expired_total: ["Events that expired in clients' queues.", ({ counts }) => counts.expired],
  waybill_events_dead_lettered_total: ['Events that became dead letters.', ({ counts }) => counts.deadLettered],
  waybill_stored_bytes: ['Guaranteed events, each counted once.', ({ broker }) => broker.engine.quota.storedBytes],
  waybill_stored_limit_bytes: ['The quota for those.', ({ broker }) => broker.engine.quota.limits.storedBytes],
  waybill_history_exclusive_bytes: ['Those that only history has.', ({ broker }) => broker.engine.quota.spareBytes],
  waybill_history_gave_way_total: [
    'Events that history dropped early, for want of quota or disk.',
    ({ broker }) => broker.historyTrimmer.giveWay.dropped,
  ],
  waybill_replays: [
    'Replays that are running, counting clients that catch up.',
    ({ broker }) => broker.replays.running,
  ],
  waybill_events_replayed_total: ['Events copied from history to queues.', ({ broker }) => broker.replays.copied],
  waybill_volatile_bytes: ['Volatile events in memory.', ({ broker }) => broker.engine.quota.volatileBytes],
  waybill_volatile_limit_bytes: ['The quota for those.', ({ broker }) => broker.engine.quota.limits.volatileBytes],
  waybill_scheduled_events: [
    'Events that wait for their delivery time.',
    ({ broker }) => broker.schedule.totals.length,
  ],
  waybill_scheduled_bytes: ['Their size.', ({ broker }) => broker.schedule.totals.bytes],
  waybill_schedule_lag_seconds: [
    'How long the first of them has been due.',
    ({ broker }) => broker.schedule.lagMs / 1000,
  ],
  waybill_sessions: ['Open sessions.', ({ broker }) => broker.sessions.size],
  waybill_queues: ['Queues, with or without series of their own.', ({ queues }) => queues.ranked.length],
  waybill_queues_stalled: ['Those that are stalled.', ({ queues }) => queues.stalled],
  waybill_backlog_events: ['Events in all queues.', ({ queues }) => queues.length],
  waybill_tracing: ['1 while traces are being recorded.', ({ broker }) => broker.monitoring.tracing],
  waybill_system_events_dropped_total: [
    'Broker:: events that were dropped for want of room or time.',
    ({ broker }) => broker.monitoring.droppedSystemEvents,
  ],
};

const HISTOGRAMS: Record<string, [help: string, read: (broker: FederatedBroker) => Histogram]> = {
  waybill_confirm_duration_seconds: [
    'For each published event, the time from reading its request until it was durable.',
    ({ timings }) => timings.confirmations,
  ],
  waybill_queue_wait_duration_seconds: [
    'For each event in each queue, the time until it was first handed out.',
    ({ timings }) => timings.waits,
  ],
  waybill_commit_duration_seconds: [
    'For each commit, the time that the store took to write and sync it.',
    ({ engine }) => engine.commitTimes,
  ],
};

const OF_QUEUE: Metrics<QueueStats> = {
  waybill_queue_events: ['Events in the queue, held ones included.', ({ length }) => length],
  waybill_queue_bytes: ['Their size.', ({ bytes }) => bytes],
  waybill_queue_held_events: ['Events handed out and not yet acknowledged.', ({ heldEvents }) => heldEvents],
  waybill_queue_oldest_age_seconds: [
    'How long the event at the head has waited.',
    ({ oldestAge }) => seconds(oldestAge),
  ],
  waybill_queue_stalled: [
    '1 if events have waited for a minute in which none was acknowledged.',
    ({ stalled }) => stalled,
  ],
  waybill_queue_sessions: ['Sessions open on the queue.', ({ sessions }) => sessions],
  waybill_queue_queued_total: ['Events that entered the queue.', ({ queued }) => queued?.count ?? 0],
  waybill_queue_acknowledged_total: ['Events that were acknowledged.', ({ acknowledged }) => acknowledged?.count ?? 0],
  waybill_queue_expired_total: ['Events that expired in the queue.', ({ expired }) => expired],
  waybill_queue_dead_lettered_total: ['Events that left it as dead letters.', ({ deadLettered }) => deadLettered],
};

const OF_TYPE: Metrics<Counts> = {
  waybill_type_events_total: ['Events of the type, published, delivered or from other Brokers.', eventsIn],
  waybill_type_unclaimed_total: ['Those that no queue took.', ({ unclaimed }) => unclaimed],
};

const OF_HISTORY: Metrics<HistoryStats> = {
  waybill_history_events: ["Events in the type's history.", ({ length }) => length],
  waybill_history_bytes: ['Their size.', ({ bytes }) => bytes],
};

const OF_LINK: Metrics<LinkHealth> = { waybill_link_up: ['1 while the link to the peer is up.', ({ up }) => up] };

/** Answers Prometheus. Every scrape reads the server afresh, so nothing is counted twice and nothing outlives its queue. */
export function metricsRoute(server: Server): HttpHandler {
  return async (_, response) => send(response, await gather(server));
}

/** Answers with `waybill_active` alone, which says no more than the public probes do. */
export function roleRoute(server: Server): HttpHandler {
  return (_, response) => {
    const registry = new Registry();
    add(registry, OF_ROLE, {}, server);
    return send(response, registry);
  };
}

async function send(response: ServerResponse, registry: Registry): Promise<void> {
  const text = await registry.metrics();
  const headers = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };
  response.writeHead(200, { ...headers, 'content-type': Registry.PROMETHEUS_CONTENT_TYPE }).end(text);
}

async function gather(server: Server): Promise<Registry> {
  const registry = new Registry();
  const hosted = server.brokers.hosted();
  add(registry, OF_ROLE, {}, server);
  add(registry, OF_BUILD, { version: VERSION }, undefined);
  add(registry, OF_SERVER, {}, { server, stats: await serverStats(server) });
  for (const each of hosted) {
    add(registry, OF_HOSTED, { broker: each.record.name }, each);
    if (each.broker) addBroker(registry, each.broker, Math.floor(LIMITS.metricSubjects / hosted.length));
  }
  const brokers = hosted.flatMap(({ broker }) => broker ?? []);
  for (const [name, [help, read]] of Object.entries(HISTOGRAMS)) {
    const values = brokers.flatMap((broker) => histogramSeries(name, { broker: broker.name }, read(broker)));
    // The library's own histogram takes one observation at a time, so its registry is given the finished series.
    registry.registerMetric({ name, get: () => ({ name, help, type: 'histogram', values }) } as unknown as Metric);
  }
  return registry;
}

function histogramSeries(name: string, labels: Labels, { boundsMs, counts, sumMs }: Histogram): object[] {
  let total = 0;
  const buckets = counts.map((count, index) => ({
    metricName: `${name}_bucket`,
    labels: { ...labels, le: index < boundsMs.length ? boundsMs[index] / 1000 : '+Inf' },
    value: (total += count),
  }));
  return [
    ...buckets,
    { metricName: `${name}_sum`, labels, value: sumMs / 1000 },
    { metricName: `${name}_count`, labels, value: total },
  ];
}

/** @param share How many of its queues, and of its types, get series of their own. */
function addBroker(registry: Registry, broker: FederatedBroker, share: number): void {
  const labels = { broker: broker.name };
  const queues = survey(broker.queues);
  add(registry, OF_BROKER, labels, { broker, queues, counts: broker.counters.broker });
  for (const destination of queues.ranked.filter(isLasting).slice(0, share)) {
    const stats = broker.queues.stats(destination);
    add(registry, OF_QUEUE, { ...labels, queue: stats.name, group: stats.group }, stats);
  }
  const types = [...broker.catalog.types()]
    .filter(({ record }) => !record.systemDefined)
    .map(({ record: { name } }) => ({ name, counts: broker.counters.of('type', name) }))
    .sort((a, b) => eventsIn(b.counts) - eventsIn(a.counts));
  for (const { name, counts } of types.slice(0, share)) add(registry, OF_TYPE, { ...labels, type: name }, counts);
  const histories = broker.history.stats().sort((a, b) => Number(b.bytes - a.bytes));
  for (const stats of histories.slice(0, share)) add(registry, OF_HISTORY, { ...labels, type: stats.type }, stats);
  for (const link of broker.federation.links())
    add(registry, OF_LINK, { ...labels, queue: link.queue, peer: link.peer }, link);
}

/** Temporary clients mostly have made-up ids, each of which would leave a dead series behind. */
function isLasting(destination: Destination): boolean {
  return !(destination instanceof LiveClient && destination.record.temporary);
}

function eventsIn({ published, delivered, forwardsReceived }: Counts): number {
  return published + delivered + forwardsReceived;
}

function add<Subject>(registry: Registry, metrics: Metrics<Subject>, labels: Labels, subject: Subject): void {
  for (const [name, [help, read]] of Object.entries(metrics)) {
    const Kind = name.endsWith('_total') ? Counter : Gauge;
    const metric =
      (registry.getSingleMetric(name) as Counter | Gauge | undefined) ??
      new Kind({ name, help, labelNames: Object.keys(labels), registers: [registry] });
    metric.inc(labels, Number(read(subject)));
  }
}
