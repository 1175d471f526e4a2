"""The number of claims times their average cost. docs/claims-methods.md has the model."""

from collections.abc import Sequence

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, divide, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.counts import Counts, matched_counts
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.judgement import in_force
from reserving_lib._development.link_ratios import note_zero_latest
from reserving_lib._development.selection import Selections
from reserving_lib._development.sigma import SigmaTail
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._methods.claims.ending import Ending, paid_shares, refuse_borrowing
from reserving_lib._methods.claims.large_claims import by_severity
from reserving_lib._methods.claims.ratio import Ratio
from reserving_lib._methods.claims.reported import ReportedClaims
from reserving_lib._methods.claims.severity import Trend, by_origin, cost_levels, observed_trend
from reserving_lib._methods.claims.shocks import ShockedPayments, ShockUncertainty, known_after
from reserving_lib._methods.claims.sizes import Severity
from reserving_lib._methods.claims.traced import Traced, continued, where
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle


@method
def frequency_severity(
    triangle: Triangle,
    *,
    counts: Counts | None = None,
    severity_trend: Trend | None = None,
    sigma_tail: SigmaTail = "mack",
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
    severity: Severity | Sequence[Severity] | None = None,
) -> Result:
    """The ultimate number of claims, by the chain ladder, times their average cost.

    The errors cover the number, the cost and their correlation.

    Parameters
    ----------
    %(triangle)s
    counts : Counts
        The numbers of reported claims.
    severity_trend : float, optional
        The yearly rise in the cost of a claim from origin to origin; 0.05 is 5 %. With a trend,
        even one of 0, each origin will pay what the older origins paid per ultimate claim at the
        same ages, at its own level of cost. Without one, each origin's own amount per reported
        claim is developed by factors.
    %(sigma_tail)s
    %(selection)s
        It applies to the numbers and to the costs, and takes no `factors`.
    %(tail)s
        It multiplies the amount at the last age.
    %(inflation)s
        `severity_trend` is then the rise beyond this inflation.
    severity : Severity or list of Severity, optional
        For large claims, which are too few for averages by age: the distribution of a claim's cost.
        The claims still to come are then a Poisson number, whatever an origin has had so far. It
        goes with `tail`, and no other option. Of several entries for a line, the latest holds.

    Returns
    -------
    %(result)s
        The table `parameters` has each origin's `ultimate_count` and `severity`. By the age at
        which a step ends, it has `count_factor`, and `severity_factor` or `cost_per_claim`.
        With `severity` it has none of those by age, and `pareto_alpha` where that applies.

    References
    ----------
    %(friedland)s
      Chapter 11.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_reported)s
    >>> result = rl.frequency_severity(paid, counts=rl.Counts(reported))
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3221, 353)
    """
    numbers = matched_counts(triangle, counts, "frequency_severity", closed=False)
    refuse_borrowing(triangle, "frequency_severity")
    if in_force(severity, triangle):
        assert severity is not None
        others: dict[str, object] = {
            "severity_trend": severity_trend,
            "selection": selection,
        }
        others |= {
            "inflation": inflation,
            "sigma_tail": None if sigma_tail == "mack" else sigma_tail,
        }
        for name, given in others.items():
            if given is not None:
                raise ReservingError(f"severity leaves no use for {name}")
        return Result(by_severity(triangle, numbers.reported, severity, tail))
    ending = Ending(triangle, tail, selection, inflation)
    cells = Cells(triangle, inflation, ending.periods(), stand_in=severity_trend is None)
    reported = ReportedClaims(cells, numbers.reported, selection, sigma_tail)
    if severity_trend is None:
        forecast, estimates = _own_severity(cells, reported, selection, sigma_tail)
    else:
        forecast, estimates = _trended(cells, reported, severity_trend, selection, sigma_tail)
    forecast = ending.applied_to(cells, forecast)
    fit = Fit(
        "frequency_severity",
        cells,
        forecast.actual.value,
        ShockUncertainty(cells, forecast),
        Development(paid_shares(cells, forecast.actual.value)),
    )
    fit.parameters = Parameters(
        lines={**estimates.lines, **ending.parameters},
        origins=by_origin(cells, fit.reserve, reported.published()),
        ages={"count_factor": reported.factor.published(), **estimates.ages},
    )
    return Result(fit)


def _own_severity(
    cells: Cells, reported: ReportedClaims, selection: Selections, sigma_tail: SigmaTail
) -> tuple[ShockedPayments, Parameters]:
    """A step multiplies the amount by the growth in the number of claims, and by that in cost.

    The outcome of the second is the step's closing amount, for the opening number of claims.
    """
    observed = reported.own.values
    severity = Ratio(
        cells,
        selection,
        "factor of the average cost",
        outcome=cells.values * divide(previous(observed), observed, 1.0),
        base=previous(cells.values),
        seen=cells.stepped & reported.own.stepped & (np.arange(cells.shape[2]) > 0),
        otherwise=1.0,
    )
    more_claims = reported.numbers.over(reported.numbers.previous(), reported.factor.value)
    amounts = continued(
        cells.values, ~cells.future, more_claims * severity.value, more_claims * severity.shock
    )
    base = previous(amounts.value)
    needed = cells.future & (base != 0) & ~cells.in_tail[:, None]
    severity.check(needed & severity.moves_from_nothing())
    severity.check(needed, "it is taken as 1")
    note_zero_latest(cells, cells.open & (cells.latest == 0) & ~cells.empty[:, None])

    def payments(cumulative: Traced) -> Traced:
        return (cumulative - cumulative.previous()) * cells.future

    def expected(after: int) -> Traced:
        growth = reported.factor_after(after) * severity.estimate(after, base)
        return payments(continued(amounts, known_after(cells, after), growth))

    noises = [reported.noise, severity.noise(base, sigma_tail, needed)]
    estimates = Parameters(ages={"severity_factor": severity.published()})
    return ShockedPayments(payments(amounts), expected, noises), estimates


def _trended(
    cells: Cells,
    reported: ReportedClaims,
    trend: float,
    selection: Selections,
    sigma_tail: SigmaTail,
) -> tuple[ShockedPayments, Parameters]:
    """A cell pays its age's cost per claim, times its origin's level and ultimate claims."""
    level = cost_levels(cells, trend)
    ultimate = reported.ultimate()
    claims: Array = np.broadcast_to(ultimate.value, cells.shape)
    outcome = cells.increments / level
    seen = cells.stepped & (np.arange(cells.shape[2]) > 0)
    cost = Ratio(cells, selection, "cost per claim", outcome=outcome, base=claims, seen=seen)
    needed = cells.future & (claims != 0) & ~cells.in_tail[:, None]
    cost.check(needed & cost.moves_from_nothing())
    cost.check(needed, "it is taken as 0")
    actual = (ultimate * cost.value + cost.shock) * (level * cells.future)

    def expected(after: int) -> Traced:
        estimated_claims = reported.ultimate_after(after)
        # Past payments were made on the true number of claims, and are divided by its estimate.
        deviation = cost.shock + (ultimate - estimated_claims) * cost.value
        projected = estimated_claims * cost.estimate(after, claims, deviation) * level
        return where(known_after(cells, after), actual, projected)

    noises = [reported.noise, cost.noise(claims, sigma_tail, needed)]
    estimates = Parameters(
        lines={"observed_severity_trend": observed_trend(cells, trend, outcome, claims, seen)},
        ages={"cost_per_claim": cost.published() * cells.sign[:, None]},
    )
    return ShockedPayments(actual, expected, noises), estimates
