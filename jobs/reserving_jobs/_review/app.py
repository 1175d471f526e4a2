"""The page, and the requests that its script makes."""

import json
import logging
import secrets
import threading
from collections.abc import Awaitable, Callable
from dataclasses import asdict, dataclass
from importlib.resources import files
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from reserving_jobs._base.errors import TransientError
from reserving_jobs._report.formats import Markup
from reserving_jobs._report.html.templating import render
from reserving_jobs._review import panels
from reserving_jobs._review.actions import Action
from reserving_jobs._review.portfolio import Place, TriangleCell
from reserving_jobs._review.session import Session
from reserving_jobs._review.view import View
from reserving_lib import ReservingError, checked

log = logging.getLogger("reserving")
Answer = dict[str, Any]
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_POLICY = (
    "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'unsafe-inline'; img-src data:; "
    "connect-src 'self'; form-action 'none'; base-uri 'none'; frame-ancestors 'none'"
)


@dataclass(frozen=True, kw_only=True)
class Message:
    """What the script sends. version: that of the session, as the page last saw it."""

    portfolio: str | None = None
    line: str | None = None
    part: str | None = None
    version: int = 0
    action: Action | None = None
    cell: TriangleCell | None = None
    comment: str = ""


class Requests:
    """Each public method answers the request of its name."""

    NAMES = ("show", "change", "undo", "redo", "alternatives", "claims", "preview", "save")

    def __init__(self, session: Session) -> None:
        self._session = session
        self._lock = threading.Lock()
        # Counts what has been shown, so that work for an earlier view can stop.
        self._shown = 0

    def show(self, message: Message) -> Answer:
        with self._lock:
            return self._state(self._place(message), is_new_place=True)

    def change(self, message: Message) -> Answer:
        self._shown += 1
        with self._lock:
            self._require_newest(message)
            if message.action is None:
                raise ReservingError("the request names no action")
            place = self._place(message)
            self._session.change(place, message.action)
            return self._state(place, is_new_place=False)

    def undo(self, message: Message) -> Answer:
        return self._step(message, self._session.undo)

    def redo(self, message: Message) -> Answer:
        return self._step(message, self._session.redo)

    def alternatives(self, message: Message) -> Answer:
        with self._lock:
            view, shown = self._view(self._place(message)), self._shown
        return {"panels": panels.of_the_alternatives(view, lambda: shown == self._shown)}

    def claims(self, message: Message) -> Answer:
        if message.cell is None:
            raise ReservingError("the request names no cell")
        with self._lock:
            view = self._view(self._place(message))
        return {"panels": panels.of_a_cell(view, message.cell)}

    def preview(self, message: Message) -> Answer:
        with self._lock:
            self._require_newest(message)
            text = self._session.destination.preview(self._session.judgements)
        return {"panels": {"difference": render("review/difference.html", text=text)}}

    def save(self, message: Message) -> Answer:
        with self._lock:
            self._require_newest(message)
            self._session.save(message.comment)
            log.info("saved the judgement in %s", self._session.destination.name)
            return self._state(self._place(message), is_new_place=False)

    def _step(self, message: Message, step: Callable[[], Place | None]) -> Answer:
        self._shown += 1
        with self._lock:
            self._require_newest(message)
            shown = self._place(message)
            place = step() or shown
            return self._state(place, is_new_place=place != shown)

    def _require_newest(self, message: Message) -> None:
        if message.version != self._session.version:
            raise ReservingError("another tab has changed this review: load the page again")

    def _place(self, message: Message) -> Place:
        return self._session.place(message.portfolio, message.line, message.part)

    def _view(self, place: Place) -> View:
        judgement = self._session.judgements[place.portfolio]
        return View(place, judgement, self._session.valued(judgement))

    def _state(self, place: Place, *, is_new_place: bool) -> Answer:
        session, view = self._session, self._view(place)
        self._shown += 1
        shown = panels.of_the_judgement(view)
        if is_new_place:
            shown |= panels.of_the_place(session, view)
        return {
            "place": asdict(place),
            "version": session.version,
            "enabled": {
                "undo": session.can_undo,
                "redo": session.can_redo,
                "save": session.has_changes,
            },
            "panels": shown,
        }


def application(session: Session) -> Starlette:
    requests = Requests(session)

    def page(request: Request) -> Response:
        nonce = secrets.token_urlsafe()
        text = render(
            "review/page.html",
            session=session,
            nonce=nonce,
            style=Markup(_asset("_report.html", "style.css") + _asset("_review", "review.css")),
            script=Markup(_asset("_review", "review.js")),
        )
        policy = {"Content-Security-Policy": _POLICY.format(nonce=nonce)}
        return HTMLResponse(text.encode(errors="replace"), headers=_HEADERS | policy)

    answered = (
        Route(f"/{name}", _endpoint(getattr(requests, name)), methods=["POST"])
        for name in Requests.NAMES
    )
    return Starlette(routes=[Route("/", page), *answered])


def _asset(room: str, name: str) -> str:
    return files(f"reserving_jobs.{room}").joinpath(name).read_text(encoding="utf-8")


def _endpoint(answer: Callable[[Message], Answer]) -> Callable[[Request], Awaitable[Response]]:
    async def endpoint(request: Request) -> Response:
        try:
            message = checked(await request.json(), Message, "")
        except ValueError as error:
            return _json({"error": f"the request cannot be read: {error}"}, 400)
        try:
            return _json(await run_in_threadpool(answer, message), 200)
        except (ReservingError, TransientError) as error:
            log.debug("%s is refused", request.url.path, exc_info=True)
            return _json({"error": str(error)}, 422)

    return endpoint


def _json(answer: Answer, status: int) -> Response:
    return Response(json.dumps(answer), status, _HEADERS, media_type="application/json")
