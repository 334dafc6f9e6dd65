import type { MessageInitShape } from '@bufbuild/protobuf';
import {
  MonitorService,
  type PollActivityRequest,
  type PollTracesRequest,
  VerdictSchema,
  type WatchActivityResponseSchema,
} from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { LIMITS } from '../../base/limits.js';
import { checkedMs } from '../../base/time.js';
import { TimeSlice } from '../../base/time-slice.js';
import { activityOf, type Happening } from '../../broker/monitoring/activity.js';
import { explain } from '../../broker/monitoring/explain.js';
import type { MonitorFeed } from '../../broker/monitoring/feed.js';
import type { BufferPage } from '../../broker/monitoring/ring-buffer.js';
import { activityTest, asksForHandOuts, traceTest } from '../../broker/monitoring/narrowing.js';
import { sampleQueues } from '../../broker/monitoring/queue-survey.js';
import { encodeTraces } from '../../broker/monitoring/trace-codec.js';
import { pageSizeOf } from '../paging.js';
import { thatFit } from '../reply-size.js';
import { type Call, implement } from '../service.js';

export const monitorService = implement(MonitorService, {
  async *watchTraces(request, call) {
    const { fromNumber, recent, filter } = request;
    const reading = {
      from: Number(fromNumber),
      recent,
      wanted: traceTest(filter),
      optional: asksForHandOuts(filter),
      signal: call.signal,
    };
    for await (const page of call.broker(request).monitoring.traces.watch(reading)) yield encodeTraces(page);
  },

  async *watchActivity(request, call) {
    const { fromNumber, recent, filter } = request;
    const reading = { from: Number(fromNumber), recent, wanted: activityTest(filter), signal: call.signal };
    for await (const page of call.broker(request).monitoring.activity.watch(reading)) yield activityReply(page);
  },

  watchQueueStats(request, call) {
    const broker = call.broker(request);
    return sampleQueues(broker, request, pageSizeOf(request), [call.signal, broker.monitoring.closing]);
  },

  async pollTraces(request, call) {
    const { traces } = call.broker(request).monitoring;
    return encodeTraces(await poll(traces, traceTest(request.filter), request, call, asksForHandOuts(request.filter)));
  },

  async pollActivity(request, call) {
    const { activity } = call.broker(request).monitoring;
    return activityReply(await poll(activity, activityTest(request.filter), request, call));
  },

  async explain(request, call) {
    const broker = call.broker(request);
    const turn = (): Promise<void> => broker.host.timeShare.turn(broker).then(() => call.signal.throwIfAborted());
    const explanation = await new TimeSlice(broker.scheduler, turn).run(explain(broker, request, pageSizeOf(request)));
    return { ...explanation, verdicts: thatFit(VerdictSchema, explanation.verdicts) };
  },
});

function poll<Item>(
  feed: MonitorFeed<Item>,
  wanted: (item: Item) => boolean,
  request: PollTracesRequest | PollActivityRequest,
  { signal }: Call,
  optional = false,
): Promise<BufferPage<Item>> {
  const reading = { from: Number(request.fromNumber), recent: true, wanted, optional, signal };
  return feed.poll(reading, pageSizeOf(request), checkedMs('wait', request.wait, LIMITS.waitMs));
}

function activityReply({
  entries,
  gap,
  next,
}: BufferPage<Happening>): Omit<MessageInitShape<typeof WatchActivityResponseSchema>, '$typeName'> {
  return { activities: entries.map(activityOf), gap, nextNumber: BigInt(next) };
}
