import { timestampMs } from '@bufbuild/protobuf/wkt';
import { type ComponentChildren, createContext, type VNode } from 'preact';
import { useContext, useMemo } from 'preact/hooks';
import type { BrokerStats } from '../../gen/ts/waybill/v1/broker_pb.js';
import type { WatchQueueStatsResponse } from '../../gen/ts/waybill/v1/monitor_service_pb.js';
import { WaybillError } from '../base/errors.js';
import { api } from './api.js';
import { useGroups } from './catalog.js';
import { FlowMeter, healthOf, type QueueFlow } from './flow.js';
import { type Loaded, useLoad } from './loading.js';

const HISTORY_MS = 300_000;

export interface Reading {
  readonly timeMs: number;
  readonly published: number;
  readonly acknowledged: number;
  readonly backlog: number;
}

/** The Broker's vital signs. They are gathered on every page, so the charts have a past when the operator comes back. */
export interface Pulse {
  readonly stats: BrokerStats;
  readonly sample: WatchQueueStatsResponse;
  /** The hundred queues that most need a look. */
  readonly flows: readonly QueueFlow[];
  readonly history: readonly Reading[];
}

const CurrentPulse = createContext<Loaded<Pulse>>({});
const DeadLetterQueues = createContext<ReadonlySet<string>>(new Set());

export const usePulse = (): Loaded<Pulse> => useContext(CurrentPulse);
/** The queues that groups send their dead letters to. */
export const useDeadLetterQueues = (): ReadonlySet<string> => useContext(DeadLetterQueues);

export function stalledCount({ sample, flows }: Pulse, deadLetterQueues: ReadonlySet<string>): number {
  const excused = flows.filter((flow) => flow.stats.stalled && healthOf(flow, deadLetterQueues) !== 'Stalled');
  return Number(sample.stalledQueues) - excused.length;
}

export function PulseProvider({ children }: { children: ComponentChildren }): VNode {
  const past = useMemo((): { meter: FlowMeter; pulse?: Pulse } => ({ meter: new FlowMeter() }), []);
  const pulse = useLoad(async (signal) => {
    const sample = await sampleQueues(signal);
    const stats = (await api.brokers.getBrokerStats({}, { signal })).stats!;
    const history = past.pulse ? extended(past.pulse, stats, Number(sample.totalLength)) : [];
    return (past.pulse = { stats, sample, history, flows: past.meter.measure(sample.time, sample.queues) });
  }, []);
  const groups = useGroups().value;
  const deadLetterQueues = useMemo(() => new Set(groups?.flatMap((group) => group.deadLetterClient || [])), [groups]);
  return (
    <DeadLetterQueues.Provider value={deadLetterQueues}>
      <CurrentPulse.Provider value={pulse}>{children}</CurrentPulse.Provider>
    </DeadLetterQueues.Provider>
  );
}

/** Takes one sample and hangs up. A browser has six connections to a host for all its tabs, so none may keep one. */
async function sampleQueues(signal: AbortSignal): Promise<WatchQueueStatsResponse> {
  const hangUp = new AbortController();
  try {
    for await (const sample of api.monitor.watchQueueStats({}, { signal: AbortSignal.any([signal, hangUp.signal]) })) {
      return sample;
    }
    throw new WaybillError('UNREACHABLE', 'The server does not answer.');
  } finally {
    hangUp.abort();
  }
}

function extended({ stats: before, history }: Pulse, now: BrokerStats, backlog: number): readonly Reading[] {
  const timeMs = timestampMs(now.readTime!);
  const seconds = (timeMs - timestampMs(before.readTime!)) / 1000;
  // A rate between two samples that came in a bunch is noise.
  if (seconds < 0.5) return history;
  const rateOf = (count: (stats: BrokerStats) => bigint): number =>
    Math.max(0, Number(count(now) - count(before))) / seconds;
  const published = rateOf((stats) => stats.publishedEvents + stats.deliveredEvents);
  const acknowledged = rateOf((stats) => stats.acknowledgedEvents);
  return [...history.filter((old) => timeMs - old.timeMs < HISTORY_MS), { timeMs, published, acknowledged, backlog }];
}
