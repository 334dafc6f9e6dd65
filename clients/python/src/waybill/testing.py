"""A throwaway server for tests with pytest."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import pytest

from . import Connection, blocking, connect
from ._settings import StrPath

__all__ = ["Server", "run_server", "server_fixture"]


@dataclass(frozen=True)
class Server:
    """Its connections take nothing from the environment."""

    address: str

    def connect(self) -> Connection:
        return connect(self.address, environ={})

    def connect_blocking(self) -> blocking.Connection:
        return blocking.connect(self.address, environ={})


def server_fixture(adl: StrPath, *, scope: Literal["function", "class", "module", "session"] = "function") -> Any:
    """
    Makes a fixture that gives a new Server with the definitions of an ADL file, whose path is from pytest's root:

        server = waybill.testing.server_fixture("orders.adl")

    While it runs, `waybill.connect()` without a target goes there too, and finds no credentials.
    """

    @pytest.fixture(scope=scope)
    def server(request: pytest.FixtureRequest) -> Iterator[Server]:
        with run_server(request.config.rootpath / adl) as running, pytest.MonkeyPatch.context() as patch:
            for name in [name for name in os.environ if name.startswith("WAYBILL_") and name != "WAYBILL_BIN"]:
                patch.delenv(name)
            patch.setenv("WAYBILL_SERVER", running.address)
            yield running

    return server


@contextmanager
def run_server(adl: StrPath) -> Iterator[Server]:
    """The same without a fixture. The server ends with its stdin, so a run that is killed leaves nothing behind."""
    program = shutil.which(os.environ.get("WAYBILL_BIN") or "waybill")
    if not program:
        raise FileNotFoundError("The program waybill was not found. Put it on the PATH, or name it in WAYBILL_BIN.")
    command = [program, "test-server", os.path.abspath(adl)]
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors, text=True) as process,
    ):
        address = process.stdout.readline().strip() if process.stdout else ""
        if not address:
            process.wait()
            errors.seek(0)
            raise RuntimeError(f"The server did not start. {errors.read().decode(errors='replace')}")
        yield Server(address)
