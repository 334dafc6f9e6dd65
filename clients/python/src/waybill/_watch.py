"""The streams of traces and of activity."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Callable, Iterable
from typing import Generic, Self, TypeVar

from waybill.v1.monitor_service_pb2 import Gap, WatchActivityResponse, WatchTracesResponse

from ._errors import WaybillError
from ._session import log
from ._tasks import backoff

T = TypeVar("T")

Response = WatchTracesResponse | WatchActivityResponse
Pages = AsyncGenerator[tuple[Response, Iterable[T]], None]


class Watch(Generic[T]):
    """
    Gives entries, and a Gap wherever it has missed some. Once `async with` has begun, all that happens is seen, and it
    resumes by itself after a lost connection.
    """

    def __init__(self, follow: Callable[[int], Pages[T]], from_number: int) -> None:
        self._follow = follow
        self._pages: Pages[T] | None = None
        self._entries: deque[T | Gap] = deque()
        self._closed = False
        self._given = self._fetched = from_number

    @property
    def next_number(self) -> int:
        """The `from_number` with which a later run misses nothing. It may repeat the last few entries."""
        return self._given if self._entries else self._fetched

    async def __aenter__(self) -> Self:
        await self._fetch()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._closed = True
        if self._pages:
            await self._pages.aclose()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T | Gap:
        pauses = backoff()
        while not self._entries:
            if self._closed:
                raise StopAsyncIteration
            try:
                await self._fetch()
            except WaybillError as error:
                if not error.retryable:
                    raise
                log.info("A watch is reconnecting. %s", error)
                await asyncio.sleep(next(pauses))
        return self._entries.popleft()

    async def _fetch(self) -> None:
        # A stream that has failed, ended or been cancelled is not kept.
        pages, self._pages = self._pages or self._follow(self._fetched), None
        async for response, entries in pages:
            self._pages = pages
            if response.HasField("gap"):
                self._entries.append(response.gap)
            self._entries += entries
            self._given, self._fetched = self._fetched, response.next_number
            return
        raise WaybillError("UNREACHABLE", "The stream was ended.", retryable=True)
