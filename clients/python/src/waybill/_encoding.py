"""Turns what a program publishes into an Event message."""

import base64
import math
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any, TypedDict
from uuid import UUID

from google.protobuf.duration_pb2 import Duration
from google.protobuf.message import Message
from google.protobuf.struct_pb2 import NULL_VALUE, Struct, Value
from waybill.v1.event_pb2 import Event

from ._errors import WaybillError
from ._limits import NESTING, Seconds

Body = Message | Mapping[str, Any] | bytes
"""An event's content: an instance of its type's generated class, its fields by name, or its protobuf encoding."""


class EventOptions(TypedDict, total=False):
    """What a publisher may put in the envelope. event.proto describes each. None is the same as leaving one out."""

    ordering_key: str | None
    headers: Mapping[str, str] | None
    priority: int | None
    delay: Seconds | None
    deliver_time: datetime | None
    idempotency_key: str | None
    destination: str | None
    tag: int | None
    track_id: str | None
    reply_to: str | None
    errors_to: str | None
    app_sequence: int | None
    app_last_sequence: int | None


_OPTIONS = frozenset(EventOptions.__annotations__)
_FEATURES = {
    "priority": "priorities",
    "delay": "schedule",
    "deliver_time": "schedule",
    "idempotency_key": "idempotency-keys",
}


def fill(event: Event, event_type: str, body: Body, options: Mapping[str, Any]) -> tuple[str, ...]:
    """Fills in an empty event, and returns the features that it needs."""
    if not _OPTIONS.issuperset(options):
        raise TypeError(f"An event has no option {min(options.keys() - _OPTIONS)!r}")
    needed: tuple[str, ...] = ()
    part = "type"
    try:
        event.type = event_type
        part = "body"
        if isinstance(body, Message):
            event.payload = body.SerializeToString()
        elif isinstance(body, bytes):
            event.payload = body
        elif isinstance(body, Mapping):
            _fill_struct(event.fields, body, 0)
        else:
            raise TypeError(f"it must be a protobuf message, a dict or bytes, not {type(body).__name__}")
        for part, value in options.items():
            if value is None:
                continue
            if part in _FEATURES:
                needed += (_FEATURES[part],)
            if part == "headers":
                event.envelope.headers.update(value)
            elif part == "delay":
                event.envelope.delay.FromTimedelta(value if isinstance(value, timedelta) else timedelta(seconds=value))
            elif part == "deliver_time":
                event.envelope.deliver_time.FromDatetime(_aware(value))
            else:
                setattr(event.envelope, part, value)
    except (TypeError, ValueError, OverflowError, AttributeError) as error:
        raise WaybillError("INVALID_EVENT", f"The {part} of an event of {event_type!r} is malformed: {error}") from None
    return needed


def _fill_struct(struct: Struct, fields: Mapping[Any, Any], depth: int) -> None:
    struct.SetInParent()
    values = struct.fields
    for name, value in fields.items():
        # The keys of an imported message's map may be numbers.
        _fill_value(values[str(name) if type(name) is int else name], value, depth + 1)


def _fill_value(target: Value, value: object, depth: int) -> None:
    """Writes the JSON spelling of a value. The server checks it against the type, and names the field at fault."""
    if isinstance(value, str):
        target.string_value = value
    elif isinstance(value, bool):
        target.bool_value = value
    elif isinstance(value, int | float) and -(2**53) < value < 2**53:
        target.number_value = value
    elif isinstance(value, float):
        if math.isfinite(value):
            target.number_value = value
        else:
            target.string_value = str(Decimal(value))
    elif value is None:
        target.null_value = NULL_VALUE
    elif depth > 2 * NESTING:
        raise ValueError(f"it nests deeper than {NESTING} levels")
    elif isinstance(value, Mapping):
        _fill_struct(target.struct_value, value, depth)
    elif isinstance(value, list | tuple):
        target.list_value.SetInParent()
        for item in value:
            _fill_value(target.list_value.values.add(), item, depth + 1)
    else:
        target.string_value = _text_of(value)


def _text_of(value: object) -> str:
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, Decimal | UUID):
        return str(value)
    if isinstance(value, bytes | bytearray):
        return base64.b64encode(value).decode()
    if isinstance(value, date):
        return (_aware(value) if isinstance(value, datetime) else value).isoformat()
    if isinstance(value, timedelta):
        duration = Duration()
        duration.FromTimedelta(value)
        return duration.ToJsonString()
    raise TypeError(f"a field holds a {type(value).__name__}, which is not plain data")


def _aware(time: datetime) -> datetime:
    if time.utcoffset() is None:
        raise ValueError(f"{time} has no time zone. Give it one, as with datetime.now(UTC)")
    return time
