"""Disposal rates, and costs per closed claim. docs/claims-methods.md has the model."""

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import Count
from reserving_lib._base.types import Array, Mask, sum_from
from reserving_lib._development.cells import Cells
from reserving_lib._development.counts import Counts, matched_counts
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.selection import Selections
from reserving_lib._development.sigma import SigmaTail
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._methods.claims.closing import Closing
from reserving_lib._methods.claims.ending import Ending, paid_shares, refuse_borrowing
from reserving_lib._methods.claims.ratio import Ratio, selected_cells
from reserving_lib._methods.claims.reported import ReportedClaims
from reserving_lib._methods.claims.severity import Trend, by_origin, cost_levels, observed_trend
from reserving_lib._methods.claims.shocks import ShockedPayments, ShockUncertainty, known_after
from reserving_lib._methods.claims.traced import Traced, where
from reserving_lib._results.fit import Development, Parameters
from reserving_lib._results.plausibility import RunOffFit
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle

# The oldest ages share one cost, and reach back until they have closed so many claims.
_LEAST_CLOSED = 20


@method
def fisher_lange(
    triangle: Triangle,
    *,
    counts: Counts | None = None,
    severity_trend: Trend = 0.0,
    pooled_from: Count | None = None,
    sigma_tail: SigmaTail = "mack",
    selection: Selections = None,
    cost_selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """The claims that are yet to close at each age, times that age's cost per closed claim.

    A disposal rate is the share of the ultimate number of claims that is closed by an age. An
    origin's unclosed claims are spread over its future as those rates rise. The method suits a line
    in which a claim is paid at about the time when it is closed.

    Parameters
    ----------
    %(paid_triangle)s
    counts : Counts
        The numbers of reported and of closed claims. The chain ladder develops the reported ones.
    severity_trend : float
        The yearly rise in the cost of a claim from origin to origin; 0.05 is 5 %.
    pooled_from : int, optional
        The age in months from which all later steps share one volume-weighted cost. Unless given,
        the oldest ages share one, as far back as it takes to have closed 20 claims. The claims that
        are open at the last age get that cost too, and half of those that remain close in each
        later year. A younger age that closes no claim pays its cost per ultimate claim instead.
    %(sigma_tail)s
    %(selection)s
        It applies to the reported claims, the disposal rates and the costs, and takes no `factors`.
    cost_selection : Selection or list of Selection, optional
        A selection for the costs alone, which then do not use `selection`.
    %(tail)s
        It multiplies the amount at the last age, in place of the claims that are open there.
    %(inflation)s
        `severity_trend` is then the rise beyond this inflation.

    Returns
    -------
    %(result)s
        The table `parameters` has each origin's `ultimate_count` and `severity`, and each age's
        `disposal_rate`. By the age at which a step ends, it has `count_factor` and
        `cost_per_closed_claim`, which is at the newest origin's level of cost.

    References
    ----------
    - Fisher and Lange (1973).
    %(friedland)s
      Chapter 11.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_reported)s
    >>> closed = rl.Triangle.from_cumulative(
    ...     [[55, 95, 112, 120, 123],
    ...      [58, 107, 122, 131, None],
    ...      [65, 108, 129, None, None],
    ...      [66, 120, None, None, None],
    ...      [71, None, None, None, None]],
    ...     origins=range(2020, 2025))
    >>> counts = rl.Counts(reported, closed)
    >>> result = rl.fisher_lange(paid, counts=counts, severity_trend=0.08)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3597, 195)
    """
    numbers = matched_counts(triangle, counts, "fisher_lange", closed=True)
    assert numbers.closed is not None
    refuse_borrowing(triangle, "fisher_lange")
    if pooled_from is not None and pooled_from > max(triangle.ages[:-1], default=0):
        raise ReservingError(f"pooled_from: no step leads on from {pooled_from} months or later")
    ending = Ending(triangle, tail, selection, inflation)
    runs_off = _has_open_claims(triangle, numbers.reported, numbers.closed)
    cells = Cells(triangle, inflation, ending.periods(runs_off))
    reported = ReportedClaims(cells, numbers.reported, selection, sigma_tail)
    cells.notes.add(
        "failed",
        "more_closed_than_reported",
        "more claims are closed than are reported",
        cells=numbers.closed.cumulative > numbers.reported.cumulative,
    )
    closing = Closing(cells, reported, numbers.closed, selection, sigma_tail)

    costs = _Costs(
        cells,
        reported,
        closing,
        selection if cost_selection is None else cost_selection,
        severity_trend,
        pooled_from,
    )
    own_ages = ~(cells.in_tail & ending.has_tail[:, None])
    forecast = ending.applied_to(cells, costs.forecast(own_ages, sigma_tail))
    fit = RunOffFit(
        "fisher_lange",
        cells,
        forecast.actual.value,
        ShockUncertainty(cells, forecast),
        Development(paid_shares(cells, forecast.actual.value)),
        cut_off=cells.present & ~ending.has_tail[:, None],
        reported=reported.own,
    )
    fit.parameters = Parameters(
        lines={"observed_severity_trend": costs.observed_trend, **ending.parameters},
        origins=by_origin(cells, fit.reserve, reported.published()),
        ages={
            "count_factor": reported.factor.published(),
            "disposal_rate": closing.disposal.published(),
            "cost_per_closed_claim": costs.published(),
        },
    )
    return Result(fit)


def _has_open_claims(triangle: Triangle, reported: Triangle, closed: Triangle) -> Mask:
    """The lines that have open claims at their last age."""
    at_last_age = np.arange(len(triangle.ages)) == Cells(triangle).last_age[:, None, None]
    return ((reported.cumulative > closed.cumulative) & at_last_age).any(axis=(1, 2))


def _pooled_ages(cells: Cells, pooled_from: int | None, closed: Array) -> Mask:
    """(lines, ages): the steps that share the oldest cost, from the claims that each has closed."""
    if pooled_from is not None:
        starts = np.array(cells.ages) - 12 // cells.per_year
        return np.broadcast_to(starts >= pooled_from, closed.shape)
    columns = np.arange(cells.shape[2])
    enough = sum_from(closed) >= _LEAST_CLOSED
    last_with_enough = np.where(enough, columns, 0).max(axis=1, keepdims=True)
    return columns >= np.maximum(last_with_enough, 1)


class _Costs:
    """A cell pays its age's cost, times its origin's level and the claims that it closes.

    The variance is in proportion to those claims. At an age that has closed none, the origin's
    ultimate claims take their place, so that its payments on open claims are not lost.
    """

    def __init__(
        self,
        cells: Cells,
        reported: ReportedClaims,
        closing: Closing,
        selection: Selections,
        trend: float,
        pooled_from: int | None,
    ) -> None:
        self._cells = cells
        self._reported = reported
        self._closing = closing
        self._level = cost_levels(cells, trend)
        outcome = cells.increments / self._level
        seen = cells.stepped & closing.own.stepped & (np.arange(cells.shape[2]) > 0)
        _, kept = selected_cells(cells, selection, seen)
        closed = (closing.own.increments.clip(0) * kept).sum(axis=1)
        pooled = _pooled_ages(cells, pooled_from, closed)
        self._closes_none = ((closed == 0) & ~pooled)[:, None]
        base = np.where(self._closes_none, closing.claims, closing.own.increments)
        self._cost = Ratio(
            cells,
            selection,
            "cost per closed claim",
            outcome=outcome,
            base=base,
            seen=seen,
            pooled=pooled,
        )
        self.observed_trend = observed_trend(cells, trend, outcome, base, seen)

    def forecast(self, own_ages: Mask, sigma_tail: SigmaTail) -> ShockedPayments:
        """The future payments. `own_ages` marks the steps that are not those of a given tail."""
        cells = self._cells
        reported = self._reported
        closing = self._closing
        cost = self._cost
        ultimate = reported.ultimate()
        claims = where(self._closes_none, ultimate, closing.actual)
        needed = cells.future & (claims.value != 0) & own_ages[:, None]
        cells.notes.add(
            "failed",
            "no_cost",
            "no claim was closed at these ages, or none is selected, so there is no cost",
            ages=(needed & ~cost.has_base).any(axis=1) & ~cells.empty[:, None],
        )
        actual = (claims * cost.value + cost.shock) * (self._level * cells.future)

        def expected(after: int) -> Traced:
            estimated_ultimate = reported.ultimate_after(after)
            estimated = where(self._closes_none, estimated_ultimate, closing.expected(after))
            miscounted = (ultimate - estimated_ultimate) * (cost.value * self._closes_none)
            per_claim = cost.estimate(after, claims.value, cost.shock + miscounted)
            return where(known_after(cells, after), actual, estimated * per_claim * self._level)

        noises = [reported.noise, closing.noise, cost.noise(claims.value, sigma_tail, needed)]
        return ShockedPayments(actual, expected, noises)

    def published(self) -> Array:
        costs = self._cost.published() * self._cells.sign[:, None]
        return np.where(self._closes_none[:, 0], np.nan, costs)
