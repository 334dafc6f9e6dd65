"""Acknowledges, gives back and extends the events that were received under one token."""

import asyncio
from collections import deque
from collections.abc import Generator, Sequence
from typing import Any, Protocol

from waybill.v1.client_pb2 import ORDERING_BY_KEY
from waybill.v1.event_service_pb2 import ConsumeRequest, ConsumeResponse

from ._errors import WaybillError
from ._limits import REQUEST_EVENTS
from ._session import Session
from ._stream import Stream


class Listener(Protocol):
    """Whoever has fetched events ahead under the same token."""

    def recall(self, kind: str) -> None:
        """An event has gone back to its queue, so later ones of its kind must not come before it."""

    def recall_all(self) -> None:
        """The server has taken events from the session."""


class Request:
    """One ConsumeRequest, and what the server made of it."""

    def __init__(self) -> None:
        self.finished = asyncio.Event()
        self.failure: WaybillError | None = None
        self.refusals: dict[int, WaybillError] = {}

    def fail(self, error: WaybillError) -> None:
        self.failure = error
        self.finished.set()

    async def check(self, receipts: Sequence[int]) -> None:
        await self.finished.wait()
        if error := self.failure or next(filter(None, map(self.refusals.get, receipts)), None):
            raise error.with_traceback(None)


class Settlement:
    """Await it to know that the Broker has made it final, or ignore it: an event whose settling failed comes again."""

    def __init__(self, request: Request, *receipts: int) -> None:
        self._request, self._receipts = request, receipts

    def __await__(self) -> Generator[Any, None, None]:
        return self._request.check(self._receipts).__await__()


class Settler:
    """
    It has a stream of its own, so that a confirmation never waits behind events. Each event is named, although the API
    can acknowledge all up to one: after a missed deadline that one may have come again, behind unseen events.
    """

    def __init__(self, session: Session) -> None:
        self.session = session
        self.token = session.token
        self.listeners: list[Listener] = []
        self.ordering = session.request.ordering or ORDERING_BY_KEY
        """The client's, as a stream has said. A server that does not say is taken to have the one asked for."""
        self._stream: Stream | None = None
        self._open = Request()
        self._acknowledged: list[int] = []
        self._sent: deque[Request] = deque()
        self._confirmed = 0
        self._stale: Request | None = None

    def acknowledge(self, receipt: int) -> Request:
        """The acknowledgements of one turn of the event loop travel together."""
        if self._stale:
            return self._stale
        request, receipts = self._open, self._acknowledged
        if not receipts:
            asyncio.get_running_loop().call_soon(self._send_acknowledgements)
        receipts.append(receipt)
        if len(receipts) == REQUEST_EVENTS:
            self._send_acknowledgements()
        return request

    def settle(self, content: ConsumeRequest) -> Request:
        """Gives back or extends, in a request of its own, so that a refusal cannot be taken for another call's."""
        if self._stale:
            return self._stale
        self._send_acknowledgements()
        request = Request()
        self._send(request, content)
        return request

    def listen_for_losses(self) -> None:
        if not self._stream:
            self.settle(ConsumeRequest())

    async def flush(self) -> None:
        self._send_acknowledgements()
        if self._sent:
            await self._sent[-1].finished.wait()

    async def close(self) -> None:
        """Ends its stream before the session is closed, and waits until the server has confirmed all."""
        self._send_acknowledgements()
        self._refuse_from_now(self.session.failure())
        if self._stream:
            self._stream.end()
            await self._stream.ended()

    def abandon(self, cause: WaybillError) -> None:
        """The session is over. What had no answer may or may not have taken effect."""
        self._refuse_from_now(cause)
        self._acknowledged.clear()
        for request in (*self._sent, self._open):
            request.fail(cause)
        self._sent.clear()
        if self._stream:
            self._stream.cancel()

    def _refuse_from_now(self, cause: WaybillError) -> None:
        if not self._stale:
            self._stale = Request()
            message = f"The session that received the event has ended, so it will come again. {cause.message}"
            self._stale.fail(WaybillError("EVENT_NOT_HELD", message))

    def _send_acknowledgements(self) -> None:
        if self._acknowledged:
            self._send(self._open, ConsumeRequest(acknowledge=self._acknowledged))
            self._open, self._acknowledged = Request(), []

    def _send(self, request: Request, content: ConsumeRequest) -> None:
        self._sent.append(request)
        if not self._stream:
            self._stream = Stream(self.session.channel, "Consume", self._confirm, self._ended)
            content.session, content.report_losses = self.token, True
        self._stream.write(content.SerializeToString())

    async def _confirm(self, data: bytes) -> None:
        response = ConsumeResponse.FromString(data)
        for refusal in response.refusals:
            request = self._sent[refusal.request - self._confirmed - 1]
            request.refusals[refusal.receipt] = WaybillError(refusal.reason, refusal.message)
        if response.lost:
            for listener in self.listeners:
                listener.recall_all()
        while self._confirmed < response.confirmed_requests:
            self._confirmed += 1
            self._sent.popleft().finished.set()

    def _ended(self, error: WaybillError | None) -> None:
        self.abandon(error or self.session.failure())
        if error:
            self.session.replace(self.token, error)
