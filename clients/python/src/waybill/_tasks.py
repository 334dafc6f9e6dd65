"""Background tasks, and the pauses between their attempts."""

import asyncio
import contextvars
import random
from collections.abc import Coroutine, Iterator
from typing import Any, TypeVar

T = TypeVar("T")

# The event loop refers to its tasks only weakly.
_running: set[asyncio.Task[Any]] = set()


def spawn(work: Coroutine[Any, Any, T], context: contextvars.Context | None = None) -> asyncio.Task[T]:
    """Starts a task. It outlives its caller, so by default it inherits none of that one's context variables."""
    task = asyncio.create_task(work, context=context or contextvars.Context())
    _running.add(task)
    task.add_done_callback(_running.discard)
    return task


def backoff(first: float = 0.05, longest: float = 2) -> Iterator[float]:
    """Pauses that double up to a ceiling, and are spread so that callers do not return in step."""
    while True:
        yield random.uniform(first / 2, first)
        first = min(2 * first, longest)


class Signal:
    """Wakes those who wait for a change, so that they can look at their condition again."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def notify(self) -> None:
        self._event.set()
        self._event.clear()

    async def wait(self) -> None:
        await self._event.wait()
