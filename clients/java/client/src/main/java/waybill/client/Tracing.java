package waybill.client;

import io.opentelemetry.api.OpenTelemetry;
import io.opentelemetry.api.trace.Span;
import io.opentelemetry.api.trace.SpanBuilder;
import io.opentelemetry.api.trace.SpanKind;
import io.opentelemetry.api.trace.StatusCode;
import io.opentelemetry.api.trace.Tracer;
import io.opentelemetry.api.trace.TracerProvider;
import io.opentelemetry.api.trace.propagation.W3CTraceContextPropagator;
import io.opentelemetry.context.Context;
import io.opentelemetry.context.propagation.TextMapGetter;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import waybill.v1.Envelope;
import waybill.v1.Event;

/** Carries the W3C trace context in an event's headers, and makes spans by OpenTelemetry's messaging conventions. */
final class Tracing {
  private static final W3CTraceContextPropagator W3C = W3CTraceContextPropagator.getInstance();
  private static final String PARENT = "traceparent";
  private static final TextMapGetter<Map<String, String>> HEADERS = new TextMapGetter<>() {
    @Override
    @SuppressWarnings("deprecation") // Older versions of the API require it.
    public Iterable<String> keys(Map<String, String> headers) {
      return headers.keySet();
    }

    @Override
    public String get(Map<String, String> headers, String name) {
      return headers.get(name);
    }
  };

  private final Session session;
  private final Tracer tracer;
  /** Without a tracer, a context that exists is still passed on, and an event without one costs nothing. */
  private final boolean hasTracer;

  Tracing(OpenTelemetry telemetry, Session session) {
    this.session = session;
    tracer = telemetry.getTracer("waybill");
    hasTracer = tracer != TracerProvider.noop().get("waybill");
  }

  /** Starts a span that ends with {@code result}, and returns the event with that span's context. */
  Event send(Event event, CompletableFuture<Published> result) {
    if (!hasTracer && !Span.current().getSpanContext().isValid()) {
      return event;
    }
    // A context that the headers have already comes before the current one.
    var parent = W3C.extract(Context.current(), event.getEnvelope().getHeadersMap(), HEADERS);
    var span = span("send", SpanKind.PRODUCER, event.getType(), parent).startSpan();
    result.whenComplete((published, error) -> {
      if (published != null && !published.eventId().isEmpty()) {
        span.setAttribute("messaging.message.id", published.eventId());
      }
      end(span, error);
    });
    var envelope = event.getEnvelope().toBuilder().removeHeaders("tracestate");
    W3C.inject(parent.with(span), envelope, Envelope.Builder::putHeaders);
    return event.toBuilder().setEnvelope(envelope).build();
  }

  /** Calls a handler within a span, a child of the one that sent its event. Returns what it threw, or null. */
  @SuppressWarnings("try") // The scope is only there to be closed.
  Throwable process(ReceivedEvent event, Handler handler) {
    if (!hasTracer && !event.envelope().containsHeaders(PARENT)) {
      return call(event, handler);
    }
    var parent = W3C.extract(Context.root(), event.headers(), HEADERS);
    var span = span("process", SpanKind.CONSUMER, event.type(), parent)
        .setAttribute("messaging.message.id", event.id())
        .setAttribute("messaging.destination.subscription.name", session.clientId)
        .startSpan();
    try (var scope = parent.with(span).makeCurrent()) {
      var thrown = call(event, handler);
      end(span, thrown);
      return thrown;
    }
  }

  private static Throwable call(ReceivedEvent event, Handler handler) {
    try {
      handler.handle(event);
      event.awaitRejection();
      return null;
    } catch (Exception | Error thrown) {
      return thrown;
    }
  }

  private SpanBuilder span(String operation, SpanKind kind, String type, Context parent) {
    return tracer.spanBuilder(operation + " " + type)
        .setParent(parent)
        .setSpanKind(kind)
        .setAttribute("messaging.system", "waybill")
        .setAttribute("messaging.client.id", session.clientId)
        .setAttribute("messaging.operation.name", operation)
        .setAttribute("messaging.operation.type", operation)
        .setAttribute("messaging.destination.name", type);
  }

  private static void end(Span span, Throwable error) {
    if (error != null) {
      span.setStatus(StatusCode.ERROR, ReceivedEvent.reasonOf(error));
      var type = error instanceof WaybillException known ? known.reason() : error.getClass().getName();
      span.setAttribute("error.type", type);
    }
    span.end();
  }
}
