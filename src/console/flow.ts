import { type Timestamp, timestampMs } from '@bufbuild/protobuf/wkt';
import { QueueKind, type QueueStats } from '../../gen/ts/waybill/v1/queue_stats_pb.js';

/** Rates are taken over about this long, so that one burst does not make a queue look as if it grew. */
const WINDOW_MS = 10_000;
/** A queue grows if it gained this many events in the window, and at least this share of what entered it. */
const GROWTH = { events: 5, share: 0.2 };

/** A queue's statistics, and how they are changing. The rates are unknown until there are two samples. */
export interface QueueFlow {
  readonly stats: QueueStats;
  readonly inRate?: number;
  readonly outRate?: number;
  readonly growing: boolean;
  /** Whether an event was acknowledged within the window. */
  readonly flowing: boolean;
}

/** From the worst to the best. */
export const HEALTH = ['Stalled', 'Growing', 'Dead letters', 'Flowing', 'Waiting', 'Idle'] as const;
export type Health = (typeof HEALTH)[number];

/** Nobody is meant to consume dead letters, so a queue of them is not called stalled. */
export function healthOf({ stats, growing, flowing }: QueueFlow, deadLetterQueues: ReadonlySet<string>): Health {
  const forDeadLetters = deadLetterQueues.has(stats.name) || stats.kind === QueueKind.LINK_DEAD_LETTERS;
  if (forDeadLetters && stats.length > 0n) return 'Dead letters';
  if (stats.stalled) return 'Stalled';
  if (growing && stats.kind !== QueueKind.EVENT_LOG) return 'Growing';
  if (flowing) return 'Flowing';
  return stats.length > 0n ? 'Waiting' : 'Idle';
}

/** Turns samples of counters into rates. */
export class FlowMeter {
  private readonly samples: { timeMs: number; queues: Map<string, QueueStats> }[] = [];

  measure(time: Timestamp | undefined, queues: readonly QueueStats[]): QueueFlow[] {
    const { samples } = this;
    const timeMs = time ? timestampMs(time) : Date.now();
    while (samples.length > 1 && timeMs - samples[1].timeMs >= WINDOW_MS) samples.shift();
    const flows = queues.map((stats): QueueFlow => {
      const earlier = samples.find((sample) => sample.timeMs < timeMs && sample.queues.has(stats.name));
      const lastTime = stats.acknowledged?.lastTime;
      const flowing = lastTime !== undefined && timeMs - timestampMs(lastTime) < WINDOW_MS;
      if (!earlier) return { stats, growing: false, flowing };
      const before = earlier.queues.get(stats.name)!;
      const seconds = (timeMs - earlier.timeMs) / 1000;
      const rise = (counter: 'queued' | 'acknowledged'): number =>
        Math.max(0, Number((stats[counter]?.count ?? 0n) - (before[counter]?.count ?? 0n)));
      const growing = stats.length - before.length >= Math.max(GROWTH.events, rise('queued') * GROWTH.share);
      return { stats, inRate: rise('queued') / seconds, outRate: rise('acknowledged') / seconds, growing, flowing };
    });
    samples.push({ timeMs, queues: new Map(queues.map((stats) => [stats.name, stats])) });
    return flows;
  }
}
