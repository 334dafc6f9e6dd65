"""An event that a session holds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, Unpack

from google.protobuf.message import Message
from waybill.v1.client_pb2 import ORDERING_BY_KEY, ORDERING_BY_PUBLISHER
from waybill.v1.event_pb2 import Envelope, QueuedEvent
from waybill.v1.event_service_pb2 import Backoff, ConsumeRequest, GiveBack

from ._encoding import Body, EventOptions
from ._errors import WaybillError
from ._limits import FIRST_BACKOFF, LONGEST_BACKOFF, REASON_BYTES, Seconds, duration, seconds
from ._outgoing import Confirmation
from ._publisher import Publisher
from ._schemas import Decoder, Revision
from ._settler import Settlement, Settler

M = TypeVar("M", bound=Message)


@dataclass
class Origin:
    """What the events of one response share."""

    settler: Settler
    publisher: Publisher
    decoders: dict[Revision, Decoder | WaybillError]
    mean_size: int
    traced: bool


class Delivery:
    """The client's own record of an event that the session holds."""

    __slots__ = ("kind", "origin", "queued", "receipt", "rejection", "revision", "settled", "traced")

    def __init__(self, queued: QueuedEvent, origin: Origin) -> None:
        event, ordering = queued.event, origin.settler.ordering
        envelope = event.envelope
        self.queued = queued
        self.origin = origin
        self.receipt = queued.receipt
        self.revision = (event.type, event.revision)
        self.traced = origin.traced or "traceparent" in envelope.headers
        self.kind = ""
        """What it keeps its order with. Empty: nothing."""
        if ordering == ORDERING_BY_KEY:
            self.kind = envelope.ordering_key
        elif ordering == ORDERING_BY_PUBLISHER:
            self.kind = envelope.publisher
        self.settled = False
        self.rejection: Settlement | None = None
        """Its move to the dead letters, which may be refused."""

    def returned(self) -> None:
        for listener in self.origin.settler.listeners:
            listener.recall(self.kind)

    def retry(self, reason: str) -> Settlement:
        """Gives it back for a failure. A server that lacks `default_backoff` is told the wait outright."""
        if "retries" not in self.origin.settler.session.features:
            wait = min(FIRST_BACKOFF * 2 ** min(self.queued.redelivery_count, 30), LONGEST_BACKOFF)
            return give_back([self], GiveBack(delay=duration(wait)))
        backoff = Backoff(first=duration(FIRST_BACKOFF), longest=duration(LONGEST_BACKOFF))
        return give_back([self], GiveBack(default_backoff=backoff, reason=cut(reason)))


def give_back(deliveries: Sequence[Delivery], how: GiveBack) -> Settlement:
    """The events must be of one session."""
    for delivery in deliveries:
        delivery.settled = True
        delivery.returned()
        how.receipts.append(delivery.receipt)
    return Settlement(deliveries[0].origin.settler.settle(ConsumeRequest(give_back=[how])), *how.receipts)


def receipts_of(deliveries: Iterable[Delivery]) -> list[int]:
    return [delivery.receipt for delivery in deliveries]


def cut(reason: str) -> str:
    return reason.encode(errors="replace")[:REASON_BYTES].decode(errors="ignore")


def reason_of(error: BaseException) -> str:
    return str(error) or type(error).__name__


class EventContent:
    """What can be read of an event. It decodes only what is asked for."""

    __slots__ = ("_delivery", "_fields")

    def __init__(self, delivery: Delivery) -> None:
        self._delivery = delivery
        self._fields: dict[str, Any] | None = None

    def decode(self, message_class: type[M]) -> M:
        """The content as an instance of the type's generated class."""
        return message_class.FromString(self._delivery.queued.event.payload)

    @property
    def fields(self) -> dict[str, Any]:
        """The fields that are set, by their declared names in the revision that the event was published under."""
        if self._fields is None:
            decoder = self._delivery.origin.decoders[self._delivery.revision]
            if isinstance(decoder, WaybillError):
                raise decoder.with_traceback(None)
            self._fields = decoder(self.payload)
        return self._fields

    @property
    def type(self) -> str:
        return self._delivery.revision[0]

    @property
    def payload(self) -> bytes:
        return self._delivery.queued.event.payload

    @property
    def id(self) -> str:
        """The same in every queue and on every redelivery."""
        return self.envelope.event_id

    @property
    def ordering_key(self) -> str:
        return self.envelope.ordering_key

    @property
    def headers(self) -> Mapping[str, str]:
        return dict(self.envelope.headers)

    @property
    def redelivery_count(self) -> int:
        """How often it was handed out before. Zero does not prove that it is new."""
        return self.queued.redelivery_count

    @property
    def envelope(self) -> Envelope:
        return self.queued.event.envelope

    @property
    def queued(self) -> QueuedEvent:
        """The whole record, with the enqueue time, the subscriptions that matched and why it is a dead letter."""
        return self._delivery.queued

    def __repr__(self) -> str:
        return f"<Event {self.type} {self.id}>"


class Event(EventContent):
    """An event that the session holds until it is settled. A handler need not settle it."""

    __slots__ = ()

    def ack(self) -> Settlement:
        """Removes it from the queue for good."""
        delivery = self._delivery
        delivery.settled = True
        return Settlement(delivery.origin.settler.acknowledge(delivery.receipt), delivery.receipt)

    def give_back(self, reason: str = "", *, delay: Seconds | None = None) -> Settlement:
        """Counts a failure. It comes again after `delay` or the group's back-off, before later events of its key."""
        span = None if delay is None else duration(seconds("delay", delay))
        return give_back([self._delivery], GiveBack(delay=span, reason=cut(reason)))

    def dead_letter(self, reason: str) -> Settlement:
        """Moves it to the group's dead-letter client now."""
        delivery = self._delivery
        request = ConsumeRequest(give_back=[GiveBack(receipts=[delivery.receipt], dead_letter_reason=cut(reason))])
        delivery.settled = True
        delivery.rejection = Settlement(delivery.origin.settler.settle(request), delivery.receipt)
        return delivery.rejection

    def reply(self, event_type: str, body: Body, **options: Unpack[EventOptions]) -> Confirmation:
        """Delivers an answer to whoever asked, with the request's tag and track id."""
        envelope, publisher = self.envelope, self._delivery.origin.publisher
        options["destination"] = envelope.reply_to or envelope.publisher
        options["tag"] = envelope.tag if envelope.HasField("tag") else None
        options["track_id"] = envelope.track_id
        reply = publisher.prepare(event_type, body, options)
        publisher.submit(reply)
        return Confirmation(reply)
