"""Calls to one server, or to the active one of several. Messages are bytes here, and every failure a WaybillError."""

import asyncio
import weakref
from collections.abc import AsyncGenerator, AsyncIterable, Iterable
from contextlib import aclosing, suppress
from dataclasses import dataclass

import grpc

from . import _features
from ._errors import WaybillError, error_from_code, error_from_server, unreachable
from ._limits import CONNECT_TIMEOUT
from ._settings import Settings, is_loopback, parse_address
from ._sign_in import SignIn
from ._tasks import spawn

Headers = Iterable[tuple[str, str | bytes]]

_OPTIONS: list[tuple[str, int | str]] = [
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.max_receive_message_length", -1),
    # Without this, all channels of a process to one address share a connection, and its back-off.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.enable_http_proxy", 0),
    ("grpc.service_config_disable_resolution", 1),
]


@dataclass(eq=False)
class _Line:
    address: str
    channel: grpc.aio.Channel


class Channel:
    """
    A line that fails is dropped, and the next call dials afresh: gRPC's own back-off would go on refusing calls after
    the server is back. Streams that are still open on a dropped line go on, and gRPC closes it behind the last.
    """

    def __init__(self, settings: Settings) -> None:
        self.broker = settings.broker
        self.address = settings.addresses[0]
        self._settings = settings
        self._sign_in = SignIn(settings)
        self._line: _Line | None = None
        self._lines: weakref.WeakSet[_Line] = weakref.WeakSet()
        self._dialing: asyncio.Task[_Line | WaybillError] | None = None
        self._renewing: asyncio.Task[None] | None = None
        self._closed = False

    async def exchange(
        self,
        path: str,
        requests: bytes | AsyncIterable[bytes],
        timeout: float | None = None,
        headers: Headers = (),
        authorization: str | None = None,
    ) -> AsyncGenerator[bytes, None]:
        """Makes a call of any kind. One with a single request follows a standby that turns it away."""
        loop = asyncio.get_running_loop()
        deadline = None if timeout is None else loop.time() + timeout
        moves_left = len(self._settings.addresses) if isinstance(requests, bytes) else 0
        while True:
            try:
                async with asyncio.timeout_at(deadline):
                    secret = authorization or await self._authorization()
                    line = await self._connect()
            except TimeoutError:
                raise WaybillError("TIMED_OUT", f"{self.address} did not answer in the time allowed.") from None
            metadata = grpc.aio.Metadata(*self._headers(line, secret), *headers)
            left = None if deadline is None else max(deadline - loop.time(), 0.001)
            try:
                async with aclosing(self._call(line, path, requests, left, metadata)) as responses:
                    async for response in responses:
                        self._sign_in.accepted = True
                        yield response
                return
            except grpc.aio.AioRpcError as status:
                error = self._error_of(status, line)
            if error.reason != "STANDBY" or self.address == line.address or moves_left == 0:
                raise error if authorization else self._sign_in.note_failure(error)
            moves_left -= 1

    async def close(self) -> None:
        self._closed = True
        self._line = None
        if self._renewing:
            self._renewing.cancel()
        for line in list(self._lines):
            await line.channel.close()

    async def _call(
        self,
        line: _Line,
        path: str,
        requests: bytes | AsyncIterable[bytes],
        timeout: float | None,
        metadata: grpc.aio.Metadata,
    ) -> AsyncGenerator[bytes, None]:
        call: grpc.aio.UnaryStreamCall[bytes, bytes] | grpc.aio.StreamStreamCall[bytes, bytes]
        writer = None
        if isinstance(requests, bytes):
            method: grpc.aio.UnaryStreamMultiCallable[bytes, bytes] = line.channel.unary_stream(path)
            call = method(requests, timeout=timeout, metadata=metadata)
        else:
            call = line.channel.stream_stream(path)(timeout=timeout, metadata=metadata)
            writer = asyncio.create_task(_write(call, requests))
        try:
            # Unlike `read`, this also gives the messages that came just before the status.
            async for response in call:
                yield response
        except asyncio.CancelledError:
            # gRPC raises this for a call that was cancelled, even though the task was not.
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            failure = writer.result() if writer and writer.done() and not writer.cancelled() else None
            raise failure or _closed() from None
        finally:
            call.cancel()
            if writer:
                writer.cancel()

    async def _authorization(self) -> str | None:
        header = await self._sign_in.header()
        if self._sign_in.renews and not self._renewing and not self._closed:
            self._renewing = spawn(self._sign_in.keep_fresh(self._renew))
        return header

    async def _renew(self, authorization: str) -> None:
        async for _ in self.exchange("/waybill.v1.SecurityService/RenewSignIn", b"", 30, authorization=authorization):
            pass

    def _headers(self, line: _Line, authorization: str | None) -> Headers:
        yield "waybill-features", _features.DECLARED
        if not authorization:
            return
        if not self._settings.tls and not is_loopback(line.address):
            raise WaybillError("ENCRYPTION_REQUIRED", f"A password or token is not sent to {line.address} without TLS.")
        yield "authorization", authorization
        if self._sign_in.renews:
            yield "waybill-renewal", self._sign_in.renewal_id

    def _error_of(self, status: grpc.aio.AioRpcError, line: _Line) -> WaybillError:
        told = error_from_server(status)
        if told.reason == "STANDBY" if told else status.code() == grpc.StatusCode.UNAVAILABLE:
            self._move_on(line, told.metadata.get("active_address", "") if told else "")
        return told or error_from_code(status, line.address)

    async def _connect(self) -> _Line:
        if self._closed:
            raise _closed()
        if self._line and self._line.channel.get_state() == grpc.ChannelConnectivity.READY:
            return self._line
        self._dialing = self._dialing or spawn(self._dial())
        result = await asyncio.shield(self._dialing)
        if self._closed:
            raise _closed()
        if isinstance(result, WaybillError):
            raise result
        return result

    async def _dial(self) -> _Line | WaybillError:
        """Finds an address that answers. It asks with a health check, so that no real call is ever sent twice."""
        addresses = self._settings.addresses
        causes = []
        try:
            for _ in range(len({self.address, *addresses})):
                if self._closed:
                    break
                line = self._line = self._line or self._open_line()
                if not (cause := await self._probe(line)):
                    return line
                causes.append(f"{line.address} ({cause})")
                self._move_on(line, "")
            return unreachable(f"Cannot reach a server at {' or '.join(causes)}. Check the address and TLS settings.")
        finally:
            self._dialing = None

    async def _probe(self, line: _Line) -> str | None:
        """Why the line is of no use, if it is not."""
        check: grpc.aio.UnaryUnaryMultiCallable[bytes, bytes] = line.channel.unary_unary("/grpc.health.v1.Health/Check")
        try:
            await check(b"", timeout=CONNECT_TIMEOUT)
        except grpc.aio.AioRpcError as status:
            if status.code() == grpc.StatusCode.DEADLINE_EXCEEDED:
                return "no answer"
            if status.code() == grpc.StatusCode.UNAVAILABLE and not error_from_server(status):
                return (status.details() or "").rpartition("last error: ")[2] or "unavailable"
        except asyncio.CancelledError:
            if not self._closed:
                raise
        return None

    def _open_line(self) -> _Line:
        tls, name, target = self._settings.tls, self._settings.server_name, f"dns:///{self.address}"
        options = [*_OPTIONS, ("grpc.ssl_target_name_override", name)] if tls and name else _OPTIONS
        channel = grpc.aio.secure_channel(target, tls, options) if tls else grpc.aio.insecure_channel(target, options)
        line = _Line(self.address, channel)
        self._lines.add(line)
        return line

    def _move_on(self, line: _Line, active_address: str) -> None:
        """Turns to the address that a standby named, or else to the next one."""
        if line is self._line:
            addresses = self._settings.addresses
            at = addresses.index(line.address) if line.address in addresses else -1
            self.address = parse_address(active_address) or addresses[(at + 1) % len(addresses)]
            self._line = None


async def _write(call: grpc.aio.StreamStreamCall[bytes, bytes], requests: AsyncIterable[bytes]) -> Exception | None:
    """Returns what `requests` raised. Why a write failed is for the reader to find."""
    try:
        async for request in requests:
            try:
                await call.write(request)
            except (grpc.RpcError, asyncio.InvalidStateError):
                return None
    except Exception as error:
        call.cancel()
        return error
    with suppress(Exception):
        await call.done_writing()
    return None


def _closed() -> WaybillError:
    return WaybillError("CANCELLED", "The connection has been closed.")
