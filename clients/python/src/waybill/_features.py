"""What Waybill has gained since 0.1.0, as in src/base/features.ts. An older server would silently drop these fields."""

import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

from google.protobuf.message import Message
from waybill.v1.event_pb2 import EVENT_FORMAT_PROTO_JSON
from waybill.v1.event_type_pb2 import FIELD_TYPE_JSON, FIELD_TYPE_MAP

from ._errors import WaybillError

# The fields that need each feature as soon as they are set.
_FIELDS = {
    "type-protection": ["EventType.protect"],
    "retries": [
        "ConsumeRequest.max_per_key",
        "ConsumeRequest.report_losses",
        "ReceiveRequest.max_per_key",
        "GiveBack.together",
        "GiveBack.default_backoff",
        "GiveBack.reason",
    ],
    "priorities": ["Envelope.priority", "ClientGroup.priorities"],
    "bearer-tokens": ["SecuritySettings.issuers", "Acl.claimed_groups"],
    "closed-groups": ["SecuritySettings.closed_groups", "SecureServerRequest.closed_groups"],
    "password-overlap": ["UpdateUserRequest.overlap"],
    "change-masks": ["ChangeDefinitionsRequest.event_type_mask", "ChangeDefinitionsRequest.client_group_mask"],
    "each-type-filters": ["BrowseFilter.each_type"],
    "repeatable-inserts": ["InsertEventsRequest.request_id"],
    "history": ["EventType.history", "Client.start_time", "OpenSessionRequest.start_time"],
    "schedule": ["Envelope.deliver_time", "Envelope.delay"],
    "idempotency-keys": ["Envelope.idempotency_key", "ClientGroup.idempotency_window"],
}

_BY_FIELD = {f"waybill.v1.{field}": feature for feature, fields in _FIELDS.items() for field in fields}


def _needs_quotes(name: str) -> bool:
    kinds = ["L" if character == "$" else unicodedata.category(character) for character in name.replace("_", "0")]
    return not kinds or kinds[0][0] != "L" or not all(kind[0] in "LM" or kind == "Nd" for kind in kinds)


# The features that only some values need, by the name of any field that can hold such a value.
_BY_VALUE: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "type": ("maps-and-json", lambda value: value in (FIELD_TYPE_MAP, FIELD_TYPE_JSON)),
    "format": ("proto-json", lambda value: value == EVENT_FORMAT_PROTO_JSON),
    "fields": ("any-field-name", lambda fields: any(_needs_quotes(field.name) for field in fields)),
    "retired_names": ("any-field-name", lambda names: any(map(_needs_quotes, names))),
}
_TYPE_DEFINITIONS = ("EventType", "Field")

DECLARED = ",".join(sorted({*_FIELDS, *(feature for feature, _ in _BY_VALUE.values())}))


def used_by(message: Message) -> Iterator[str]:
    for field, value in message.ListFields():
        if feature := _BY_FIELD.get(field.full_name):
            yield feature
        is_event_format = field.enum_type and field.enum_type.name == "EventFormat"
        if field.name in _BY_VALUE and (is_event_format or message.DESCRIPTOR.name in _TYPE_DEFINITIONS):
            feature, is_used = _BY_VALUE[field.name]
            if is_used(value):
                yield feature
        inner = field.message_type
        if inner and inner.full_name.startswith("waybill.") and not inner.GetOptions().map_entry:
            for item in value if field.is_repeated else [value]:
                yield from used_by(item)


def require(needed: Iterable[str], listed: Collection[str]) -> None:
    for feature in needed:
        if feature not in listed:
            message = f'The server lacks the feature "{feature}". Upgrade it, or do without.'
            raise WaybillError("UNSUPPORTED", message, {"feature": feature})
