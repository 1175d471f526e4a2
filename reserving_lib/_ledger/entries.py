"""Dated amounts as arrays, in a portfolio's own currency and as known on one date.

Amounts are in mills, which are thousandths, so that sums of unconverted ones are exact.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Self

import numpy as np

from reserving_lib._ledger.grid import Grid
from reserving_lib._triangles.calendar import month_number

MILLS = 1000
# A day's position is month × this + its day of the month, so that positions sort as days do.
DAYS = 32


def position_of(day: date) -> int:
    return month_number(day) * DAYS + day.day


def in_units(mills: np.ndarray) -> np.ndarray:
    """Amounts that cancel leave a little noise, which a method must not take for a payment."""
    whole = np.rint(mills)
    # Adding 0.0 turns -0.0 into 0.0.
    return (whole + (mills - whole).round(3)) / MILLS + 0.0


@dataclass(frozen=True)
class Entries:
    """Amounts, one row for each place.

    line, part: positions in the portfolio's lines, and in `rest` followed by its parts.
    start: the position of the origin's date, rounded down to a day on which a treaty changes.
    month: that of the payment, or of the change in case reserves.
    """

    line: np.ndarray
    part: np.ndarray
    start: np.ndarray
    month: np.ndarray
    paid: np.ndarray
    case: np.ndarray

    @property
    def origin_month(self) -> np.ndarray:
        return self.start // DAYS

    @property
    def incurred(self) -> np.ndarray:
        return self.paid + self.case

    def take(self, rows: np.ndarray) -> Self:
        return replace(
            self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)}
        )

    def of_part(self, part: int) -> Self:
        return self.take(self.part == part)

    def in_line(self, line: int) -> Self:
        return replace(self, line=np.full(len(self.line), line))

    def negated(self) -> Self:
        return replace(self, paid=-self.paid, case=-self.case)

    def __add__(self, other: Entries) -> Entries:
        return Entries(
            *(
                np.concatenate([getattr(self, field.name), getattr(other, field.name)])
                for field in fields(Entries)
            )
        )

    def by_origin(self, grid: Grid, mills: np.ndarray) -> np.ndarray:
        """One of the columns of amounts, summed by (line, origin) and in units."""
        lines = len(grid.portfolio.lines)
        return in_units(grid.by_origin(lines, self.line, self.origin_month, mills))

    def cumulative(self, grid: Grid, mills: np.ndarray, lines: int) -> np.ndarray:
        """The same by (line, origin, age), summed up to each age."""
        return in_units(grid.cumulative(lines, self.line, self.origin_month, self.month, mills))


@dataclass(frozen=True)
class ClaimEntries(Entries):
    """Entries of single claims. `claim` and `event` number them; -1 stands for no event."""

    claim: np.ndarray
    event: np.ndarray
    is_payment: np.ndarray
