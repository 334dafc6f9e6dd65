import json

import pytest
import waybill
import waybill.testing
from waybill import WaybillError
from waybill.v1.security_service_pb2 import GetSecurityStatusRequest
from waybill.v1.security_service_pb2_grpc import SecurityServiceStub

from conftest import ORDER, cli

PASSWORD = "pässword of the admin"


@pytest.fixture(scope="module")
def secured(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("secured")
    contexts = {"WAYBILL_CONTEXTS": str(folder / "contexts.json")}
    with waybill.testing.run_server(request.config.rootpath / "tests/shop.adl") as server:
        cli("secure", "--closed-groups", "--server", server.address, stdin=PASSWORD, **contexts)
        cli("tls", "issue", "billing", folder / "billing.pem", **contexts)
        saved = json.loads((folder / "contexts.json").read_text())["contexts"]["default"]
        yield {**saved, "plain": server.address, "contexts": contexts, "cert": folder / "billing.pem"}


async def status(target=None, environ=(), **options):
    async with waybill.connect(target, environ=dict(environ), **options) as connection:
        return await SecurityServiceStub(connection.channel).GetSecurityStatus(GetSecurityStatusRequest())


async def user(*args, **options):
    return (await status(*args, **options)).caller.identity.user


async def test_a_password_over_tls(secured):
    async with (
        waybill.connect(secured["server"], ca=secured["ca"], user="admin", password=PASSWORD) as connection,
        connection.client(group="shop", subscriptions=[ORDER]) as client,
    ):
        await client.publish(ORDER, {})
        assert (await client.receive())[0].envelope.publisher_identity.user == "admin"
    with pytest.raises(WaybillError, match="UNAUTHENTICATED"):
        await user(secured["server"], ca=secured["ca"], user="admin", password="wrong")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
async def test_variables_and_a_password_file_as_editors_save_it(secured, tmp_path, encoding):
    (file := tmp_path / "password").write_bytes(f"{PASSWORD}\r\n".encode(encoding))
    environ = {"SERVER": secured["server"], "CA": secured["ca"], "USER": "admin", "PASSWORD_FILE": str(file)}
    assert await user(environ={f"WAYBILL_{name}": value for name, value in environ.items()}) == "admin"


async def test_a_certificate_comes_before_a_user_in_the_variables(secured):
    address = (await status(environ=secured["contexts"])).status.mutual_tls_address
    environ = {"WAYBILL_USER": "admin", "WAYBILL_PASSWORD": PASSWORD, "WAYBILL_CA": secured["ca"]}
    assert await user(address, environ, cert=secured["cert"]) == "CN=billing"


async def test_the_current_context_applies_only_to_its_own_server(secured):
    assert await user(environ=secured["contexts"]) == "admin"
    assert await user(secured["plain"], secured["contexts"]) == ""
    with pytest.raises(WaybillError, match="no context 'other'"):
        await user(environ=secured["contexts"], context="other")


async def test_a_server_that_is_not_trusted_or_has_another_name_is_refused(secured):
    with pytest.raises(WaybillError, match=r"UNREACHABLE.*(?i:certificate)"):
        await user(secured["server"], tls=True)
    with pytest.raises(WaybillError, match=r"UNREACHABLE.*(?i:name)"):
        await user(secured["server"], ca=secured["ca"], server_name="other.invalid")


async def test_a_password_crosses_only_tls_or_loopback(secured, monkeypatch):
    assert await user(secured["plain"], user="admin", password=PASSWORD) == "admin"
    monkeypatch.setattr("waybill._channel.is_loopback", lambda _: False)
    with pytest.raises(WaybillError, match="ENCRYPTION_REQUIRED"):
        await user(secured["plain"], user="admin", password=PASSWORD)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"target": "6849"}, "not a server address"),
        ({"target": "localhost:99999"}, "not a server address"),
        ({"user": "a", "token": "b"}, "not both"),
        ({"token": "Bearer b"}, "one word"),
        ({"ca": "-----BEGIN CERTIFICATE-----"}, "FILE_NOT_FOUND.*its own text"),
        ({"ca": __file__}, "INVALID_TLS_CONFIG"),
    ],
)
def test_faulty_settings_are_refused_before_any_call(options, error):
    with pytest.raises(WaybillError, match=error):
        waybill.connect(**options, environ={})
