"""What the three programs share: dialling, reading an error's reason, and trying again."""

import base64
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import cast

import grpc
from google.rpc.error_details_pb2 import ErrorInfo
from grpc_status import rpc_status

OPTIONS = [
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
    # One event can be larger than gRPC's default of 4 MiB.
    ("grpc.max_receive_message_length", -1),
]


def dial() -> grpc.Channel:
    """Connects to WAYBILL_SERVER. It uses TLS if it is given an authority, a certificate or a user."""
    server = os.environ.get("WAYBILL_SERVER", "127.0.0.1:6849")
    authority, key, certificate = (_read(f"WAYBILL_{name}") for name in ("CA", "KEY", "CERT"))
    user = os.environ.get("WAYBILL_USER")
    if not (authority or certificate or user):
        return grpc.insecure_channel(server, OPTIONS)
    credentials = grpc.ssl_channel_credentials(authority, key, certificate)
    if user:
        password = _BasicAuth(user, os.environ.get("WAYBILL_PASSWORD", ""))
        credentials = grpc.composite_channel_credentials(credentials, grpc.metadata_call_credentials(password))
    return grpc.secure_channel(server, credentials, OPTIONS)


def reason(error: grpc.RpcError) -> str:
    """The stable name of a failure, such as CLIENT_NOT_FOUND. One that never reached the server has its code."""
    status = rpc_status.from_call(cast(grpc.Call, error))
    info = ErrorInfo()
    if status and any(detail.Unpack(info) for detail in status.details):
        return str(info.reason)
    return error.code().name


def run(attempt: Callable[[grpc.Channel], None]) -> None:
    """Connects, and calls `attempt` until it returns. A failure that waiting cannot cure ends the program."""
    with dial() as channel:
        while True:
            try:
                return attempt(channel)
            except grpc.RpcError as error:
                print(f"{reason(error)}: {error.details()}", file=sys.stderr)
                if not _retryable(error):
                    sys.exit(1)
                time.sleep(1)


def _retryable(error: grpc.RpcError) -> bool:
    transient = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.RESOURCE_EXHAUSTED)
    # After a lost connection, the client is in use until the server notices.
    return error.code() in transient or reason(error) == "CLIENT_IN_USE"


def _read(variable: str) -> bytes | None:
    path = os.environ.get(variable)
    return Path(path).read_bytes() if path else None


class _BasicAuth(grpc.AuthMetadataPlugin):
    def __init__(self, user: str, password: str) -> None:
        self._header = "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()

    def __call__(self, context: grpc.AuthMetadataContext, callback: grpc.AuthMetadataPluginCallback) -> None:
        callback((("authorization", self._header),), None)
