"""A Poisson number of large claims, times a severity. docs/parts.md, "Large claims".

The claims still to come do not depend on those that an origin has had. Each claim develops by one
pattern from the month in which it is counted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.optimize import nnls

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Index, at_age, divide, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.judgement import described, in_force
from reserving_lib._development.tail import Tails
from reserving_lib._methods.claims.ending import Ending, paid_shares
from reserving_lib._methods.claims.reported import counted
from reserving_lib._methods.claims.sizes import FEWEST_CLAIMS, Severity, Sizes, sizes_of
from reserving_lib._results.carried import widened
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._results.uncertainty import Blocks, Split, Uncertainty
from reserving_lib._triangles.single_claims import SingleClaims
from reserving_lib._triangles.triangle import Triangle, provenance

# A claim shows its size once claims of its age have this share of their ultimate.
_MATURE = 0.5
# The net pattern is worked out at so many shares of a claim, and is straight between them.
_NET_POINTS = 65


@dataclass(frozen=True)
class _Known:
    """A line's counted claims, and how a claim develops. Time is in steps.

    pattern: a claim's share of its ultimate, by the steps since it was counted.
    scatter: by the same steps, the variance of what it has still to add, if single claims show it.
    origin, age, number: groups of claims. ultimates: of those that show their size.
    """

    steps_in_period: int
    pattern: Array
    origin: Index
    age: Index
    number: Array
    scatter: Array | None = None
    ultimates: Array | None = None


@dataclass(frozen=True)
class _Line:
    """flows, variances: the payments and their process variance, by (origin, periods ahead)."""

    flows: Array
    variances: Array
    estimation: Array
    mean: Array
    sizes: Sizes


def by_severity(
    triangle: Triangle, reported: Triangle, severity: Severity | Sequence[Severity], tail: Tails
) -> Fit:
    plain = Cells(triangle)
    numbers = counted(plain, reported, "reported")
    lines, origins, ages = plain.shape
    chosen: list[Severity | None] = [None] * lines
    for entry, applies in in_force(severity, triangle):
        chosen = [entry if is_its else old for is_its, old in zip(applies, chosen, strict=True)]
    arrivals, count_covariance = _arrivals(plain, numbers)
    flows, variances = np.zeros((2, lines, origins, 2 * ages))
    estimation: Array = np.zeros((lines, origins, origins))
    mean = np.full((lines, origins), np.nan)
    alpha = np.full(lines, np.nan)
    lacks_variance = np.zeros(lines, dtype=bool)
    for line in np.flatnonzero(~numbers.empty & ~plain.notes.failed).tolist():
        try:
            if (own := chosen[line]) is None:
                raise ReservingError("no severity holds for it")
            found = _line(plain, numbers, line, own, arrivals[line], count_covariance[line])
        except ReservingError as error:
            raise ReservingError(f"line {triangle.lines[line]!r}: {error}") from error
        flows[line], variances[line] = found.flows, found.variances
        estimation[line], mean[line], alpha[line] = found.estimation, found.mean, found.sizes.alpha
        lacks_variance[line] = not found.sizes.has_variance
        plain.notes.add("info", "severity", described(own), lines=plain.notes.only(line))

    of_tail: dict[str, Array] = {}
    if (ending := Ending(triangle, tail, None)).has_tail.any():
        flows, variances, estimation, of_tail = _with_tail(
            ending, plain, flows, variances, estimation
        )
    cells, payments = _laid_out(plain, flows)
    message = "no large claim is reported, so the frequency is 0, and so is the reserve"
    cells.notes.add("warning", "no_claims", message, lines=numbers.empty)
    message = "Pareto's variance has no bound, so there is no error; give the severity a limit"
    cells.notes.add("no_errors", "no_sigma", message, lines=lacks_variance)
    errors = _Errors(variances * ~lacks_variance[:, None, None], estimation, cells.per_year)
    development = Development(paid_shares(cells, payments))
    fit = Fit("frequency_severity", cells, payments, errors, development, as_reserved=True)
    ultimate_count = numbers.latest + arrivals.sum(axis=2)
    fit.parameters = Parameters(
        lines=of_tail | ({} if np.isnan(alpha).all() else {"pareto_alpha": alpha}),
        origins={"ultimate_count": ultimate_count, "severity": mean},
    )
    return fit


def _with_tail(
    ending: Ending, plain: Cells, flows: Array, variances: Array, estimation: Array
) -> tuple[Array, Array, Array, dict[str, Array]]:
    """A tail multiplies each ultimate and its errors, and adds the error of its own size."""
    cells = Cells(plain.triangle, None, ending.periods())
    steps = ending.tail_steps(cells)
    plain.notes.adopt(cells.notes)
    growth = np.where(cells.in_tail, steps.factor, 1.0).cumprod(axis=1)
    ultimate = plain.latest + flows.sum(axis=2)
    added = cells.by_period(ultimate[..., None] * np.diff(growth, prepend=1.0)[:, None])
    size = max(flows.shape[2], added.shape[2])
    square = growth[:, -1, None, None] ** 2
    moved = ultimate * np.nan_to_num(steps.parameters["tail_se"])[:, None]
    estimation = square * estimation + moved[..., None] * moved[:, None]
    flows = widened(flows, size) + widened(added, size)
    return flows, square * variances, estimation, steps.parameters


def _arrivals(cells: Cells, numbers: Cells) -> tuple[Array, Array]:
    """The claims to come by (line, origin, periods ahead), and the covariance of their estimates.

    Each age has one frequency for a unit of volume.
    """
    given = provenance(cells.triangle).volumes
    volume = np.stack([given.get(name, np.ones(cells.shape[1])) for name in cells.triangle.lines])
    exposed = np.einsum("li,lij->lj", volume, numbers.stepped)
    frequency = divide((numbers.increments * numbers.stepped).sum(axis=1), exposed).clip(0)
    earned = np.ones(cells.shape) if cells.earned is None else cells.earned
    expected = volume[..., None] * frequency.cumsum(axis=1)[:, None] * earned
    arriving = (expected - previous(expected)) * cells.future
    total = arriving.sum(axis=2, keepdims=True).clip(0)
    arriving = total * divide(arriving.clip(0), arriving.clip(0).sum(axis=2, keepdims=True))
    is_past = np.arange(cells.shape[2]) <= cells.latest_age[..., None]
    at_end = at_age(earned, np.broadcast_to(cells.final_age[:, None], volume.shape))
    slopes = volume[..., None] * (at_end[..., None] - is_past) * (total > 0)
    covariance = np.einsum("lij,lj,lkj->lik", slopes, divide(frequency, exposed), slopes)
    return cells.by_period(arriving), covariance


def _line(
    cells: Cells, numbers: Cells, line: int, severity: Severity, arrivals: Array, covariance: Array
) -> _Line:
    _, origins, ages = cells.shape
    claims = provenance(cells.triangle).claims.get(cells.triangle.lines[line])
    if claims is None:
        known = _from_triangles(cells, numbers, line)
        claims = SingleClaims(np.zeros((0, 1)), np.zeros(0, dtype=int), np.ones(origins))
        sizes = sizes_of(severity, None, severity.threshold, np.inf)
    else:
        known = _from_single_claims(claims, 12 // cells.per_year)
        threshold = claims.thresholds[-1]
        sizes = sizes_of(severity, known.ultimates, threshold, claims.width * threshold)
    step = known.steps_in_period
    ahead = step * np.arange(2 * ages + 1)
    last = len(known.pattern) - 1
    flows, variances = np.zeros((2, origins, 2 * ages))
    mean, shift = np.zeros((2, origins))
    gross_mean = sizes.weights @ sizes.amounts
    for origin, level in enumerate(claims.thresholds / claims.thresholds[-1]):
        amounts = claims.net(level * sizes.amounts, origin)
        mean[origin] = sizes.weights @ amounts
        square = sizes.weights @ amounts**2 if sizes.has_variance else mean[origin] ** 2
        spread = max(square - mean[origin] ** 2, 0.0)
        shift[origin] = _error_of_mean(sizes, claims, level, origin, spread)
        so_far = _mean_so_far(known.pattern, sizes, claims, level, origin)

        periods = arrivals.shape[1]
        if periods:
            by_step = arrivals[origin, :, None] * _steps(cells, line, origin, claims.lags, step)
            of_new = np.convolve(by_step.ravel(), np.diff(so_far, prepend=0.0))
            period = (np.arange(len(of_new)) // step).clip(max=2 * ages - 1)
            flows[origin] = np.bincount(period, of_new, 2 * ages)
            variances[origin, :periods] = arrivals[origin] * square

        is_own = known.origin == origin
        later = (known.age[is_own, None] + ahead).clip(max=last)
        flows[origin] += known.number[is_own] @ np.diff(so_far[later])
        to_come = spread * (1 - known.pattern) ** 2
        if known.scatter is not None:
            to_come = known.scatter * divide(mean[origin], gross_mean) ** 2
        # What is still unknown of a claim cannot grow as it ages.
        to_come = np.minimum.accumulate(to_come[later], axis=1)
        variances[origin] -= known.number[is_own] @ np.diff(to_come)
    moved = divide(shift, mean) * flows.sum(axis=1)
    estimation = covariance * np.outer(mean, mean) + np.outer(moved, moved)
    return _Line(flows, variances, estimation, mean, sizes)


def _steps(cells: Cells, line: int, origin: int, lags: Array | None, step: int) -> Array:
    """By (periods ahead, step): the shares of a period's new claims; even, unless the lags say."""
    shape = cells.horizon, step
    if lags is None:
        return np.full(shape, 1 / step)
    age = cells.ages[cells.latest_age[line, origin]]
    accident_months = np.arange(min(age, cells.triangle.calendar.origin_months))
    lag = age - accident_months[:, None] + np.arange(cells.horizon * step)
    counted_then = np.append(lags, 0.0)[lag.clip(max=len(lags))].sum(axis=0).reshape(shape)
    return divide(counted_then, counted_then.sum(axis=1, keepdims=True), 1 / step)


def _error_of_mean(
    sizes: Sizes, claims: SingleClaims, level: float, origin: int, variance: float
) -> float:
    if sizes.sample:
        return float(np.sqrt(variance / (sizes.sample - 1)))
    # A small step, so that the error is of first order also where a layer bends the amounts.
    step = 1e-3
    nudged = sizes.amounts + step * (sizes.shifted - sizes.amounts)
    change = claims.net(level * nudged, origin) - claims.net(level * sizes.amounts, origin)
    return float(sizes.weights @ change / step)


def _mean_so_far(
    pattern: Array, sizes: Sizes, claims: SingleClaims, level: float, origin: int
) -> Array:
    """A claim's expected amount at each step. A layer takes the last of what it pays."""
    if claims.retained is None:
        return pattern * level * (sizes.weights @ sizes.amounts)
    shares = np.unique(pattern.clip(0))
    if len(shares) > _NET_POINTS:
        shares = np.union1d(np.linspace(0, shares[-1], _NET_POINTS), 1.0)
    means = claims.net(level * np.outer(shares, sizes.amounts), origin) @ sizes.weights
    return np.interp(pattern, shares, means)


def _from_single_claims(claims: SingleClaims, months: int) -> _Known:
    """The pattern adds up each month's mean change, among the claims that are so old."""
    level = claims.thresholds[claims.origin] / claims.thresholds[-1]
    paths = claims.paths / level[:, None]
    is_seen = ~np.isnan(paths)
    age = is_seen.sum(axis=1) - 1
    changes = np.nan_to_num(np.diff(paths, prepend=0.0))
    mean_path = divide(changes.sum(axis=0), is_seen.sum(axis=0)).cumsum()
    pattern = mean_path / mean_path[-1] if mean_path[-1] > 0 else np.ones(len(mean_path))
    latest = paths[np.arange(len(paths)), age]
    is_mature = pattern[age] >= _MATURE
    if np.count_nonzero(is_mature) < FEWEST_CLAIMS:
        is_mature = pattern[age] > 0
    ultimates = latest[is_mature] / pattern[age[is_mature]]
    # What each older claim went on to add, against the mean of that.
    surprise = (latest - mean_path[age])[:, None] - (paths - mean_path)
    is_older = np.arange(paths.shape[1]) < age[:, None]
    scatter = divide((np.nan_to_num(surprise) ** 2 * is_older).sum(axis=0), is_older.sum(axis=0))
    return _Known(months, pattern, claims.origin, age, np.ones(len(age)), scatter, ultimates)


def _from_triangles(cells: Cells, numbers: Cells, line: int) -> _Known:
    """Without single claims: each amount is fitted to the claims of its age and earlier ones."""
    ages = cells.shape[2]
    new = numbers.increments[line] * numbers.observed[line]
    delay = np.arange(ages)[:, None] - np.arange(ages)
    by_delay = new[:, delay.clip(0)] * (delay >= 0)
    is_seen = cells.stepped[line]
    costs = nnls(by_delay[is_seen], cells.increments[line][is_seen])[0]
    pattern = divide(costs.cumsum(), costs.sum(), 1.0)
    origin, column = np.nonzero(new)
    return _Known(1, pattern, origin, cells.latest_age[line, origin] - column, new[origin, column])


def _laid_out(plain: Cells, flows: Array) -> tuple[Cells, Array]:
    """Cells that reach to the last payment, and the payments in them."""
    size = np.abs(flows)
    line, origin, ahead = np.nonzero((size > 1e-12 * size.max()) & plain.present[..., None])
    age = plain.latest_age[line, origin] + ahead + 1
    final_age = plain.last_age.copy()
    np.maximum.at(final_age, line, age)
    cells = Cells(plain.triangle, None, final_age - plain.last_age)
    cells.notes.items.clear()
    cells.notes.adopt(plain.notes)
    payments = np.zeros(cells.shape)
    payments[line, origin, age] = flows[line, origin, ahead]
    return cells, payments


class _Errors(Uncertainty):
    """Each year reveals the same share of an origin's estimation error as of its process error."""

    def __init__(self, variances: Array, estimation: Array, per_year: int) -> None:
        super().__init__()
        self._variances = variances
        self._estimation = estimation
        self._per_year = per_year

    @staticmethod
    def _blocks(by_origins: Array) -> Blocks:
        return by_origins[:, None, :, None, :]

    def _process(self, periods: slice) -> Blocks:
        variances = self._variances[..., periods].sum(axis=2)
        return self._blocks(variances[..., None] * np.eye(variances.shape[1]))

    def ultimate(self) -> Split:
        return Split.of(self._process(slice(None)), self._blocks(self._estimation))

    def cdr_years(self) -> Iterator[Blocks]:
        whole = self._variances.sum(axis=2)
        for start in count(0, self._per_year):
            year = slice(start, start + self._per_year)
            share = np.sqrt(divide(self._variances[..., year].sum(axis=2), whole, float(not start)))
            revealed = self._estimation * share[..., None] * share[:, None]
            yield self._process(year) + self._blocks(revealed)
