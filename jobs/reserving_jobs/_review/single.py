"""A review of the triangles in one file. It writes nothing, and gives flags for `fit` instead."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from datetime import date

from reserving_jobs._review.choices import unpending
from reserving_jobs._review.judgement import KINDS, Judgement
from reserving_jobs._review.month import Filing, Month
from reserving_jobs._review.portfolio import (
    CellClaims,
    Figures,
    Place,
    Settings,
    TriangleCell,
    Valued,
)
from reserving_jobs._review.recent import Recent
from reserving_jobs._review.review import Review
from reserving_jobs._review.toml_text import inline
from reserving_lib import (
    METHODS,
    Booking,
    Counts,
    Exposure,
    ReservingError,
    Triangle,
    checked,
)
from reserving_lib._internal import REST, fit_triangles

_VALUATIONS_KEPT = 8


class FileSubject:
    baseline = "As opened"
    borrows_from: Collection[str] = ()
    origins_roll = False
    is_of_a_close = False

    def __init__(
        self,
        name: str,
        settings: Settings,
        inputs: tuple[Triangle, Exposure | None, Triangle | None],
        counts: Counts | None,
    ) -> None:
        self._paid, self._exposure, self._incurred = inputs
        self._counts = counts
        self._valued: Recent[Valued] = Recent(_VALUATIONS_KEPT)
        self.name = name
        self.day: date | None = self._paid.calendar.valuation_date
        self.lines: Sequence[str] = self._paid.lines
        opened = self.value(settings).total
        self.published: Mapping[tuple[str | None, str | None], Figures] = {
            (row["line"], None): Figures(row["reserve"], row["se"], row["cdr_se"])
            for row in (*opened.by_line().to_pylist(), *opened.total().to_pylist())
        }

    def beside(self, others: Mapping[str, Settings]) -> "FileSubject":
        return self

    def bookings(self, settings: Settings) -> dict[str, Booking]:
        return {REST: checked(settings, Booking, "")}

    def compared(self, settings: Settings) -> Sequence[Booking]:
        return ()

    def value(self, settings: Settings) -> Valued:
        booking = self.bookings(settings)[REST]
        inputs = self._paid, self._exposure, self._incurred, self._counts
        return self._valued.get(repr(booking), lambda: Valued.of(fit_triangles(booking, *inputs)))

    def refusal(self, settings: Settings) -> str | None:
        return None

    def claims(self, place: Place, cell: TriangleCell) -> CellClaims:
        raise ReservingError("a file of triangles holds no single claims")


class Flags:
    """The flags of `reserving fit` that give the page's figures from the same files."""

    name: str | None = None

    def preview(self, judgements: Mapping[str, Judgement]) -> str:
        (judgement,) = judgements.values()
        settings = dict(judgement.settings)
        booking = judgement.bookings[REST]
        for key in ("method", "use_exposure"):
            settings.pop(key, None)
        settings = settings.pop("options", {}) | settings
        # With a file of exposure, `fit` would otherwise decide this by the methods by origin.
        if METHODS[booking.method].exposure == "optional":
            settings["use_exposure"] = booking.use_exposure
        for kind in settings.keys() & KINDS:
            if isinstance(settings[kind], list):
                settings[kind] = unpending(settings[kind])
        flags = (f"--set {shlex.quote(f'{key}={inline(each)}')}" for key, each in settings.items())
        return " \\\n".join([f"--method {booking.method}", *flags])

    def save(self, filing: Filing, comment: str, person: str) -> str:
        raise ReservingError("a review of a file has no configuration to save into")


def file_review(subject: FileSubject, settings: Settings) -> Review:
    judgements = {subject.name: Judgement(subject, settings)}
    return Review(Month(f"Review of {subject.name}", judgements, Flags()))
