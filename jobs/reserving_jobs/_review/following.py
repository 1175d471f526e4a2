"""Keeps a service that runs for months on the newest close, and on today's configuration."""

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from reserving_jobs._base.errors import TransientError
from reserving_jobs._review.guard import HEADERS, is_reading
from reserving_lib import ReservingError

EDITION_HEADER = "x-review-edition"
_OUTDATED = "A close has run, or the configuration has changed: load the page again."
# Looking takes a connection to the warehouse, which not every click should wait for.
_SECONDS_BETWEEN_LOOKS = 5


@dataclass(frozen=True)
class _Edition:
    name: str
    stamp: object
    app: ASGIApp


class Following:
    """Builds the application again whenever `stamp` gives another value.

    A page names the edition that it came from. So a click on one month's figures never
    reaches another's.
    """

    def __init__(self, stamp: Callable[[], object], build: Callable[[], ASGIApp]) -> None:
        self._stamp, self._build = stamp, build
        self._lock = threading.Lock()
        self._edition = _Edition(secrets.token_hex(8), stamp(), build())
        self._looked = time.monotonic()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope)
        try:
            edition = await run_in_threadpool(self._newest, must_look=is_reading(request))
        except (ReservingError, TransientError) as error:
            refusal = PlainTextResponse(f"The review cannot be opened: {error}", 503, HEADERS)
            return await refusal(scope, receive, send)
        if request.headers.get(EDITION_HEADER, edition.name) != edition.name:
            return await PlainTextResponse(_OUTDATED, 409, HEADERS)(scope, receive, send)
        await edition.app({**scope, "edition": edition.name}, receive, send)

    def _newest(self, *, must_look: bool) -> _Edition:
        with self._lock:
            if must_look or time.monotonic() - self._looked > _SECONDS_BETWEEN_LOOKS:
                if (stamp := self._stamp()) != self._edition.stamp:
                    self._edition = _Edition(secrets.token_hex(8), stamp, self._build())
                self._looked = time.monotonic()
            return self._edition
