"""The curves that continue a line's factors, and how each continuation depends on those factors."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from reserving_lib._base.types import Array, Mask, divide

Curve = Literal["exponential", "inverse_power", "bondy"]
_CURVE_YEARS = 100
_ABOVE_ONE = 1e-5
# A factor whose excess over 1 is this many times below the others' curve is left out of the fit.
# On the log scale it would outweigh them all, and it is as good as a factor of 1.
_FAR_BELOW = 10


@dataclass(frozen=True)
class ObservedSteps:
    """A line's steps so far.

    age: the age in months from which each leads on. sound: those that a curve may be fitted to.
    variance, factor_variance: each step's σ², and its factor's variance; zeros if unknown.
    freedom: the degrees of freedom of each σ².
    """

    age: Array
    factor: Array
    sound: Mask
    variance: Array
    factor_variance: Array
    freedom: Array
    last_age: int
    origin_months: int
    per_year: int


@dataclass(frozen=True)
class Continuation:
    """logs: the log factors of the steps ahead, for 100 years.

    slopes: (steps ahead, observed steps) their derivatives by the observed factors.
    used: the observed steps that the curve was fitted to. fitted: its f − 1 at all of them.
    """

    logs: Array
    slopes: Array
    used: Mask
    fitted: Array


def candidates(seen: ObservedSteps, from_age: int | None) -> Mask:
    """The steps that a curve is fitted to.

    Steps from inside the first year grow with the origin's accidents, and lie far above any curve.
    They would make the tail depend on the valuation month, so only a young line uses them.
    """
    if from_age:
        return seen.sound & (seen.age >= from_age)
    later = seen.sound & (seen.age >= 12)
    return later if later.sum() >= 2 else seen.sound


def continuation(seen: ObservedSteps, curve: Curve, from_age: int | None) -> Continuation | None:
    """None if the factors follow no such curve."""
    if curve != "bondy":
        return _log_linear(seen, curve, candidates(seen, from_age), fade_in=not from_age)
    if from_age and (wanted := candidates(seen, from_age)).sum() != 1:
        return _fitted_bondy(seen, wanted)
    return _halving(seen)


def slopes_later(
    seen: ObservedSteps, curve: Curve, from_age: int | None, logs: Array
) -> Array | None:
    """The slopes of the curve that will be fitted once the steps with these `logs` are seen too."""
    fading = np.abs(divide(logs, seen.factor[-1] - 1, 1.0)).clip(0, 1)
    step = 12 // seen.per_year
    extended = replace(
        seen,
        age=np.append(seen.age, seen.last_age + step * np.arange(len(logs))),
        factor=np.append(seen.factor, np.exp(logs)),
        sound=np.append(seen.sound, np.ones(len(logs), dtype=bool)),
        factor_variance=np.append(seen.factor_variance, seen.factor_variance[-1] * fading),
        last_age=seen.last_age + step * len(logs),
    )
    found = continuation(extended, curve, from_age)
    return None if found is None else found.slopes


def straight_line(x: Array, y: Array, weight: Array | None = None) -> tuple[float, float] | None:
    """The intercept and slope of least squares, given two points."""
    if len(x) < 2:
        return None
    centre = np.average(x, weights=weight)
    centred = x - centre
    slope = np.average(centred * y, weights=weight) / np.average(centred**2, weights=weight)
    return float(np.average(y, weights=weight) - slope * centre), float(slope)


def _steps_ahead(seen: ObservedSteps) -> Array:
    return np.arange(float(_CURVE_YEARS * seen.per_year))


def _log_linear(
    seen: ObservedSteps, curve: Curve, wanted: Mask, fade_in: bool
) -> Continuation | None:
    """A line through log(f − 1), over the age or its log. docs/judgement.md, "Tails"."""
    scale = np.log if curve == "inverse_power" else np.asarray
    time = scale(seen.age)
    later = scale(seen.last_age + _steps_ahead(seen) * 12 / seen.per_year)
    used = wanted & (seen.factor > 1 + _ABOVE_ONE)
    logs = np.log(np.where(used, seen.factor - 1, 1.0))
    used[used] = ~_far_below(time[used], logs[used])
    weight = 1.0 * used
    if fade_in and used.sum() >= 2:
        _fade_in(seen, wanted, logs, weight)
    line = straight_line(time, logs, weight) if used.sum() >= 2 else None
    if line is None:
        return None
    intercept, slope = line
    if slope >= 0:
        return None
    fitted = np.exp(intercept + slope * time)
    excess = np.exp(intercept + slope * later)
    # The leverage is the derivative of the line at each later age by each observed log(f − 1).

    centre = np.average(time, weights=weight)
    weighted_time = (time - centre) * weight
    leverage = weight / weight.sum() + np.outer(later - centre, weighted_time) / (
        weighted_time @ (time - centre)
    )
    # The derivative of log(f − 1) is 1 / (f − 1). Where the factor's error is as large as f − 1,
    # that overstates what a factor can do, since one near or below 1 is left out.
    steepness = 1 / np.sqrt(fitted**2 + seen.factor_variance + _ABOVE_ONE**2)
    slopes = (excess / (1 + excess))[:, None] * leverage * steepness
    return Continuation(np.log1p(excess), slopes, used, fitted)


def _fade_in(seen: ObservedSteps, wanted: Mask, logs: Array, weight: Array) -> None:
    """Adds the step across the end of the first year, more so the more of it lies past that end.

    It would otherwise enter the fit at once in December. Its growth in accidents is taken out.
    """
    step = 12 // seen.per_year
    crosses_year_end = (seen.age < 12) & (seen.age + step > 12)
    for n in np.flatnonzero(seen.sound & ~wanted & crosses_year_end):
        accident_months_before = min(seen.age[n], seen.origin_months)
        accident_months_after = min(seen.age[n] + step, seen.origin_months)
        excess = seen.factor[n] * accident_months_before / accident_months_after - 1
        if excess > _ABOVE_ONE:
            logs[n] = np.log(excess)
            weight[n] = ((seen.age[n] + step - 12) / step) ** 3


def _far_below(x: Array, y: Array) -> Mask:
    """The points far below the line of Theil and Sen, which a few such points do not move."""
    if len(x) < 4:
        return np.zeros(len(x), dtype=bool)
    first, second = np.triu_indices(len(x), 1)
    slope = np.median((y[second] - y[first]) / (x[second] - x[first]))
    residual = y - slope * x
    return residual < np.median(residual) - np.log(_FAR_BELOW)


def _halving(seen: ObservedSteps) -> Continuation | None:
    """Bondy's rule: the last year's development comes once more, halving from year to year."""
    used = np.arange(len(seen.factor)) >= len(seen.factor) - seen.per_year
    if not used.any() or (seen.factor[used] <= 0).any() or not seen.sound[used].all():
        return None
    ratio = 0.5 ** (1 / seen.per_year)
    share = (1 - ratio) * ratio ** _steps_ahead(seen)
    by_factor = np.where(used, 1 / np.where(used, seen.factor, 1.0), 0.0)
    last_year = np.log(seen.factor[used]).sum()
    before = np.arange(-len(seen.factor), 0.0).clip(-_CURVE_YEARS)
    fitted = last_year * (1 - ratio) * ratio**before
    return Continuation(last_year * share, np.outer(share, by_factor), used, fitted)


def _fitted_bondy(seen: ObservedSteps, used: Mask) -> Continuation | None:
    """Least squares of log f = first × ratio^position."""
    from scipy.optimize import minimize_scalar

    if not used.any() or (seen.factor[used] <= 0).any():
        return None
    logs = np.log(seen.factor[used])
    positions = np.arange(float(len(used))) - used.argmax()
    position = positions[used]
    later = positions[-1] + 1 + _steps_ahead(seen)

    def first(ratio: float) -> float:
        return float(logs @ ratio**position / (ratio ** (2 * position)).sum())

    def misfit(ratio: float) -> float:
        return float(((logs - first(ratio) * ratio**position) ** 2).sum())

    ratio = minimize_scalar(misfit, bounds=(0, 1), method="bounded", options={"xatol": 1e-10}).x
    if ratio > 0.999:
        return None

    def gradient(at: Array) -> Array:
        """Of the curve, by the logs of its two parameters."""
        return (first(ratio) * ratio**at)[:, None] * np.column_stack([np.ones(len(at)), at])

    slopes = np.zeros((len(later), len(used)))
    slopes[:, used] = gradient(later) @ np.linalg.pinv(gradient(position)) / seen.factor[used]
    fitted = first(ratio) * ratio ** positions.clip(0)
    return Continuation(first(ratio) * ratio**later, slopes, used, fitted)


def gathered(by_step: Array, periods: int) -> Array:
    """The first so many steps, with all later ones added to the last of them."""
    return np.concatenate([by_step[: periods - 1], by_step[periods - 1 :].sum(axis=0)[None]])
