import pytest
from waybill import WaybillError

from conftest import INVOICE, ORDER, queue_length, take


async def lengths(connection):
    return [await queue_length(connection, name) for name in ("billing", "ledger")]


@pytest.mark.parametrize("count", [1, 10_001])
async def test_it_acknowledges_and_publishes_as_one(connection, till, billing, ledger, count):
    till.publish(ORDER, {})
    async with billing.transaction() as transaction:
        transaction.ack(*await take(billing))
        for _ in range(count):
            transaction.publish(INVOICE, b"")
        assert await lengths(connection) == [1, 0]
    assert await lengths(connection) == [0, count]
    with pytest.raises(WaybillError, match="WRONG_STATE"):
        transaction.publish(INVOICE, {})


@pytest.mark.parametrize("count", [1, 3])
async def test_a_failure_of_the_block_or_the_commit_gives_the_events_back(connection, till, billing, ledger, count):
    for _ in range(count):
        till.publish(ORDER, {})
    with pytest.raises(ZeroDivisionError):
        async with billing.transaction() as transaction:
            transaction.ack(*await take(billing, count))
            transaction.publish(INVOICE, {})
            transaction.publish(INVOICE, {"total": 1 / 0})
    with pytest.raises(WaybillError, match="INVALID_EVENT"):
        async with billing.transaction() as transaction:
            transaction.ack(*await take(billing, count))
            transaction.publish(INVOICE, {"total": "a lot"})
    assert [event.redelivery_count for event in await take(billing, count)] == [2] * count
    assert await lengths(connection) == [count, 0]


async def test_it_refuses_an_event_of_another_client(till, billing, ledger):
    till.publish(ORDER, {})
    with pytest.raises(WaybillError, match="EVENT_NOT_HELD"):
        async with ledger.transaction() as transaction:
            transaction.ack(*await take(billing))


async def test_a_prepared_one_is_aborted_or_found_again_and_committed(connection, till, billing, ledger):
    async def prepare(name):
        async with billing.transaction() as transaction:
            transaction.ack(*await take(billing))
            transaction.publish(INVOICE, {})
            return await transaction.prepare(name)

    till.publish(ORDER, {})
    await (await prepare("first")).abort()
    await prepare("second")
    await billing.close()
    assert await lengths(connection) == [1, 0]
    async with connection.client("billing") as later:
        (found,) = await later.recover()
        assert found.info.external_id == "second"
        await found.commit()
        assert await later.recover() == []
    assert await lengths(connection) == [0, 1]
