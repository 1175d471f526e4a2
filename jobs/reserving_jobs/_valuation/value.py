"""The one valuation. It is pure: no folder, no database and no clock.

The close, the movements between months and the back-test all call `value`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from reserving_jobs._config import Portfolio
from reserving_jobs._config.periods import Grid
from reserving_lib import Booking, Counts, Exposure, Lender, ReservingError, Result, Triangle


@dataclass(frozen=True)
class Claims:
    """The reported and the closed claims.

    source: case_reserves or payments. lack: why the counts, or only the closed ones, are unknown.
    """

    counts: Counts | None = None
    source: str | None = None
    lack: str = "they were not counted"

    def within(self, shape: Triangle) -> Claims:
        if self.counts is None:
            return self
        closed = self.counts.closed and self.counts.closed.within(shape)
        return replace(self, counts=Counts(self.counts.reported.within(shape), closed))


@dataclass(frozen=True)
class Inputs:
    """One portfolio's data on one date.

    starts: the first month of each origin. new_paid: what is paid on the month's own accidents.
    exposure: or the reason that there is none, which matters only to a method that needs it.
    by_report_date: the numbers of claims with a payment, which the table `claim_counts` projects.
    """

    grid: Grid
    starts: range
    paid: Triangle
    incurred: Triangle | None = None
    exposure: Exposure | str = "there is no exposure"
    by_report_date: Triangle | None = None
    new_paid: np.ndarray = field(default_factory=lambda: np.zeros(0))
    lenders: Sequence[Lender] = ()
    claims: Claims = Claims()

    @property
    def portfolio(self) -> Portfolio:
        return self.grid.portfolio

    @cached_property
    def booked(self) -> Result:
        """The value under the portfolio's own settings."""
        return value(self, self.portfolio)


def value(inputs: Inputs, settings: Booking) -> Result:
    if settings.takes_incurred and inputs.incurred is None:
        raise ReservingError(f"there are no sound case reserves on {inputs.grid.valuation_date}")
    exposure = None if isinstance(inputs.exposure, str) else inputs.exposure
    if settings.takes_exposure and exposure is None:
        raise ReservingError(inputs.exposure)
    counts = inputs.claims.counts if settings.takes_counts else None
    if settings.takes_counts and counts is None:
        raise ReservingError(f"the numbers of claims are unknown: {inputs.claims.lack}")
    try:
        return settings.apply(
            inputs.paid,
            exposure,
            inputs.incurred,
            counts=counts,
            lenders=inputs.lenders,
            skip_first_origin=inputs.portfolio.skips_first_origin,
        )
    except ReservingError as error:
        # The library names its argument, where the user of a close needs the source named.
        need, argument, _ = str(error).partition(", as counts.closed")
        if argument:
            raise ReservingError(f"{need}: {inputs.claims.lack}") from error
        raise


def reserves(result: Result) -> np.ndarray | None:
    """By (line, origin); None unless every line has one."""
    found = result.payments.sum(axis=2)
    return None if np.isnan(found).any() else found


def triangle_on(grid: Grid, starts: range, values: np.ndarray) -> Triangle:
    origins, lines = map(grid.label, starts), grid.portfolio.lines
    return Triangle.from_cumulative(values, lines=lines, origins=origins, calendar=grid.calendar)
