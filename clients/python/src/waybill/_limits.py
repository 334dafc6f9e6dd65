"""The limits of docs/limits.md that the client applies. Times are in seconds."""

from datetime import timedelta

from google.protobuf.duration_pb2 import Duration

from ._errors import invalid

KIB = 1024
MIB = 1024 * KIB

REQUEST_BYTES = 72 * MIB - 4 * KIB
REQUEST_EVENTS = 10_000
HELD_EVENTS = 50_000
REASON_BYTES = KIB
LONGEST_DELAY = 7 * 86_400
LONGEST_WAIT = 300
NESTING = 32

UNCONFIRMED_BYTES = 8 * MIB
BUFFER_BYTES = 256 * MIB
PREFETCH_EVENTS = 1000
PREFETCH_BYTES = 16 * MIB
RETRY_FOR = 30
HANDLER_TIME = 3600
FIRST_BACKOFF = 1
LONGEST_BACKOFF = 60
REQUEST_TIMEOUT = 30
CONNECT_TIMEOUT = 5
CLOSE_TIMEOUT = 5

Seconds = float | timedelta


def seconds(field: str, span: Seconds, most: float = LONGEST_DELAY) -> float:
    value = span.total_seconds() if isinstance(span, timedelta) else span
    if not 0 <= value <= most:
        raise invalid(field, f"{field} must be from 0 to {most} seconds, but is {value}.")
    return value


def duration(span: float) -> Duration:
    message = Duration()
    message.FromMicroseconds(round(span * 1e6))
    return message


def count(field: str, value: int) -> int:
    if not isinstance(value, int) or not 1 <= value <= REQUEST_EVENTS:
        raise invalid(field, f"{field} must be a whole number from 1 to {REQUEST_EVENTS}, but is {value!r}.")
    return value
