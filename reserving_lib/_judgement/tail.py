"""Development past the last observed age."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from reserving_lib._calendar import development_months
from reserving_lib._cells import Cells
from reserving_lib._errors import ReservingError
from reserving_lib._judgement.entry import Entry, described, in_force
from reserving_lib._options import Count, NonNegative, Positive, Range
from reserving_lib._triangle import Triangle
from reserving_lib._types import Array, Index, Mask, divide, previous, product_after

Curve = Literal["exponential", "inverse_power", "bondy"]
_CURVE_YEARS = 100
_ABOVE_ONE = 1e-5


@dataclass(frozen=True, kw_only=True)
class Tail(Entry):
    """A factor from the last age to the ultimate: a constant, or from a curve.

    factor: the constant.
    curve: log(f − 1) linear in the age ("exponential") or in its log ("inverse_power"), continued
        for 100 years; or log f falling geometrically ("bondy"), by half from the last factor
        unless `from_age` has the ratio fitted.
    from_age: the first age, in months, whose factor the curve is fitted to.
    sigma, se: the tail's σ and its factor's standard error, as in Mack (1999). Unless given, they
        are read off log-linear fits, at the age where an ordinary factor would equal the tail.
    years: the time over which the tail is paid: along the curve, with the rest in the last
        period, or for a constant halving each year.

    Of several tails for a line, the one with the latest `since` holds.
    """

    factor: Positive | None = None
    curve: Curve | None = None
    from_age: Count | None = None
    sigma: NonNegative | None = None
    se: NonNegative | None = None
    years: Annotated[int, Range(1, 50)] = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.factor is None) == (self.curve is None):
            raise ReservingError("a tail needs either a factor or a curve")
        if self.from_age and not self.curve:
            raise ReservingError("from_age is for a curve")


Tails = Positive | Curve | Tail | Sequence[Tail] | None


@dataclass(frozen=True)
class TailSteps:
    """The tail as ordinary steps, each (lines, ages). Together they have the tail's moments."""

    share: Array  # of the tail's logarithm
    factor: Array  # 1 outside the tail
    variance: Array  # σ²; this and the next are 0 outside the tail
    factor_variance: Array
    parameters: dict[str, Array]


class ChosenTails:
    """Each line's tail, if it has one."""

    def __init__(self, triangle: Triangle, given: Tails) -> None:
        if isinstance(given, str):
            given = Tail(curve=given)
        elif isinstance(given, int | float):
            given = Tail(factor=given)
        self._by_line = {
            int(line): entry
            for entry, lines in in_force(given, triangle)
            for line in np.flatnonzero(lines)
        }
        self._per_year = 12 // development_months(triangle.calendar)
        self.periods: Index = np.zeros(len(triangle.lines), dtype=np.int64)
        for line, tail in self._by_line.items():
            self.periods[line] = tail.years * self._per_year

    def steps(
        self,
        cells: Cells,
        factor: Array,
        errors: tuple[Array, Array] | None = None,
    ) -> TailSteps | None:
        """From the factors so far and, for a method with errors, their σ² and variances."""
        if not self._by_line:
            return None
        share, whole = np.zeros_like(factor), np.full((3, len(factor)), np.nan)
        for line, tail in self._by_line.items():
            add, here = cells.notes.add, cells.notes.only(line)
            add("info", "tail", described(tail), lines=here)
            seen = slice(1, cells.last_age[line] + 1)
            time = np.array(cells.ages[: seen.stop]) * self._per_year / 12
            logs = self._log_factors(cells, line, tail, time, factor[line, seen])
            halving = 0.5 ** (np.arange(self.periods[line]) / self._per_year)
            weights = logs if logs.sum() else halving
            share[line, cells.in_tail[line]] = weights / weights.sum()
            whole[0, line] = size = np.exp(logs.sum())
            whole[1:, line] = 0.0
            if errors is not None:
                spreads = [np.sqrt(part[line, seen]) for part in errors]
                whole[1:, line] = _spreads(
                    cells, line, tail, size, time[:-1], factor[line, seen], spreads
                )
            _note_implausible(cells, line, size, factor[line, seen])
        size, sigma, se = np.nan_to_num(whole)[..., None]
        steps = np.where(share > 0, size, 1.0) ** share
        reach = previous(steps.cumprod(axis=1), 1.0) * product_after(steps) ** 2
        names = ("tail", "tail_sigma", "tail_se")[: 3 if errors else 1]
        return TailSteps(
            share,
            steps,
            share * sigma**2 / reach,
            share * divide(se * steps, size) ** 2,
            dict(zip(names, whole, strict=False)),
        )

    def _log_factors(
        self, cells: Cells, line: int, tail: Tail, time: Array, factor: Array
    ) -> Array:
        """`time` is the age, in periods, that each factor leads on from, and then the last age."""
        periods = self.periods[line]
        if tail.factor is not None:
            halving = 0.5 ** (np.arange(periods) / self._per_year)
            return np.log(tail.factor) * halving / halving.sum()
        wanted = time[:-1] >= (tail.from_age or 0) * self._per_year / 12
        ahead = np.arange(_CURVE_YEARS * self._per_year)
        if tail.curve == "bondy":
            logs = _bondy(factor[wanted] if tail.from_age else factor[-1:], ahead)
        else:
            used = wanted & (factor > 1 + _ABOVE_ONE)
            left_out: Mask = np.zeros_like(cells.in_tail)
            left_out[line, 1 : len(factor) + 1] = wanted & ~used
            cells.notes.add(
                "info", "tail_fit", "factors of 1 or less are not in the tail's fit", ages=left_out
            )
            scale = np.log if tail.curve == "inverse_power" else np.asarray
            found = _line(scale(time[:-1][used]), np.log(factor[used] - 1))
            falling = found is not None and found[1] < 0
            logs = (
                np.log1p(np.exp(found[0] + found[1] * scale(time[-1] + ahead)))
                if found and falling
                else None
            )
        if logs is None:
            cells.notes.add(
                "failed",
                "no_tail",
                f"no {tail.curve} tail can be fitted: it needs factors above 1 that fall with age; "
                "give tail.factor",
                lines=cells.notes.only(line) & ~cells.empty,
            )
            return np.zeros(periods)
        return np.append(logs[: periods - 1], logs[periods - 1 :].sum())


def _line(x: Array, y: Array) -> tuple[float, float] | None:
    """The intercept and slope of least squares, given two points."""
    if len(x) < 2:
        return None
    slope = ((x - x.mean()) * y).sum() / ((x - x.mean()) ** 2).sum()
    return float(y.mean() - slope * x.mean()), float(slope)


def _bondy(factor: Array, ahead: Index) -> Array | None:
    from scipy.optimize import minimize_scalar

    if not len(factor) or (factor <= 0).any():
        return None
    logs, position = np.log(factor), np.arange(len(factor))

    def first(ratio: float) -> float:
        return float(logs @ ratio**position / (ratio ** (2 * position)).sum())

    def misfit(ratio: float) -> float:
        return float(((logs - first(ratio) * ratio**position) ** 2).sum())

    ratio = 0.5
    if len(factor) > 1:
        ratio = minimize_scalar(misfit, bounds=(0, 1), method="bounded", options={"xatol": 1e-10}).x
    return None if ratio > 0.999 else first(ratio) * ratio ** (len(factor) + ahead)


def _spreads(
    cells: Cells,
    line: int,
    tail: Tail,
    size: float,
    time: Array,
    factor: Array,
    spreads: list[Array],
) -> list[float]:
    """The tail's σ and standard error."""
    above = factor > 1
    decay = _line(time[above], np.log(factor[above] - 1))
    found = []
    for given, values in zip((tail.sigma, tail.se), spreads, strict=True):
        trend = _line(time[values > 0], np.log(values[values > 0]))
        if given is not None or size == 1 or not values.any():
            found.append(given or 0.0)
        elif decay and trend and decay[1] < 0:
            position = (np.log(abs(size - 1)) - decay[0]) / decay[1]
            found.append(float(np.exp(trend[0] + trend[1] * position)))
        else:
            message = (
                "the factors show no trend to read the tail's errors from; the last age's are used"
            )
            cells.notes.add("warning", "tail_errors", message, lines=cells.notes.only(line))
            found.append(float(values[values > 0][-1]))
    return found


def _note_implausible(cells: Cells, line: int, size: float, factor: Array) -> None:
    """Five times the last three years' development is more than a falling curve often gives."""
    recent = np.abs(factor[-3 * cells.per_year :] - 1).sum()
    if not 0.5 < size < 2 or abs(size - 1) > max(5 * recent, 0.01):
        cells.notes.add(
            "warning",
            "tail_implausible",
            f"the tail of {size:.4g} is large beside the {recent:.2%} of the last three years",
            lines=cells.notes.only(line),
        )
