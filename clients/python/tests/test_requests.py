import asyncio

import pytest
from waybill import WaybillError

from conftest import INVOICE, ORDER, take


async def test_each_of_many_requests_gets_its_own_reply(till, billing):
    async def quote(event):
        await event.reply(INVOICE, {"order": event.fields["id"]})

    serving = asyncio.create_task(billing.handle(quote, concurrency=4))
    replies = await asyncio.gather(*(till.request(ORDER, {"id": n}, track_id=f"t{n}") for n in range(1, 21)))
    assert [(r.fields["order"], r.envelope.track_id) for r in replies] == [(n, f"t{n}") for n in range(1, 21)]
    await billing.close()
    await serving


async def test_a_request_fails_if_nobody_takes_it_or_answers_it_or_the_client_closes(till, billing):
    with pytest.raises(WaybillError, match="SUBSCRIPTION_NOT_FOUND"):
        await till.request(INVOICE, {})
    waiting = asyncio.create_task(till.request(ORDER, {}))
    await take(billing)
    with pytest.raises(WaybillError, match="TIMED_OUT"):
        await till.request(ORDER, {}, timeout=0.05)
    await till.close()
    with pytest.raises(WaybillError, match="CANCELLED"):
        await waiting
