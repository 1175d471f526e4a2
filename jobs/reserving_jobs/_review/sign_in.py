"""Lets through only the requests of people who have signed in, from the shared page itself."""

import logging
import secrets
import time
from dataclasses import dataclass
from typing import Generic, TypeVar
from urllib.parse import urlsplit

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from reserving_jobs._config.review import Review
from reserving_jobs._report.html.templating import render
from reserving_jobs._review.guard import HEADERS, OTHER_SITE, is_from_another_site
from reserving_jobs._review.provider import CALLBACK, Attempt, Provider
from reserving_jobs._review.routes import PAGES, Person
from reserving_lib import ReservingError

log = logging.getLogger("reserving")
Kept = TypeVar("Kept")
_SECONDS_TO_SIGN_IN = 600
# Anyone can begin a sign-in, so the memory for those must have an end.
_MOST_KEPT = 10_000
_LONGEST_PLACE = 2_000
_NOTICE_POLICY = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"


class _Cookies(Generic[Kept]):
    """Values that stay here for a time. A browser holds only a random key to its own.

    So there is nothing to forge, and a value that is taken out is gone for every copy of its key.
    """

    def __init__(self, name: str, seconds: float, *, is_secure: bool) -> None:
        # With this prefix, a neighbouring host cannot set the cookie.
        self._name = f"__Host-{name}" if is_secure else name
        self._seconds, self._is_secure = seconds, is_secure
        self._kept: dict[str, tuple[float, Kept]] = {}

    def give(self, response: Response, value: Kept) -> None:
        if len(self._kept) >= _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        key = secrets.token_urlsafe(32)
        self._kept[key] = time.time() + self._seconds, value
        # A strict cookie would not come back with the provider's redirection.
        response.set_cookie(self._name, key, secure=self._is_secure, httponly=True, samesite="lax")

    def read(self, request: Request) -> Kept | None:
        end, value = self._kept.get(request.cookies.get(self._name, ""), (0.0, None))
        return value if time.time() < end else None

    def take(self, request: Request) -> Kept | None:
        value = self.read(request)
        self._kept.pop(request.cookies.get(self._name, ""), None)
        return value


@dataclass(frozen=True)
class _Begun:
    """place: the address on this site to which the person returns."""

    attempt: Attempt
    place: str


class SignIn:
    def __init__(self, app: ASGIApp, settings: Review, provider: Provider) -> None:
        self._app, self._settings, self._provider = app, settings, provider
        self._people: _Cookies[Person] = _Cookies(
            "reserving-session", settings.session_minutes * 60, is_secure=settings.is_https
        )
        self._begun: _Cookies[_Begun] = _Cookies(
            "reserving-sign-in", _SECONDS_TO_SIGN_IN, is_secure=settings.is_https
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope)
        person = self._people.read(request)
        if response := await self._own_response(request, person):
            response.headers.update(HEADERS)
            await response(scope, receive, send)
        else:
            await self._app({**scope, "user": person, "can_sign_out": True}, receive, send)

    async def _own_response(self, request: Request, person: Person | None) -> Response | None:
        """None if the request is for the application."""
        origin = self._settings.origin
        if request.headers.get("host", "").lower() != urlsplit(origin).netloc:
            return PlainTextResponse(f"This page is served only as {origin}.", 403)
        if is_from_another_site(request, origin):
            return PlainTextResponse(OTHER_SITE, 403)
        asked = request.method, request.scope["path"]
        try:
            if asked == ("GET", CALLBACK):
                return await self._finish(request)
            if asked == ("GET", "/sign-in"):
                return await self._begin(request.query_params.get("to", "/"))
            if person is None and request.method == "GET" and request.scope["path"] in PAGES:
                return await self._begin(request.scope["path"])
        except ReservingError as error:
            log.warning("a sign-in has failed: %r", str(error))
            return _notice("The sign-in has failed", f"The cause: {error}.", 403)
        if asked == ("POST", "/sign-out"):
            self._people.take(request)
            return Response(status_code=204)
        if asked == ("GET", "/signed-out"):
            if person is not None:
                return RedirectResponse("/", 303)
            text = "Your draft is kept. You may still be signed in at your company's provider."
            return _notice("You have signed out", text, 200)
        if person is None:
            return PlainTextResponse("Sign in again: this was not carried out.", 401)
        return None

    async def _begin(self, place: str) -> Response:
        attempt = await run_in_threadpool(self._provider.begin)
        response = RedirectResponse(attempt.url, 303)
        self._begun.give(response, _Begun(attempt, _on_this_site(place)))
        return response

    async def _finish(self, request: Request) -> Response:
        begun, given = self._begun.take(request), request.query_params
        state = given.get("state", "").encode()
        if begun is None or not secrets.compare_digest(state, begun.attempt.state.encode()):
            raise ReservingError("it was not begun in this browser, or has taken too long")
        if "code" not in given:
            raise ReservingError(f"the provider has answered {given.get('error', 'no code')}")
        person = await run_in_threadpool(self._provider.finish, begun.attempt, given["code"])
        self._people.take(request)
        if not person.roles:
            log.warning("%r has signed in, and has no role", person.name)
            text = (
                f"You are {person.name}. The provider's claim {self._settings.groups_claim!r} "
                "names none of the groups in review.roles. Ask to be put into one of them."
            )
            return _notice("You have no role in this review", text, 403)
        log.info("%r has signed in as %s", person.name, " and ".join(sorted(person.roles)))
        response = RedirectResponse(begun.place, 303)
        self._people.give(response, person)
        return response


def _on_this_site(place: str) -> str:
    """A link to sign in must not lead on to another site."""
    is_ours = place.partition("#")[0] in PAGES and len(place) <= _LONGEST_PLACE
    return place if is_ours else "/"


def _notice(title: str, text: str, status: int) -> Response:
    page = render("review/notice.html", title=title, text=text).encode(errors="replace")
    return HTMLResponse(page, status, {"Content-Security-Policy": _NOTICE_POLICY})
