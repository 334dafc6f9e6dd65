import { timestampMs } from '@bufbuild/protobuf/wkt';
import { useMemo } from 'preact/hooks';
import type { BrokerStats } from '../../gen/ts/waybill/v1/broker_pb.js';
import type { WatchQueueStatsResponse } from '../../gen/ts/waybill/v1/monitor_service_pb.js';
import type { WaybillError } from '../base/errors.js';
import { api, errorOf, listAll } from './api.js';
import { FlowMeter, healthOf, type QueueFlow } from './flow.js';
import { REFRESH_MS, useRepeat } from './loading.js';
import { Observable } from './observable.js';

const HISTORY_MS = 300_000;
/** A stream that should speak each second and is silent this long has lost its server. */
const SILENCE_MS = 10_000;
const GROUPS_EVERY_MS = 15_000;

export interface Reading {
  readonly timeMs: number;
  readonly published: number;
  readonly acknowledged: number;
  readonly backlog: number;
}

/** The Broker's vital signs. They are gathered on every page, so the charts have a past when the operator comes back. */
export interface Pulse {
  readonly stats?: BrokerStats;
  readonly sample?: WatchQueueStatsResponse;
  /** The hundred queues that most need a look. */
  readonly flows: readonly QueueFlow[];
  readonly history: readonly Reading[];
  readonly error?: WaybillError;
}

export const pulse = new Observable<Pulse>({ flows: [], history: [] });
/** The queues that groups send their dead letters to. */
export const deadLetterQueues = new Observable<ReadonlySet<string>>(new Set());

export function stalledCount({ sample, flows }: Pulse): number {
  const excused = flows.filter((flow) => flow.stats.stalled && healthOf(flow, deadLetterQueues.value) !== 'Stalled');
  return Number(sample?.stalledQueues ?? 0) - excused.length;
}

/**
 * Keeps `pulse` up to date. A browser has six connections to a host for all its tabs, so this is the only stream that
 * stays open, and a hidden tab gives it up.
 */
export function usePulse(onSignedOut: () => void): void {
  useMemo(() => (pulse.value = { flows: [], history: [] }), []);
  useRepeat([], async (signal) => {
    try {
      await follow(signal);
      return 1;
    } catch (thrown) {
      if (signal.aborted) return 0;
      const error = errorOf(thrown);
      pulse.value = { ...pulse.value, error };
      if (error.reason === 'UNAUTHENTICATED') onSignedOut();
      return error.reason === 'UNAUTHENTICATED' || error.reason === 'PERMISSION_DENIED' ? 0 : REFRESH_MS;
    }
  });
}

async function follow(unmounted: AbortSignal): Promise<void> {
  const stop = new AbortController();
  const options = { signal: AbortSignal.any([unmounted, stop.signal]) };
  const meter = new FlowMeter();
  let watchdog = setTimeout(() => stop.abort(), SILENCE_MS);
  let groupsReadMs = -Infinity;
  try {
    for await (const sample of api.monitor.watchQueueStats({}, options)) {
      clearTimeout(watchdog);
      watchdog = setTimeout(() => stop.abort(), SILENCE_MS);
      if (performance.now() - groupsReadMs > GROUPS_EVERY_MS) {
        const groups = await listAll(
          (paging) => api.groups.listClientGroups(paging, options),
          (page) => page.clientGroups,
        );
        deadLetterQueues.value = new Set(groups.map((group) => group.deadLetterClient));
        groupsReadMs = performance.now();
      }
      const { stats } = await api.brokers.getBrokerStats({}, options);
      const history = extended(pulse.value, stats!, Number(sample.totalLength));
      pulse.value = { stats, sample, history, flows: meter.measure(sample.time, sample.queues) };
      if (document.hidden) return;
    }
  } finally {
    clearTimeout(watchdog);
    stop.abort();
  }
}

function extended({ stats: before, history }: Pulse, now: BrokerStats, backlog: number): readonly Reading[] {
  const timeMs = timestampMs(now.readTime!);
  const seconds = before ? (timeMs - timestampMs(before.readTime!)) / 1000 : 0;
  // Samples that were held up come in a bunch, and a rate between two of those is noise.
  if (!before || seconds < 0.5) return history;
  const rateOf = (count: (stats: BrokerStats) => bigint): number =>
    Math.max(0, Number(count(now) - count(before))) / seconds;
  const published = rateOf((stats) => stats.publishedEvents + stats.deliveredEvents);
  const acknowledged = rateOf((stats) => stats.acknowledgedEvents);
  return [...history.filter((old) => timeMs - old.timeMs < HISTORY_MS), { timeMs, published, acknowledged, backlog }];
}
