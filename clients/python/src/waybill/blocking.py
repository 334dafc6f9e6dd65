"""The client for programs without asyncio. Each name means what it does in `waybill`, and any thread may use it."""

import asyncio
import contextvars
import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from types import TracebackType
from typing import Generic, Self, TypeVar, Unpack, cast

import grpc
from waybill.v1.activity_pb2 import Activity, ActivityFilter
from waybill.v1.history_pb2 import HistoryGap
from waybill.v1.monitor_service_pb2 import Gap
from waybill.v1.trace_pb2 import Trace, TraceFilter

from . import _client, _connection, _event, _transaction, _watch
from . import _limits as limits
from ._bridge import BlockingChannel, iterate, loop, run, start
from ._client import ClientOptions, log_failure
from ._encoding import Body, EventOptions
from ._errors import invalid
from ._limits import Seconds
from ._outgoing import Outgoing, Published
from ._publisher import BATCH_BYTES, BATCH_EVENTS
from ._session import State
from ._settings import ConnectOptions
from ._stubs import StubChannel

__all__ = ["Client", "Confirmation", "Connection", "Event", "PreparedTransaction", "Transaction", "Watch", "connect"]

T = TypeVar("T")

_STOP_POLL = 0.05  # A thread cannot wait for an event and a future at once.


def connect(target: str | None = None, **options: Unpack[ConnectOptions]) -> "Connection":
    return Connection(_connection.connect(target, **options))


class Confirmation:
    def __init__(self, event: Outgoing) -> None:
        self._event = event

    def result(self, timeout: float | None = None) -> Published:
        """Waits until the event is on disk. If nobody asks, `flush` or the end of the client raises its failure."""
        event = self._event
        return event.result_of(event.answer) if event.answer else run(event.result, timeout)


class Event(_event.EventContent):
    """Settling it waits until that is final. A handler need not settle it."""

    __slots__ = ()

    def ack(self) -> None:
        run(_event.Event(self._delivery).ack)

    def give_back(self, reason: str = "", *, delay: Seconds | None = None) -> None:
        run(lambda: _event.Event(self._delivery).give_back(reason, delay=delay))

    def dead_letter(self, reason: str) -> None:
        run(lambda: _event.Event(self._delivery).dead_letter(reason))

    def reply(self, event_type: str, body: Body, **options: Unpack[EventOptions]) -> Published:
        return run(lambda: _event.Event(self._delivery).reply(event_type, body, **options))


class PreparedTransaction:
    def __init__(self, prepared: _transaction.PreparedTransaction) -> None:
        self.info = prepared.info
        self._prepared = prepared

    def commit(self) -> None:
        run(self._prepared.commit)

    def abort(self) -> None:
        run(self._prepared.abort)


class Transaction:
    def __init__(self, transaction: _transaction.Transaction) -> None:
        self._transaction = transaction

    def ack(self, *events: Event) -> None:
        self._transaction.ack(*events)

    def publish(self, event_type: str, body: Body, **options: Unpack[EventOptions]) -> None:
        self._transaction.publish(event_type, body, **options)

    def prepare(self, external_id: str) -> PreparedTransaction:
        return PreparedTransaction(run(lambda: self._transaction.prepare(external_id)))

    def __enter__(self) -> Self:
        run(self._transaction.__aenter__)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        run(lambda: self._transaction.__aexit__(kind, error, traceback))


class Watch(Generic[T]):
    def __init__(self, watch: _watch.Watch[T]) -> None:
        self._watch = watch

    @property
    def next_number(self) -> int:
        return self._watch.next_number

    def __iter__(self) -> Iterator[T | Gap]:
        return iterate(self._watch)

    def __enter__(self) -> Self:
        run(self._watch.__aenter__)
        return self

    def __exit__(self, *_: object) -> None:
        run(self._watch.__aexit__)


class Client:
    def __init__(self, client: _client.Client) -> None:
        self._client = client
        self._events = self._bytes = 0  # Those published since the last wait for room.

    @property
    def id(self) -> str:
        return self._client.id

    @property
    def state(self) -> State:
        return self._client.state

    @property
    def history_gaps(self) -> list[HistoryGap]:
        return self._client.history_gaps

    def session_token(self) -> str:
        return run(self._client.session_token)

    def open(self) -> Self:
        run(self._client.open)
        return self

    def publish(self, event_type: str, body: Body, **options: Unpack[EventOptions]) -> Confirmation:
        """Returns without waiting for the confirmation, unless 8 MiB are unconfirmed."""
        if self._events >= BATCH_EVENTS or self._bytes >= BATCH_BYTES:
            run(self._client.room)
            self._events = self._bytes = 0
        publisher = self._client._publisher
        event = publisher.prepare(event_type, body, options)
        self._events += 1
        self._bytes += len(event.encoded)
        loop().call_soon_threadsafe(publisher.submit, event)
        return Confirmation(event)

    def flush(self) -> None:
        run(self._client.flush)

    def handle(
        self,
        handler: Callable[[Event], object],
        *,
        concurrency: int = 1,
        stop: threading.Event | None = None,
        max_handler_time: Seconds = limits.HANDLER_TIME,
        on_error: Callable[[BaseException, Event], object] = log_failure,
    ) -> None:
        """
        Runs handlers in threads, until `stop` is set, the client closes or the caller is interrupted. Running handlers
        finish first. `on_error` runs on the client's own thread, so it must not block or call the client.
        """
        if not callable(handler) or inspect.iscoroutinefunction(handler):
            raise invalid("handler", "The blocking handle() needs a plain function to call with each event.")
        stop_asked, stopping = stop or threading.Event(), asyncio.Event()
        # Threads are made on demand. One whose handler has had its time cannot be stopped, and must not use up a place.
        threads = ThreadPoolExecutor(sys.maxsize, "waybill-handler")

        async def call(event: _event.Event) -> None:
            try:
                context = contextvars.copy_context()
                await loop().run_in_executor(threads, context.run, _call_blocking, handler, Event(event._delivery))
            finally:
                if stop_asked.is_set():
                    stopping.set()

        running = start(
            lambda: self._client.handle(
                call,
                concurrency=concurrency,
                stop=stopping,
                max_handler_time=max_handler_time,
                on_error=lambda error, event: on_error(error, Event(event._delivery)),
            )
        )
        try:
            while not stop_asked.is_set() and not wait([running], _STOP_POLL).done:
                pass
        finally:
            loop().call_soon_threadsafe(stopping.set)
            try:
                running.result()
            finally:
                running.cancel()
                threads.shutdown(wait=False)

    def receive(self, max_events: int = 1, *, wait: Seconds = 0) -> list[Event]:
        return [Event(event._delivery) for event in run(lambda: self._client.receive(max_events, wait=wait))]

    def request(
        self, event_type: str, body: Body, *, timeout: Seconds = limits.REQUEST_TIMEOUT, **options: Unpack[EventOptions]
    ) -> Event:
        return Event(run(lambda: self._client.request(event_type, body, timeout=timeout, **options))._delivery)

    def transaction(self) -> Transaction:
        return Transaction(self._client.transaction())

    def recover(self, external_id: str = "") -> list[PreparedTransaction]:
        return [PreparedTransaction(prepared) for prepared in run(lambda: self._client.recover(external_id))]

    def close(self, *, destroy: bool = False) -> None:
        run(lambda: self._client.close(destroy=destroy))

    def __enter__(self) -> Self:
        return self.open()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        run(lambda: self._client.__aexit__(kind))


class Connection:
    def __init__(self, connection: _connection.Connection) -> None:
        self._connection = connection
        self.channel = cast(grpc.Channel, BlockingChannel(cast(StubChannel, connection.channel)))

    def client(self, client_id: str = "", **options: Unpack[ClientOptions]) -> Client:
        return Client(self._connection.client(client_id, **options))

    def watch_traces(
        self, filter: TraceFilter | None = None, *, recent: bool = False, from_number: int = 0
    ) -> Watch[Trace]:
        return Watch(self._connection.watch_traces(filter, recent=recent, from_number=from_number))

    def watch_activity(
        self, filter: ActivityFilter | None = None, *, recent: bool = False, from_number: int = 0
    ) -> Watch[Activity]:
        return Watch(self._connection.watch_activity(filter, recent=recent, from_number=from_number))

    def close(self) -> None:
        run(self._connection.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _call_blocking(handler: Callable[[Event], object], event: Event) -> None:
    try:
        result = handler(event)
    except (StopIteration, SystemExit, KeyboardInterrupt) as error:
        # A future cannot carry the first, and the others would end the client's thread.
        raise RuntimeError(f"The handler raised {error!r}.") from error
    if inspect.iscoroutine(result):
        result.close()
        raise TypeError("The handler returned a coroutine, which the blocking form cannot run.")
