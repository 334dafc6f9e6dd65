import type { MessageInitShape } from '@bufbuild/protobuf';
import { MonitorService } from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { type Trace, type TraceFilterSchema, TraceKind } from '../../../gen/ts/waybill/v1/trace_pb.js';
import { startShop } from '../../support/messaging.js';

/** A shop with a monitor. */
export async function startWatchedShop(...options: Parameters<typeof startShop>) {
  const shop = await startShop(...options);
  const monitor = shop.server.service(MonitorService);
  return {
    ...shop,
    monitor,
    /** All traces in the buffer. The first call turns tracing on. */
    traces: async (filter?: MessageInitShape<typeof TraceFilterSchema>) =>
      (await monitor.pollTraces({ filter, pageSize: 10_000 })).traces,
  };
}

/** Opens a stream, and resolves with its first message. Later ones are read only when asked for. */
export async function attach<Reply>(open: (options: { signal: AbortSignal }) => AsyncIterable<Reply>) {
  const controller = new AbortController();
  const replies = open({ signal: controller.signal })[Symbol.asyncIterator]();
  const next = async () => (await replies.next()).value as Reply;
  return { first: await next(), next, cancel: () => controller.abort() };
}

export function inShort({ kind, clientId, queue }: Trace) {
  return `${TraceKind[kind]} ${queue || clientId}`;
}
