import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { context, propagation, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { W3CTraceContextPropagator } from '@opentelemetry/core';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-proto';
import {
  BatchSpanProcessor,
  ParentBasedSampler,
  TraceIdRatioBasedSampler,
  TracerProvider,
} from '@opentelemetry/sdk-trace';
import { TYPE } from '../kit/events.js';
import { ratios } from '../kit/figure.js';
import { compare } from '../kit/rounds.js';
import type { Bench, Scenario } from '../kit/scenario.js';
import { type System, throughput } from '../kit/traffic.js';
import { GROUP, waybillSystem } from '../systems/waybill.js';
import { WaybillServer } from '../systems/waybill-server.js';

const ONE_IN = 100;
const ROUNDS = 7;
const [SAMPLED, UNSAMPLED] = ['01', '00'].map((flags) => ({
  headers: { traceparent: `00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-${flags}` },
}));

/**
 * The first ratio is the server's cost: both sides get the same events, each with a trace context. The second adds what the
 * publisher pays to start a span for every event, sampled or not, and what the header costs on the wire and on disk.
 */
export const opentelemetry: Scenario = {
  name: 'opentelemetry',
  title: 'The cost of OpenTelemetry, when one event in a hundred is sampled',
  async run(bench) {
    const durationMs = bench.scaled(2000);
    const collector = await startCollector(bench);
    const [off, on] = [
      await WaybillServer.start(bench),
      await WaybillServer.start(bench, { args: ['--otlp', collector.url] }),
    ];
    const [plain, exporting] = [await waybillSystem(off), await waybillSystem(on)];
    const rate = (system: System) => (): Promise<number> => throughput(system, { durationMs });
    const [none, carried, sampled, traced] = await compare(
      bench,
      'events/s',
      [
        { name: 'No tracing', measure: rate(plain) },
        { name: 'Events with a context, no --otlp', measure: rate(withContexts(plain, off)) },
        { name: 'Events with a context, --otlp', measure: rate(withContexts(exporting, on)) },
        { name: 'A tracer in the publisher, --otlp', measure: () => withTracer(collector.url, rate(exporting)) },
      ],
      ROUNDS,
    );
    if (!collector.heardOfWaits) throw new Error('The server sent no spans.');
    bench.report('With --otlp, over the same events without', 'times', ratios(sampled, carried), { atLeast: 0.9 });
    bench.report('A tracer and --otlp, over no tracing', 'times', ratios(traced, none));
  },
};

/** Takes spans and drops them. */
async function startCollector(bench: Bench): Promise<{ url: string; heardOfWaits: boolean }> {
  const collector = { url: '', heardOfWaits: false };
  const server = createServer((request, response) => {
    request.on('data', (chunk: Buffer) => (collector.heardOfWaits ||= chunk.includes(`wait ${TYPE}`)));
    request.on('end', () => response.end());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  bench.defer(() => server.close().closeAllConnections());
  collector.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/v1/traces`;
  return collector;
}

/** The same system, with a publisher that gives each event a ready-made context. */
function withContexts(system: System, server: WaybillServer): System {
  return {
    name: system.name,
    async open(consumers) {
      const route = await system.open(consumers);
      const connection = server.connect();
      const publisher = await connection.openClient({ group: GROUP, temporary: true });
      let sent = 0;
      return {
        ...route,
        publish: (message) => publisher.publish(TYPE, message, sent++ % ONE_IN === 0 ? SAMPLED : UNSAMPLED),
        close: () => connection.close().then(() => route.close()),
      };
    },
  };
}

async function withTracer(url: string, measure: () => Promise<number>): Promise<number> {
  const provider = new TracerProvider({
    sampler: new ParentBasedSampler({ root: new TraceIdRatioBasedSampler(1 / ONE_IN) }),
    spanProcessors: [new BatchSpanProcessor({ exporter: new OTLPTraceExporter({ url }) })],
  });
  trace.setGlobalTracerProvider(provider);
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  propagation.setGlobalPropagator(new W3CTraceContextPropagator());
  try {
    return await measure();
  } finally {
    await provider.shutdown();
    for (const api of [trace, context, propagation]) api.disable();
  }
}
