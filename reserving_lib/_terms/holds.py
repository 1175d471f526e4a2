"""A portfolio's holds, and which of them is in force. See docs/between-reviews.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from reserving_lib._base.errors import ReservingError
from reserving_lib._triangles.calendar import month_end, month_number


@dataclass(frozen=True, kw_only=True)
class Hold:
    """Keeps what was reviewed at the month end `from_`, whose key is `from`.

    since: when it takes over, if the review was finished only after later months were closed.
    until: the last valuation date that it holds, unless another hold takes over before.
    """

    from_: date
    keep: Literal["ultimates", "pattern"]
    since: date | None = None
    until: date | None = None
    comment: str | None = None

    def __post_init__(self) -> None:
        if self.from_ != (end := month_end(month_number(self.from_))):
            raise ReservingError(f"from is the reviewed month's end: {end}, not {self.from_}")
        if self.since and self.since < self.from_:
            raise ReservingError(f"since is {self.since}, before the review of {self.from_}")
        if self.until and self.until < self.takes_over:
            raise ReservingError(f"until is {self.until}, before it starts on {self.takes_over}")

    @property
    def takes_over(self) -> date:
        """The first month end on which no earlier hold is in force."""
        return month_end(month_number(self.since or self.from_))


def check_holds(holds: Sequence[Hold]) -> None:
    days = [hold.takes_over for hold in holds]
    for day in days:
        if days.count(day) > 1:
            raise ReservingError(f"hold: two entries start on {day}; keep one")


def last_hold_begun(holds: Sequence[Hold], day: date) -> Hold | None:
    begun = [hold for hold in holds if hold.takes_over <= day]
    return max(begun, key=lambda hold: hold.takes_over, default=None)


def hold_in_force(holds: Sequence[Hold], day: date) -> Hold | None:
    """A reviewed month is fitted as any other. When a hold ends, no earlier one comes back."""
    hold = last_hold_begun(holds, day)
    if hold is None or hold.from_ == day or (hold.until and hold.until < day):
        return None
    return hold
