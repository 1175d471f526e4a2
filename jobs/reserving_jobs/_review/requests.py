"""The requests by which the page's script shows a line, and changes its judgement."""

import hashlib
import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

from reserving_jobs._base.errors import TransientError
from reserving_jobs._report.html.templating import render
from reserving_jobs._review import news, panels
from reserving_jobs._review.actions import Action
from reserving_jobs._review.month import Filing
from reserving_jobs._review.portfolio import Place, TriangleCell, TriangleName
from reserving_jobs._review.review import Review, Seat
from reserving_jobs._review.routes import Answer, Person, Role, Route
from reserving_jobs._review.session import Session
from reserving_jobs._review.steps import Subject, chosen_for
from reserving_jobs._review.view import View
from reserving_lib import ReservingError

log = logging.getLogger("reserving")


@dataclass(frozen=True, kw_only=True)
class Choice:
    """About the steps that are set aside for a line, or without one for the holds."""

    portfolio: str
    line: str | None = None
    keeps_own: bool


@dataclass(frozen=True, kw_only=True)
class Message:
    """What the script sends.

    version: of the line's judgement, as the page showed it. It is empty when the page loads.
    tab: names the browser's tab.
    all_tabs: whether to save the steps of the person's other tabs too.
    previewed: names what the page showed when it asked for the reason.
    """

    portfolio: str | None = None
    line: str | None = None
    part: str | None = None
    triangle: TriangleName = ""
    version: str = ""
    tab: str = ""
    action: Action | None = None
    cell: TriangleCell | None = None
    comment: str = ""
    all_tabs: bool = False
    previewed: str = ""
    choice: Choice | None = None


class Requests:
    """Each route is answered by the method of its name. No click opens the warehouse."""

    def __init__(self, review: Review) -> None:
        self._review = review

    def routes(self) -> list[Route]:
        slow = (self.publication, self.alternatives, self.claims)
        reading = (self.show, self.news, self.dismiss, *slow)
        drafting = (self.change, self.undo, self.redo, self.settle, self.carry)
        return [
            Route(answer.__name__, role, Message, answer)
            for role, answers in (
                (Role.READER, reading),
                (Role.PREPARER, (*drafting, self.preview, self.save)),
            )
            for answer in answers
        ]

    def show(self, person: Person, message: Message) -> Answer:
        seat = self._review.seat(person.name)
        if not message.version:
            self._review.catch_up(seat)
        with seat.lock:
            return self._state(person, seat, _place(seat.session, message), is_new_place=True)

    def news(self, person: Person, message: Message) -> Answer:
        """The page asks every few seconds, and shows its line again if the stamp is new."""
        seat = self._review.seat(person.name)
        self._review.catch_up(seat)
        with seat.lock:
            return {"stamp": _stamp(seat)}

    def dismiss(self, person: Person, message: Message) -> Answer:
        return self._after(person, message, lambda seat: seat.news.clear())

    def change(self, person: Person, message: Message) -> Answer:
        seat = self._review.seat(person.name)
        seat.shown += 1
        with seat.lock:
            if message.action is None:
                raise ReservingError("the request names no action")
            place = _place(seat.session, message)
            if message.version != _version(seat.session, place):
                problem = "This line had changed meanwhile, so nothing was done. Here it is now."
                return self._state(person, seat, place, is_new_place=True) | {"problem": problem}
            seat.session.change(place, message.action, message.tab)
            self._review.keep(seat)
            return self._state(person, seat, place, is_new_place=False)

    def undo(self, person: Person, message: Message) -> Answer:
        return self._step(person, message, Session.undo)

    def redo(self, person: Person, message: Message) -> Answer:
        return self._step(person, message, Session.redo)

    def settle(self, person: Person, message: Message) -> Answer:
        if (choice := message.choice) is None:
            raise ReservingError("the request names no choice")
        subject = Subject(choice.portfolio, choice.line)
        return self._after(
            person, message, lambda seat: seat.session.settle(subject, keeps_own=choice.keeps_own)
        )

    def carry(self, person: Person, message: Message) -> Answer:
        return self._after(person, message, self._review.move_on)

    def publication(self, person: Person, message: Message) -> Answer:
        seat = self._review.seat(person.name)
        with seat.lock:
            view = _view(seat.session, _place(seat.session, message))
        return {"panels": panels.of_the_close(view)}

    def alternatives(self, person: Person, message: Message) -> Answer:
        seat = self._review.seat(person.name)
        with seat.lock:
            view, shown = _view(seat.session, _place(seat.session, message)), seat.shown
        return {"panels": panels.of_the_alternatives(view, lambda: shown == seat.shown)}

    def claims(self, person: Person, message: Message) -> Answer:
        if message.cell is None:
            raise ReservingError("the request names no cell")
        seat = self._review.seat(person.name)
        with seat.lock:
            view = _view(seat.session, _place(seat.session, message))
        return {"panels": panels.of_a_cell(view, message.cell)}

    def preview(self, person: Person, message: Message) -> Answer:
        """All that would stop a save stops this, before a reason is typed."""
        seat = self._review.seat(person.name)
        self._review.follow(seat, waits=True)
        with seat.lock:
            session = seat.session
            others = session.of_other_tabs(message.tab)
            has_choice = bool(others) and session.can_save_alone(message.tab)
            all_tabs = message.all_tabs or not has_choice
            filing = session.filing(None if all_tabs else message.tab)
            shown = render(
                "review/filing.html",
                filing=filing,
                is_saved=session.month.destination.name is not None,
                waiting=session.month.waiting,
                others=others,
                has_choice=has_choice,
                all_tabs=all_tabs,
                text=session.month.destination.preview(filing.judgements),
            )
            return {
                "panels": {"difference": shown},
                "filing": {"all_tabs": all_tabs, "previewed": _digest_of(session, filing)},
            }

    def save(self, person: Person, message: Message) -> Answer:
        review, seat = self._review, self._review.seat(person.name)
        with review.saving, seat.lock:
            review.follow(seat, waits=True)
            session = seat.session
            filing = session.filing(None if message.all_tabs else message.tab)
            if message.previewed != _digest_of(session, filing):
                raise ReservingError("what would be saved has changed meanwhile: look at it again")
            outcome = session.save(filing, message.comment, person.name)
            log.info("%s has saved judgement in %s", person.name, session.month.destination.name)
            review.keep(seat)
            try:
                review.follow(seat, waits=True, own=[each.subject for each in filing.proposals])
            except (ReservingError, TransientError) as error:
                review.cannot_read(seat, error)
            state = self._state(person, seat, _nearest(session, message), is_new_place=True)
        return state | {"outcome": outcome}

    def _step(
        self, person: Person, message: Message, step: Callable[[Session], Place | None]
    ) -> Answer:
        seat = self._review.seat(person.name)
        seat.shown += 1
        with seat.lock:
            shown = _place(seat.session, message)
            place = step(seat.session) or shown
            self._review.keep(seat)
            return self._state(person, seat, place, is_new_place=place != shown)

    def _after(self, person: Person, message: Message, act: Callable[[Seat], None]) -> Answer:
        seat = self._review.seat(person.name)
        with seat.lock:
            act(seat)
            self._review.keep(seat)
            return self._state(person, seat, _nearest(seat.session, message), is_new_place=True)

    def _state(self, person: Person, seat: Seat, place: Place, *, is_new_place: bool) -> Answer:
        session, month = seat.session, seat.session.month
        view = _view(session, place)
        seat.shown += 1
        shown = panels.of_the_judgement(view)
        if is_new_place:
            shown |= panels.of_the_place(session, view)
        shown["notices"] = render(
            "review/notices.html",
            standing=[
                *seat.troubles.values(),
                *news.standing(month, Subject(place.portfolio, place.line)),
            ],
            news=list(seat.news.values()),
            clashes=news.clashes(session),
            newer=self._review.month.day if self._review.month.day != month.day else None,
        )
        may_save = person.may(Role.PREPARER) and not month.is_locked
        return {
            "place": asdict(place),
            "title": month.title,
            "version": _version(session, place),
            "stamp": _stamp(seat),
            "enabled": {
                "undo": session.can_undo,
                "redo": session.can_redo,
                "save": session.has_changes and may_save,
            },
            "panels": shown,
        }


def _place(session: Session, message: Message) -> Place:
    place = session.place(message.portfolio, message.line, message.part)
    return replace(place, triangle=message.triangle)


def _nearest(session: Session, message: Message) -> Place:
    """The first place, if the month no longer has that of the message."""
    try:
        return _place(session, message)
    except ReservingError:
        return _place(session, Message())


def _view(session: Session, place: Place) -> View:
    judgement = session.judgements[place.portfolio]
    return View(place, judgement, session.valued(judgement))


def _digest(*values: object) -> str:
    return hashlib.sha256(ascii(values).encode()).hexdigest()[:16]


def _version(session: Session, place: Place) -> str:
    """A click means what it did on the page for as long as this stays the same."""
    judgement = session.judgements[place.portfolio]
    chosen = [chosen_for(judgement, line) for line in (place.line, None)]
    return _digest(session.month.day, judgement.bookings[place.part].method, chosen)


def _stamp(seat: Seat) -> str:
    session = seat.session
    steps = [step.id for step in session.steps]
    return _digest(session.month.id, steps, len(session.set_aside), seat.news, seat.troubles)


def _digest_of(session: Session, filing: Filing) -> str:
    """Another person's save on another line leaves it the same."""
    proposals = [
        ([step.id for step in each.steps], each.effect is not None and round(each.effect))
        for each in filing.proposals
    ]
    waiting = [session.month.waiting.get(each.subject) for each in filing.proposals]
    return _digest(session.month.day, session.month.destination.name, proposals, waiting)
