"""Publishes one order inside a span of its own. OTEL_ variables name the service and the collector."""

import asyncio

import waybill
from opentelemetry import trace
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor


async def main() -> None:
    async with waybill.connect() as connection, connection.client(group="tills") as till:
        with trace.get_tracer("shop").start_as_current_span("check out"):
            await till.publish("Shop::Order", {"id": 7})


provider = TracerProvider()
provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
trace.set_tracer_provider(provider)
asyncio.run(main())
provider.shutdown()
