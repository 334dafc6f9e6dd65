"""The one error class, and how a gRPC status becomes one."""

import re
from collections.abc import Mapping

import grpc
from google.rpc.error_details_pb2 import ErrorInfo
from google.rpc.status_pb2 import Status

_RETRYABLE = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.RESOURCE_EXHAUSTED)

# For a status that gRPC or a proxy made, and that so has no reason. The codes left out mean a broken connection.
_REASONS = {
    grpc.StatusCode.DEADLINE_EXCEEDED: "TIMED_OUT",
    grpc.StatusCode.INVALID_ARGUMENT: "INVALID_ARGUMENT",
    grpc.StatusCode.PERMISSION_DENIED: "PERMISSION_DENIED",
    grpc.StatusCode.RESOURCE_EXHAUSTED: "LIMIT_EXCEEDED",
    grpc.StatusCode.UNAUTHENTICATED: "UNAUTHENTICATED",
    grpc.StatusCode.UNIMPLEMENTED: "UNSUPPORTED",
}


class WaybillError(Exception):
    """A failure with a stable `reason`, such as "QUEUE_FULL". docs/errors.md lists them."""

    def __init__(
        self, reason: str, message: str, metadata: Mapping[str, str] | None = None, *, retryable: bool = False
    ) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message
        self.metadata = dict(metadata or {})
        """Facts for programs, such as `field`."""
        self.retryable = retryable
        """Whether the same call may succeed later, unchanged."""

    def __str__(self) -> str:
        return f"{self.reason}: {self.message}"


def invalid(field: str, message: str) -> WaybillError:
    return WaybillError("INVALID_ARGUMENT", message, {"field": field})


def unreachable(message: str) -> WaybillError:
    return WaybillError("UNREACHABLE", message, retryable=True)


def is_session_over(error: WaybillError) -> bool:
    return error.reason in ("SESSION_ENDED", "SESSION_NOT_FOUND")


def error_from_server(status: grpc.aio.AioRpcError) -> WaybillError | None:
    """The error that a Waybill server sent, if it was one that ended the call."""
    details = (status.trailing_metadata() or grpc.aio.Metadata()).get("grpc-status-details-bin")
    told, info = Status.FromString(details or b""), ErrorInfo()
    if not any(detail.Unpack(info) for detail in told.details):
        return None
    return WaybillError(info.reason, told.message, info.metadata, retryable=status.code() in _RETRYABLE)


def error_from_code(status: grpc.aio.AioRpcError, address: str) -> WaybillError:
    reason = _REASONS.get(status.code(), "UNREACHABLE")
    message = f"The call to {address} failed: {status.details()}"
    metadata = {"address": address}
    if http := re.search(r"http2 header with status: (\d+)", status.details() or ""):
        metadata["http_status"] = http[1]
    return WaybillError(reason, message, metadata, retryable=reason == "UNREACHABLE")
