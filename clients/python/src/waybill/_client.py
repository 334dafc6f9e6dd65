"""A program's use of one client of a Broker."""

import asyncio
import math
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING, Self, TypedDict, Unpack

from waybill.v1.client_pb2 import ORDERING_BY_KEY, Ordering, Subscription
from waybill.v1.client_service_pb2 import GetClientRequest
from waybill.v1.client_service_pb2_grpc import ClientServiceStub
from waybill.v1.history_pb2 import HistoryGap
from waybill.v1.session_service_pb2 import OpenSessionRequest

from . import _limits as limits
from ._encoding import Body, EventOptions
from ._errors import WaybillError, invalid
from ._event import Event
from ._handlers import ErrorHandler, Handler, Handlers
from ._inbox import Inbox
from ._limits import Seconds
from ._outgoing import Confirmation
from ._publisher import Publisher
from ._requester import Requester
from ._session import Session, State, log
from ._tasks import spawn
from ._transaction import PreparedTransaction, Transaction, recover

if TYPE_CHECKING:
    from ._connection import Connection


class ClientOptions(TypedDict, total=False):
    """OpenSessionRequest, in session_service.proto, gives the rules."""

    group: str
    """The group in which to create the client if it is missing."""
    subscriptions: Iterable[str | Subscription]
    shared: bool
    share_limit: int
    ordering: Ordering.ValueType
    must_create: bool
    app_name: str
    temporary: bool
    """Whether a new client ends with its last session. Default: only if it has no id, or its group says so."""
    start_time: datetime
    """A new client first gets what history holds from this time on."""
    retry_for: Seconds
    """How long to resend through a lost connection, a full store or a pause. Then all unconfirmed events fail."""


def log_failure(error: BaseException, event: object) -> None:
    log.error("The handler of %r failed.", event, exc_info=error)


class Client:
    """It is open within `async with`, and reconnects by itself. `Connection.client` makes one."""

    def __init__(self, connection: "Connection", client_id: str, options: ClientOptions) -> None:
        if unknown := options.keys() - ClientOptions.__annotations__.keys():
            raise TypeError(f"client() has no option {min(unknown)!r}")
        if isinstance(subscriptions := options.get("subscriptions", ()), str):
            raise invalid("subscriptions", f"subscriptions must be a list, such as [{subscriptions!r}].")
        request = OpenSessionRequest(
            client_id=client_id,
            group=options.get("group", ""),
            subscriptions=[Subscription(type=one) if isinstance(one, str) else one for one in subscriptions],
            shared=options.get("shared", False),
            share_limit=options.get("share_limit", 0),
            ordering=options.get("ordering", ORDERING_BY_KEY),
            must_create=options.get("must_create", False),
            app_name=options.get("app_name", ""),
            temporary=options.get("temporary", not client_id),
        )
        if start_time := options.get("start_time"):
            if start_time.utcoffset() is None:
                raise invalid("start_time", "start_time has no time zone. Give it one, as with datetime.now(UTC).")
            request.start_time.FromDatetime(start_time)
        retry_for = limits.seconds("retry_for", options.get("retry_for", limits.RETRY_FOR), math.inf)
        self._connection = connection
        self._session = Session(connection._channel, connection.channel, request)
        self._publisher = Publisher(self._session, retry_for)
        self._inbox = Inbox(self._session, connection._schemas, self._publisher)
        self._requester = Requester(self, self._open_reply_client)
        self._handlers: set[Handlers] = set()
        self._closing: asyncio.Task[None] | None = None

    @property
    def id(self) -> str:
        return self._session.client_id

    @property
    def state(self) -> State:
        return self._session.state

    @property
    def history_gaps(self) -> list[HistoryGap]:
        """With a `start_time`, where history lacked events that the client might have got."""
        return self._session.history_gaps

    async def session_token(self) -> str:
        """For calls that take a `session`. It changes with each reconnection, which this waits for."""
        return await self._session.current_token()

    async def open(self) -> Self:
        """Opens a session, and creates the client if need be. It fails at once if the server cannot be reached."""
        if self._session.token or self._closing:
            raise WaybillError("WRONG_STATE", "A client is opened only once. Ask the connection for another.")
        await self._session.open()
        self._connection._clients.add(self)
        return self

    def publish(self, event_type: str, body: Body, **options: Unpack[EventOptions]) -> Confirmation:
        """Sends an event. Events keep the order of the calls, and those that are not awaited one by one are batched."""
        event = self._publisher.prepare(event_type, body, options)
        self._publisher.submit(event)
        return Confirmation(event)

    async def room(self) -> None:
        """Waits while 8 MiB are unconfirmed. Await it between publishes that are not awaited themselves."""
        await self._publisher.room()

    async def flush(self) -> None:
        """Waits until all that was published or settled has its answer, and raises a failure that nobody awaited."""
        await self._publisher.flush()
        await self._inbox.settler.flush()
        self._publisher.raise_unwatched()

    async def handle(
        self,
        handler: Handler,
        *,
        concurrency: int = 1,
        stop: asyncio.Event | None = None,
        max_handler_time: Seconds = limits.HANDLER_TIME,
        on_error: ErrorHandler = log_failure,
    ) -> None:
        """
        Calls `handler` with each event, up to `concurrency` at once and each ordering key in order. An event is
        acknowledged when its handler returns. If that raises, the event comes again after a back-off.

        It ends when `stop` is set, its task is cancelled or the client closes, once running handlers have finished.
        """
        if not callable(handler):
            raise invalid("handler", "handle() needs a function to call with each event.")
        if self._closing:
            raise self._session.failure()
        max_time = limits.seconds("max_handler_time", max_handler_time)
        handlers = Handlers(self._inbox, handler, limits.count("concurrency", concurrency), max_time, on_error)
        self._handlers.add(handlers)
        try:
            await handlers.run(stop or asyncio.Event())
        finally:
            self._handlers.discard(handlers)

    async def receive(self, max_events: int = 1, *, wait: Seconds = 0) -> list[Event]:
        """Takes events with one call, for the program to settle. It waits up to `wait` for the first."""
        limits.count("max_events", max_events)
        deliveries = await self._inbox.receive(max_events, limits.seconds("wait", wait, limits.LONGEST_WAIT))
        return [Event(delivery) for delivery in deliveries]

    async def request(
        self, event_type: str, body: Body, *, timeout: Seconds = limits.REQUEST_TIMEOUT, **options: Unpack[EventOptions]
    ) -> Event:
        """Publishes an event and returns the first reply, which needs no acknowledgement."""
        return await self._requester.request(event_type, body, limits.seconds("timeout", timeout), options)

    def transaction(self) -> Transaction:
        """For `async with`: acknowledges and publishes as one step."""
        return Transaction(self._session)

    async def recover(self, external_id: str = "") -> list[PreparedTransaction]:
        """The prepared and heuristic transactions that this client may settle, or the one with an external id."""
        return await recover(self._session, external_id)

    async def close(self, *, destroy: bool = False) -> None:
        """
        Waits for running handlers and for what is unconfirmed, and ends the session. Like `flush`, it raises a failure
        that nobody awaited. With `destroy`, it also removes the client, with its queue and subscriptions.
        """
        await self._close_quietly(destroy)
        self._publisher.raise_unwatched()

    async def __aenter__(self) -> Self:
        return await self.open()

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        await (self._close_quietly(False) if kind else self.close())

    async def _close_quietly(self, destroy: bool) -> None:
        if self._closing:
            await asyncio.wait([self._closing])
        else:
            self._closing = spawn(self._shut_down(destroy))
            await self._closing

    async def _shut_down(self, destroy: bool) -> None:
        try:
            for handlers in self._handlers:
                handlers.stop()
            for handlers in list(self._handlers):
                await handlers.done.wait()
            # Only now, since a handler that is finishing may still make a request or publish.
            self._publisher.closed = True
            await self._requester.close()
            await self._publisher.flush()
            # A server drops a connection on which too many streams are cut short, as those of many clients would be.
            with suppress(TimeoutError):
                async with asyncio.timeout(limits.CLOSE_TIMEOUT):
                    await asyncio.gather(self._publisher.end(), self._inbox.settler.close())
        finally:
            self._connection._clients.discard(self)
            await self._session.close(destroy=destroy)

    async def _open_reply_client(self) -> "Client":
        if self._publisher.closed or self.state is State.CLOSED:
            raise self._session.failure()
        await self.session_token()
        group = self._session.request.group
        if not group:
            stub = ClientServiceStub(self._connection.channel)
            group = (await stub.GetClient(GetClientRequest(client_id=self.id))).client.group
        # The connection does not close it: it must outlast the handlers of this one.
        client = self._connection.client(group=group, app_name="replies")
        await client._session.open()
        return client
