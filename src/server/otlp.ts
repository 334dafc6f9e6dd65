import { hostname } from 'node:os';
import { defaultTextMapGetter, ROOT_CONTEXT, trace, type Tracer } from '@opentelemetry/api';
import { ExportResultCode, W3CTraceContextPropagator } from '@opentelemetry/core';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-proto';
import { defaultResource, detectResources, envDetector, resourceFromAttributes } from '@opentelemetry/resources';
import { BatchSpanProcessor, type SpanExporter, TracerProvider } from '@opentelemetry/sdk-trace';
import type { Clock } from '../base/clock.js';
import { LIMITS } from '../base/limits.js';
import type { Log } from '../base/log.js';
import { atMostEachMinute } from '../base/log-throttle.js';
import { VERSION } from '../base/version.js';
import type { Wait, WaitSpans } from '../broker/monitoring/timings.js';

const EXPORT_EVERY_MS = 1000;
/** With retries. A collector that is down holds up the end of the process for this long. */
const EXPORT_TIMEOUT_MS = 3000;

/** Sends a span for each sampled wait to an OpenTelemetry collector. Only a server that has one loads this file. */
export class OtlpSpans implements WaitSpans {
  private readonly provider: TracerProvider;
  private readonly tracer: Tracer;
  private readonly propagator = new W3CTraceContextPropagator();

  /** @param url Takes OTLP over HTTP. Without a path, the standard one for traces is added. */
  constructor(url: URL, log: Log, clock: Clock) {
    const own = { 'service.name': 'waybill', 'service.version': VERSION, 'host.name': hostname() };
    const resource = defaultResource()
      .merge(resourceFromAttributes(own))
      .merge(detectResources({ detectors: [envDetector] }));
    const processor = new BatchSpanProcessor({
      exporter: exporterTo(url.pathname === '/' ? new URL('/v1/traces', url) : url, log, clock),
      scheduledDelayMillis: EXPORT_EVERY_MS,
      maxQueueSize: LIMITS.unsentSpans,
    });
    this.provider = new TracerProvider({ resource, spanProcessors: [processor] });
    this.tracer = this.provider.getTracer('waybill', VERSION);
  }

  record({ broker, queue, type, envelope, startMs, endMs }: Wait): void {
    const parent = this.propagator.extract(ROOT_CONTEXT, envelope.headers, defaultTextMapGetter);
    // A malformed header would otherwise start a trace of its own.
    if (!trace.getSpanContext(parent)) return;
    const attributes = {
      'messaging.system': 'waybill',
      'messaging.operation.name': 'wait',
      'messaging.destination.name': type,
      'messaging.destination.subscription.name': queue,
      'messaging.message.id': envelope.eventId,
      'messaging.waybill.broker': broker,
    };
    this.tracer.startSpan(`wait ${type}`, { attributes, startTime: new Date(startMs) }, parent).end(new Date(endMs));
  }

  /** Sends what is left. A failure has been logged. */
  close(): Promise<void> {
    return this.provider.shutdown().catch(() => {});
  }
}

function exporterTo(url: URL, log: Log, clock: Clock): SpanExporter {
  const exporter = new OTLPTraceExporter({ url: url.href, timeoutMillis: EXPORT_TIMEOUT_MS });
  const mayLog = atMostEachMinute(clock);
  return {
    export: (spans, done) =>
      exporter.export(spans, (result) => {
        if (result.code !== ExportResultCode.SUCCESS && mayLog('export')) {
          const fault = result.error?.message || 'it cannot be reached';
          const cure = 'Check that --otlp names a port for OTLP over HTTP, usually 4318.';
          log.warning('SPANS_DROPPED', `The collector at ${url.host} did not take some spans: ${fault}. ${cure}`);
        }
        done(result);
      }),
    shutdown: () => exporter.shutdown(),
  };
}
