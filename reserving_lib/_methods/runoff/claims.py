"""The input of `claim_runoff`: single claims, or the sums that an engine has made of them.

The modules that need Arrow are imported on first use, to keep the library's import quick.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, Literal

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import checked
from reserving_lib._triangles.calendar import MONTHS, Calendar, Grain, month_end, month_number
from reserving_lib._triangles.labels import parse_period
from reserving_lib._triangles.timeline import valuation_month
from reserving_lib._triangles.triangle import Triangle

if TYPE_CHECKING:
    from reserving_lib._methods.runoff.moments import ClaimMoments

CaseRows = Literal["levels", "snapshots", "movements"]


class Claims:
    """The payments and the case reserves of single claims, as they are known on a date.

    Rows that are dated or booked after that date are left out.

    Parameters
    ----------
    payments : table
        An Arrow table, a data frame or a dict of columns, with `claim_id`, `accident_date`,
        `payment_date` and `amount`. It may have `line`, `booked_date`, `closed_date`, and columns
        for features. All amounts are in one currency.
    case_reserves : table, optional
        With `claim_id`, `accident_date`, `reserve_date` and `case_reserve`, and with the `line` and
        the features if the payments have them. A claim is open while it has a case reserve. Without
        this table it is open until its `closed_date`, or else in each period with a payment.
    valuation_date : date
        The last day of a month.
    case_rows : {"levels", "snapshots", "movements"}, default "levels"
        A level holds until the claim's next row, which on one day is the next in the table. A
        snapshot lists all open claims on its date. A movement adds to the claim's reserve.

    Examples
    --------
    >>> import reserving_lib as rl
    >>> payments = {
    ...     "claim_id": ["a", "a", "b"],
    ...     "accident_date": ["2023-03-01", "2023-03-01", "2024-05-01"],
    ...     "payment_date": ["2023-06-01", "2024-02-01", "2024-07-01"],
    ...     "amount": [100, 50, 120],
    ... }
    >>> claims = rl.Claims(payments, valuation_date="2024-12-31")
    >>> claims.triangle().cumulative.tolist()
    [[[100.0, 150.0], [120.0, nan]]]
    """

    def __init__(
        self,
        payments: Any,
        case_reserves: Any = None,
        *,
        valuation_date: date | str,
        case_rows: CaseRows = "levels",
    ) -> None:
        from reserving_lib._methods.runoff.reading import ClaimTables

        day = checked(valuation_date, date, "valuation_date")
        self._month = month_number(day)
        if day != month_end(self._month):
            raise ReservingError(f"valuation_date must be the last day of a month, not {day}")
        case_rows = checked(case_rows, CaseRows, "case_rows")
        if case_reserves is None and case_rows != "levels":
            raise ReservingError("case_rows is for case_reserves, and there are none")
        self._tables = ClaimTables(payments, case_reserves, case_rows, self._month)

    def triangle(self, grain: Grain = "year", development_grain: Grain | None = None) -> Triangle:
        """The claims' payments as a triangle, whose origins are calendar periods.

        Parameters
        ----------
        grain : {"year", "half-year", "quarter", "month"}, default "year"
            The length of an origin.
        development_grain : {"year", "half-year", "quarter", "month"}, optional
            The distance between two ages, which are counted back from the valuation date. By
            default it is `grain`.

        Returns
        -------
        Triangle

        Examples
        --------
        >>> import reserving_lib as rl
        >>> row = {"claim_id": [1], "accident_date": ["2023-03-01"], "amount": [100]}
        >>> claims = rl.Claims(row | {"payment_date": ["2023-06-01"]}, valuation_date="2024-05-31")
        >>> claims.triangle().ages
        (5, 17)
        """
        calendar = Calendar(grain=grain, development_grain=development_grain)
        return self._tables.triangle(calendar, MONTHS[grain])

    def _moments(self, triangle: Triangle, features: Sequence[str]) -> list[ClaimMoments | None]:
        """A triangle that ends before the claims' date sees only what was known at its own."""
        month = dated_month(triangle)
        if month is not None and month > self._month:
            raise ReservingError(
                f"the triangle ends on {month_end(month)}, but the claims are known only up to "
                f"{month_end(self._month)}"
            )
        step = triangle.calendar.development_months
        month = self._month if month is None else month
        return self._tables.moments(triangle.lines, month, step, tuple(features))


class SummedClaims(Claims):
    """By line, the sums that an engine has made. A line without claims may be absent."""

    def __init__(self, by_line: Mapping[str, ClaimMoments]) -> None:
        self.by_line = by_line

    def triangle(self, grain: Grain = "year", development_grain: Grain | None = None) -> Triangle:
        raise ReservingError("the claims of a close are summed, so they give no triangle")

    def _moments(self, triangle: Triangle, features: Sequence[str]) -> list[ClaimMoments | None]:
        found = [self.by_line.get(line) for line in triangle.lines]
        month = dated_month(triangle)
        for sums in filter(None, found):
            if month not in (None, sums.valuation_month):
                raise ReservingError(
                    f"the claims were summed for {month_end(sums.valuation_month)}, and not for "
                    f"{month_end(month)}"
                )
            if sums.step != triangle.calendar.development_months:
                raise ReservingError("the claims were summed in another development grain")
            if sums.features != tuple(features):
                raise ReservingError(
                    f"the claims were summed by the features {list(sums.features)}, and not by "
                    f"{list(features)}"
                )
        return found


def moments_by_line(
    claims: Claims, triangle: Triangle, features: Sequence[str] = ()
) -> list[ClaimMoments | None]:
    """For each of the triangle's lines, on its date and in its grain; None without claims."""
    return claims._moments(triangle, features)  # noqa: SLF001


def dated_month(triangle: Triangle) -> int | None:
    """The month of the newest diagonal, if the calendar or the origins' names give it."""
    period = parse_period(triangle.origins[0])
    names_give_it = (
        period is not None
        and not period.fiscal
        and period.months == triangle.calendar.origin_months
    )
    if triangle.calendar.valuation_date or names_give_it:
        return valuation_month(triangle, "claim_runoff")
    return None
