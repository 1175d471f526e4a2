"""Development past the last observed age."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import Count, NonNegative, Positive, Range
from reserving_lib._base.types import Array, Index, Mask, divide, product_after
from reserving_lib._development.cells import Cells
from reserving_lib._development.judgement import Judgement, described, in_force
from reserving_lib._development.tail_curves import (
    Curve,
    ObservedSteps,
    candidates,
    continuation,
    gathered,
)
from reserving_lib._development.tail_slopes import FittedTail, TailSlopes
from reserving_lib._development.tail_spread import along_curve, last_spread, read_off
from reserving_lib._triangles.provenance import Borrowed
from reserving_lib._triangles.triangle import Triangle, provenance

# No tail's log link ratio varies more than this, so a larger σ is in Mack's units.
_LARGEST_LOG_SIGMA = 0.5


@with_shared_help
@dataclass(frozen=True, kw_only=True)
class Tail(Judgement):
    """Development from the triangle's last age to the ultimate.

    Give either a `factor` or a `curve`. Of several tails for a line, the one with the latest
    `since` holds.

    Parameters
    ----------
    factor : float, optional
        The tail factor itself, such as 1.05.
    curve : {"exponential", "inverse_power", "bondy"}, optional
        A curve that continues the development factors f for 100 years. With "exponential",
        log(f − 1) is linear in the age, and with "inverse_power" in the log of the age. With
        "bondy", log f starts from the last year's development and halves each year; if `from_age`
        is given, the rate at which it falls is fitted.
    from_age : int, optional
        The first age, in months, whose factor the curve is fitted to. By default 12.
    sigma, se : float, optional
        The tail's σ, and the standard error of its factor, as in Mack (1999). By default, those of
        a `factor` are read off log-linear fits, at the age where an ordinary factor would equal
        it. A `curve` continues σ along its steps, and has the errors of the factors that it is
        fitted to.
    years : int, default 10
        The time over which the tail is paid, from 1 to 50. A curve is paid along its steps, with
        the rest in the last period. A `factor` is paid in steps that halve each year.
    %(dates)s
    %(lines)s
    %(comment)s

    References
    ----------
    Mack (1999), for the errors of a tail factor.

    Examples
    --------
    The oldest origin has paid 1,700, and gets a reserve of 5 % of that:

    %(example_paid)s
    >>> result = rl.chain_ladder(paid, tail=rl.Tail(factor=1.05))
    >>> round(result.by_origin()["reserve"][0].as_py())
    85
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
    """Tails and borrowed patterns as ordinary steps, each (lines, ages).

    factor: 1 outside the tail.
    variance: σ². This and the next two are 0 outside the tail.
    factor_variance: the part of each factor's error that is independent of all else.
    slopes: the derivatives of a curve's factors by the observed factors, which carry their errors
        into the tail; None if no line has such a curve.
    own_noise: (lines,) where σ is given or borrowed, so that it overrides a method's own noise.
    """

    factor: Array
    variance: Array
    factor_variance: Array
    slopes: TailSlopes | None
    own_noise: Mask
    parameters: dict[str, Array]

    def carried_variance(self, observed: Array) -> Array:
        """The whole variance of each factor of the tail, given those of the observed factors."""
        if self.slopes is None:
            return self.factor_variance
        return self.factor_variance + np.einsum("lkj,lj->lk", self.slopes.after(0) ** 2, observed)


@dataclass(frozen=True)
class _LineTail:
    """One line's tail: each step's log factor and its slopes, and the whole tail's errors."""

    logs: Array
    slopes: Array | None
    sigma: float
    se: float
    variance_shares: Array | None = None  # of the steps, if they are not as their log factors


def tail_entries(given: Tails) -> Tail | Sequence[Tail] | None:
    """With a bare factor or curve written out."""
    if isinstance(given, str):
        return Tail(curve=given)
    return Tail(factor=given) if isinstance(given, int | float) else given


class ChosenTails:
    """Each line's tail or borrowed pattern, if it has one."""

    def __init__(self, triangle: Triangle, given: Tails) -> None:
        self._by_line = {
            int(line): entry
            for entry, lines in in_force(tail_entries(given), triangle)
            for line in np.flatnonzero(lines)
            # A borrower's tail is part of the pattern that it has borrowed.
            if triangle.lines[line] not in provenance(triangle).borrowed
        }
        self._borrowed = {
            line: provenance(triangle).borrowed[name]
            for line, name in enumerate(triangle.lines if provenance(triangle).borrowed else ())
            if name in provenance(triangle).borrowed
        }
        self._per_year = 12 // triangle.calendar.development_months
        self.periods: Index = np.zeros(len(triangle.lines), dtype=np.int64)
        for line, tail in self._by_line.items():
            self.periods[line] = tail.years * self._per_year
        for line, pattern in self._borrowed.items():
            observed = np.flatnonzero(~np.isnan(triangle.cumulative[line]).all(axis=0))
            self.periods[line] = max(len(pattern.factor) - 1 - observed.max(initial=0), 0)

    def __bool__(self) -> bool:
        return bool(self._by_line or self._borrowed)

    def note_errors_unused(self, cells: Cells) -> None:
        """For a method without errors."""
        given = [n for n, tail in self._by_line.items() if tail.sigma or tail.se]
        cells.notes.add(
            "warning",
            "tail_errors_unused",
            "this method has no MSEP, so the tail's sigma and se have no effect",
            lines=np.isin(np.arange(cells.shape[0]), given),
        )

    def steps(
        self,
        cells: Cells,
        factor: Array,
        errors: tuple[Array, Array] | None = None,
        typical: Array | None = None,
    ) -> TailSteps | None:
        """From the factors so far and, for a method with errors, their σ² and variances.

        typical: for a method whose σ are those of log link ratios, each line's mean amount at the
            last age that it develops itself. A σ in Mack's units is converted at that amount.
        """
        if not self:
            return None
        lines, ages = factor.shape
        steps = np.ones_like(factor)
        variance = np.zeros((lines, ages))
        factor_variance = np.zeros((lines, ages))
        own_noise = cells.borrowing.copy()
        fitted = {}
        tail_factor = np.full(lines, np.nan)
        tail_sigma = np.full(lines, np.nan)
        tail_se = np.full(lines, np.nan)

        for line, tail in self._by_line.items():
            seen = self._observed(cells, line, factor, errors)
            found = self._line_tail(cells, line, tail, seen)
            columns = cells.in_tail[line]
            step_factors = np.exp(found.logs)
            size = np.exp(found.logs.sum())
            sigma = found.sigma
            if typical is not None and tail.sigma is not None:
                sigma = _log_sigma(cells, line, tail.sigma, size, typical[line])

            # The whole tail's errors are shared among its steps as its logarithm is.
            weights = found.logs if found.logs.sum() else self._halving(line)
            share = np.abs(weights) / np.abs(weights).sum()
            variance_share = share if found.variance_shares is None else found.variance_shares
            magnification: Array | float = 1.0
            if typical is None:
                # Mack's σ² of a step is magnified by the amount before it and the factors after it.
                growth_before = step_factors.cumprod() / step_factors
                magnification = growth_before * product_after(step_factors) ** 2
            steps[line, columns] = step_factors
            variance[line, columns] = variance_share * sigma**2 / magnification
            if found.slopes is None or tail.curve is None:
                factor_variance[line, columns] = share * (found.se * step_factors / size) ** 2
            else:
                first = int(columns.argmax())
                fitted[line] = FittedTail(
                    seen, tail.curve, tail.from_age, first, found.logs, found.slopes
                )
            tail_factor[line] = size
            tail_sigma[line] = sigma
            tail_se[line] = found.se
            own_noise[line] = tail.sigma is not None
            _note_large(cells, line, size, seen.factor)

        for line, pattern in self._borrowed.items():
            known = slice(len(pattern.factor))
            lent_variance = np.nan_to_num(pattern.variance)
            if typical is not None:
                reached = typical[line] * pattern.factor.cumprod()
                lent_variance = np.log1p(divide(lent_variance, reached * pattern.factor))
            steps[line, known] = pattern.factor
            if errors is not None:
                variance[line, known] = lent_variance
                factor_variance[line, known] = np.nan_to_num(pattern.factor_variance)
            _note_borrowed(cells, line, pattern, with_errors=errors is not None)

        parameters: dict[str, Array] = {"tail": tail_factor}
        if errors:
            parameters |= {"tail_sigma": tail_sigma, "tail_se": tail_se}
        slopes = TailSlopes((lines, ages), fitted) if fitted else None
        return TailSteps(steps, variance, factor_variance, slopes, own_noise, parameters)

    def _observed(
        self, cells: Cells, line: int, factor: Array, errors: tuple[Array, Array] | None
    ) -> ObservedSteps:
        last = cells.oldest_claims_age[line]
        steps = slice(1, last + 1)
        variance, factor_variance = errors or np.zeros((2, *factor.shape))
        return ObservedSteps(
            age=np.array(cells.ages[:last], dtype=float),
            factor=factor[line, steps],
            sound=~cells.early[line, :last],
            variance=variance[line, steps],
            factor_variance=factor_variance[line, steps],
            freedom=cells.stepped[line, :, steps].sum(axis=0) - 1.0,
            last_age=cells.ages[last],
            origin_months=12 // cells.origins_per_year,
            per_year=self._per_year,
        )

    def _halving(self, line: int) -> Array:
        """The shares of the tail's steps, which halve from year to year."""
        weights = 0.5 ** (np.arange(self.periods[line]) / self._per_year)
        return weights / weights.sum()

    def _line_tail(self, cells: Cells, line: int, tail: Tail, seen: ObservedSteps) -> _LineTail:
        add = cells.notes.add
        here = cells.notes.only(line)
        add("info", "tail", described(tail), lines=here)
        sigma = tail.sigma
        se = tail.se
        slopes = None
        shares = None
        if tail.curve is None:
            logs = np.log(tail.factor or 1.0) * self._halving(line)
        elif (curve := continuation(seen, tail.curve, tail.from_age)) is None:
            message = (
                f"no {tail.curve} tail can be fitted: it needs factors above 1 that fall with "
                "age; give tail.factor"
            )
            add("failed", "no_tail", message, lines=here & ~cells.empty)
            return _LineTail(np.zeros(self.periods[line]), None, 0.0, 0.0)
        else:
            if tail.curve != "bondy":
                _note_left_out(cells, line, candidates(seen, tail.from_age) & ~curve.used)
            logs = gathered(curve.logs, self.periods[line])
            if sigma is None and (by_step := along_curve(seen, curve)) is not None:
                sigma = float(np.sqrt(by_step.sum()))
                shares = divide(gathered(by_step, self.periods[line]), by_step.sum())
            if se is None and seen.factor_variance.any():
                slopes = gathered(curve.slopes, self.periods[line])
                se = np.exp(logs.sum()) * np.sqrt(slopes.sum(axis=0) ** 2 @ seen.factor_variance)

        def given_or_read_off(spread: float | None, variances: Array) -> float:
            found = read_off(seen, variances, np.exp(logs.sum())) if spread is None else spread
            if found is not None:
                return found
            message = (
                "the factors show no trend to read the tail's errors from; the last age's are used"
            )
            add("warning", "tail_errors", message, lines=here)
            return last_spread(variances)

        return _LineTail(
            logs,
            slopes,
            given_or_read_off(sigma, seen.variance),
            given_or_read_off(se, seen.factor_variance),
            shares,
        )


def _log_sigma(cells: Cells, line: int, given: float, size: float, typical: float) -> float:
    """A given σ as that of a log link ratio. A log-normal's log has the variance log(1 + cv²)."""
    if given <= _LARGEST_LOG_SIGMA:
        return given
    cells.notes.add(
        "info",
        "tail_sigma_converted",
        f"tail.sigma is above {_LARGEST_LOG_SIGMA}, so it is taken in Mack's units, and converted "
        "to that of a log link ratio at the mean ultimate",
        lines=cells.notes.only(line),
    )
    return float(np.sqrt(np.log1p(divide(given**2, max(typical, 0.0) * size**2))))


def _note_left_out(cells: Cells, line: int, steps: Mask) -> None:
    ages: Mask = np.zeros_like(cells.in_tail)
    ages[line, 1 : len(steps) + 1] = steps
    message = "factors of 1 or less, or far below the others' curve, are not in the tail's fit"
    cells.notes.add("info", "tail_fit", message, ages=ages)


def _note_borrowed(cells: Cells, line: int, pattern: Borrowed, *, with_errors: bool) -> None:
    add = cells.notes.add
    here = cells.notes.only(line)
    message = f"the line develops by the chain-ladder factors of line {pattern.lender!r}"
    add("info", "pattern_borrowed", message, lines=here)
    if with_errors and np.isnan(pattern.variance).any():
        message = f"line {pattern.lender!r} has no σ to lend, so there is no MSEP or CDR"
        add("no_errors", "no_sigma", message, lines=here)


def _note_large(cells: Cells, line: int, size: float, factor: Array) -> None:
    """Five times the last three years' development is more than a falling curve often gives."""
    recent = np.abs(factor[-3 * cells.per_year :] - 1).sum()
    if not 0.5 < size < 2 or abs(size - 1) > max(5 * recent, 0.01):
        cells.notes.add(
            "warning",
            "tail_implausible",
            f"the tail of {size:.4g} is large beside the {recent:.2%} of the last three years",
            lines=cells.notes.only(line),
        )
