"""A review that people share: the month as it is saved, and a seat with a draft for each."""

import logging
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

from reserving_jobs._base.errors import TransientError
from reserving_jobs._review.closes import Closes
from reserving_jobs._review.drafts import Drafts
from reserving_jobs._review.month import Month
from reserving_jobs._review.news import Notice, news_between
from reserving_jobs._review.session import Session
from reserving_jobs._review.steps import Step, Subject
from reserving_lib import ReservingError

log = logging.getLogger("reserving")
# After this long without a request, a seat gives up its memory. Its draft is kept elsewhere.
_IDLE_SECONDS = 1800
_FAILURES = (ReservingError, TransientError)


@dataclass
class Seat:
    """One person's. Whoever uses its session holds its lock.

    kept: the month and the steps of the draft, as they were last written.
    news: what has changed under the person, by code.
    troubles: what goes wrong at present, by code.
    shown: counts what has been shown, so that work for an earlier view can stop.
    """

    person: str
    session: Session
    kept: tuple[date | None, list[Step]]
    news: dict[str, Notice] = field(default_factory=dict)
    troubles: dict[str, Notice] = field(default_factory=dict)
    lock: threading.RLock = field(default_factory=threading.RLock)
    shown: int = 0
    used_at: float = 0.0


class Review:
    """month: the one that it opens on, as it was last read. `refreshed` reads it again.

    To value a portfolio under any settings: `month.judgements[name].reviewed.value(settings)`.
    follows_newest: whether it goes on to each month that is closed.
    """

    def __init__(
        self,
        month: Month,
        closes: Closes | None = None,
        drafts: Drafts | None = None,
        *,
        follows_newest: bool = False,
    ) -> None:
        self.month, self._closes, self._drafts = month, closes, drafts
        self.follows_newest = follows_newest
        # A save is checked against what is saved, which must not change meanwhile.
        self.saving = threading.Lock()
        self._seats: dict[str, Seat] = {}
        self._seating = threading.Lock()

    @classmethod
    def of_closes(cls, path: str, day: date | None) -> "Review":
        """Of the newest published month, unless a day is given."""
        closes = Closes(path)
        month = closes.read(day, waits=True)
        assert month.close is not None
        return cls(month, closes, Drafts(month.close.config), follows_newest=day is None)

    def refreshed(self) -> Month:
        """It does not wait for a busy warehouse, and stays as it is if the file is at fault."""
        with suppress(*_FAILURES):
            self._read_current()
        return self.month

    def seat(self, person: str) -> Seat:
        now = time.monotonic()
        with self._seating:
            self._seats = {
                name: seat
                for name, seat in self._seats.items()
                if name == person or now - seat.used_at < _IDLE_SECONDS or not _is_kept(seat)
            }
            seat = self._seats.get(person)
        if seat is None:
            # Taking a draft's steps again may be slow, and others need not wait for it.
            seat = self._new_seat(person)
        with self._seating:
            seat = self._seats.setdefault(person, seat)
            seat.used_at = now
        return seat

    def has_unkept_changes(self) -> bool:
        """Whether ending the process would lose a draft."""
        return not all(map(_is_kept, self._seats.values()))

    def catch_up(self, seat: Seat) -> None:
        """Follows the file and the warehouse, as far as they can be read now."""
        try:
            self._read_current()
            if seat.session.month.day != self.month.day and seat.session.is_empty:
                self.move_on(seat)
            else:
                self.follow(seat, waits=False)
        except _FAILURES as error:
            self.cannot_read(seat, error)

    def cannot_read(self, seat: Seat, error: Exception) -> None:
        words = f"The page shows the month as it last read it, and cannot save: {error}"
        with seat.lock:
            seat.troubles["unreadable"] = Notice("unreadable", words, is_alarm=True)

    def follow(self, seat: Seat, *, waits: bool, own: Collection[Subject] = ()) -> None:
        """Reads the seat's month again. own: what the person has just saved."""
        day = seat.session.month.day
        if self._closes is None or day is None:
            return
        month = self._closes.read(day, waits=waits)
        with seat.lock:
            if seat.session.month.day == day:
                self._show(seat, self._closes.known(day) or month, own)

    def move_on(self, seat: Seat) -> None:
        """To the review's month, with as much of the draft as fits it."""
        with seat.lock:
            self._show(seat, self.month, ())

    def keep(self, seat: Seat) -> None:
        """Writes the draft. A failure is shown, and does not stop the work."""
        (kept_day, kept), (day, steps) = seat.kept, _draft(seat.session)
        if self._drafts is None or day is None:
            return
        try:
            if steps != (kept if day == kept_day else []):
                self._drafts.write(seat.person, day, steps)
            if kept and kept_day and kept_day != day:
                self._drafts.write(seat.person, kept_day, [])
        except _FAILURES as error:
            words = f"Your draft will not outlast a restart of the review: {error}"
            seat.troubles["not_kept"] = Notice("not_kept", words, is_alarm=True)
            return
        seat.kept = day, steps
        seat.troubles.pop("not_kept", None)

    def _show(self, seat: Seat, month: Month, own: Collection[Subject]) -> None:
        seat.troubles.pop("unreadable", None)
        if own:
            seat.news.clear()
        else:
            seat.news |= {each.code: each for each in news_between(seat.session.month, month)}
        seat.session.follow(month, own)
        self.keep(seat)

    def _read_current(self) -> None:
        if self._closes is None:
            return
        month = self._closes.read(self.month.day, waits=False)
        if self.follows_newest and month.newest != month.day:
            # A month that cannot be reviewed yet is only named.
            with suppress(*_FAILURES):
                month = self._closes.read(month.newest, waits=False)
        self.month = month

    def _new_seat(self, person: str) -> Seat:
        day = self.month.day
        steps: list[Step] = []
        troubles = {}
        try:
            day, steps = self._kept_draft(person)
        except _FAILURES as error:
            log.warning("the draft of %s cannot be read: %s", person, error)
            words = f"Your earlier draft cannot be read, and a new one replaces it: {error}"
            troubles["lost_draft"] = Notice("lost_draft", words, is_alarm=True)
        month = self.month
        if self._closes and day != month.day:
            with suppress(*_FAILURES):
                month = self._closes.read(day, waits=False)
        return Seat(person, Session(month, steps), (day, steps), news=troubles)

    def _kept_draft(self, person: str) -> tuple[date | None, list[Step]]:
        """A draft of an earlier month is not left behind when a newer one is closed."""
        day = self.month.day
        if self._drafts is None or day is None:
            return day, []
        days = [each for each in self._drafts.days(person) if self.follows_newest or each == day]
        return (max(days), self._drafts.read(person, max(days))) if days else (day, [])


def _draft(session: Session) -> tuple[date | None, list[Step]]:
    return session.month.day, [] if session.is_empty else session.steps


def _is_kept(seat: Seat) -> bool:
    return _draft(seat.session)[1] == seat.kept[1]
