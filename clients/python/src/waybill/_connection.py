"""One connection to a Broker, for any number of clients and administrative calls."""

import asyncio
from contextlib import aclosing
from typing import Any, Self, Unpack, cast

import grpc
from waybill.v1.activity_pb2 import Activity, ActivityFilter
from waybill.v1.monitor_service_pb2 import WatchActivityRequest, WatchTracesRequest
from waybill.v1.monitor_service_pb2_grpc import MonitorServiceStub
from waybill.v1.trace_pb2 import Trace, TraceFilter

from ._channel import Channel
from ._client import Client, ClientOptions
from ._schemas import Schemas
from ._settings import ConnectOptions, Settings
from ._stubs import StubChannel
from ._watch import Pages, Watch


def connect(target: str | None = None, **options: Unpack[ConnectOptions]) -> "Connection":
    """
    Makes a connection, for `async with`. Nothing is dialled until the first call.

    `target` is `[BROKER@]HOST[:PORT]`, with any standbys after commas. Default: WAYBILL_SERVER, the context's server,
    or this machine.
    """
    return Connection(Settings(target, options))


class Connection:
    def __init__(self, settings: Settings) -> None:
        self._channel = Channel(settings)
        self.channel = cast(grpc.aio.Channel, StubChannel(self._channel))
        """For any generated stub, as in `ClientServiceStub(connection.channel)`. Its calls raise WaybillError."""
        self._schemas = Schemas(self.channel)
        self._clients: set[Client] = set()

    def client(self, client_id: str = "", **options: Unpack[ClientOptions]) -> Client:
        """For `async with`. A client with an id keeps its queue while the program is away. One without is temporary."""
        return Client(self, client_id, options)

    def watch_traces(
        self, filter: TraceFilter | None = None, *, recent: bool = False, from_number: int = 0
    ) -> Watch[Trace]:
        """What happens to events from now on. With `recent`, it starts with what the Broker still has."""

        async def follow(number: int) -> Pages[Trace]:
            request = WatchTracesRequest(filter=filter, recent=recent, from_number=number)
            async with aclosing(cast(Any, MonitorServiceStub(self.channel).WatchTraces(request))) as responses:
                async for response in responses:
                    yield response, response.traces

        return Watch(follow, from_number)

    def watch_activity(
        self, filter: ActivityFilter | None = None, *, recent: bool = False, from_number: int = 0
    ) -> Watch[Activity]:
        """What happens to clients, sessions and definitions, in the same way."""

        async def follow(number: int) -> Pages[Activity]:
            request = WatchActivityRequest(filter=filter, recent=recent, from_number=number)
            async with aclosing(cast(Any, MonitorServiceStub(self.channel).WatchActivity(request))) as responses:
                async for response in responses:
                    yield response, response.activities

        return Watch(follow, from_number)

    async def close(self) -> None:
        """Closes its clients, and then the connection."""
        try:
            results = await asyncio.gather(*(client.close() for client in self._clients), return_exceptions=True)
        finally:
            await self._channel.close()
        for error in filter(None, results):
            raise error

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
