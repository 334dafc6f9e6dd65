"""The event loop on which the blocking form runs, in a thread of its own."""

import asyncio
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

from google.protobuf.message import Message

from ._stubs import StubChannel

T = TypeVar("T")

_loop: asyncio.AbstractEventLoop | None = None
_starting = threading.Lock()


def loop() -> asyncio.AbstractEventLoop:
    """One for all connections, since grpc.aio has one poller for the whole process."""
    global _loop
    with _starting:
        if _loop is None:
            _loop = asyncio.new_event_loop()
            threading.Thread(target=_loop.run_forever, name="waybill", daemon=True).start()
        return _loop


def start(work: Callable[[], Awaitable[T]]) -> Future[T]:
    """Calls a function on the loop, with the context variables of the caller, and awaits what it returns."""

    async def call() -> T:
        return await work()

    return asyncio.run_coroutine_threadsafe(call(), loop())


def run(work: Callable[[], Awaitable[T]], timeout: float | None = None) -> T:
    """The same, and waits for it. An interrupt or a timeout cancels it."""
    future = start(work)
    try:
        return future.result(timeout)
    finally:
        future.cancel()


def iterate(items: AsyncIterator[T]) -> Iterator[T]:
    while (item := run(lambda: anext(items, None))) is not None:
        yield item


class BlockingChannel:
    """As much of `grpc.Channel` as a stub uses."""

    def __init__(self, channel: StubChannel) -> None:
        self._channel = channel

    def unary_unary(self, path: str, **codec: Any) -> Callable[..., Message]:
        method = self._channel.unary_unary(path, **codec)
        return lambda request, **options: run(lambda: method(_off_the_loop(request), **options))

    def unary_stream(self, path: str, **codec: Any) -> Callable[..., Iterator[Message]]:
        method = self._channel.unary_stream(path, **codec)
        return lambda request, **options: iterate(method(_off_the_loop(request), **options))

    stream_unary = unary_unary
    stream_stream = unary_stream


def _off_the_loop(requests: Message | Iterable[Message]) -> Message | AsyncIterator[Message]:
    """The program's iterator may block."""

    async def pull(iterator: Iterator[Message]) -> AsyncIterator[Message]:
        while (request := await asyncio.to_thread(next, iterator, None)) is not None:
            yield request

    return requests if isinstance(requests, Message) else pull(iter(requests))
