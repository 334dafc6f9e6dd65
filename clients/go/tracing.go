package waybill

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
)

// tracing makes one client's spans by OpenTelemetry's conventions for messaging. Without a tracer provider it only carries the context.
type tracing struct {
	tracer   trace.Tracer
	clientID string
	// Each maps an event type to its *spanStart, which saves building that for every event.
	sends, processes sync.Map
}

type spanStart struct {
	name    string
	options []trace.SpanStartOption
}

func newTracing(provider trace.TracerProvider, clientID string) *tracing {
	if provider == nil {
		provider = otel.GetTracerProvider()
	}
	return &tracing{tracer: provider.Tracer("waybill"), clientID: clientID}
}

func (t *tracing) start(ctx context.Context, known *sync.Map, operation string, kind trace.SpanKind, eventType string) (context.Context, trace.Span) {
	found, ok := known.Load(eventType)
	if !ok {
		found = &spanStart{operation + " " + eventType, []trace.SpanStartOption{trace.WithSpanKind(kind), trace.WithAttributes(
			attribute.String("messaging.system", "waybill"),
			attribute.String("messaging.operation.name", operation),
			attribute.String("messaging.operation.type", operation),
			attribute.String("messaging.destination.name", eventType),
			attribute.String("messaging.client.id", t.clientID),
		)}}
		known.Store(eventType, found)
	}
	start := found.(*spanStart)
	return t.tracer.Start(ctx, start.name, start.options...)
}

// startSend starts a span, and puts its context in the event's headers. A context that those have already is its parent.
func (t *tracing) startSend(ctx context.Context, eventType string, event *outgoing) trace.Span {
	if headers := event.envelope.Headers; len(headers) > 0 {
		ctx = propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier(headers))
	}
	ctx, span := t.start(ctx, &t.sends, "send", trace.SpanKindProducer, eventType)
	if span.SpanContext().IsValid() {
		propagation.TraceContext{}.Inject(ctx, propagation.MapCarrier(event.headers()))
	}
	return span
}

// startProcess starts a child of the context in the event's headers.
func (t *tracing) startProcess(ctx context.Context, event *Event) (context.Context, trace.Span) {
	if event.hasHeaders {
		ctx = propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier(event.Headers()))
	}
	ctx, span := t.start(ctx, &t.processes, "process", trace.SpanKindConsumer, event.Type)
	if span.IsRecording() {
		span.SetAttributes(attribute.String("messaging.message.id", event.ID()), attribute.String("messaging.destination.subscription.name", t.clientID))
	}
	return ctx, span
}

// withoutSpan is for the context in which Handle was called, which outlasts any one event and is no part of its trace.
func withoutSpan(ctx context.Context) context.Context {
	return trace.ContextWithSpanContext(ctx, trace.SpanContext{})
}

func endSend(span trace.Span, confirmation Confirmation, err error) {
	if confirmation.EventID != "" {
		span.SetAttributes(attribute.String("messaging.message.id", confirmation.EventID))
	}
	endSpan(span, err)
}

func endSpan(span trace.Span, err error) {
	if err != nil && span.IsRecording() {
		span.SetAttributes(attribute.String("error.type", cmp.Or(Reason(err), fmt.Sprintf("%T", err))))
		span.SetStatus(codes.Error, err.Error())
	}
	span.End()
}
