import signal
import subprocess
import sys
import threading

import pytest
from waybill import Outcome, WaybillError
from waybill.v1.client_service_pb2 import GetClientRequest
from waybill.v1.client_service_pb2_grpc import ClientServiceStub
from waybill.v1.event_pb2 import Event
from waybill.v1.event_service_pb2 import PublishStreamRequest
from waybill.v1.event_service_pb2_grpc import EventServiceStub
from waybill.v1.monitor_service_pb2 import WatchQueueStatsRequest
from waybill.v1.monitor_service_pb2_grpc import MonitorServiceStub

from conftest import INVOICE, ORDER, PATIENCE, queue_length
from gen.order_pb2 import Order


@pytest.fixture
def blocking(shop):
    with shop.connect_blocking() as connection:
        yield connection


def test_handlers_run_side_by_side_in_threads_and_keep_each_key_in_order(blocking):
    meeting, stop, seen = threading.Barrier(3, timeout=PATIENCE), threading.Event(), []

    def handler(event):
        number = event.decode(Order).id
        if number < 3:
            meeting.wait()
        if number == 4 and event.redelivery_count == 0:
            raise StopIteration
        seen.append(number)
        if len(seen) == 1200:
            stop.set()

    with blocking.client(group="shop", subscriptions=[ORDER]) as client:
        sent = [client.publish(ORDER, Order(id=number), ordering_key=str(number % 3)) for number in range(1200)]
        assert {confirmation.result().outcome for confirmation in reversed(sent)} == {Outcome.QUEUED}
        failed = []
        client.handle(handler, concurrency=3, stop=stop, on_error=lambda _, event: failed.append(event.fields["id"]))
        assert client.receive() == []
    assert sorted(seen, key=lambda number: number % 3) == sorted(range(1200), key=lambda number: number % 3)
    assert failed == [4]


def test_requests_transactions_and_watches(blocking):
    def quote(event):
        event.reply(INVOICE, {"order": event.fields["id"]})

    with blocking.watch_activity() as activity, blocking.client(group="shop", subscriptions=[ORDER]) as client:
        assert client.id in (entry.client.client_id for entry in activity)
        stop = threading.Event()
        serving = threading.Thread(target=client.handle, args=[quote], kwargs={"stop": stop})
        serving.start()
        assert client.request(ORDER, {"id": 7}).fields == {"order": 7}
        stop.set()
        serving.join()

        with client.transaction() as transaction:
            transaction.publish(ORDER, {"id": 8})
        with client.transaction() as transaction:
            transaction.ack(*client.receive(wait=PATIENCE))
            transaction.publish(ORDER, {"id": 9})
            transaction.prepare("blocking")
        client.recover("blocking")[0].commit()
        (event,) = client.receive(2, wait=PATIENCE)
        assert event.fields == {"id": 9}
        event.ack()
        with pytest.raises(WaybillError, match="EVENT_NOT_HELD"):
            event.give_back()


def test_stubs_block_and_raise_errors_with_their_reason(blocking):
    assert next(MonitorServiceStub(blocking.channel).WatchQueueStats(WatchQueueStatsRequest())).HasField("time")
    requests = [PublishStreamRequest(group="shop", events=[Event(type=ORDER)] * count) for count in (1, 2)]
    responses = EventServiceStub(blocking.channel).PublishStream(iter(requests))
    assert [len(response.result.outcomes) for response in responses] == [1, 2]
    with pytest.raises(ZeroDivisionError):
        list(EventServiceStub(blocking.channel).PublishStream(1 / 0 for _ in requests))
    with pytest.raises(WaybillError, match="CLIENT_NOT_FOUND"):
        ClientServiceStub(blocking.channel).GetClient(GetClientRequest(client_id="nobody"), timeout=PATIENCE)


def test_nothing_is_lost_silently(blocking):
    async def forgotten(event):
        pass

    with pytest.raises(WaybillError, match="INVALID_EVENT"), blocking.client(group="shop") as client:
        with pytest.raises(WaybillError, match="plain function"):
            client.handle(forgotten)
        client.publish(ORDER, {"total": "a lot"})


def test_a_client_can_be_destroyed_with_its_session(blocking):
    blocking.client("passing", group="shop").open().close(destroy=True)
    with pytest.raises(WaybillError, match="CLIENT_NOT_FOUND"):
        blocking.client("passing").open()


WORKERS = {
    "blocking": """
import sys, waybill.blocking
def handler(event):
    print("started", flush=True)
    sys.stdin.readline()
with waybill.blocking.connect() as connection, connection.client("billing") as billing:
    billing.handle(handler)
""",
    "asyncio": """
import asyncio, sys, waybill
async def handler(event):
    print("started", flush=True)
    await asyncio.to_thread(sys.stdin.readline)
async def main():
    async with waybill.connect() as connection, connection.client("billing") as billing:
        await billing.handle(handler)
asyncio.run(main())
""",
}


def interrupt(program):
    pipes = {name: subprocess.PIPE for name in ("stdin", "stdout", "stderr")}
    with subprocess.Popen([sys.executable, "-c", program], text=True, **pipes) as worker:
        assert worker.stdout.readline() == "started\n"
        worker.send_signal(signal.SIGINT)
        return worker.communicate("\n", PATIENCE)[1]


@pytest.mark.parametrize("form", WORKERS)
async def test_ctrl_c_lets_the_running_handler_finish(connection, till, billing, form):
    await billing.close()
    await till.publish(ORDER, {})
    assert interrupt(WORKERS[form]).endswith("KeyboardInterrupt\n")
    assert await queue_length(connection, "billing") == 0
