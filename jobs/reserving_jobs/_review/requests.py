"""The requests by which the page's script shows a line, and changes its judgement."""

import logging
import threading
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

from reserving_jobs._report.html.templating import render
from reserving_jobs._review import panels
from reserving_jobs._review.actions import Action
from reserving_jobs._review.portfolio import Place, TriangleCell, TriangleName
from reserving_jobs._review.routes import Answer, Person, Role, Route
from reserving_jobs._review.session import Session
from reserving_jobs._review.view import View
from reserving_lib import ReservingError

log = logging.getLogger("reserving")


@dataclass(frozen=True, kw_only=True)
class Message:
    """What the script sends. version: that of the session, as the page last saw it."""

    portfolio: str | None = None
    line: str | None = None
    part: str | None = None
    triangle: TriangleName = ""
    version: int = 0
    action: Action | None = None
    cell: TriangleCell | None = None
    comment: str = ""


class Requests:
    """Each route is answered by the method of its name."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._lock = threading.Lock()
        # Counts what has been shown, so that work for an earlier view can stop.
        self._shown = 0

    def routes(self) -> list[Route]:
        return [
            Route("show", Role.READER, Message, self.show),
            Route("alternatives", Role.READER, Message, self.alternatives),
            Route("claims", Role.READER, Message, self.claims),
            Route("change", Role.PREPARER, Message, self.change),
            Route("undo", Role.PREPARER, Message, self.undo),
            Route("redo", Role.PREPARER, Message, self.redo),
            Route("preview", Role.PREPARER, Message, self.preview),
            Route("save", Role.PREPARER, Message, self.save),
        ]

    def show(self, person: Person, message: Message) -> Answer:
        with self._lock:
            return self._state(self._place(message), is_new_place=True)

    def change(self, person: Person, message: Message) -> Answer:
        self._shown += 1
        with self._lock:
            self._require_newest(message)
            if message.action is None:
                raise ReservingError("the request names no action")
            place = self._place(message)
            self._session.change(place, message.action)
            return self._state(place, is_new_place=False)

    def undo(self, person: Person, message: Message) -> Answer:
        return self._step(message, self._session.undo)

    def redo(self, person: Person, message: Message) -> Answer:
        return self._step(message, self._session.redo)

    def alternatives(self, person: Person, message: Message) -> Answer:
        with self._lock:
            view, shown = self._view(self._place(message)), self._shown
        return {"panels": panels.of_the_alternatives(view, lambda: shown == self._shown)}

    def claims(self, person: Person, message: Message) -> Answer:
        if message.cell is None:
            raise ReservingError("the request names no cell")
        with self._lock:
            view = self._view(self._place(message))
        return {"panels": panels.of_a_cell(view, message.cell)}

    def preview(self, person: Person, message: Message) -> Answer:
        with self._lock:
            self._require_newest(message)
            text = self._session.destination.preview(self._session.judgements)
        return {"panels": {"difference": render("review/difference.html", text=text)}}

    def save(self, person: Person, message: Message) -> Answer:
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
        place = self._session.place(message.portfolio, message.line, message.part)
        return replace(place, triangle=message.triangle)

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
