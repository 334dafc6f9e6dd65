import type { MessageInitShape } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import type {
  WatchQueueStatsRequest,
  WatchQueueStatsResponseSchema,
} from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { CancellableWait } from '../../base/cancellable-wait.js';
import type { Clock } from '../../base/clock.js';
import { WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { checkedMs } from '../../base/time.js';
import type { Destination } from '../clients/destination.js';
import type { Queues } from '../clients/queues.js';
import { oneOf } from './narrowing.js';

const INTERVAL_MS = { least: 100, usual: 1000, most: 3_600_000 };

export interface SurveyParts {
  readonly clock: Clock;
  readonly queues: Queues;
}

export interface Survey {
  /** Those that most need an operator come first: the stalled, then the long, then the busy. */
  readonly ranked: Destination[];
  readonly stalled: number;
  readonly length: number;
  readonly bytes: number;
}

/** Ranks and sums queues without building their statistics, which cost too much to make for thousands every second. */
export function survey(queues: Queues, wanted: (destination: Destination) => boolean = () => true): Survey {
  const ranked = [...queues.all()].filter(wanted);
  const stalled = new Set(ranked.filter((destination) => queues.isStalled(destination)));
  ranked.sort(
    (a, b) =>
      Number(stalled.has(b)) - Number(stalled.has(a)) ||
      b.queue.length - a.queue.length ||
      b.tally.lastQueueMs - a.tally.lastQueueMs,
  );
  return {
    ranked,
    stalled: stalled.size,
    length: ranked.reduce((sum, { queue }) => sum + queue.length, 0),
    bytes: ranked.reduce((sum, { queue }) => sum + queue.bytes, 0),
  };
}

/** A sample at once, and another an interval after each, or when the monitor is ready for it if that is later. */
export async function* sampleQueues(
  { clock, queues }: SurveyParts,
  request: WatchQueueStatsRequest,
  count: number,
  signals: readonly AbortSignal[],
): AsyncGenerator<MessageInitShape<typeof WatchQueueStatsResponseSchema>> {
  const intervalMs = intervalOf(request);
  const isNamed = oneOf('names', request.names);
  const wanted = (destination: Destination): boolean =>
    isNamed(destination.name) && (request.group === '' || queues.ownerOf(destination)?.group === request.group);
  const waiting = new CancellableWait(clock, signals);
  try {
    for (;;) {
      waiting.check();
      const startMs = clock.monotonic();
      const { ranked, stalled, length, bytes } = survey(queues, wanted);
      yield {
        time: timestampFromMs(clock.now()),
        queues: ranked.slice(0, Math.min(count, LIMITS.sampledQueues)).map((destination) => queues.stats(destination)),
        totalQueues: BigInt(ranked.length),
        stalledQueues: BigInt(stalled),
        totalLength: BigInt(length),
        totalBytes: BigInt(bytes),
      };
      const leftMs = startMs + intervalMs - clock.monotonic();
      if (leftMs > 0) await waiting.wait(leftMs);
    }
  } finally {
    waiting.end();
  }
}

function intervalOf({ interval }: WatchQueueStatsRequest): number {
  const ms = checkedMs('interval', interval, INTERVAL_MS.most) || INTERVAL_MS.usual;
  if (ms >= INTERVAL_MS.least) return ms;
  const message = `interval must be at least ${INTERVAL_MS.least / 1000} seconds, but is ${ms / 1000}.`;
  throw new WaybillError('INVALID_ARGUMENT', message, { field: 'interval' });
}
