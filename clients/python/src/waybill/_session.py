"""Keeps a session open on one client: holds it on a stream, and replaces it when that is lost."""

import asyncio
import logging
import os
import platform
import socket
from collections.abc import Callable
from contextlib import aclosing
from enum import StrEnum

import grpc
from waybill.v1.history_pb2 import HistoryGap
from waybill.v1.session_service_pb2 import CloseSessionRequest, HoldSessionRequest, OpenSessionRequest
from waybill.v1.session_service_pb2_grpc import SessionServiceStub

from ._channel import Channel
from ._errors import WaybillError, is_session_over
from ._limits import CLOSE_TIMEOUT
from ._tasks import Signal, backoff, spawn

_UNHELD = 15  # A session whose opening was never heard of blocks its client for so many seconds.

log = logging.getLogger("waybill")


class State(StrEnum):
    CONNECTED = "connected"
    RECONNECTING = "reconnecting"
    CLOSED = "closed"


class Session:
    def __init__(self, channel: Channel, stubs: grpc.aio.Channel, request: OpenSessionRequest) -> None:
        self.channel = channel
        self.stubs = stubs
        self.request = request
        """Sent again at each reconnection, which so recreates a temporary client and its subscriptions."""
        self.state = State.CLOSED
        self.token = ""
        self.client_id = request.client_id
        self.features: frozenset[str] = frozenset()
        self.history_gaps: list[HistoryGap] = []
        self.listeners: list[Callable[[], None]] = []
        self.cause: WaybillError | None = None
        self._sessions = SessionServiceStub(stubs)
        self._changed = Signal()
        self._hold: asyncio.Task[None] | None = None
        self._reconnecting: asyncio.Task[None] | None = None
        # Before the first attempt to reconnect. grpc.aio reports a broken connection, and not the real status, when a
        # write races with a stream's end, so the holding stream may yet say that an operator ended the session.
        self._is_pausing = False
        request.idle_timeout.FromSeconds(_UNHELD)
        request.platform.update(
            language="Python", python=platform.python_version(), host=socket.gethostname(), pid=str(os.getpid())
        )

    async def open(self) -> None:
        opened = await self._sessions.OpenSession(self.request)
        self.token, self.client_id, self.features = opened.session, opened.client_id, frozenset(opened.features)
        self.history_gaps = list(opened.gaps)
        self.request.replace_session, self.request.client_id = self.token, self.client_id
        self.request.must_create = False
        held: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        # An earlier hold is kept until now: dropping it first would destroy a temporary client, and its queue.
        earlier, self._hold = self._hold, spawn(self._keep_holding(self.token, held))
        try:
            await held
        except asyncio.CancelledError:
            self._hold.cancel()
            raise
        finally:
            if earlier:
                earlier.cancel()

    def replace(self, token: str, cause: WaybillError) -> None:
        """Reports that a call under the token failed in a way that may have lost events in flight."""
        # Otherwise the holding stream is about to say why the session ended, and so whether to come back.
        if not is_session_over(cause):
            self._recover(token, cause)

    async def current_token(self) -> str:
        """Waits until there is a session, and raises if there never will be."""
        while self.state is State.RECONNECTING:
            await self._changed.wait()
        if self.state is State.CLOSED:
            raise self.failure()
        return self.token

    def failure(self) -> WaybillError:
        """The error for what cannot be done without a session."""
        return self.cause or WaybillError(
            "WRONG_STATE", 'The client is not open. Use it within "with" or "async with".'
        )

    async def close(self, *, destroy: bool = False) -> None:
        connected = self.state is State.CONNECTED
        failure = self.failure()
        self._enter(State.CLOSED, None)
        try:
            if not connected:
                raise failure
            request = CloseSessionRequest(session=self.token, destroy_client=destroy)
            await self._sessions.CloseSession(request, timeout=CLOSE_TIMEOUT)
        except WaybillError:
            # The session ends anyway when its holding stream does.
            if destroy:
                raise
        finally:
            if self._hold:
                self._hold.cancel()

    async def _keep_holding(self, token: str, held: asyncio.Future[None]) -> None:
        cause = WaybillError("SESSION_ENDED", "The server ended the session.")
        request = HoldSessionRequest(session=token).SerializeToString()
        try:
            async with aclosing(self.channel.exchange("/waybill.v1.SessionService/HoldSession", request)) as responses:
                async for _ in responses:
                    if not held.done():
                        held.set_result(None)
                        self._enter(State.CONNECTED, None)
        except WaybillError as error:
            cause = error
        if not held.done():
            held.set_exception(cause)
        elif cause.retryable:
            self._recover(token, cause)
        elif token == self.token and (self.state is State.CONNECTED or self._is_pausing):
            # An operator who ends a session means it, so that is the one loss that is not repaired.
            self._enter(State.CLOSED, cause)

    def _recover(self, token: str, cause: WaybillError) -> None:
        if token == self.token and self.state is State.CONNECTED:
            self._enter(State.RECONNECTING, cause)
            self._is_pausing = True
            self._reconnecting = spawn(self._reconnect())

    async def _reconnect(self) -> None:
        for pause in backoff():
            await asyncio.sleep(pause)
            self._is_pausing = False
            try:
                return await self.open()
            except WaybillError as error:
                if not error.retryable and error.reason not in ("CLIENT_IN_USE", "SESSION_NOT_FOUND"):
                    return self._enter(State.CLOSED, error)
                self.cause = error

    def _enter(self, state: State, cause: WaybillError | None) -> None:
        if state is self.state:
            return
        if state is State.CLOSED and self._reconnecting:
            self._reconnecting.cancel()
        self.state, self.cause, self._is_pausing = state, cause, False
        log.log(
            logging.WARNING if cause else logging.INFO, "The client %r is %s. %s", self.client_id, state, cause or ""
        )
        self._changed.notify()
        for listener in list(self.listeners):
            listener()
