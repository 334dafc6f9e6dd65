"""
Fetches events ahead, for no longer than one session. To take events back in order it *turns over*, since credit cannot
be withdrawn, and only the end of a stream shows that nothing more is on the wire:

    1 is given back -> 2 and 3 of its key are set aside, and the stream is ended -> 4 of its key arrives, and is set
    aside -> the stream has ended -> 2, 3 and 4 are returned unseen -> that is confirmed -> a new stream brings 1 to 4

Events of other keys can be taken all the while.
"""

import asyncio
import time
from collections.abc import Container
from typing import Literal, Protocol

from waybill.v1.event_service_pb2 import ConsumeRequest, ConsumeResponse, GiveBack

from ._deadlines import Deadlines
from ._errors import WaybillError
from ._event import Delivery, receipts_of
from ._inbox import Inbox
from ._limits import HELD_EVENTS, PREFETCH_BYTES, REQUEST_EVENTS
from ._prefetch import Prefetched
from ._stream import Stream
from ._tasks import spawn

_IDLE_TICKS = 4  # Of the deadline, which is three. Handlers that take nothing for so long count as hung.


class Demand(Protocol):
    """What a feed asks of the handlers that it serves."""

    def room(self) -> int:
        """How many events may wait or be on their way now."""

    def max_per_key(self) -> int:
        """Zero: no limit."""

    def running(self) -> list[Delivery]:
        """The events being handled, whose deadlines are to be extended."""

    def wake(self, error: WaybillError | None = None) -> None:
        """There may be events to take, or the stream has broken."""


class Feed:
    def __init__(self, inbox: Inbox, demand: Demand) -> None:
        self.settler = inbox.settler
        self.waiting = Prefetched()
        self._inbox = inbox
        self._demand = demand
        self._deadlines = Deadlines(self.settler, self._due)
        self._stream: Stream | None = None
        self._opened_at: float | None = None  # Set until the stream's first response.
        self._credit = 0  # What the stream may still bring.
        self._max_per_key = 0
        self._turning: asyncio.Task[None] | None = None
        self._recalled: set[str] = set()  # The kinds that this turnover sets aside.
        self._recalling_all = False
        self._aside: list[Delivery] = []
        # Wanting: the last take found nothing. Resting: nothing is fetched until the next.
        self._state: Literal["wanting", "flowing", "resting", "over"] = "wanting"
        self._idle_ticks = 0
        self.settler.listeners.append(self)

    @property
    def is_turning(self) -> bool:
        return self._turning is not None

    def take(self, busy: Container[str]) -> Delivery | None:
        """Call `top_up` once the demand shows what was taken."""
        if self._state == "over":
            return None
        if self._deadlines.lapsed():
            self.recall_all()
        self._idle_ticks = 0
        delivery = self.waiting.take(busy)
        self._state = "flowing" if delivery else "wanting"
        return delivery

    def take_parked(self, kind: str) -> Delivery | None:
        """The next event of a kind that was passed over as busy."""
        if self._deadlines.lapsed():
            self.recall_all()
        self._idle_ticks = 0
        return self.waiting.take_parked(kind)

    def top_up(self) -> None:
        """Grants credit once half is used, so that it takes few messages and events are here before they are needed."""
        ahead, room = self.waiting.count + self._credit, self._demand.room()
        if ahead >= room or (ahead * 2 > room and (self._credit or self._state != "wanting")):
            return
        if self._turning or self._state in ("resting", "over") or self.waiting.bytes > PREFETCH_BYTES:
            return
        request = ConsumeRequest(credit=room - ahead)
        self._credit += request.credit
        if (max_per_key := self._demand.max_per_key()) != self._max_per_key:
            request.max_per_key = self._max_per_key = max_per_key
        if not self._stream:
            request.session = self.settler.token
            self._stream = Stream(self._inbox.session.channel, "Consume", self._arrive, self._ended)
            self._opened_at = time.monotonic()
            if not self.waiting.count:
                self._deadlines.restart()
        self._stream.write(request.SerializeToString())

    def recall(self, kind: str) -> None:
        if kind and not self._recalling_all and kind not in self._recalled:
            self._recalled.add(kind)
            self._set_aside(self.waiting.remove(kind))

    def recall_all(self) -> None:
        """Returns all that waits or is on its way, and fetches no more until the next take."""
        if self._state != "over":
            self._state = "resting"
        self._recalling_all = True
        self._set_aside(self.waiting.remove_all())
        self._deadlines.restart()

    async def drain(self) -> None:
        """Stops the flow, and returns all that was not taken. Running handlers keep their extensions."""
        self._state = "over"
        self.recall_all()
        if self._turning:
            await asyncio.shield(self._turning)
        # The limit is the session's, and later handlers must not inherit it.
        if self._max_per_key:
            self.settler.settle(ConsumeRequest(max_per_key=HELD_EVENTS))

    def abandon(self) -> None:
        """For when it is drained, or the session is over and the server has taken its events back."""
        self._state = "over"
        if self in self.settler.listeners:
            self.settler.listeners.remove(self)
        self._deadlines.stop()
        self.waiting.remove_all()
        self._aside = []
        if self._stream:
            self._stream.cancel()

    def _due(self) -> list[Delivery]:
        self._idle_ticks += 1
        if (self._idle_ticks >= _IDLE_TICKS and self.waiting.count) or self._deadlines.lapsed():
            self.recall_all()
        running = [delivery for delivery in self._demand.running() if delivery.origin.settler is self.settler]
        return self.waiting.all() + running

    async def _arrive(self, data: bytes) -> None:
        response = ConsumeResponse.FromString(data)
        self.settler.ordering = response.ordering or self.settler.ordering
        if response.HasField("ack_deadline") or self._opened_at is not None:
            self._deadlines.learn(response.ack_deadline.ToNanoseconds() / 1e9, self._opened_at or time.monotonic())
        self._opened_at = None
        if not response.events:
            return
        deliveries = await self._inbox.read(response.events, len(data), self.settler)
        self._credit -= len(deliveries)
        if self._recalling_all:
            return self._set_aside(deliveries)
        if self._recalled:
            self._set_aside([delivery for delivery in deliveries if delivery.kind in self._recalled])
            deliveries = [delivery for delivery in deliveries if delivery.kind not in self._recalled]
        self.waiting.add(deliveries)
        if self.waiting.bytes > PREFETCH_BYTES:
            self._set_aside([])  # The turnover withdraws the rest of the credit.
        self._demand.wake()

    def _ended(self, error: WaybillError | None) -> None:
        self._stream, self._credit = None, 0
        if error:
            self.abandon()
            self._demand.wake(error)
            self._inbox.session.replace(self.settler.token, error)

    def _set_aside(self, deliveries: list[Delivery]) -> None:
        self._aside += deliveries
        self._turning = self._turning or spawn(self._turn_over())

    async def _turn_over(self) -> None:
        if stream := self._stream:
            stream.end()
            await stream.ended()
        while True:
            receipts = receipts_of(self._aside)
            self._aside, self._recalled, self._recalling_all = [], set(), False
            for at in range(0, len(receipts), REQUEST_EVENTS):
                unseen = GiveBack(receipts=receipts[at : at + REQUEST_EVENTS], unseen=True)
                self.settler.settle(ConsumeRequest(give_back=[unseen]))
            await self.settler.flush()
            if not self._recalled and not self._recalling_all:
                break
        self._turning = None
        self._demand.wake()
