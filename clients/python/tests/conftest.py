import asyncio
import os
import shutil
import subprocess

import pytest
import waybill.testing
from waybill.v1.client_service_pb2 import DeleteClientRequest, ListClientsRequest
from waybill.v1.client_service_pb2_grpc import ClientServiceStub

ORDER, INVOICE = "Store::Order", "Store::Invoice"
PATIENCE = 30

shop = waybill.testing.server_fixture("tests/shop.adl", scope="session")


@pytest.fixture
async def connection(shop):
    """Tests share a server, so each leaves no client behind."""
    async with shop.connect() as connection:
        yield connection
    async with shop.connect() as connection:
        clients = ClientServiceStub(connection.channel)
        for listed in (await clients.ListClients(ListClientsRequest())).clients:
            await clients.DeleteClient(DeleteClientRequest(client_id=listed.client.id))


@pytest.fixture
async def till(connection):
    return await connection.client(group="shop").open()


@pytest.fixture
async def billing(connection):
    return await connection.client("billing", group="shop", subscriptions=[ORDER]).open()


@pytest.fixture
async def ledger(connection):
    return await connection.client("ledger", group="shop", subscriptions=[INVOICE]).open()


async def take(client, count=1):
    events = []
    while len(events) < count:
        more = await client.receive(min(count - len(events), 10_000), wait=PATIENCE)
        assert more, f"only {len(events)} of {count} events came"
        events += more
    return events


async def queue_length(connection, client_id):
    listed = await ClientServiceStub(connection.channel).ListClients(ListClientsRequest(client_ids=[client_id]))
    return listed.clients[0].queue_length


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


def cli(*args, stdin="", **variables):
    program = shutil.which(os.environ.get("WAYBILL_BIN") or "waybill")
    env = {name: value for name, value in os.environ.items() if not name.startswith("WAYBILL_")} | variables
    done = subprocess.run([program, *map(str, args)], input=stdin, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


class Relay:
    """Passes bytes to a server, until its connections are cut."""

    def __init__(self, target):
        self._target = target.split(":")
        self._writers = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.address = f"127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()

    def cut(self):
        while self._writers:
            self._writers.pop().transport.abort()

    async def _serve(self, reader, writer):
        async def copy(source, sink):
            while data := await source.read(65536):
                sink.write(data)
            sink.close()

        server_reader, server_writer = await asyncio.open_connection(*self._target)
        self._writers += [writer, server_writer]
        await asyncio.gather(copy(reader, server_writer), copy(server_reader, writer), return_exceptions=True)
