import asyncio
import contextvars
import random
from collections import defaultdict

import pytest
from waybill import State, WaybillError
from waybill.testing import Server
from waybill.v1.client_service_pb2 import DisconnectClientRequest
from waybill.v1.client_service_pb2_grpc import ClientServiceStub

from conftest import ORDER, Relay, queue_length, take, until
from gen.order_pb2 import Order


async def test_each_key_stays_in_order_through_failures_and_lost_connections(shop, connection, till):
    chance, handled, running, stop = random.Random(1), defaultdict(list), set(), asyncio.Event()
    overlaps = []

    async def handler(event):
        key, number = event.ordering_key, event.decode(Order).id
        overlaps.extend(running & {key})
        running.add(key)
        await asyncio.sleep(0)
        running.remove(key)
        if event.redelivery_count == 0 and chance.random() < 0.02:
            raise RuntimeError("not yet")
        if number not in handled[key]:
            handled[key].append(number)
            total = sum(map(len, handled.values()))
            if total % 700 == 0:
                relay.cut()
            if total == 2000:
                stop.set()

    async with (
        Relay(shop.address) as relay,
        Server(relay.address).connect() as relayed,
        relayed.client("billing", group="shop", subscriptions=[ORDER]) as billing,
    ):
        for number in range(2000):
            till.publish(ORDER, Order(id=number), ordering_key=str(number % 20))
        await billing.handle(handler, concurrency=8, stop=stop, on_error=lambda *_: None)
    assert handled == {str(key): list(range(key, 2000, 20)) for key in range(20)}
    assert not overlaps


async def test_cancelling_lets_running_handlers_finish_and_cancelling_again_does_not(connection, till, billing):
    started, gates = [], [asyncio.Event(), asyncio.Event()]

    async def handler(event):
        started.append(event)
        await gates[event.fields["id"]].wait()

    for number in range(2):
        await till.publish(ORDER, {"id": number})
    task = asyncio.create_task(billing.handle(handler, concurrency=2))
    await until(lambda: len(started) == 2)
    task.cancel()
    assert await queue_length(connection, "billing") == 2
    gates[0].set()
    await till.publish(ORDER, {"id": 2})
    assert not task.done()
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert sorted(event.fields["id"] for event in await take(billing, 2)) == [1, 2]


async def test_a_handler_that_has_had_its_time_is_cancelled_and_its_event_comes_again(connection, till):
    seen, errors, stop = [], [], asyncio.Event()

    async def handler(event):
        seen.append((event.fields["id"], event.redelivery_count))
        try:
            if len(seen) == 1:
                await asyncio.Event().wait()
        except asyncio.CancelledError:
            errors.append("cancelled")
            raise
        if event.fields["id"] == 2:
            stop.set()

    async with connection.client(group="hurried", subscriptions=[ORDER]) as worker:
        for number in (1, 2):
            till.publish(ORDER, {"id": number}, ordering_key="a")
        await worker.handle(handler, stop=stop, max_handler_time=0.1, on_error=lambda e, _: errors.append(e.reason))
    assert (seen, errors) == ([(1, 0), (1, 1), (2, 0)], ["TIMED_OUT", "cancelled"])


async def test_a_handler_settles_its_own_event(connection, till, billing):
    dead = await connection.client("dead-letters", group="shop").open()
    stop = asyncio.Event()

    def handler(event):
        if event.redelivery_count == 0:
            event.give_back("later", delay=0)
        else:
            event.dead_letter("é" * 1000)
            stop.set()

    till.publish(ORDER, {"id": 1})
    await billing.handle(handler, stop=stop)
    assert (await take(dead))[0].queued.dead_letter.detail == "é" * 512
    assert await queue_length(connection, "billing") == 0


async def test_a_failure_is_logged_and_an_error_in_on_error_stops_it(till, billing, caplog):
    variable, stop = contextvars.ContextVar("variable"), asyncio.Event()
    variable.set("of the caller")

    async def handler(event):
        stop.set()
        raise ValueError(variable.get())

    till.publish(ORDER, {})
    await billing.handle(handler, stop=stop)
    assert "ValueError: of the caller" in caplog.text
    with pytest.raises(ZeroDivisionError):
        await billing.handle(handler, on_error=lambda *_: 1 / 0)


async def test_it_does_not_come_back_when_an_operator_ends_the_session(connection, billing):
    task = asyncio.create_task(billing.handle(print))
    await ClientServiceStub(connection.channel).DisconnectClient(DisconnectClientRequest(client_id="billing", all=True))
    with pytest.raises(WaybillError, match="SESSION_ENDED"):
        await task
    assert billing.state is State.CLOSED


async def test_large_events_beyond_what_is_fetched_ahead_all_come_in_order(till, billing):
    seen, stop = [], asyncio.Event()

    def handler(event):
        seen.append(event.decode(Order).id)
        if len(seen) == 140:
            stop.set()

    for number in range(140):
        till.publish(ORDER, Order(id=number, customer="x" * (2**20 if number >= 100 else 1)))
    await till.flush()
    await billing.handle(handler, stop=stop)
    assert seen == list(range(140))
