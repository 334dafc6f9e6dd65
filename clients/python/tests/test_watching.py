from waybill import Gap
from waybill.testing import Server
from waybill.v1.monitor_service_pb2 import GAP_REASON_RESTARTED
from waybill.v1.trace_pb2 import TRACE_KIND_ENQUEUE, TraceFilter

from conftest import ORDER, Relay


async def test_it_resumes_after_a_lost_connection_with_nothing_missed_or_repeated(shop, till, billing):
    async with (
        Relay(shop.address) as relay,
        Server(relay.address).connect() as relayed,
        relayed.watch_traces(TraceFilter(kinds=[TRACE_KIND_ENQUEUE])) as traces,
    ):
        for _ in range(3):
            relay.cut()
            published = await till.publish(ORDER, {})
            assert (await anext(traces)).event_id == published.event_id


async def test_a_later_run_goes_on_from_the_next_number(connection):
    async with connection.watch_activity() as activity:
        number = activity.next_number
    async with connection.client("missed", group="shop"), connection.watch_activity(from_number=number) as activity:
        assert (await anext(activity)).client.client_id == "missed"


async def test_it_reports_a_gap(connection):
    async with connection.watch_activity(from_number=2**50) as activity:
        gap = await anext(activity)
    assert isinstance(gap, Gap)
    assert gap.reason == GAP_REASON_RESTARTED
