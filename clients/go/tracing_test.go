package waybill_test

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel/codes"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	waybill "waybill/clients/go"
)

var tracingTests = map[string]func(rig){
	"one trace runs from the publisher through a handler to what that publishes": func(r rig) {
		recorder := tracetest.NewSpanRecorder()
		provider := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(recorder))
		client := r.open("retrying", waybill.WithTracerProvider(provider))
		ctx, root := provider.Tracer("test").Start(r.ctx, "root")
		sent, err := client.Publish(ctx, "Test::Job", fields{}, to(client)).Wait(ctx)
		r.ok(err)
		r.handle(client, 1, func(ctx context.Context, event *waybill.Event) error {
			if event.Queued().RedeliveryCount == 0 {
				return errors.New("not yet")
			}
			return client.Transact(ctx, func(tx *waybill.Tx) error {
				tx.Publish("Test::Result", fields{})
				return nil
			})
		})
		client.Publish(ctx, "Test::Nothing", fields{})
		r.fails(client.Flush(ctx), "EVENT_TYPE_NOT_FOUND")

		spans := recorder.Ended()
		if len(spans) != 5 {
			r.Fatalf("%d spans have ended", len(spans))
		}
		send, process := spans[0].SpanContext(), spans[3].SpanContext()
		for i, want := range []struct {
			name      string
			kind      trace.SpanKind
			parent    trace.SpanContext
			status    codes.Code
			key, text string
		}{
			{"send Test::Job", trace.SpanKindProducer, root.SpanContext(), codes.Unset, "messaging.message.id", sent.EventID},
			{"process Test::Job", trace.SpanKindConsumer, send, codes.Error, "messaging.message.id", sent.EventID},
			{"send Test::Result", trace.SpanKindProducer, process, codes.Unset, "messaging.destination.name", "Test::Result"},
			{"process Test::Job", trace.SpanKindConsumer, send, codes.Unset, "messaging.operation.type", "process"},
			{"send Test::Nothing", trace.SpanKindProducer, root.SpanContext(), codes.Error, "error.type", "EVENT_TYPE_NOT_FOUND"},
		} {
			span, attributes := spans[i], map[string]string{}
			for _, attribute := range span.Attributes() {
				attributes[string(attribute.Key)] = attribute.Value.AsString()
			}
			r.equal([]any{span.Name(), span.SpanKind(), span.Status().Code}, []any{want.name, want.kind, want.status})
			r.equal([]any{span.SpanContext().TraceID(), span.Parent().SpanID()}, []any{root.SpanContext().TraceID(), want.parent.SpanID()})
			r.equal([]string{attributes["messaging.system"], attributes[want.key]}, []string{"waybill", want.text})
		}
	},

	"without a tracer, a trace context is carried and none is made up": func(r rig) {
		client, headers := r.open("plain"), map[string]string{"origin": "web"}
		state, err := trace.ParseTraceState("vendor=1")
		r.ok(err)
		parent := trace.NewSpanContext(trace.SpanContextConfig{TraceID: trace.TraceID{1}, SpanID: trace.SpanID{2}, TraceFlags: trace.FlagsSampled, TraceState: state})
		client.Publish(trace.ContextWithSpanContext(r.ctx, parent), "Test::Job", fields{}, to(client), waybill.WithHeaders(headers))
		client.Publish(r.ctx, "Test::Job", fields{}, to(client))
		var seen []any
		r.ctx = trace.ContextWithSpanContext(r.ctx, parent.WithTraceID(trace.TraceID{3}))
		r.handle(client, 2, func(ctx context.Context, event *waybill.Event) error {
			seen = append(seen, trace.SpanContextFromContext(ctx).TraceID(), event.Headers())
			return nil
		})
		carried := map[string]string{"origin": "web", "traceparent": "00-01000000000000000000000000000000-0200000000000000-01", "tracestate": "vendor=1"}
		r.equal(seen, []any{parent.TraceID(), carried, trace.TraceID{}, map[string]string(nil)})
		r.equal(len(headers), 1)
	},
}
