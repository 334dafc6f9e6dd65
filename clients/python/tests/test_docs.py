"""The code of docs/python.md."""

import asyncio
import threading
from datetime import timedelta

import pytest
import waybill
import waybill.blocking
import waybill.testing
from waybill.v1.client_service_pb2 import ListClientsRequest
from waybill.v1.client_service_pb2_grpc import ClientServiceStub

from conftest import queue_length, take
from gen.order_pb2 import Order

server = waybill.testing.server_fixture("tests/shop.adl")


async def test_an_order_reaches_billing(server):
    async with waybill.connect() as connection:
        billing = await connection.client("billing", group="shop", subscriptions=["Store::Order"]).open()
        await billing.publish("Store::Order", {"id": 1})
        (event,) = await billing.receive()
        assert event.fields == {"id": 1}


async def test_publish(till, billing, capsys):
    published = await till.publish("Store::Order", {"id": 1, "total": 250}, ordering_key="Ada", priority=9)
    print(published.outcome)  # queued

    try:
        await till.publish("Store::Order", {"total": "a lot"})
    except waybill.WaybillError as error:
        print(error.reason, error.metadata["field"])  # INVALID_EVENT total

    assert capsys.readouterr().out == "queued\nINVALID_EVENT total\n"


async def test_request_and_reply(till, billing, capsys):
    async def quote(event: waybill.Event) -> None:
        await event.reply("Store::Invoice", {"total": event.fields["total"] * 1.25})

    serving = asyncio.create_task(billing.handle(quote))
    reply = await till.request("Store::Order", {"total": 400}, timeout=timedelta(seconds=20))
    print(reply.fields)  # {'total': 500.0}

    assert capsys.readouterr().out == "{'total': 500.0}\n"
    await billing.close()
    await serving


async def test_transactions(connection, till, billing, ledger):
    async def invoice(event: waybill.Event) -> None:
        async with billing.transaction() as transaction:
            transaction.ack(event)
            transaction.publish("Store::Invoice", {"order": event.fields["id"]})

    for number in (1, 2):
        till.publish("Store::Order", {"id": number})
    first, event = await take(billing, 2)
    await invoice(first)

    async with billing.transaction() as transaction:
        transaction.ack(event)
        prepared = await transaction.prepare("xid-42")
    # Prepare the database, and record the decision.
    await prepared.commit()

    assert [await queue_length(connection, name) for name in ("billing", "ledger")] == [0, 1]


async def test_watch_and_administer(connection, capsys):
    async def watch():
        async with connection.watch_activity(recent=True) as activity:
            async for entry in activity:
                if isinstance(entry, waybill.Gap):
                    print("missed some")
                elif entry.client.client_id == "auditor":
                    break

    await connection.client("auditor", group="shop").open()
    await watch()

    clients = ClientServiceStub(connection.channel)
    for listed in (await clients.ListClients(ListClientsRequest(), timeout=10)).clients:
        print(listed.client.id, listed.queue_length)

    assert capsys.readouterr().out == "auditor 0\n"


@pytest.mark.usefixtures("shop")
def test_blocking(capsys):
    stop = threading.Event()

    def pack(event: waybill.blocking.Event) -> None:
        print("order", event.decode(Order).id)
        stop.set()

    with (
        waybill.blocking.connect() as connection,
        connection.client(group="shop", subscriptions=["Store::Order"]) as client,
    ):
        client.publish("Store::Order", Order(id=7)).result()
        client.handle(pack, concurrency=10, stop=stop)

    assert capsys.readouterr().out == "order 7\n"
