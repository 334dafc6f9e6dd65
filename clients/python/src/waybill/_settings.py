"""Where to connect and as whom: from the options, the WAYBILL_ variables and the saved contexts."""

import ipaddress
import json
import os
import re
import ssl
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path
from typing import Any, TypedDict

import grpc

from ._errors import WaybillError, invalid

StrPath = str | os.PathLike[str]


class ConnectOptions(TypedDict, total=False):
    """What is left out, or None, comes from the WAYBILL_ variables, and then from a context."""

    user: str | None
    password: str | None
    password_file: StrPath | None
    token: str | Callable[[], str | Awaitable[str]] | None
    """A function is called again when half of its last token's time is over."""
    token_file: StrPath | None
    tls: bool | None
    """Trusts the system's authorities. `ca` and `cert` imply TLS."""
    ca: StrPath | None
    cert: StrPath | None
    cert_key: StrPath | None
    server_name: str | None
    context: str | None
    """One that `waybill context set` has saved."""
    environ: Mapping[str, str] | None
    """In place of `os.environ`."""


_Layer = dict[str, Any]
_VARIABLES = {
    name: f"WAYBILL_{name.removeprefix('cert_').upper()}"
    for name in ("server", *ConnectOptions.__annotations__)
    if name not in ("context", "environ")
}
_ADDRESS = re.compile(r"(\[[\da-fA-F:.]+\]|(?!\d+(?::|$))[\w.-]{1,253})(?::(\d{1,5}))?", re.ASCII)


class Settings:
    def __init__(self, target: str | None, options: ConnectOptions) -> None:
        if unknown := options.keys() - ConnectOptions.__annotations__.keys():
            raise TypeError(f"connect() has no option {min(unknown)!r}")
        environ = options.get("environ")
        chosen = _choose(_stated({"server": target, **options}), os.environ if environ is None else environ)
        self.broker, self.addresses = _parse_target(chosen.get("server", "127.0.0.1"), _default_port(chosen))
        self.user: str | None = chosen.get("user")
        if self.user and chosen.keys() & {"token", "token_file"}:
            raise invalid("token", "Give a user or a token, not both.")
        kind = "password" if self.user else "token"
        self.secret: str | Callable[[], str | Awaitable[str]] | None = chosen.get(kind)
        self.secret_file: StrPath | None = None if self.secret else chosen.get(f"{kind}_file")
        self.server_name: str | None = chosen.get("server_name")
        self.tls = _tls_credentials(chosen) if _uses_tls(chosen) else None


def parse_address(text: str, default_port: int = 6849) -> str | None:
    """HOST:PORT, or None if the text is not an address."""
    match = _ADDRESS.fullmatch(text.strip())
    if not match or not 0 < (port := int(match[2] or default_port)) < 65536:
        return None
    return f"{match[1]}:{port}"


def is_loopback(address: str) -> bool:
    host = address.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def read_file(path: StrPath, what: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        # A key or a token that was given in place of its path must not be echoed.
        name = os.fspath(path)
        shown = "from its own text, where a path belongs" if re.search("-----BEGIN|^eyJ", name) else repr(name)
        raise WaybillError("FILE_NOT_FOUND", f"Cannot read the {what} {shown} ({error.strerror}).") from None


def _parse_target(target: str, default_port: int) -> tuple[str, list[str]]:
    broker, _, hosts = target.rpartition("@")
    addresses = [parse_address(host, default_port) or "" for host in hosts.split(",")]
    if not all(addresses):
        raise invalid("target", f"{target!r} is not a server address. Write [BROKER@]HOST[:PORT].")
    return broker, addresses


def _choose(given: _Layer, environ: Mapping[str, str]) -> _Layer:
    variables = _stated({name: environ.get(variable) for name, variable in _VARIABLES.items()})
    if "tls" in variables:
        variables["tls"] = variables["tls"].lower() not in ("off", "false", "no", "0")
    name = given.get("context") or environ.get("WAYBILL_CONTEXT")
    context = _context(environ, name, given.get("server") or variables.get("server"))
    middle, bottom = (context, variables) if "context" in given else (variables, context)
    return _layered(_layered(given, middle), bottom)


def _context(environ: Mapping[str, str], name: str | None, server: str | None) -> _Layer:
    """The current context applies only to its own server, so that naming another never sends that one the password."""
    home = environ.get("HOME")
    folder = environ.get("XDG_CONFIG_HOME") or environ.get("APPDATA") or (home and f"{home}/.config")
    path = environ.get("WAYBILL_CONTEXTS") or (folder and f"{folder}/waybill/contexts.json")
    text = read_file(path, "contexts") if path and os.path.exists(path) else b""
    try:
        saved = json.loads(text) if text.strip() else {}
        found = saved.get("contexts", {}).get(name or saved.get("current"))
        context = _stated({re.sub("([A-Z])", r"_\1", key).lower(): value for key, value in (found or {}).items()})
    except (ValueError, AttributeError) as error:
        raise invalid("context", f"{path!r} is not a file of contexts: {error}") from None
    if name and found is None:
        raise invalid("context", f'There is no context {name!r}. "waybill context list" shows those there are.')
    if name or not server:
        return context
    own, named = (_parse_target(one, _default_port(context))[1] for one in (context.get("server", "127.0.0.1"), server))
    return context if set(named) <= set(own) else {}


def _layered(top: _Layer, bottom: _Layer) -> _Layer:
    """A password belongs to a user and a key to a certificate, so neither comes from below a layer that has another."""
    passwords, tokens = {"password", "password_file"}, {"token", "token_file"}
    hidden: set[str] = set()
    if top.keys() & passwords or ("user" in top and bottom.get("user", top["user"]) != top["user"]):
        hidden |= passwords
    if "cert" in top:
        hidden |= {"cert_key"} if "cert" in bottom else {"user", *tokens}
    if top.keys() & {"user", *tokens}:
        hidden |= {"user", *tokens}
    return {name: value for name, value in bottom.items() if name not in hidden} | top


def _stated(layer: _Layer) -> _Layer:
    return {name: value for name, value in layer.items() if value is not None and value != ""}


def _uses_tls(layer: _Layer) -> bool:
    return bool(layer.get("tls") or layer.keys() & {"ca", "cert"})


def _default_port(layer: _Layer) -> int:
    return 6847 if "cert" in layer else 6848 if _uses_tls(layer) else 6849


def _tls_credentials(layer: _Layer) -> grpc.ChannelCredentials:
    # gRPC would take a faulty file silently, and then fail every connection. Left alone, it trusts a bundle of its own.
    ca = read_file(layer["ca"], "authority's certificate") if "ca" in layer else None
    cert = read_file(layer["cert"], "certificate") if "cert" in layer else None
    key = read_file(layer["cert_key"], "key") if cert and "cert_key" in layer else cert
    try:
        context = ssl.create_default_context(cafile=layer.get("ca"))
        if cert:
            context.load_cert_chain(layer["cert"], layer.get("cert_key"), password="")
    except ssl.SSLError as error:
        raise WaybillError("INVALID_TLS_CONFIG", f"A certificate or key cannot be used: {error}") from None
    roots = ca or "".join(map(ssl.DER_cert_to_PEM_cert, context.get_ca_certs(binary_form=True))).encode()
    return grpc.ssl_channel_credentials(roots or None, key, cert)
