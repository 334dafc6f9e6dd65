"""Reads payloads as dicts, by the revision of the type that each was published under."""

from collections.abc import Callable, Iterable
from datetime import UTC
from typing import Any

import grpc
from google.protobuf import (
    any_pb2,
    api_pb2,
    duration_pb2,
    empty_pb2,
    field_mask_pb2,
    struct_pb2,
    timestamp_pb2,
    wrappers_pb2,
)
from google.protobuf.descriptor import FieldDescriptor, FileDescriptor
from google.protobuf.descriptor_pb2 import DESCRIPTOR, FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass
from waybill.v1 import event_type_pb2 as types
from waybill.v1.event_type_service_pb2 import GetEventTypeDescriptorRequest, GetEventTypeRequest
from waybill.v1.event_type_service_pb2_grpc import EventTypeServiceStub

from ._errors import WaybillError

Revision = tuple[str, str]
"""The name of a type, and one of its revisions."""
Decoder = Callable[[bytes], dict[str, Any]]
_Reader = Callable[[Any], Any]

_WELL_KNOWN = (any_pb2, api_pb2, duration_pb2, empty_pb2, field_mask_pb2, struct_pb2, timestamp_pb2, wrappers_pb2)


class Schemas:
    def __init__(self, stubs: grpc.aio.Channel) -> None:
        self._types = EventTypeServiceStub(stubs)
        self._known: dict[Revision, Decoder] = {}

    async def load(self, revisions: Iterable[Revision]) -> dict[Revision, Decoder | WaybillError]:
        """Raises only what may pass. Another error is for whoever asks for fields: a payload is of use without them."""
        loaded: dict[Revision, Decoder | WaybillError] = {}
        for revision in revisions:
            try:
                if revision not in self._known:
                    self._known[revision] = await self._fetch(*revision)
                loaded[revision] = self._known[revision]
            except WaybillError as error:
                if error.retryable:
                    raise
                loaded[revision] = error
        return loaded

    async def _fetch(self, name: str, revision: str) -> Decoder:
        event_type = (await self._types.GetEventType(GetEventTypeRequest(name=name, revision=revision))).event_type
        read: Callable[[Any], dict[str, Any]]
        if event_type.HasField("protobuf"):
            definition, read = event_type.protobuf, _read_message
        else:
            request = GetEventTypeDescriptorRequest(name=name, revision=event_type.revision)
            definition, read = (await self._types.GetEventTypeDescriptor(request)).protobuf, _struct(event_type.fields)
        try:
            parse = _class_of(definition).FromString
        except (TypeError, KeyError) as error:
            raise WaybillError("INVALID_EVENT_TYPE", f"Python's protobuf cannot load {name!r}: {error}") from error
        return lambda payload: read(parse(payload))


def _class_of(definition: types.ProtobufDefinition) -> type[Message]:
    """Each revision has a pool of its own, since all have the same names. Its set may leave out well-known types."""
    pool = DescriptorPool()
    given = FileDescriptorSet.FromString(definition.descriptor_set).file
    built_in: list[FileDescriptor] = [DESCRIPTOR, *(module.DESCRIPTOR for module in _WELL_KNOWN)]
    built_in += api_pb2.DESCRIPTOR.dependencies
    files = {file.name: file for file in (*(FileDescriptorProto.FromString(f.serialized_pb) for f in built_in), *given)}

    def add(name: str) -> None:
        if (file := files.pop(name, None)) is not None:
            for dependency in file.dependency:
                add(dependency)
            pool.Add(file)

    for file in given:
        add(file.name)
    return GetMessageClass(pool.FindMessageTypeByName(definition.message_name))


def _struct(fields: Iterable[types.Field]) -> Callable[[Any], dict[str, Any]]:
    """For a type that was defined field by field. Its descriptor lacks the declared names, and has wrappers."""
    members = {field.number: (field.name, _content(field, field, field.dimensions, False)) for field in fields}

    def read(message: Message) -> dict[str, Any]:
        found = {}
        for descriptor, value in message.ListFields():
            name, read_member = members[descriptor.number]
            found[name] = read_member(value)
        return found

    return read


def _content(field: types.Field, content: types.Field | types.MapValue, dimensions: int, nested: bool) -> _Reader:
    def items(value: Any) -> Any:
        """A sequence or a map within another is the only field of a wrapper."""
        return getattr(value, value.DESCRIPTOR.fields[0].name) if nested else value

    # The innermost sequence of bytes is one value.
    if dimensions > (content.type == types.FIELD_TYPE_BYTE):
        read = _content(field, content, dimensions - 1, True)
        return lambda value: [read(item) for item in items(value)]
    match content.type:
        case types.FIELD_TYPE_MAP:
            read = _content(field, content.map_value, content.map_value.dimensions, True)
            return lambda value: {key: read(item) for key, item in items(value).items()}
        case types.FIELD_TYPE_STRUCT:
            return _struct(field.fields)
        case types.FIELD_TYPE_CHAR:
            return chr
        case types.FIELD_TYPE_DATE | types.FIELD_TYPE_JSON:
            return _read_well_known
    return lambda value: value


def _read_message(message: Any) -> dict[str, Any]:
    """For a type that is a user's own protobuf message."""
    found: dict[str, Any] = {}
    for field, value in message.ListFields():
        if field.message_type and field.message_type.GetOptions().map_entry:
            values = field.message_type.fields_by_name["value"]
            found[field.name] = {key: _read_value(values, item) for key, item in value.items()}
        elif field.is_repeated:
            found[field.name] = [_read_value(field, item) for item in value]
        else:
            found[field.name] = _read_value(field, value)
    return found


def _read_value(field: FieldDescriptor, value: Any) -> Any:
    if field.enum_type:
        named = field.enum_type.values_by_number.get(value)
        return named.name if named else value
    return _read_well_known(value) if field.message_type else value


def _read_well_known(message: Any) -> Any:
    match message.DESCRIPTOR.file.name:
        case "google/protobuf/timestamp.proto":
            return message.ToDatetime(UTC)
        case "google/protobuf/duration.proto":
            return message.ToTimedelta()
        case "google/protobuf/wrappers.proto":
            return message.value
        case "google/protobuf/struct.proto" | "google/protobuf/field_mask.proto":
            return MessageToDict(message)
    return _read_message(message)
