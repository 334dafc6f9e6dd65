"""Pairs requests with replies by their tag."""

import asyncio
import itertools
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING

from ._encoding import Body, EventOptions
from ._errors import WaybillError
from ._event import Event
from ._outgoing import Outcome
from ._tasks import spawn

if TYPE_CHECKING:
    from ._client import Client


class Requester:
    """
    Replies come to a temporary client of their own, so they neither wait behind the asking client's backlog nor go to
    another session that shares it.
    """

    def __init__(self, asker: "Client", open_reply_client: Callable[[], Awaitable["Client"]]) -> None:
        self._asker = asker
        self._open_reply_client = open_reply_client
        self._reply_client: Client | None = None
        self._opening = asyncio.Lock()
        self._waiting: dict[int, asyncio.Future[Event | WaybillError]] = {}
        self._tags = itertools.count()

    async def request(self, event_type: str, body: Body, timeout: float, options: EventOptions) -> Event:
        tag = next(self._tags) % 0x7FFFFFFF + 1
        reply = self._waiting[tag] = asyncio.Future[Event | WaybillError]()
        try:
            async with asyncio.timeout(timeout):
                options["tag"], options["reply_to"] = tag, await self._address()
                await self._asker.room()
                published = await self._asker.publish(event_type, body, **options)
                if published.outcome in (Outcome.UNCLAIMED, Outcome.DROPPED):
                    message = f"No client took the request {event_type!r}, so none will reply."
                    raise WaybillError("SUBSCRIPTION_NOT_FOUND", message)
                if isinstance(result := await reply, WaybillError):
                    raise result
                return result
        except TimeoutError:
            raise WaybillError("TIMED_OUT", f"No reply to {event_type!r} came in {timeout} s.") from None
        finally:
            del self._waiting[tag]

    async def close(self) -> None:
        async with self._opening:
            if self._reply_client:
                await self._reply_client.close()

    async def _address(self) -> str:
        async with self._opening:
            if not self._reply_client:
                self._reply_client = await self._open_reply_client()
                spawn(self._listen(self._reply_client))
            client = self._reply_client
        # It may come back later than the asker, and until then a reply would find no queue.
        await client.session_token()
        return client.id

    async def _listen(self, client: "Client") -> None:
        failure = WaybillError("CANCELLED", "The client was closed before a reply came.")
        try:
            await client.handle(lambda reply: self._answer(reply.envelope.tag, reply))
        except WaybillError as error:
            failure = error
        self._reply_client = None
        for tag in self._waiting:
            self._answer(tag, failure)
        await client.close()

    def _answer(self, tag: int, answer: Event | WaybillError) -> None:
        if (reply := self._waiting.get(tag)) and not reply.done():
            reply.set_result(answer)
