"""The receiving side of a client: it ties each event to the session that it came under."""

import asyncio
from collections.abc import Sequence

from waybill.v1.event_pb2 import QueuedEvent
from waybill.v1.event_service_pb2 import ReceiveRequest
from waybill.v1.event_service_pb2_grpc import EventServiceStub

from . import _tracing
from ._errors import WaybillError, unreachable
from ._event import Delivery, Origin
from ._limits import duration
from ._publisher import Publisher
from ._schemas import Schemas
from ._session import Session, State
from ._settler import Settler


class Inbox:
    def __init__(self, session: Session, schemas: Schemas, publisher: Publisher) -> None:
        self.session = session
        self.settler = Settler(session)
        self._schemas = schemas
        self._publisher = publisher
        session.listeners.append(self._follow)

    async def read(self, events: Sequence[QueuedEvent], size: int, settler: Settler) -> list[Delivery]:
        origin = Origin(settler, self._publisher, {}, size // max(len(events), 1), _tracing.is_wanted())
        deliveries = [Delivery(queued, origin) for queued in events]
        origin.decoders = await self._schemas.load({delivery.revision for delivery in deliveries})
        return deliveries

    async def receive(self, max_events: int, wait: float) -> list[Delivery]:
        await self.session.current_token()
        settler = self.settler
        request = ReceiveRequest(session=settler.token, max_events=max_events, wait=duration(wait))
        try:
            response = await EventServiceStub(self.session.stubs).Receive(request)
            return await self.read(response.events, 0, settler)
        except WaybillError as error:
            if error.retryable:
                self.session.replace(settler.token, error)
            raise
        except asyncio.CancelledError:
            # Events that were on their way would stay with the session, and nobody would settle them.
            self.session.replace(settler.token, unreachable("A call of receive() was cancelled."))
            raise

    def _follow(self) -> None:
        if self.session.state is State.CONNECTED:
            self.settler = Settler(self.session)
        else:
            self.settler.abandon(self.session.failure())
