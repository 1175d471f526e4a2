"""Unallocated loss adjustment expenses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib._base.arrow import Table, table
from reserving_lib._base.errors import ReservingError
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import NonNegative, Share, check_fields, for_every_line
from reserving_lib._base.types import Array, at_age, divide, previous
from reserving_lib._development.given_pattern import GivenPattern, pattern_curves
from reserving_lib._results.carried import widened
from reserving_lib._results.fit import Fit
from reserving_lib._results.result import Result, fit_of
from reserving_lib._results.rows import Rows

# For each line, ages in months and the cumulative shares that are reported by then.
Curves = Sequence[tuple[Array, Array]]


@with_shared_help
@dataclass(frozen=True, kw_only=True)
class UlaeOptions:
    """The options of `ulae`, as a group that a configuration can hold.

    Parameters
    ----------
    %(ulae_options)s
    reporting : array_like or mapping, optional
        The cumulative share of the claims that is reported by each age, written as a method's
        `pattern` is.

    Examples
    --------
    %(example_paid)s
    >>> options = rl.UlaeOptions(paid_to_paid=0.08, reporting=[0.9, 1.0])
    >>> table = rl.ulae(rl.chain_ladder(paid), **vars(options))
    >>> round(table["ulae_reserve"][-1].as_py())
    55
    """

    paid_to_paid: NonNegative | Mapping[str, NonNegative]
    reporting: GivenPattern = None
    registration_share: Share = 0.5
    growth_correction: bool = True

    def __post_init__(self) -> None:
        check_fields(self)


@with_shared_help
def ulae(
    result: Result,
    *,
    paid_to_paid: float | Mapping[str, float],
    reporting: GivenPattern | Result,
    registration_share: float = 0.5,
    growth_correction: bool = True,
) -> Table:
    """The reserve for unallocated loss adjustment expenses (ULAE), by the New York method.

    These are the costs of handling claims that belong to no single claim. Part of the cost falls
    when a claim is reported, and the rest as it is paid.

    Parameters
    ----------
    result : Result
        The claims reserve, from any method.
    reporting : array_like, mapping or Result
        The cumulative share of the claims that is reported by each age, written as a method's
        `pattern` is. Or a result on the numbers of reported claims, whose pattern is then used.
    %(ulae_options)s

    Returns
    -------
    pyarrow.Table
        The rows of the table `reserves`, with the columns line, origin, reserve, ibnyr (the
        reserve for claims incurred but not yet reported), ulae_ultimate and ulae_reserve.

    References
    ----------
    %(lecture_notes)s
    Equation (A.13), and (A.16) for the growth correction.

    Examples
    --------
    Nine tenths of the claims are reported in the first year, and the rest in the second:

    %(example_paid)s
    >>> table = rl.ulae(rl.chain_ladder(paid), paid_to_paid=0.08, reporting=[0.9, 1.0])
    >>> total = table.to_pylist()[-1]
    >>> round(total["ibnyr"]), round(total["ulae_reserve"])
    (220, 55)
    """
    counts = reporting if isinstance(reporting, Result) else None
    given = None if isinstance(reporting, Result) else reporting
    options = UlaeOptions(
        paid_to_paid=paid_to_paid,
        reporting=given,
        registration_share=registration_share,
        growth_correction=growth_correction,
    )
    fit = fit_of(result)
    return HandlingCosts(fit, options, reporting_curves(fit, counts, options.reporting)).table()


@dataclass(frozen=True)
class HandlingCosts:
    """The New York method on one fit. Amounts are by (line, origin).

    reporting: without it, claims are taken to be reported only as they are paid.
    """

    fit: Fit
    options: UlaeOptions
    reporting: Curves | None

    def table(self, unreported: Array | None = None) -> Table:
        """`unreported` is by default what the pace of reporting leaves of the fit's reserve."""
        rows = Rows(self.fit)
        if unreported is None:
            unreported = self.unreported(self.fit)
        ultimate = self.fit.cells.nominal_latest + self.fit.reserve
        return table(
            **rows.keys(),
            reserve=rows.estimates(self.fit.reserve),
            ibnyr=rows.estimates(unreported),
            ulae_ultimate=rows.estimates(self._ratio[:, None] * ultimate),
            ulae_reserve=rows.estimates(self.reserve(unreported)),
        )

    def unreported(self, fit: Fit) -> Array:
        """The part of this fit's reserve that is for claims yet to be reported."""
        if self.reporting is None:
            return fit.reserve
        reported = at_age(self._reported(fit)[:, None], fit.cells.latest_age)
        return _whole_origins(fit) * (_elapsed(fit) - reported).clip(0)

    def reserve(self, unreported: Array) -> Array:
        """(A.13)."""
        share = self.options.registration_share
        return self._ratio[:, None] * (share * unreported + (1 - share) * self.fit.reserve)

    def payments(self, unreported: Array) -> Array:
        """That reserve by future period: as the claims are reported, and as they are paid."""
        paid = self.fit.cells.by_period(self.fit.payments)
        ratio = self._ratio[:, None, None]
        if self.reporting is None:
            return ratio * paid
        reports = unreported[..., None] * self._future_reports(self.reporting)
        periods = max(paid.shape[2], reports.shape[2])
        share = self.options.registration_share
        return ratio * (share * widened(reports, periods) + (1 - share) * widened(paid, periods))

    def _future_reports(self, curves: Curves) -> Array:
        """The share of the unreported claims that comes in each period, or else in the next."""
        cells = self.fit.cells
        step = cells.triangle.calendar.development_months
        now = np.array(cells.ages)[cells.latest_age]
        periods = max(math.ceil((max(ages[-1] for ages, _ in curves) - now.min()) / step), 1)
        ends = now[..., None] + step * np.arange(periods + 1)
        reported = np.stack([np.interp(at, *curve) for at, curve in zip(ends, curves, strict=True)])
        steps = np.nan_to_num(np.diff(reported)).clip(0)
        total = steps.sum(axis=2, keepdims=True)
        return np.where(total > 0, divide(steps, total), np.arange(periods) == 0)

    def _reported(self, fit: Fit) -> Array:
        """(lines, ages): the cumulative share that is reported."""
        assert self.reporting is not None
        return np.stack([np.interp(fit.cells.ages, *curve) for curve in self.reporting])

    @cached_property
    def _ratio(self) -> Array:
        """By line: the costs for each unit of claims."""
        fit, cells = self.fit, self.fit.cells
        given = for_every_line(self.options.paid_to_paid, cells.triangle.lines, "paid_to_paid")
        # Where claims are reported as they are paid, growth does not distort the ratio.
        if not self.options.growth_correction or self.reporting is None:
            return np.array(given)
        if fit.development is None:
            raise ReservingError(f"{fit.method} has no pattern; set growth_correction = false")
        in_last_year = (cells.periods <= 0) & (cells.periods > -cells.per_year)
        last_years_ultimates = _whole_origins(fit)[..., None] * in_last_year
        # The lecture notes' (A.17), without the denominator that the two have in common.
        reports = _falling_in(last_years_ultimates, self._reported(fit))
        payments = _falling_in(last_years_ultimates, fit.development.pattern)
        # (A.16).
        share = self.options.registration_share
        return divide(np.array(given), share * divide(reports, payments, 1.0) + 1 - share, np.nan)


def _elapsed(fit: Fit) -> Array:
    earned = fit.cells.earned
    return np.ones_like(fit.reserve) if earned is None else earned[..., -1]


def _whole_origins(fit: Fit) -> Array:
    """The ultimates, with the accidents that an unfinished origin has yet to have."""
    return (fit.cells.nominal_latest + fit.reserve) / _elapsed(fit)


def _falling_in(ultimates: Array, pattern: Array) -> Array:
    """By line: the sum over cells of these ultimates, each times the pattern's step at its age."""
    return np.einsum("lij,lj->l", ultimates, np.nan_to_num(pattern - previous(pattern)))


def reporting_curves(fit: Fit, counts: Result | None, given: GivenPattern) -> Curves:
    triangle = fit.cells.triangle
    if given is not None:
        return pattern_curves(triangle, given, "reporting")
    of_counts = None if counts is None else fit_of(counts)
    if of_counts is None or of_counts.development is None:
        raise ReservingError("reporting must be a pattern, or a result that has one")
    theirs = of_counts.cells
    if (
        theirs.triangle.lines != triangle.lines
        or theirs.ages[0] != fit.cells.ages[0]
        or theirs.notes.failed.any()
    ):
        raise ReservingError("the claim counts need the same lines and ages, each with a pattern")
    return [(np.array(theirs.ages), row) for row in of_counts.development.pattern]
