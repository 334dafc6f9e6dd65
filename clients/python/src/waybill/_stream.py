"""A bidirectional stream whose writer never waits."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import aclosing

from ._channel import Channel
from ._errors import WaybillError, unreachable
from ._tasks import spawn


class Stream:
    """A call of EventService. `on_end` is told of any end but a `cancel`, with None if that was the answer to `end`."""

    def __init__(
        self,
        channel: Channel,
        method: str,
        on_message: Callable[[bytes], Awaitable[None]],
        on_end: Callable[[WaybillError | None], None],
    ) -> None:
        self._requests: asyncio.Queue[bytes | None] = asyncio.Queue()
        self._ending = False
        self._cancelled = False
        self._task = spawn(self._run(channel, f"/waybill.v1.EventService/{method}", on_message, on_end))

    def write(self, request: bytes) -> None:
        self._requests.put_nowait(request)

    def end(self) -> None:
        self._ending = True
        self._requests.put_nowait(None)

    def cancel(self) -> None:
        self._cancelled = True
        self._task.cancel()

    async def ended(self) -> None:
        await asyncio.wait([self._task])

    async def _written(self) -> AsyncIterator[bytes]:
        while (request := await self._requests.get()) is not None:
            yield request

    async def _run(
        self,
        channel: Channel,
        path: str,
        on_message: Callable[[bytes], Awaitable[None]],
        on_end: Callable[[WaybillError | None], None],
    ) -> None:
        try:
            async with aclosing(channel.exchange(path, self._written())) as responses:
                async for response in responses:
                    if self._cancelled:
                        return
                    await on_message(response)
            failure = None if self._ending else unreachable("The stream was ended.")
        except WaybillError as error:
            failure = error
        except Exception as error:
            failure = WaybillError("INTERNAL", f"A response could not be read: {error!r}")
            failure.__cause__ = error
        if not self._cancelled:
            on_end(failure)
