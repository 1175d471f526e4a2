"""Judgement on single origins: another method, or an amount by hand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import Count, Range
from reserving_lib._booking.choice import Choice
from reserving_lib._development.entry import Entry


@dataclass(frozen=True, kw_only=True)
class Override(Choice, Entry):
    """Another method for some origins. It is fitted to the whole triangle.

    method, options, use_exposure, basis, berquist_sherman: as in `book`.
    newest: the number of newest origins that it books.
    origins: or their names.
    weight: its share of those origins' reserves, or of all origins' if none are named. What the
        weights leave stays with the method that would be booked without them.

    It keeps the portfolio's tail, selection and inflation, unless it gives its own or a pattern.
    One without a weight replaces those with an earlier `since`, and then those before it.
    """

    newest: Count | None = None
    origins: Sequence[str | int] | None = None
    weight: Annotated[float, Range(0, 1, above=True)] | None = None

    def __post_init__(self) -> None:
        Entry.__post_init__(self)
        Choice.__post_init__(self)
        named = (self.newest is not None) + (self.origins is not None)
        if named == 2 or (not named and self.weight is None):
            raise ReservingError("a method by origin needs either newest or origins, or a weight")


@dataclass(frozen=True, kw_only=True)
class Adjustment(Entry):
    """An amount that is added to one origin's reserve, and paid as the rest of that reserve is.

    line: may be left out if there is only one.
    lines: in place of `line`, several lines, each of which gets the whole amount.
    amount: stays as it is from close to close, so end it with `until` once it is paid.
    """

    line: str | None = None
    origin: str | int
    amount: float
    reason: str

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.reason.strip():
            raise ReservingError("an adjustment needs a reason")
        if self.line is not None and self.lines is not None:
            raise ReservingError("an adjustment takes either line or lines")
        if self.lines is not None and not 0 < len(self.lines) == len(set(self.lines)):
            raise ReservingError("an adjustment's lines must name at least one, and each once")

    def _by_line(self) -> list["Adjustment"]:
        if self.lines is None:
            return [self]
        return [replace(self, line=line, lines=None) for line in self.lines]
