import asyncio
import base64
import json
import socket
import time

import grpc
import pytest
import waybill
import waybill.testing
from waybill import WaybillError
from waybill.v1.client_group_pb2 import ClientGroup
from waybill.v1.client_group_service_pb2 import CreateClientGroupRequest
from waybill.v1.client_group_service_pb2_grpc import ClientGroupServiceStub
from waybill.v1.client_service_pb2 import ListClientsRequest
from waybill.v1.client_service_pb2_grpc import ClientServiceStub
from waybill.v1.event_type_pb2 import FIELD_TYPE_JSON, FIELD_TYPE_STRUCT, EventType, Field
from waybill.v1.event_type_service_pb2 import SetEventTypesRequest
from waybill.v1.event_type_service_pb2_grpc import EventTypeServiceStub
from waybill.v1.monitor_service_pb2 import WatchActivityRequest
from waybill.v1.monitor_service_pb2_grpc import MonitorServiceStub
from waybill.v1.session_service_pb2 import OpenSessionResponse

from conftest import ORDER, until


class Featureless(grpc.GenericRpcHandler):
    """Answers every call with next to nothing, as a server that lists no features, and notes who asked."""

    def __init__(self):
        self.calls = []

    def service(self, details):
        method = details.method.rpartition("/")[2]
        self.calls.append((method, dict(details.invocation_metadata).get("authorization")))

        async def answer(request, context):
            yield OpenSessionResponse(session="token").SerializeToString() if method == "OpenSession" else b""
            if method == "HoldSession":
                await asyncio.Event().wait()

        return grpc.unary_stream_rpc_method_handler(answer)


@pytest.fixture
async def featureless():
    handler = Featureless()
    server = grpc.aio.server(handlers=[handler])
    handler.address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    await server.start()
    yield handler
    await server.stop(0)


async def list_clients(connection):
    return await ClientServiceStub(connection.channel).ListClients(ListClientsRequest())


async def test_nothing_is_sent_that_needs_a_feature_which_the_server_lacks(featureless):
    async with waybill.connect(featureless.address, environ={}) as connection, connection.client(group="g") as client:
        for option, feature in [("priority", "priorities"), ("delay", "schedule")]:
            with pytest.raises(WaybillError, match=f'UNSUPPORTED.*"{feature}"'):
                client.publish(ORDER, {}, **{option: 0})
        with pytest.raises(WaybillError, match="idempotency-keys"):
            async with client.transaction() as transaction:
                transaction.publish(ORDER, {}, idempotency_key="a")
        with pytest.raises(WaybillError, match="priorities"):
            request = CreateClientGroupRequest(client_group=ClientGroup(priorities=True))
            await ClientGroupServiceStub(connection.channel).CreateClientGroup(request)

        async def define(inner):
            event_type = EventType(fields=[Field(name="größe_1", type=FIELD_TYPE_STRUCT, fields=[inner])])
            await EventTypeServiceStub(connection.channel).SetEventTypes(SetEventTypesRequest(event_types=[event_type]))

        with pytest.raises(WaybillError, match="maps-and-json"):
            await define(Field(name="a", type=FIELD_TYPE_JSON))
        with pytest.raises(WaybillError, match="any-field-name"):
            await define(Field(name="a-b"))
        assert {method for method, _ in featureless.calls} == {"Check", "OpenSession", "HoldSession", "GetServer"}
        await define(Field(name="$a"))


async def test_a_token_function_is_called_again_and_its_token_is_shown_before_it_is_used(featureless):
    tokens = []

    async def token():
        claims = json.dumps({"exp": time.time() + (60 if tokens else 1)})
        tokens.append(f"e30.{base64.urlsafe_b64encode(claims.encode()).decode().rstrip('=')}.")
        return tokens[-1]

    async with waybill.connect(featureless.address, token=token, environ={}) as connection:
        await list_clients(connection)
        await until(lambda: len(featureless.calls) == 3)
    assert featureless.calls[1:] == [("ListClients", f"Bearer {tokens[0]}"), ("RenewSignIn", f"Bearer {tokens[1]}")]


async def test_an_event_that_is_too_large_for_a_proxy_fails_alone(shop, billing):
    class Limit(grpc.GenericRpcHandler):
        """Passes calls on, and ends one that has carried 2,000 bytes as gRPC reports that of nginx."""

        def service(self, details):
            async def forward(requests, context):
                async def limited():
                    nonlocal carried
                    async for request in requests:
                        if (carried := carried + len(request)) > 2000:
                            return
                        yield request

                carried = 0
                async for response in upstream.stream_stream(details.method)(limited()):
                    yield response
                if carried > 2000:
                    await context.abort(grpc.StatusCode.UNKNOWN, "Received http2 header with status: 413")

            return grpc.stream_stream_rpc_method_handler(forward)

    proxy = grpc.aio.server(handlers=[Limit()])
    address = f"127.0.0.1:{proxy.add_insecure_port('127.0.0.1:0')}"
    await proxy.start()
    async with (
        grpc.aio.insecure_channel(shop.address) as upstream,
        waybill.connect(address) as connection,
        connection.client(group="shop") as till,
    ):
        for number in range(9):
            till.publish(ORDER, {"id": number, "customer": "x" * (3000 if number == 4 else 600)})
        with pytest.raises(WaybillError, match="LIMIT_EXCEEDED"):
            await till.flush()
    await proxy.stop(0)
    assert [event.fields["id"] for event in await billing.receive(9)] == [0, 1, 2, 3, 5, 6, 7, 8]


async def test_it_turns_to_the_next_address_and_names_all_if_none_answers(shop):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        dead = f"127.0.0.1:{closed.getsockname()[1]}"
        async with waybill.connect(f"{dead},{shop.address}") as connection:
            await list_clients(connection)
        async with waybill.connect(dead) as connection:
            with pytest.raises(WaybillError, match=f"UNREACHABLE.*{dead}.*refused") as caught:
                await connection.client(group="shop").open()
    assert caught.value.retryable


async def test_a_stub_gets_the_broker_of_the_target(shop):
    async with waybill.connect(f"other@{shop.address}") as connection:
        with pytest.raises(WaybillError, match=r"BROKER_NOT_FOUND.*other"):
            await list_clients(connection)


async def test_a_stream_ends_with_its_timeout_or_its_connection(shop):
    async def read(**options):
        async for _ in MonitorServiceStub(connection.channel).WatchActivity(WatchActivityRequest(), **options):
            started.set()

    started = asyncio.Event()
    async with shop.connect() as connection:
        reading = asyncio.create_task(read())
        await started.wait()
        with pytest.raises(WaybillError, match="TIMED_OUT"):
            await read(timeout=0.05)
    with pytest.raises(WaybillError, match="CANCELLED"):
        await reading


def test_the_fixture_says_why_a_server_does_not_start(tmp_path, monkeypatch):
    (adl := tmp_path / "bad.adl").write_text("eventtype {")
    with pytest.raises(RuntimeError, match=r"bad\.adl"), waybill.testing.run_server(adl):
        pass
    monkeypatch.setenv("WAYBILL_BIN", str(tmp_path / "missing"))
    with pytest.raises(FileNotFoundError, match=r"PATH.*WAYBILL_BIN"), waybill.testing.run_server(adl):
        pass
