import {
  type Attributes,
  context,
  type Context,
  propagation,
  type ProxyTracerProvider,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
  type Tracer,
} from '@opentelemetry/api';
import { messageOf, WaybillError } from '../base/errors.js';
import { VERSION } from '../base/version.js';

interface Confirmed {
  readonly eventId: string;
}

interface WithHeaders {
  readonly headers?: Record<string, string>;
}

/** What a `process` span needs of an event. */
interface Processed {
  readonly type: string;
  readonly envelope: { readonly eventId: string; readonly headers: Record<string, string> };
}

/** Makes spans by OpenTelemetry's conventions for messaging, and carries their context in the events' headers. */
export class Spans {
  private constructor(
    private readonly tracer: Tracer,
    private readonly client: { readonly clientId: string },
  ) {}

  /** Undefined unless the program has registered a tracer provider, so that other programs pay nothing for each event. */
  static of(client: { readonly clientId: string }): Spans | undefined {
    // The API's own `getTracer` gives a stand-in even when there is no provider.
    const tracer = (trace.getTracerProvider() as ProxyTracerProvider).getDelegateTracer('waybill', VERSION);
    return tracer && new Spans(tracer, client);
  }

  /** Publishes an event in a `send` span, which lasts until the event is confirmed. */
  send<Envelope extends WithHeaders, Published extends Confirmed>(
    type: string,
    envelope: Envelope | undefined,
    publish: (envelope: Envelope | undefined) => Promise<Published>,
  ): Promise<Published> {
    const [span, traced] = this.startSend(type, envelope);
    const published = publish(traced);
    if (!span.isRecording()) return published;
    return published.then(
      (result) => (confirmed(span, result), result),
      (error: unknown) => rethrow([span], error),
    );
  }

  /** The same for events that are published as one, each with a span of its own. */
  async sendAll<Event extends { readonly type: string; readonly envelope?: WithHeaders }, Published extends Confirmed>(
    events: readonly Event[],
    publish: (events: Event[]) => Promise<Published[]>,
  ): Promise<Published[]> {
    const started = events.map(({ type, envelope }) => this.startSend(type, envelope));
    const spans = started.map(([span]) => span);
    const traced = events.map((event, index) => ({ ...event, envelope: started[index][1] }));
    const results = await publish(traced).catch((error: unknown) => rethrow(spans, error));
    spans.forEach((span, index) => confirmed(span, results[index]));
    return results;
  }

  /** Wraps a handler, so that each call runs in a `process` span whose parent is the event's `send`. */
  processing<Event extends Processed>(handler: (event: Event) => unknown): (event: Event) => Promise<void> {
    return async (event) => {
      const { type, envelope } = event;
      // The context in which `handle` was called outlasts any one event, and is no part of its trace.
      const parent = propagation.extract(trace.deleteSpan(context.active()), envelope.headers);
      const attributes = this.attributes('process', type);
      attributes['messaging.destination.subscription.name'] = this.client.clientId;
      attributes['messaging.message.id'] = envelope.eventId;
      const span = this.tracer.startSpan(`process ${type}`, { kind: SpanKind.CONSUMER, attributes }, parent);
      try {
        await context.with(trace.setSpan(parent, span), handler, undefined, event);
      } catch (error) {
        rethrow([span], error);
      }
      span.end();
    };
  }

  private startSend<Envelope extends WithHeaders>(type: string, envelope?: Envelope): [Span, Envelope | undefined] {
    const parent = contextOf(envelope);
    const options = { kind: SpanKind.PRODUCER, attributes: this.attributes('send', type) };
    const span = this.tracer.startSpan(`send ${String(type)}`, options, parent);
    return [span, carrying(envelope, trace.setSpan(parent, span))];
  }

  private attributes(operation: string, type: string): Attributes {
    return {
      'messaging.system': 'waybill',
      'messaging.operation.name': operation,
      'messaging.operation.type': operation,
      'messaging.destination.name': type,
      'messaging.client.id': this.client.clientId,
    };
  }
}

/** For an event that is sent after the call, when the caller's context is no longer the active one. */
export function withCallersContext<Envelope extends WithHeaders>(envelope?: Envelope): Envelope | undefined {
  return trace.getActiveSpan() ? carrying(envelope, contextOf(envelope)) : envelope;
}

/** A context that the headers have already comes before the active one. */
function contextOf(envelope: WithHeaders | undefined): Context {
  return envelope?.headers ? propagation.extract(context.active(), envelope.headers) : context.active();
}

function carrying<Envelope extends WithHeaders>(envelope: Envelope | undefined, carried: Context): Envelope {
  const own = envelope?.headers ?? {};
  // A copy would hide headers that the encoder must refuse.
  if (typeof own !== 'object' || Symbol.iterator in own) return envelope!;
  const headers = { ...own };
  propagation.inject(carried, headers);
  return { ...envelope, headers } as Envelope;
}

function confirmed(span: Span, { eventId }: Confirmed): void {
  if (eventId) span.setAttribute('messaging.message.id', eventId);
  span.end();
}

function rethrow(spans: readonly Span[], error: unknown): never {
  const kind = error instanceof WaybillError ? error.reason : error instanceof Error ? error.name : '_OTHER';
  for (const span of spans)
    span
      .setAttribute('error.type', kind)
      .setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) })
      .end();
  throw error;
}
