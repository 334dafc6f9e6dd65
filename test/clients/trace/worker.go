// Handles one order, with a span of its own inside the handler. OTEL_ variables name the service and the collector.
package main

import (
	"context"
	"log"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/sdk/trace"

	waybill "waybill/clients/go"
)

func main() {
	if err := work(); err != nil {
		log.Fatal(err)
	}
}

func work() error {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	exporter, err := otlptracehttp.New(ctx)
	if err != nil {
		return err
	}
	provider := trace.NewTracerProvider(trace.WithBatcher(exporter))
	otel.SetTracerProvider(provider)

	billing, err := waybill.Connect(ctx, waybill.WithID("billing"))
	if err != nil {
		return err
	}
	defer billing.Close()
	book := func(ctx context.Context, _ *waybill.Event) error {
		_, span := otel.Tracer("shop").Start(ctx, "book")
		span.End()
		stop()
		return nil
	}
	if err := billing.Handle(ctx, book); err != nil {
		return err
	}
	return provider.Shutdown(context.Background())
}
