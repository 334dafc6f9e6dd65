from datetime import UTC, datetime, timedelta

from waybill import Outcome, Published
from waybill.v1.event_type_pb2 import EventType, HistoryLimit
from waybill.v1.event_type_service_pb2 import UpdateEventTypeRequest
from waybill.v1.event_type_service_pb2_grpc import EventTypeServiceStub

from conftest import INVOICE, ORDER, queue_length, take


async def test_a_delayed_event_comes_when_it_is_due(till, billing):
    due = datetime.now(UTC) + timedelta(seconds=0.3)
    till.publish(ORDER, {"id": 1}, delay=0.3)
    till.publish(ORDER, {"id": 2}, deliver_time=due)
    assert (await till.publish(ORDER, {"id": 3}, delay=timedelta(days=1))).outcome is Outcome.SCHEDULED
    events = await take(billing, 2)
    assert sorted(event.fields["id"] for event in events) == [1, 2]
    assert all(event.envelope.receive_time.ToDatetime(UTC) >= due - timedelta(milliseconds=1) for event in events)


async def test_a_repeated_idempotency_key_gives_the_id_of_the_first_event(connection, till, billing):
    first = await till.publish(ORDER, {"id": 1}, idempotency_key="order-1")
    other, again = (till.publish(ORDER, {}, idempotency_key=key) for key in ("order-2", "order-1"))
    assert (await other).outcome is Outcome.QUEUED
    assert await again == Published(Outcome.DUPLICATE, first.event_id)
    assert await queue_length(connection, "billing") == 2


async def test_a_new_client_starts_in_the_past_and_is_told_what_history_lacks(connection, till):
    event_type = EventType(name=INVOICE, history=HistoryLimit(max_age=timedelta(hours=1)))
    request = UpdateEventTypeRequest(event_type=event_type, update_mask={"paths": ["history"]})
    await EventTypeServiceStub(connection.channel).UpdateEventType(request)
    await till.publish(INVOICE, {"order": 1})
    yesterday = datetime.now(UTC) - timedelta(days=1)
    async with connection.client("late", group="shop", subscriptions=[INVOICE], start_time=yesterday) as late:
        assert (await take(late))[0].fields == {"order": 1}
        assert [gap.type for gap in late.history_gaps] == [INVOICE]
