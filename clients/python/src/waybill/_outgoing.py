"""One event on its way to the Broker, and what became of it."""

import asyncio
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from waybill.v1 import event_service_pb2 as api

from . import _tracing
from ._encoding import Body, fill
from ._errors import WaybillError


class Outcome(StrEnum):
    QUEUED = "queued"
    """It is in at least one queue."""
    UNCLAIMED = "unclaimed"
    """Nobody subscribes to it, or its destination does not exist."""
    DUPLICATE = "duplicate"
    """The Broker had it already, by its idempotency key or after a resend."""
    DROPPED = "dropped"
    """Its destination may not receive its type."""
    SCHEDULED = "scheduled"
    """It is routed when it is due."""


@dataclass(frozen=True, slots=True)
class Published:
    outcome: Outcome
    event_id: str
    """For a duplicate, that of the first event with its idempotency key. Empty after a resend."""


class Answer:
    """The Broker's answer to a batch. An event's own part is worked out only if somebody asks for it."""

    def __init__(self, result: api.PublishResult) -> None:
        self._outcomes = result.outcomes
        self._prefix = result.first_event_id.rstrip("0123456789")
        self._first = int(result.first_event_id.removeprefix(self._prefix) or 0)
        self._duplicates = {duplicate.index: duplicate.event_id for duplicate in result.duplicates}

    def published(self, index: int) -> Published:
        outcome = Outcome[api.Outcome.Name(self._outcomes[index]).removeprefix("OUTCOME_")]
        if outcome is Outcome.DUPLICATE:
            return Published(outcome, self._duplicates.get(index, ""))
        return Published(outcome, f"{self._prefix}{self._first + index}")


class Outgoing:
    """An event is encoded at once and by itself, so its body can be reused, and a faulty one spoils no batch."""

    __slots__ = ("answer", "encoded", "index", "needed", "span", "waiters", "watched")

    def __init__(self, event_type: str, body: Body, options: Mapping[str, Any], client_id: str, traced: bool) -> None:
        request = api.PublishStreamRequest()
        event = request.events.add()
        self.needed = fill(event, event_type, body, options)
        self.span = _tracing.start_send(event, client_id, traced)
        self.encoded = request.SerializeToString()
        """A request with this event alone. Encoded messages merge when they are joined, and so make a batch."""
        self.answer: Answer | WaybillError | None = None
        self.index = 0
        self.waiters: tuple[asyncio.Future[None], ...] = ()
        self.watched = False
        """Whether the program has asked what became of it."""

    def finish(self, answer: Answer | WaybillError, index: int = 0) -> None:
        self.index, self.answer, self.encoded = index, answer, b""
        for waiter in self.waiters:
            if not waiter.done():
                waiter.set_result(None)
        if self.span and isinstance(answer, Answer):
            _tracing.end_send(self.span, answer.published(index).event_id, None)
        elif self.span and isinstance(answer, WaybillError):
            _tracing.end_send(self.span, "", answer)

    async def result(self) -> Published:
        while self.answer is None:
            waiter = asyncio.get_running_loop().create_future()
            self.waiters += (waiter,)
            await waiter
        return self.result_of(self.answer)

    def result_of(self, answer: Answer | WaybillError) -> Published:
        self.watched = True
        if isinstance(answer, WaybillError):
            raise answer.with_traceback(None)
        return answer.published(self.index)


class Confirmation:
    """Await it to know that the event is on disk. If nobody does, `flush` or `close` raises its failure."""

    __slots__ = ("_event",)

    def __init__(self, event: Outgoing) -> None:
        self._event = event

    def __await__(self) -> Generator[Any, None, Published]:
        return self._event.result().__await__()
