"""Runs a handler on a client's events: keys in parallel, and each key in order."""

import asyncio
import contextvars
import inspect
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from . import _tracing
from ._errors import WaybillError, is_session_over
from ._event import Delivery, Event, reason_of
from ._feed import Feed
from ._inbox import Inbox
from ._prefetch import Window
from ._session import State
from ._tasks import Signal, spawn

Handler = Callable[[Event], object]
ErrorHandler = Callable[[BaseException, Event], object]

# Handlers that never wait leave the event loop a turn after so many seconds, for acknowledgements and credit.
_TIME_SLICE = 0.002


@dataclass(eq=False, slots=True)
class _Worker:
    """One handler after another."""

    delivery: Delivery
    start: float
    task: asyncio.Task[None] = field(init=False)


class Handlers:
    def __init__(
        self, inbox: Inbox, handler: Handler, concurrency: int, max_time: float, on_error: ErrorHandler
    ) -> None:
        self._inbox = inbox
        self._handler = handler
        self._concurrency = concurrency
        self._max_time = max_time
        self._on_error = on_error
        self._context = contextvars.copy_context()
        self._window = Window(concurrency)
        self._feed: Feed | None = None
        self._workers: set[_Worker] = set()
        self._busy: set[str] = set()  # The kinds being handled. They outlast a session, as their handlers do.
        self._stop = asyncio.Event()
        self._stopping = False
        self._failure: Exception | None = None
        self._changed = Signal()
        self.done = asyncio.Event()

    async def run(self, stop: asyncio.Event) -> None:
        """Cancelling it stops it gracefully. Cancelling it again cancels the running handlers too."""
        listeners = self._inbox.session.listeners
        listeners.append(self._follow)
        self._stop = stop
        watcher = spawn(stop.wait())
        watcher.add_done_callback(lambda _: self.stop())
        try:
            self._follow()
            while not self._stopping:
                await self._changed.wait()
        finally:
            try:
                await self._drain()
            except asyncio.CancelledError:
                self._abort()
                raise
            finally:
                watcher.cancel()
                listeners.remove(self._follow)
                if self._feed:
                    self._feed.abandon()
                self.done.set()
        if self._failure:
            raise self._failure

    def stop(self, failure: Exception | None = None) -> None:
        self._failure = self._failure or failure
        self._stopping = True
        self._changed.notify()

    def room(self) -> int:
        return 0 if self._stopping else self._concurrency + self._window.ahead - len(self._workers)

    def max_per_key(self) -> int:
        return self._window.per_key if self._concurrency > 1 else 0

    def running(self) -> list[Delivery]:
        """A handler that has had its time is cancelled, and another takes its place."""
        for worker in [worker for worker in self._workers if time.monotonic() - worker.start >= self._max_time]:
            self._fail(worker.delivery, WaybillError("TIMED_OUT", f"The handler ran for over {self._max_time} s."))
            self._cancel(worker)
        return [worker.delivery for worker in self._workers if not worker.delivery.settled]

    def wake(self, error: WaybillError | None = None) -> None:
        # The session deals with what may pass, and with its own end.
        if error and not error.retryable and not is_session_over(error) and not self._stopping:
            self.stop(error)
        while len(self._workers) < self._concurrency and (delivery := self._take()):
            worker = _Worker(delivery, time.monotonic())
            self._workers.add(worker)
            worker.task = spawn(self._work(worker), self._context.copy())
        if self._feed:
            self._feed.top_up()

    def _follow(self) -> None:
        """Each session has a feed of its own."""
        session = self._inbox.session
        if self._feed:
            self._feed.abandon()
        self._feed = None
        if session.state is State.CLOSED and not self._stopping:
            self.stop(session.failure())
        elif session.state is State.CONNECTED and not self._stopping:
            self._feed = Feed(self._inbox, self)
            self._feed.top_up()

    async def _drain(self) -> None:
        self._stopping = True
        if self._feed:
            await self._feed.drain()
        while self._workers:
            await self._changed.wait()
        await self._inbox.settler.flush()

    def _abort(self) -> None:
        """What a drain that was cut short has left must not stay with the session."""
        for worker in list(self._workers):
            if not worker.delivery.settled:
                worker.delivery.retry("The handler was cancelled.")
            self._cancel(worker)
        if self._feed and self._feed.is_turning:
            self._inbox.session.replace(self._feed.settler.token, WaybillError("CANCELLED", "handle() was cancelled."))

    async def _work(self, worker: _Worker) -> None:
        delivery: Delivery | None = worker.delivery
        slice_start = time.monotonic()
        try:
            while delivery:
                worker.delivery, worker.start = delivery, time.monotonic()
                if not await self._handle(worker, delivery):
                    return
                now = time.monotonic()
                self._window.handled(now - worker.start)
                if now - slice_start > _TIME_SLICE:
                    worker.start = now
                    await asyncio.sleep(0)
                    slice_start = time.monotonic()
                delivery = self._take_after(delivery)
                if delivery and self._feed:
                    self._feed.top_up()
        finally:
            self._dismiss(worker)
        if self._feed:
            self._feed.top_up()

    async def _handle(self, worker: _Worker, delivery: Delivery) -> bool:
        """Returns whether the worker is still wanted."""
        try:
            if delivery.traced:
                with _tracing.process(delivery.queued.event, self._inbox.session.client_id):
                    if inspect.isawaitable(result := self._handler(Event(delivery))):
                        await result
            elif (result := self._handler(Event(delivery))) is not None and inspect.isawaitable(result):
                await result
            # A dead letter is refused if it has nowhere to go, and the event must not then stay held.
            if delivery.rejection:
                await delivery.rejection
        except (Exception, asyncio.CancelledError) as error:
            if worker not in self._workers:
                return False
            self._fail(delivery, error)
            if isinstance(error, asyncio.CancelledError) and worker.task.cancelling():
                self._cancel(worker)
        if worker not in self._workers:
            return False
        if not delivery.settled:
            delivery.settled = True
            delivery.origin.settler.acknowledge(delivery.receipt)
        return True

    def _take_after(self, delivery: Delivery) -> Delivery | None:
        # A handler that sets `stop` is the last of its worker, although the watcher has not had its turn.
        if self._stop.is_set():
            self.stop()
        feed = self._feed
        if feed and self._window.is_exceeded_by(feed.waiting.count):
            feed.recall_all()
        if delivery.kind:
            if feed and not self._stopping and (parked := feed.take_parked(delivery.kind)):
                return parked
            self._busy.discard(delivery.kind)
        return self._take()

    def _take(self) -> Delivery | None:
        delivery = self._feed.take(self._busy) if self._feed and not self._stopping else None
        if delivery and delivery.kind:
            self._busy.add(delivery.kind)
        return delivery

    def _fail(self, delivery: Delivery, error: BaseException) -> None:
        if not delivery.settled or delivery.rejection:
            delivery.retry(reason_of(error))
        try:
            self._on_error(error, Event(delivery))
        except Exception as raised:
            self.stop(raised)

    def _cancel(self, worker: _Worker) -> None:
        # Its key's parked events would otherwise be left with no worker.
        if self._feed:
            self._feed.recall(worker.delivery.kind)
        self._busy.discard(worker.delivery.kind)
        self._dismiss(worker)
        worker.task.cancel()
        asyncio.get_running_loop().call_soon(self.wake)

    def _dismiss(self, worker: _Worker) -> None:
        self._workers.discard(worker)
        if self._stopping:
            self._changed.notify()
