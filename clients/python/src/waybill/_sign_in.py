"""The `authorization` header of one connection."""

import asyncio
import base64
import inspect
import json
import math
import os
import re
import time
import uuid
from collections.abc import Awaitable, Callable
from contextlib import suppress

from ._errors import WaybillError, invalid
from ._settings import Settings, read_file

_SHORTEST_PAUSE = 0.25
_POLL = 2  # Between two looks at a file, and at a function whose token has ended.
_REFUSED_PAUSE = 10  # Each refusal is an entry in the server's log.
_UNKNOWN_LIFETIME = 120
_FUNCTION_TIMEOUT = 30


class SignIn:
    """
    Keeps fresh a token or password that comes from a file or a function. A new one is shown to the server, which
    carries the open streams over to it, and is used only once that has worked.
    """

    def __init__(self, settings: Settings) -> None:
        self._user, self._file = settings.user, settings.secret_file
        self._function = settings.secret if callable(settings.secret) else None
        self._secret: str | None = None
        self._end = math.inf  # By the wall clock, which also counts the time that a machine was asleep.
        self._refused = False
        self._fetching = asyncio.Lock()
        self.accepted = False
        if self._file:
            self._adopt(self._read_file())
        elif isinstance(settings.secret, str):
            self._adopt(self._checked(settings.secret))
        elif self._user:
            self._adopt("")
        # A pipe can be read only once.
        self.renews = bool(self._function or (self._file and os.path.isfile(self._file)))
        self.renewal_id = str(uuid.uuid4())

    async def header(self) -> str | None:
        if self._stale:
            async with self._fetching:
                if self._stale:
                    self._adopt(await self._fetch())
        return None if self._secret is None else self._header_of(self._secret)

    def note_failure(self, error: WaybillError) -> WaybillError:
        """Takes note of why a call failed, and returns the error for its caller."""
        if not self.renews or error.reason != "UNAUTHENTICATED":
            return error
        self._refused = True
        if not self.accepted or error.metadata.get("token_fault") not in ("expired", "key"):
            return error
        # A source that has worked may work again, so a client reconnects and does not give up.
        message = f"No new token came in time. {error.message}"
        return WaybillError("ISSUER_UNAVAILABLE", message, error.metadata, retryable=True)

    async def keep_fresh(self, renew: Callable[[str], Awaitable[None]]) -> None:
        least = _SHORTEST_PAUSE
        while True:
            # Half of what is left, so that an issuer that is down gets several more tries.
            left = self._end - time.time()
            await asyncio.sleep(max(least, _POLL if left <= 0 else min(left / 2, _POLL if self._file else math.inf)))
            least = _SHORTEST_PAUSE
            try:
                if (secret := await self._fetch()) != self._secret:
                    await renew(self._header_of(secret))
                    self._adopt(secret)
            except WaybillError as error:
                # The old one is still in use. If that ends too, the calls will report the cause.
                urgent = 0 < self._end - time.time() <= 2 * _REFUSED_PAUSE
                if error.reason in ("UNAUTHENTICATED", "UNSUPPORTED") and not urgent:
                    least = _REFUSED_PAUSE

    @property
    def _stale(self) -> bool:
        return self.renews and (self._secret is None or self._refused or time.time() >= self._end)

    def _adopt(self, secret: str) -> None:
        self._secret, self._refused = secret, False
        if not self._user:
            self._end = time.time() + _lifetime(secret)

    def _header_of(self, secret: str) -> str:
        if self._user:
            return "Basic " + base64.b64encode(f"{self._user}:{secret}".encode()).decode()
        return f"Bearer {secret}"

    async def _fetch(self) -> str:
        if not self._function:
            # A file that is missing or empty is being replaced, and its last content holds.
            with suppress(WaybillError):
                if secret := self._read_file():
                    return secret
            return self._secret or ""
        try:
            async with asyncio.timeout(_FUNCTION_TIMEOUT):
                given = await asyncio.to_thread(self._function)
                token = await given if inspect.isawaitable(given) else given
        except Exception as error:
            raise WaybillError("ISSUER_UNAVAILABLE", f"The token function failed: {error!r}", retryable=True) from error
        return self._checked(token)

    def _read_file(self) -> str:
        """The first line, as `echo`, editors and secret stores write it."""
        data = read_file(self._file or "", "password file" if self._user else "token file")
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
        return self._checked(re.split("[\r\n]", text)[0])

    def _checked(self, secret: object) -> str:
        if self._user:
            return str(secret)
        if isinstance(secret, str) and re.fullmatch(r"[\w.~+/=-]+", secret.strip(), re.ASCII):
            return secret.strip()
        raise invalid("token", 'A token is one word, without "Bearer" or quotes around it.')


def _lifetime(token: str) -> float:
    """How long a token has left. Its whole span is the better guess where the two clocks disagree."""
    try:
        claims = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
        spans = (claims["exp"] - time.time(), claims["exp"] - claims.get("iat", math.inf))
        return float(min(span for span in spans if span > 0))
    except (LookupError, TypeError, ValueError):
        return _UNKNOWN_LIFETIME
