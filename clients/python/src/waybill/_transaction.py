"""Acknowledging and publishing as one step, in one phase or two."""

from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, suppress
from itertools import zip_longest
from types import TracebackType
from typing import Self, Unpack

from opentelemetry.trace import Span
from waybill.v1 import event_pb2, transaction_pb2
from waybill.v1 import transaction_service_pb2 as api
from waybill.v1.event_service_pb2 import GiveBack
from waybill.v1.transaction_service_pb2_grpc import TransactionServiceStub

from . import _tracing
from ._encoding import Body, EventOptions, fill
from ._errors import WaybillError
from ._event import Delivery, EventContent, cut, give_back, reason_of, receipts_of
from ._limits import CLOSE_TIMEOUT, MIB, REQUEST_EVENTS
from ._session import Session

_PART_BYTES = 8 * MIB  # What one request carries of a transaction's events, unless a single one is larger.

_Part = tuple[Sequence[event_pb2.Event], Sequence[int]]


class PreparedTransaction:
    """A transaction that is on disk and awaits its second phase. If it is heuristic, both raise HEURISTIC_OUTCOME."""

    def __init__(self, session: Session, info: transaction_pb2.Transaction, received: Sequence[Delivery] = ()) -> None:
        self.info = info
        self._session = session
        self._received = received
        self._service = TransactionServiceStub(session.stubs)

    async def commit(self) -> None:
        token = await self._session.current_token()
        await self._service.CommitTransaction(api.CommitTransactionRequest(session=token, transaction_id=self.info.id))

    async def abort(self) -> None:
        token = await self._session.current_token()
        request = api.AbortTransactionRequest(session=token, transaction_id=self.info.id)
        try:
            await self._service.AbortTransaction(request)
        finally:
            for delivery in self._received:
                delivery.returned()


class Transaction:
    """
    Collects what to do, and commits it when its `async with` block ends. If the block or the commit fails, the events
    are given back. It is never sent twice: if its answer is lost, either its events are acknowledged, or they come
    again and nothing of it was published.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._service = TransactionServiceStub(session.stubs)
        self._events: list[event_pb2.Event] = []
        self._spans: list[Span] = []
        self._received: list[Delivery] = []
        # How many of those a transaction on the server has. Its abort gives them back, and to do so here too would
        # fail their next delivery.
        self._handed_over = 0
        self._is_open = False

    def ack(self, *events: EventContent) -> None:
        self._check_open()
        self._received += [event._delivery for event in events]

    def publish(self, event_type: str, body: Body, **options: Unpack[EventOptions]) -> None:
        self._check_open()
        event = event_pb2.Event()
        fill(event, event_type, body, options)
        if span := _tracing.start_send(event, self._session.client_id, _tracing.is_wanted()):
            self._spans.append(span)
        self._events.append(event)

    async def prepare(self, external_id: str) -> PreparedTransaction:
        """The first of two phases, in place of the commit. It outlives the session and the server."""
        self._check_open()
        received = self._received
        async with self._sending() as (token, parts), self._begun(token, parts, external_id) as number:
            request = api.PrepareTransactionRequest(session=token, transaction_id=number)
            info = (await self._service.PrepareTransaction(request)).transaction
        return PreparedTransaction(self._session, info, received)

    async def __aenter__(self) -> Self:
        self._is_open = True
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._is_open and error:
            self._end(error)
        elif self._is_open:
            await self._commit()

    def _check_open(self) -> None:
        if not self._is_open:
            raise WaybillError("WRONG_STATE", "A transaction is used only within its block, and before it is prepared.")

    async def _commit(self) -> None:
        async with self._sending() as (token, parts):
            if len(parts) > 1:
                async with self._begun(token, parts, "") as number:
                    commit = api.CommitTransactionRequest(session=token, transaction_id=number)
                    await self._service.CommitTransaction(commit)
            else:
                ((events, receipts),) = parts
                run = api.RunTransactionRequest(
                    session=token, events=events, acknowledge=receipts, keep_on_failure=True
                )
                await self._service.RunTransaction(run)

    @asynccontextmanager
    async def _sending(self) -> AsyncIterator[tuple[str, list[_Part]]]:
        self._is_open = False
        self._received = list(dict.fromkeys(self._received))
        try:
            token = await self._session.current_token()
            # In another session, a receipt number might name another event.
            if any(delivery.origin.settler.token != token for delivery in self._received):
                message = "The event was received by another client, or in a session that has ended. It comes again."
                raise WaybillError("EVENT_NOT_HELD", message)
            for delivery in self._received:
                delivery.settled = True
            receipts = receipts_of(self._received)
            lots = [receipts[at : at + REQUEST_EVENTS] for at in range(0, len(receipts), REQUEST_EVENTS)]
            yield token, [(events or [], lot or []) for events, lot in zip_longest(_split(self._events), lots)]
        except BaseException as error:
            self._end(error)
            raise
        self._end(None)

    @asynccontextmanager
    async def _begun(self, token: str, parts: list[_Part], external_id: str) -> AsyncIterator[int]:
        """Begins a transaction and adds its parts. It aborts that if anything fails."""
        begun = await self._service.BeginTransaction(
            api.BeginTransactionRequest(session=token, external_id=external_id)
        )
        number = begun.transaction.id
        try:
            for events, receipts in parts:
                add = api.AddToTransactionRequest(
                    session=token, transaction_id=number, events=events, acknowledge=receipts
                )
                await self._service.AddToTransaction(add)
                self._handed_over += len(receipts)
            yield number
        except BaseException:
            # If this fails too, the end of the session aborts it, or `recover` finds it.
            with suppress(WaybillError):
                abort = api.AbortTransactionRequest(session=token, transaction_id=number)
                await self._service.AbortTransaction(abort, timeout=CLOSE_TIMEOUT)
            raise

    def _end(self, error: BaseException | None) -> None:
        received, handed_over, spans = self._received, self._handed_over, self._spans
        self._events, self._received, self._handed_over, self._spans, self._is_open = [], [], 0, [], False
        for span in spans:
            _tracing.end_send(span, "", error)
        if not error:
            return
        for delivery in received[:handed_over]:
            delivery.returned()
        held = list(dict.fromkeys(received[handed_over:]))
        for settler in {delivery.origin.settler for delivery in held}:
            lot = [delivery for delivery in held if delivery.origin.settler is settler]
            if len(lot) == 1:
                lot[0].retry(reason_of(error))
            else:
                # Any of them may be the cause, so the Broker blames none.
                give_back(lot, GiveBack(together=True, reason=cut(reason_of(error))))


async def recover(session: Session, external_id: str) -> list[PreparedTransaction]:
    found: list[PreparedTransaction] = []
    request = api.RecoverTransactionsRequest(session=await session.current_token(), external_id=external_id)
    while True:
        page = await TransactionServiceStub(session.stubs).RecoverTransactions(request)
        found += [PreparedTransaction(session, info) for info in page.transactions]
        if not page.next_page_token:
            return found
        request.page_token = page.next_page_token


def _split(events: list[event_pb2.Event]) -> Iterator[list[event_pb2.Event]]:
    """Cuts events into lists that each fit a request. There is always at least one."""
    part: list[event_pb2.Event] = []
    total = 0
    for event in events:
        size = event.ByteSize()
        if len(part) == REQUEST_EVENTS or (part and total + size > _PART_BYTES):
            yield part
            part, total = [], 0
        part.append(event)
        total += size
    yield part
