import asyncio

import pytest
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from waybill import WaybillError

from conftest import INVOICE, ORDER, take

PARENT = f"00-{'a' * 32}-{'b' * 16}-01"


@pytest.fixture
def spans(monkeypatch):
    """A global provider can be set only once, so this one is put in its place for a while."""
    exporter, provider = InMemorySpanExporter(), TracerProvider()
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    monkeypatch.setattr("opentelemetry.trace._TRACER_PROVIDER", provider)
    monkeypatch.setattr("waybill._tracing._tracer", trace.ProxyTracer("waybill"))
    return exporter.get_finished_spans


async def invoice_one(billing):
    stop = asyncio.Event()

    async def handler(event):
        stop.set()
        async with billing.transaction() as transaction:
            transaction.ack(event)
            transaction.publish(INVOICE, {})

    await billing.handle(handler, stop=stop)


async def test_one_trace_runs_from_a_publisher_through_a_handler_to_the_next_event(till, billing, ledger, spans):
    with trace.get_tracer("shop").start_as_current_span("checkout"):
        published = await till.publish(ORDER, {})
    await invoice_one(billing)

    send, checkout, forward, process = spans()
    assert [(span.name, span.kind.name, span.parent.span_id) for span in (send, process, forward)] == [
        (f"send {ORDER}", "PRODUCER", checkout.context.span_id),
        (f"process {ORDER}", "CONSUMER", send.context.span_id),
        (f"send {INVOICE}", "PRODUCER", process.context.span_id),
    ]
    for span in (send, process):
        assert span.attributes["messaging.system"] == "waybill"
        assert span.attributes["messaging.message.id"] == published.event_id
    header = (await take(ledger))[0].headers["traceparent"]
    assert header.startswith(f"00-{checkout.context.trace_id:032x}-{forward.context.span_id:016x}-")


async def test_a_failure_marks_its_span(till, billing, spans):
    with pytest.raises(WaybillError):
        await till.publish(ORDER, {"total": "a lot"})
    await till.publish(ORDER, {})
    stop = asyncio.Event()
    await billing.handle(lambda _: 1 / 0, stop=stop, on_error=lambda *_: stop.set())
    assert [(span.status.is_ok, span.attributes.get("error.type")) for span in spans()] == [
        (False, "INVALID_EVENT"),
        (True, None),
        (False, "ZeroDivisionError"),
    ]


async def test_without_a_tracer_the_context_is_only_passed_on(till, billing, ledger):
    context = {"traceparent": PARENT, "tracestate": "shop=1"}
    for headers in (context, {}):
        await till.publish(ORDER, {}, headers=headers)
        await invoice_one(billing)
        assert (await take(ledger))[0].headers == headers
