import { context, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { W3CTraceContextPropagator } from '@opentelemetry/core';
import { InMemorySpanExporter, SimpleSpanProcessor, TracerProvider } from '@opentelemetry/sdk-trace';
import { expect, onTestFinished, test } from 'vitest';
import { openShop, ORDER } from '../support/shop.js';

function startTracing() {
  const exporter = new InMemorySpanExporter();
  trace.setGlobalTracerProvider(new TracerProvider({ spanProcessors: [new SimpleSpanProcessor({ exporter })] }));
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  propagation.setGlobalPropagator(new W3CTraceContextPropagator());
  onTestFinished(() => [trace, context, propagation].forEach((api) => api.disable()));
  const named = (name: string) => exporter.getFinishedSpans().filter((span) => span.name === name);
  return { tracer: trace.getTracer('test'), named };
}

const idOf = (span) => span.spanContext().spanId;

test("a handler's spans continue the trace of the publisher, once for each attempt", async () => {
  const { tracer, named } = startTracing();
  const { waybill, till } = await openShop();
  const { eventId } = await tracer.startActiveSpan('checkout', (span) =>
    till.publish(ORDER, { n: 1 }, { headers: { region: 'north' } }).finally(() => span.end()),
  );
  const stop = new AbortController();
  const billing = await waybill.openClient({ id: 'billing' });
  await billing.handle(
    async (event) => {
      expect(event.envelope.headers.region).toBe('north');
      if (event.redeliveryCount === 0) {
        event.giveBack({ delayMs: 1 });
        throw new RangeError('Not yet.');
      }
      await Promise.resolve();
      tracer.startSpan('book').end();
      stop.abort();
    },
    { signal: stop.signal },
  );

  const [[checkout], [send], [failed, done], [book]] = ['checkout', `send ${ORDER}`, `process ${ORDER}`, 'book'].map(
    named,
  );
  expect([send, failed, done, book].map((span) => span.parentSpanContext!.spanId)).toEqual(
    [checkout, send, send, done].map(idOf),
  );
  const common = {
    'messaging.system': 'waybill',
    'messaging.destination.name': ORDER,
    'messaging.message.id': eventId,
  };
  expect(send).toMatchObject({
    kind: SpanKind.PRODUCER,
    attributes: { ...common, 'messaging.operation.type': 'send' },
  });
  expect(done).toMatchObject({
    kind: SpanKind.CONSUMER,
    attributes: { ...common, 'messaging.destination.subscription.name': 'billing' },
  });
  expect([failed.status.code, failed.attributes['error.type'], done.status.code]).toEqual([
    SpanStatusCode.ERROR,
    'RangeError',
    SpanStatusCode.UNSET,
  ]);
});

test('batches and transactions carry the context too, and a refused event ends its span with the reason', async () => {
  const { tracer, named } = startTracing();
  const { waybill, till } = await openShop();
  await tracer.startActiveSpan('checkout', async (span) => {
    await till.publishAll([1, 2].map((n) => ({ type: ORDER, body: { n } })));
    await till.transact((transaction) => transaction.publish(ORDER, { n: 3 }));
    span.end();
  });
  const events = await (await waybill.openClient({ id: 'billing' })).receive({ max: 3 });
  expect(events.map(({ envelope }) => envelope.headers.traceparent.split('-')[2])).toEqual(
    [...named(`send ${ORDER}`), ...named('checkout')].map(idOf),
  );

  await expect(till.publish('No::Such', {})).rejects.toMatchObject({ reason: 'EVENT_TYPE_NOT_FOUND' });
  expect(named('send No::Such')[0].attributes['error.type']).toBe('EVENT_TYPE_NOT_FOUND');
  await expect(till.publish(ORDER, {}, { headers: new Map() })).rejects.toThrow('plain object');
});

test('without a tracer, events have only the headers that they were given', async () => {
  const { waybill, till } = await openShop();
  const headers = { größe: 'ü'.repeat(100), empty: '' };
  await Promise.all([till.publish(ORDER, { n: 1 }), till.publish(ORDER, { n: 2 }, { headers })]);
  const events = await (await waybill.openClient({ id: 'billing' })).receive({ max: 2 });
  expect(events.map(({ envelope }) => envelope.headers)).toEqual([{}, headers]);
});
