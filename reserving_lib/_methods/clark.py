"""Clark's growth curves."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import Range
from reserving_lib._base.types import Array, Mask, at_age, divide, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.exposure import Exposure, aligned, positive_where_claims
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.link_ratios import note_zero_latest
from reserving_lib._development.selection import Selections, selected_increments
from reserving_lib._methods.checking import method
from reserving_lib._results.cellwise import CellUncertainty
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle, provenance

Growth = Literal["loglogistic", "weibull"]
MaxAge = Annotated[int, Range(1, 1200)] | None
_TAIL_YEARS = 20


@method
def clark_ldf(
    triangle: Triangle,
    *,
    growth: Growth = "loglogistic",
    max_age: MaxAge = None,
    selection: Selections = None,
    inflation: Inflation | None = None,
) -> Result:
    """A growth curve for the pattern, and an ultimate for each origin.

    The increments are over-dispersed Poisson. Their mean is the ultimate times the rise of the
    curve, whose age is measured from the average accident date. The curve goes on past the last
    age, so it is its own tail.

    Parameters
    ----------
    %(triangle)s
    %(growth_curve)s
    %(selection)s
        It leaves out the increments of the steps that it excludes, and takes no `average` and no
        `factors`.
    %(inflation)s

    Returns
    -------
    %(result_without_cdr)s
        The table `parameters` has the curve's `omega` and `theta`, and the `tail` that it implies.

    References
    ----------
    %(clark)s
      Section 2 and Appendix B.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    >>> result = rl.clark_ldf(paid, growth="weibull")
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3649, 442)
    """
    cells = _cells(triangle, max_age, inflation)
    used, sampled = selected_increments(cells, selection, "clark_ldf")
    amounts = cells.increments * used
    moves: Mask = np.abs(amounts).sum(axis=2) > 0
    message = "the origin has no known increments with a positive sum"
    lacking = (moves & (amounts.sum(axis=2) <= 0)) | (cells.open & ~used.any(axis=2))
    cells.notes.add("failed", "negative_sum", message, origins=lacking)
    note_zero_latest(cells, cells.open & ~moves & ~cells.empty[:, None])
    # Each origin that has an increment gets a level of its own.
    loads = [np.eye(cells.shape[1])[of_line] for of_line in moves]
    return _fit("clark_ldf", cells, used, sampled, loads, growth, max_age)


@method
def clark_cape_cod(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    growth: Growth = "loglogistic",
    max_age: MaxAge = None,
    selection: Selections = None,
    inflation: Inflation | None = None,
) -> Result:
    """A growth curve for the pattern, and one loss ratio for all origins.

    This is `clark_ldf` with each origin's expected ultimate in proportion to its volume. It has
    fewer parameters, so the newest origins rest less on their own few payments.

    Parameters
    ----------
    %(triangle)s
    %(volumes)s
    %(growth_curve)s
    %(selection)s
        It leaves out the increments of the steps that it excludes, and takes no `average` and no
        `factors`.
    %(inflation)s

    Returns
    -------
    %(result_without_cdr)s
        The table `parameters` has the curve's `omega` and `theta`, and the `tail` that it implies.

    References
    ----------
    %(clark)s
      Section 2.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_premium)s
    >>> result = rl.clark_cape_cod(paid, exposure=premium, growth="weibull")
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3453, 373)
    """
    cells = _cells(triangle, max_age, inflation)
    used, sampled = selected_increments(cells, selection, "clark_cape_cod")
    volume = aligned(exposure, "volume", cells, cells.present)
    positive_where_claims(volume, "volume", cells, cells.present)
    if cells.prices is not None:
        volume = volume / cells.prices[..., 0]
    # A line has one level, its loss ratio, or none if it has no volume.
    no_level = np.zeros((0, cells.shape[1]))
    loads = [row[None] if row.any() else no_level for row in volume]
    return _fit("clark_cape_cod", cells, used, sampled, loads, growth, max_age)


def _cells(triangle: Triangle, max_age: int | None, inflation: Inflation | None) -> Cells:
    if provenance(triangle).borrowed:
        raise ReservingError("Clark's methods fit a curve of their own, and take no pattern_from")
    last = np.array(triangle.ages)[Cells(triangle).last_age]
    if max_age is not None and max_age < last.max():
        raise ReservingError(f"max_age is in months, and the triangle already reaches {last.max()}")
    end = last + 12 * _TAIL_YEARS if max_age is None else max_age
    tail_periods = -((last - end) // triangle.calendar.development_months)  # rounded up
    return Cells(triangle, inflation, tail_periods)


@dataclass(frozen=True)
class _Curve:
    """Both curves are functions of z = a + b · log(x), which the fit works in."""

    growth: Growth
    design: Array  # (2, ages): 1 and log(x / 12)
    exposed: Array  # by age: the share of an origin's accidents that have happened
    endless: bool  # the last age takes all that the curve has left

    def steps(self, point: Array) -> tuple[Array, Array, Array]:
        """Each age's share, and its first and second derivatives."""
        power = np.exp((point @ self.design).clip(-200, 200))
        # What is left to pay, and the curve's first and second derivatives by z.
        if self.growth == "weibull":
            left = np.exp(-power)
            slope = power * left
            bend = power * left * (1 - power)
        else:
            left = 1 / (1 + power)
            slope = power * left**2
            bend = power * left**2 * (2 * left - 1)
        if self.endless:
            left[-1] = slope[-1] = bend[-1] = 0.0
        # Differences of what is left keep their digits where the curve is near 1.
        share = np.diff(self.exposed, prepend=0.0) - np.diff(self.exposed * left, prepend=0.0)
        first = self.design * slope * self.exposed
        second = self.design * self.design[:, None] * bend * self.exposed
        return share, np.diff(first, prepend=0.0), np.diff(second, prepend=0.0)


def _log_sum(weights: Array, value: Array, first: Array, second: Array) -> list[Array]:
    """The weighted sum of logs, with its gradient and its Hessian."""
    value = np.maximum(value, 1e-100)
    relative = first / value
    bend = second / value - relative * relative[:, None]
    return [np.log(value) @ weights, relative @ weights, bend @ weights]


def _optimum(curve: _Curve, by_age: Array, by_level: Array, used: Array) -> Array | None:
    """Maximises the likelihood, with the levels at their best for each curve."""
    from scipy.optimize import minimize

    def loss(point: Array) -> list[Array]:
        """The negative log likelihood per unit of amount, with its gradient and its Hessian."""
        parts = curve.steps(point)
        ages = _log_sum(by_age, *parts)
        levels = _log_sum(by_level, *(part @ used.T for part in parts))
        return [(level - age) / by_level.sum() for age, level in zip(ages, levels, strict=True)]

    start = np.array([-np.average(curve.design[1], weights=by_age.clip(0)) - 0.3, 1.0])
    try:
        point = minimize(
            lambda p: loss(p)[:2], start, jac=True, hess=lambda p: loss(p)[2], method="trust-exact"
        ).x
        # A few Newton steps settle the last digits.
        for _ in range(4):
            _, gradient, hessian = loss(point)
            step = np.linalg.solve(hessian, gradient)
            point = point - step
    # The last is how SciPy's trust region fails on a likelihood that has gone flat.
    except (np.linalg.LinAlgError, ValueError, UnboundLocalError):
        return None
    settled = np.abs(step).max() < 1e-7 and np.linalg.eigvalsh(hessian)[0] > 1e-9
    return point if settled and point[1] > 0 else None


def _fit(
    name: str,
    cells: Cells,
    used: Mask,
    sampled: Mask,
    loads: list[Array],
    growth: Growth,
    max_age: int | None,
) -> Result:
    """`loads` is each line's (levels, origins): what a unit of each level gives an origin."""
    lines, origins, _ = cells.shape
    notes = cells.notes
    width = cells.triangle.calendar.origin_months
    mean = np.zeros(cells.shape)
    slopes = np.zeros((2, *cells.shape))  # of the means, by the curve's two parameters
    covariance = np.zeros((lines, origins + 2, origins + 2))
    estimates = {key: np.full(lines, np.nan) for key in ("omega", "theta", "dispersion")}
    for line, load in enumerate(loads):
        if notes.failed[line] or not len(load):
            continue
        end = cells.final_age[line] + 1
        age = np.minimum(cells.ages[:end], max_age or np.inf)
        since_average_accident = np.maximum(age - width / 2, age / 2)
        design = np.stack([np.ones(end), np.log(since_average_accident / 12)])
        curve = _Curve(growth, design, np.minimum(age / width, 1.0), max_age is None)
        seen = used[line, :, :end] & (load.sum(axis=0) > 0)[:, None]
        amounts = cells.increments[line, :, :end] * seen
        weights = load @ seen
        by_age = amounts.sum(axis=0)
        by_level = (load > 0) @ amounts.sum(axis=1)
        possible = seen.any(axis=0).sum() > 2 and (by_level > 0).all()
        point = _optimum(curve, by_age, by_level, weights) if possible else None
        if point is None:
            message = f"no {growth} curve fits the increments best"
            notes.add("failed", "not_converged", message, lines=notes.only(line))
            continue
        share, first, second = curve.steps(point)
        level = by_level / (weights @ share)
        ultimate = level @ load
        fitted = ultimate[:, None] * share
        mean[line, :, :end] = fitted
        slopes[:, line, :, :end] = ultimate[:, None] * first[:, None]
        sample = sampled[line, :, :end] & (load.sum(axis=0) > 0)[:, None]
        freedom = sample.sum() - len(load) - 2
        squares = divide((cells.increments[line, :, :end] - fitted) ** 2, fitted * sample).sum()
        dispersion = divide(squares, max(freedom, 0))
        message = "there are no more increments than parameters, so there is no MSEP"
        notes.add("no_errors", "no_sigma", message, lines=notes.only(line) & (freedom < 1))
        # The observed information, in the log levels and the curve's two parameters.
        across = level[:, None] * (weights @ first.T)
        own = second @ (level @ weights) - _log_sum(by_age, share, first, second)[2]
        inverse = np.linalg.inv(np.block([[np.diag(by_level), across], [across.T, own]]))
        to_origins = np.zeros((origins + 2, len(load) + 2))
        to_origins[:origins, :-2] = load.T > 0
        to_origins[origins:, -2:] = np.eye(2)
        covariance[line] = dispersion * to_origins @ inverse @ to_origins.T
        # a + b · log(x / 12) is ω · log(x / θ).
        estimates["omega"][line] = point[1]
        estimates["theta"][line] = 12 * np.exp(-point[0] / point[1])
        estimates["dispersion"][line] = dispersion

    def estimation(weights: Array) -> Array:
        """The covariances of the origins' weighted sums of means, by the delta method."""
        own = (weights * mean).sum(axis=2)[..., None] * np.eye(origins)
        gradient = np.concatenate([own, np.einsum("klij,lij->lik", slopes, weights)], axis=2)
        return gradient @ covariance @ gradient.swapaxes(1, 2)

    paid = mean.sum(axis=1).cumsum(axis=1)
    pattern = divide(paid, paid[:, -1:], np.nan)
    estimates["tail"] = 1 / pattern[np.arange(lines), cells.last_age]
    message = "the curve's tail is above 1.5; give max_age, or try the other curve"
    notes.add("warning", "tail_implausible", message, lines=estimates["tail"] > 1.5)
    noise = np.nan_to_num(estimates["dispersion"])[:, None, None] * mean
    return Result(
        Fit(
            name,
            cells,
            mean,
            CellUncertainty(cells, mean, noise, estimation),
            Development(pattern, divide(paid, previous(paid), np.nan)),
            Parameters(lines=estimates, origins={"level": mean.sum(axis=2)}),
            expected_to_date=at_age(mean.cumsum(axis=2), cells.latest_age),
        )
    )
