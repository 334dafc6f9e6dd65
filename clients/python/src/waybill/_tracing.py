"""Spans by OpenTelemetry's messaging conventions, and their context in an event's headers."""

from collections.abc import Iterator
from contextlib import contextmanager

from opentelemetry import context, trace
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator
from waybill.v1.event_pb2 import Event

from ._errors import WaybillError

_tracer = trace.get_tracer("waybill")
_propagator = TraceContextTextMapPropagator()


def is_wanted() -> bool:
    """Whether the program has a tracer. Even a span that does nothing costs more than the rest of a publish."""
    return type(trace.get_tracer_provider()) is not trace.ProxyTracerProvider


def start_send(event: Event, client_id: str, wanted: bool) -> trace.Span | None:
    """Starts an event's span and puts that in its headers. Without a tracer, it passes on the present context."""
    if not wanted and not context.get_current():
        return None
    headers = event.envelope.headers
    parent = _propagator.extract(dict(headers)) if "traceparent" in headers else None
    attributes = _attributes("send", event, client_id)
    span = _tracer.start_span(f"send {event.type}", parent, trace.SpanKind.PRODUCER, attributes)
    carrier: dict[str, str] = {}
    _propagator.inject(carrier, trace.set_span_in_context(span))
    headers.update(carrier)
    return span if span.is_recording() else None


def end_send(span: trace.Span, event_id: str, error: BaseException | None) -> None:
    if event_id:
        span.set_attribute("messaging.message.id", event_id)
    if error:
        span.set_attribute("error.type", _error_type(error))
        span.set_status(trace.StatusCode.ERROR, str(error))
    span.end()


@contextmanager
def process(event: Event, client_id: str) -> Iterator[None]:
    attributes = _attributes("process", event, client_id) | {
        "messaging.destination.subscription.name": client_id,
        "messaging.message.id": event.envelope.event_id,
    }
    parent = _propagator.extract(dict(event.envelope.headers))
    with _tracer.start_as_current_span(f"process {event.type}", parent, trace.SpanKind.CONSUMER, attributes) as span:
        try:
            yield
        except Exception as error:
            span.set_attribute("error.type", _error_type(error))
            raise


def _attributes(operation: str, event: Event, client_id: str) -> dict[str, str]:
    return {
        "messaging.system": "waybill",
        "messaging.operation.name": operation,
        "messaging.operation.type": operation,
        "messaging.destination.name": event.type,
        "messaging.client.id": client_id,
    }


def _error_type(error: BaseException) -> str:
    return error.reason if isinstance(error, WaybillError) else type(error).__qualname__
