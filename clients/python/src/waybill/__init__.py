"""The asyncio client of the Waybill message broker. `waybill.blocking` has the same for programs without asyncio."""

from waybill.v1.client_pb2 import Subscription
from waybill.v1.monitor_service_pb2 import Gap

from ._client import Client, ClientOptions
from ._connection import Connection, connect
from ._encoding import Body, EventOptions
from ._errors import WaybillError
from ._event import Event
from ._outgoing import Confirmation, Outcome, Published
from ._session import State
from ._settings import ConnectOptions
from ._settler import Settlement
from ._transaction import PreparedTransaction, Transaction
from ._watch import Watch

__all__ = [
    "Body",
    "Client",
    "ClientOptions",
    "Confirmation",
    "ConnectOptions",
    "Connection",
    "Event",
    "EventOptions",
    "Gap",
    "Outcome",
    "PreparedTransaction",
    "Published",
    "Settlement",
    "State",
    "Subscription",
    "Transaction",
    "Watch",
    "WaybillError",
    "connect",
]
