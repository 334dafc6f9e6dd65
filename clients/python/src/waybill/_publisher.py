"""Batches events, and sends them until they are confirmed."""

import asyncio
import time
import uuid
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from waybill.v1.event_service_pb2 import PublishStreamRequest, PublishStreamResponse

from . import _features, _tracing
from ._encoding import Body
from ._errors import WaybillError, is_session_over
from ._limits import BUFFER_BYTES, KIB, REQUEST_BYTES, UNCONFIRMED_BYTES
from ._outgoing import Answer, Outgoing
from ._session import Session, State, log
from ._stream import Stream
from ._tasks import Signal, backoff

BATCH_EVENTS = 500
BATCH_BYTES = 256 * KIB
# With this many batches on their way, one that is not full waits for a confirmation, and grows meanwhile.
_BATCHES_IN_FLIGHT = 4
# What an unconfirmed event takes beside its encoding.
_OVERHEAD_BYTES = 200
_FAILURES_KEPT = 10_000


@dataclass
class _Batch:
    first_sequence: int
    events: list[Outgoing] = field(default_factory=list)
    needed: set[str] = field(default_factory=set)
    size: int = 0

    def request(self) -> bytes:
        head = PublishStreamRequest(first_sequence=self.first_sequence, allow_partial=True).SerializeToString()
        return b"".join([head, *[event.encoded for event in self.events]])


class Publisher:
    """
    The events of one turn of the event loop make a batch. No timer is involved, so a lone event leaves at once. After
    a failure that may pass, all unconfirmed batches are sent again, in order and under the same sequence numbers, until
    `retry_for` has gone by without a confirmation.
    """

    def __init__(self, session: Session, retry_for: float) -> None:
        self.session = session
        self.closed = False
        self._retry_for = retry_for
        self._producer_id = str(uuid.uuid4())
        self._open = _Batch(1)
        self._sealed: deque[_Batch] = deque()
        self._bytes = 0
        self._scheduled = False
        self._traced = False
        self._yielded_at = 1
        self._stream: Stream | None = None
        self._sent = 0  # The batches on the stream that await confirmation.
        self._flowing = False  # Whether the stream has confirmed a batch.
        self._pause: asyncio.TimerHandle | None = None
        self._pauses = backoff(0.02, 1)
        self._failing_since: float | None = None
        self._failed: deque[Outgoing] = deque(maxlen=_FAILURES_KEPT)
        self._shrunk = Signal()
        session.listeners.append(self._restart)

    def prepare(self, event_type: str, body: Body, options: Mapping[str, Any]) -> Outgoing:
        """Does all that can fail before `submit`. Any thread may call it."""
        if not self._open.events:
            self._traced = _tracing.is_wanted()  # Asked once a batch, since the answer takes a look at os.environ.
        event = Outgoing(event_type, body, options, self.session.client_id, self._traced)
        try:
            if self.closed or self.session.state is State.CLOSED:
                raise self.session.failure()
            if event.needed:
                _features.require(event.needed, self.session.features)
            if len(event.encoded) > REQUEST_BYTES:
                raise WaybillError("LIMIT_EXCEEDED", f"One request holds at most {REQUEST_BYTES} bytes of events.")
            if self._bytes + len(event.encoded) > BUFFER_BYTES:
                message = f"{BUFFER_BYTES} bytes of events are unconfirmed. Await room() between publishes."
                raise WaybillError("MEMORY_FULL", message, retryable=True)
        except WaybillError as error:
            event.finish(error)
            raise
        return event

    def submit(self, event: Outgoing) -> None:
        size = len(event.encoded) + _OVERHEAD_BYTES
        if self._open.size + size > BATCH_BYTES:
            self._seal()
        batch = self._open
        batch.events.append(event)
        batch.size += size
        self._bytes += size
        if event.needed:
            batch.needed.update(event.needed)
        if len(batch.events) == BATCH_EVENTS:
            self._seal()
        elif not self._scheduled:
            self._schedule()

    async def room(self) -> None:
        # Once for each batch, so that a loop which never has to wait still lets the batches leave.
        if self._yielded_at != self._open.first_sequence:
            self._yielded_at = self._open.first_sequence
            await asyncio.sleep(0)
        while self._bytes >= UNCONFIRMED_BYTES:
            await self._shrunk.wait()

    async def flush(self) -> None:
        events = self._open.events or (self._sealed[-1].events if self._sealed else [])
        last = events[-1] if events else None
        while last and last.answer is None:
            await self._shrunk.wait()

    def raise_unwatched(self) -> None:
        """Raises the first failure that the program has not been given, and forgets them all."""
        errors = [event.answer for event in self._failed if not event.watched and not _is_awaited(event)]
        self._failed.clear()
        if errors and isinstance(errors[0], WaybillError):
            raise errors[0].with_traceback(None)

    async def end(self) -> None:
        if stream := self._stream:
            stream.end()
            await stream.ended()

    def _schedule(self) -> None:
        self._scheduled = True
        asyncio.get_running_loop().call_soon(self._seal_if_idle)

    def _seal_if_idle(self) -> None:
        self._scheduled = False
        if len(self._sealed) < _BATCHES_IN_FLIGHT:
            self._seal()

    def _seal(self) -> None:
        batch = self._open
        if batch.events:
            self._open = _Batch(batch.first_sequence + len(batch.events))
            self._sealed.append(batch)
            self._send()

    def _restart(self) -> None:
        if self._pause:
            self._pause.cancel()
        if self._stream:
            self._stream.cancel()
        self._pause = self._stream = None
        self._send()

    def _send(self) -> None:
        session = self.session
        if self._pause or not self._sealed:
            return
        if session.state is State.CLOSED:
            return self._give_up(session.failure())
        if session.state is State.RECONNECTING:
            return self._retry(session.failure())
        if not self._stream:
            try:
                # The session may have been opened again on an older server.
                _features.require({name for batch in self._sealed for name in batch.needed}, session.features)
            except WaybillError as error:
                return self._give_up(error)
            opening = PublishStreamRequest(session=session.token, producer_id=self._producer_id)
            self._stream = Stream(session.channel, "PublishStream", self._confirm, self._broke)
            self._stream.write(opening.SerializeToString() + self._sealed[0].request())
            self._sent, self._flowing = 1, False
        # grpc.aio loses a stream's status if a write races with its end. So the first batch travels alone, and a
        # refusal that lasts, such as that of a full queue, is always learned.
        if self._flowing:
            for batch in islice(self._sealed, self._sent, None):
                self._stream.write(batch.request())
            self._sent = len(self._sealed)

    async def _confirm(self, response: bytes) -> None:
        result = PublishStreamResponse.FromString(response).result
        errors = {
            r.index: WaybillError(r.reason, r.message, r.metadata, retryable=r.retryable) for r in result.refusals
        }
        batch, answer = self._sealed[0], Answer(result)
        answered = next((index for index, error in errors.items() if error.retryable), len(batch.events))
        self._finish(answered, answer, errors)
        if answered in errors:
            return self._broke(errors[answered])
        self._sent -= 1
        self._flowing = True
        self._send()

    def _finish(self, count: int, answer: Answer | WaybillError, errors: dict[int, WaybillError]) -> None:
        """Answers the oldest events and forgets them, so that a resend gives a refused one no second chance."""
        if count == 0:
            return
        batch = self._sealed[0]
        events, batch.events = batch.events[:count], batch.events[count:]
        batch.first_sequence += count
        left = _size_of(batch.events)
        self._bytes -= batch.size - left
        batch.size = left
        if not batch.events:
            self._sealed.popleft()
        if errors or isinstance(answer, WaybillError):
            self._note_failures([(event, errors.get(index, answer)) for index, event in enumerate(events)])
        for index, event in enumerate(events):
            event.finish(errors.get(index, answer), index)
        self._failing_since, self._pauses = None, backoff(0.02, 1)
        self._shrunk.notify()
        if self._open.events and not self._scheduled:
            self._schedule()

    def _note_failures(self, answers: list[tuple[Outgoing, Answer | WaybillError]]) -> None:
        failed = {event: why for event, why in answers if isinstance(why, WaybillError) and not _is_awaited(event)}
        if failed:
            self._failed.extend(failed)
            log.warning("%d of the events that were published failed. %s", len(failed), next(iter(failed.values())))

    def _broke(self, error: WaybillError | None) -> None:
        if self._stream:
            self._stream.cancel()
        self._stream = None
        if not error or not self._sealed:
            self._send()
        elif error.metadata.get("http_status") == "413" and not self._flowing:
            self._shrink_first(error)
            self._send()
        elif error.retryable or is_session_over(error):
            self._retry(error)
        else:
            self._finish(len(self._sealed[0].events), error, {})
            self._send()

    def _shrink_first(self, error: WaybillError) -> None:
        """A proxy has found one batch too large for a stream. It is halved, until an event is too large by itself."""
        batch = self._sealed[0]
        if half := len(batch.events) // 2:
            first = _Batch(batch.first_sequence, batch.events[:half], batch.needed, _size_of(batch.events[:half]))
            rest = _Batch(batch.first_sequence + half, batch.events[half:], batch.needed, batch.size - first.size)
            self._sealed[0] = rest
            self._sealed.appendleft(first)
        else:
            message = f"The event is larger than a proxy allows. {error.message}"
            self._finish(1, WaybillError("LIMIT_EXCEEDED", message, error.metadata), {})

    def _retry(self, error: WaybillError) -> None:
        """Time runs out only between attempts, so that an event which is reported as refused is not on its way."""
        now = time.monotonic()
        self._failing_since = self._failing_since or now
        left = self._failing_since + self._retry_for - now
        if left <= 0:
            self._give_up(error)
        else:
            self._pause = asyncio.get_running_loop().call_later(min(next(self._pauses), left), self._restart)

    def _give_up(self, error: WaybillError) -> None:
        """All fail together: to send later events once earlier ones have failed would break their order."""
        if (batch := self._open).events:
            self._open = _Batch(batch.first_sequence + len(batch.events))
            self._sealed.append(batch)
        while self._sealed:
            self._finish(len(self._sealed[0].events), error, {})


def _size_of(events: list[Outgoing]) -> int:
    return sum(len(event.encoded) + _OVERHEAD_BYTES for event in events)


def _is_awaited(event: Outgoing) -> bool:
    return any(not waiter.cancelled() for waiter in event.waiters)
