"""Extends the deadlines of the events that a feed holds, and knows until when those that wait are surely its own."""

import asyncio
import math
import time
from collections.abc import Callable

from waybill.v1.event_service_pb2 import ConsumeRequest, Extension

from ._event import Delivery, receipts_of
from ._limits import duration
from ._settler import Request, Settler
from ._tasks import spawn

# Below these, a deadline is too short for any round trip, and events are handed out regardless.
_LEAST_TICK = 0.01
_LEAST_SAFE = 0.1


class Deadlines:
    def __init__(self, settler: Settler, due: Callable[[], list[Delivery]]) -> None:
        """`due` gives the events to extend by a whole deadline. It is asked three times in each."""
        self._settler = settler
        self._due = due
        self._span = 0.0  # The group's deadline. Zero: none, or the server does not say.
        self._safe_until = math.inf
        self._timer: asyncio.TimerHandle | None = None

    def lapsed(self) -> bool:
        """Whether an event that waits may have missed its deadline, as when the event loop was blocked."""
        return self._span > 0 and time.monotonic() >= self._safe_until

    def learn(self, span: float, since: float) -> None:
        """No event with this deadline was handed out before `since`."""
        if span == self._span:
            return
        before = self._safe_until if self._span else math.inf
        self._span = span
        self._safe_until = min(before, self._safe_from(since))
        self.stop()
        if span:
            self._settler.listen_for_losses()
            # What waits under an earlier deadline is extended at once.
            self._schedule(span / 3 if before == math.inf else 0)

    def restart(self) -> None:
        """Nothing waits, so whatever comes has its whole time."""
        self._safe_until = self._safe_from(time.monotonic())

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _schedule(self, pause: float) -> None:
        self._timer = asyncio.get_running_loop().call_later(max(pause, _LEAST_TICK), self._tick)

    def _tick(self) -> None:
        safe_until = self._safe_from(time.monotonic())
        self._schedule(self._span / 3)
        if not (due := self._due()):
            return self.restart()
        extension = Extension(receipts=receipts_of(due), deadline=duration(self._span))
        spawn(self._note(self._settler.settle(ConsumeRequest(extend=[extension])), safe_until))

    async def _note(self, request: Request, safe_until: float) -> None:
        await request.finished.wait()
        if not request.failure:
            self._safe_until = max(self._safe_until, safe_until)

    def _safe_from(self, start: float) -> float:
        """A sixth is left for the time that an event or an extension is on its way."""
        return start + max(self._span * 5 / 6, _LEAST_SAFE)
