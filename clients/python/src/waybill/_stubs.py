"""Lets the generated stubs use a Channel."""

import time
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Callable, Coroutine, Iterable, Sequence
from contextlib import aclosing
from typing import Any, cast

from google.protobuf.message import Message
from waybill.v1.server_service_pb2 import GetServerResponse

from . import _features
from ._channel import Channel, Headers
from ._errors import WaybillError

# The server behind an address can be replaced by an older one, so its word is not taken for long.
_REMEMBER = 5

_Requests = Message | Iterable[Message] | AsyncIterable[Message]


class StubChannel:
    """
    As much of `grpc.aio.Channel` as a stub uses. A request that names no Broker gets the target's, and one that needs a
    feature is sent only to a server that has it.
    """

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._listed: Sequence[str] = ()
        self._listed_until = 0.0

    def unary_unary(self, path: str, **codec: Any) -> Callable[..., Coroutine[Any, Any, Message]]:
        stream = self.unary_stream(path, **codec)

        async def call(request: _Requests, **options: Any) -> Message:
            (response,) = [response async for response in stream(request, **options)]
            return response

        return call

    def unary_stream(
        self, path: str, response_deserializer: Callable[[bytes], Message], **_: Any
    ) -> Callable[..., AsyncGenerator[Message, None]]:
        async def call(
            request: _Requests, *, timeout: float | None = None, metadata: Headers | None = None
        ) -> AsyncGenerator[Message, None]:
            sent = await self._encode(request, timeout) if isinstance(request, Message) else self._encode_all(request)
            try:
                async with aclosing(self._channel.exchange(path, sent, timeout, metadata or ())) as responses:
                    async for response in responses:
                        yield response_deserializer(response)
            except WaybillError as error:
                if error.retryable:
                    self._listed = ()  # The next call may reach another server.
                raise

        return call

    stream_unary = unary_unary
    stream_stream = unary_stream

    async def _encode_all(self, requests: Iterable[Message] | AsyncIterable[Message]) -> AsyncIterator[bytes]:
        if isinstance(requests, AsyncIterable):
            async for request in requests:
                yield await self._encode(request, None)
        else:
            for request in requests:
                yield await self._encode(request, None)

    async def _encode(self, request: Message, timeout: float | None) -> bytes:
        encoded = request.SerializeToString()
        if self._channel.broker and getattr(request, "broker", None) == "":
            encoded += cast(Any, type(request))(broker=self._channel.broker).SerializeToString()
        if needed := set(_features.used_by(request)):
            if time.monotonic() >= self._listed_until or not needed.issubset(self._listed):
                async for response in self._channel.exchange("/waybill.v1.ServerService/GetServer", b"", timeout):
                    self._listed = GetServerResponse.FromString(response).server.features
                self._listed_until = time.monotonic() + _REMEMBER
            _features.require(needed, self._listed)
        return encoded
