import asyncio
import math
from datetime import UTC, datetime, timedelta

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.text_format import Parse
from waybill import Outcome, WaybillError
from waybill.v1.client_group_pb2 import ClientGroup
from waybill.v1.client_group_service_pb2 import CreateClientGroupRequest
from waybill.v1.client_group_service_pb2_grpc import ClientGroupServiceStub
from waybill.v1.event_type_pb2 import EventType, ProtobufDefinition
from waybill.v1.event_type_service_pb2 import SetEventTypesRequest
from waybill.v1.event_type_service_pb2_grpc import EventTypeServiceStub
from waybill.v1.server_service_pb2 import PausePublishingRequest, ResumePublishingRequest
from waybill.v1.server_service_pb2_grpc import ServerServiceStub

from conftest import ORDER, queue_length, take
from gen.order_pb2 import Order

MOMENT = datetime(2001, 2, 3, 4, 5, 6, 789000, UTC)


async def test_a_class_a_dict_and_bytes_are_the_same_event(till, billing):
    fields = {"id": 2**63 - 1, "customer": "Zoë", "total": 0.0, "placed": MOMENT}
    order = Order(**fields)
    sent = [till.publish(ORDER, body, headers={"from": "web"}) for body in (order, fields, order.SerializeToString())]
    for confirmation, event in zip(sent, await take(billing, 3), strict=True):
        assert (event.type, event.fields, event.decode(Order)) == (ORDER, fields, order)
        assert event.headers == {"from": "web"}
        assert (await confirmation).event_id == event.id


async def test_a_dict_of_every_kind_of_field_comes_back_equal(connection, till):
    fields = {
        "flag": False,
        "tiny": -128,
        "big": -(2**63),
        "precise": -math.inf,
        "letter": "𝄞",
        "Weight (kg)": "",
        "moment": MOMENT,
        "blob": b"\x00\xff",
        "blobs": [b"a", b""],
        "grid": [[1, -2], [], [0]],
        "boxes": [{"items": [1]}, {}],
        "counts": {"a": {"b": 2**53 + 1}},
        "lines": {"x": {"due": MOMENT}},
        "extra": {"a": [None, 1.5, {}, []]},
    }
    async with connection.client(group="shop", subscriptions=["Store::Everything"]) as reader:
        till.publish("Store::Everything", fields)
        till.publish("Store::Everything", {})
        assert [event.fields for event in await take(reader, 2)] == [fields, {}]


async def test_a_dict_of_an_imported_message_comes_back_equal(connection):
    files = """file { name: "parcel.proto" syntax: "proto3"
      dependency: ["google/protobuf/duration.proto", "google/protobuf/wrappers.proto"]
      enum_type { name: "Size" value { name: "SMALL" number: 0 } value { name: "LARGE" number: 1 } }
      message_type { name: "Parcel"
        field { name: "box_sizes" number: 1 label: LABEL_REPEATED type: TYPE_ENUM type_name: ".Size" }
        field { name: "age" number: 2 type: TYPE_MESSAGE type_name: ".google.protobuf.Duration" }
        field { name: "count" number: 3 type: TYPE_MESSAGE type_name: ".google.protobuf.Int64Value" }
        field { name: "inner" number: 4 label: LABEL_REPEATED type: TYPE_MESSAGE type_name: ".Parcel.InnerEntry" }
        nested_type { name: "InnerEntry" options { map_entry: true }
          field { name: "key" number: 1 type: TYPE_INT32 }
          field { name: "value" number: 2 type: TYPE_MESSAGE type_name: ".Parcel" } } } }"""
    descriptors = Parse(files, FileDescriptorSet()).SerializeToString()
    parcel = EventType(name="Parcel", protobuf=ProtobufDefinition(descriptor_set=descriptors, message_name="Parcel"))
    await EventTypeServiceStub(connection.channel).SetEventTypes(SetEventTypesRequest(event_types=[parcel]))
    group = ClientGroup(name="post", can_publish=["Parcel"], can_subscribe=["Parcel"])
    await ClientGroupServiceStub(connection.channel).CreateClientGroup(CreateClientGroupRequest(client_group=group))

    fields = {"box_sizes": ["SMALL", "LARGE"], "age": timedelta(seconds=1.5), "inner": {7: {"count": 0}}}
    async with connection.client(group="post", subscriptions=["Parcel"]) as post:
        await post.publish("Parcel", fields)
        assert (await take(post))[0].fields == fields


@pytest.mark.parametrize(
    ("body", "options", "cause"),
    [
        ("text", {}, "not str"),
        ({"placed": datetime(2001, 2, 3)}, {}, "no time zone"),
        ({"customer": {1, 2}}, {}, "holds a set"),
        ({"customer": "\ud800"}, {}, "The body"),
        ({}, {"ordering_key": 7}, "The ordering_key"),
        ({}, {"headers": {"a": 1}}, "The headers"),
        ({}, {"delay": math.nan}, "The delay"),
    ],
)
async def test_a_malformed_event_is_refused_at_once(till, body, options, cause):
    with pytest.raises(WaybillError, match=f"INVALID_EVENT: .*{cause}"):
        till.publish(ORDER, body, **options)


async def test_a_misspelt_option_is_refused(connection, till):
    with pytest.raises(TypeError, match="'key'"):
        till.publish(ORDER, {}, key="a")
    with pytest.raises(TypeError, match="'subscription'"):
        connection.client(subscription=[ORDER])


async def test_an_invalid_event_fails_alone_and_once(till, billing):
    sent = [till.publish(ORDER, {"id": 1}), till.publish(ORDER, {"total": "a lot"}), till.publish(ORDER, {"id": 3})]
    first, second, third = await asyncio.gather(*sent, return_exceptions=True)
    assert (first.outcome, third.outcome) == (Outcome.QUEUED, Outcome.QUEUED)
    assert (second.reason, second.metadata["field"], second.retryable) == ("INVALID_EVENT", "total", False)
    await till.flush()


async def test_a_failure_that_nobody_awaits_is_raised_by_flush_and_at_the_end(connection):
    with pytest.raises(WaybillError, match="EVENT_TYPE_NOT_FOUND"):
        async with connection.client(group="shop") as till:
            till.publish(ORDER, {"total": "a lot"})
            with pytest.raises(WaybillError, match="INVALID_EVENT"):
                await till.flush()
            till.publish("Store::Missing", {})
    with pytest.raises(WaybillError, match="WRONG_STATE"):
        till.publish(ORDER, {})


async def test_room_holds_a_publisher_back_until_events_are_confirmed(connection, till, billing):
    server = ServerServiceStub(connection.channel)
    await server.PausePublishing(PausePublishingRequest())
    try:
        for _ in range(9):
            till.publish(ORDER, Order(customer="x" * 2**20))
        room = asyncio.ensure_future(till.room())
        async with connection.client(group="shop", retry_for=0.1) as impatient:
            with pytest.raises(WaybillError, match="PUBLISHING_PAUSED"):
                await impatient.publish(ORDER, {})
        assert not room.done()
    finally:
        await server.ResumePublishing(ResumePublishingRequest())
    await room
    await till.flush()
    assert await queue_length(connection, "billing") == 9


async def test_a_higher_priority_goes_first(till, billing):
    for priority in (0, None, 9):
        till.publish(ORDER, {"customer": str(priority)}, priority=priority)
    await till.flush()
    assert [event.fields["customer"] for event in await take(billing, 3)] == ["9", "None", "0"]
