"""A line's sums as arrays, in the money of the valuation date."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.types import Array, Index, Mask, divide, previous, sum_by
from reserving_lib._methods.runoff.moments import (
    CLOSED,
    NEW,
    POWERS,
    PRODUCTS,
    STATE,
    TERMS,
    ClaimMoments,
)

# A level with fewer claims shares a model with the other rare ones, and so does any past the most.
FEWEST_IN_LEVEL = 100
MOST_LEVELS = 20
# What a year's distance leaves of a step's weight.
DECAY = 0.85
# Origins that differ by less than this share of what chance would cause count as less noisy.
_NOISY = 0.1
_LEAST_NOISE = 1e-6
# Even equal payments are granted this relative variance, or a rounding would count as noise.
_LEAST_SCATTER = 0.05

_LEFT, _RIGHT = (
    np.array([TERMS.index(pair[side]) for pair in PRODUCTS.values()]) for side in (0, 1)
)
_COLUMN = np.zeros((len(TERMS), len(TERMS)), dtype=np.int64)
_COLUMN[_LEFT, _RIGHT] = _COLUMN[_RIGHT, _LEFT] = np.arange(len(PRODUCTS))
_TERM_POWERS = np.array([POWERS[name] for name in TERMS])
_OF_CASE = np.array([name.removeprefix("next_") in ("case", "root", "moved") for name in TERMS])
_AT_START = np.arange(len(TERMS)) < len(STATE)


class History:
    """The rows of the table of steps. A group is a level that has a model of its own.

    growth: the factor by which claims' sizes rise in a period.
    products: by (row, product).
    recency: each row's weight for its age in time, or 0 if it shows nothing of how claims move.
    new, closed: by (group, origin, age), the claims that became known, and those that were closed
        at the start.
    usable: by (origin, age), the past cells whose steps show how claims move.
    is_oldest_short: whether the oldest origin lacks its first months, so that its claims are young.
    noise: 1 for usual claims, and down to nearly 0 where every origin pays like the one before.
    """

    def __init__(
        self, moments: ClaimMoments, trend: float, strengthening: Array | None = None
    ) -> None:
        """strengthening: by period, what takes a case reserve to today's strength."""
        steps = moments.steps
        self.per_year = 12 // moments.step
        self.growth = float(np.exp(trend / self.per_year))
        self._levels, self._groups = level_groups(moments.arrivals)
        self.group = self.group_of(steps)
        self.origin, self.age, band = (steps[key].to_numpy() for key in ("origin", "age", "band"))
        self.groups = int(self._groups.max()) + 1
        self.ages = int(self.origin.max()) + 1
        self.is_new: Mask = band == NEW
        self.was_closed: Mask = band == CLOSED
        self.was_open: Mask = band > CLOSED

        period = self.origin - self.age
        self.products: Array = np.empty((len(period), len(PRODUCTS)), order="F")
        # A step starts one period before it ends.
        scale = self.growth ** ((period[:, None] + _AT_START) * _TERM_POWERS)
        if strengthening is not None:
            scale *= strengthening[period[:, None] + _AT_START] ** (_TERM_POWERS * _OF_CASE)
        for column, name in enumerate(PRODUCTS):
            restating = scale[:, _LEFT[column]] * scale[:, _RIGHT[column]]
            self.products[:, column] = steps[name].to_numpy() * restating
        self.count = self.sums_of("one", "one")

        self.new = self.by_cell(self.count * self.is_new)
        known = previous(self.new.cumsum(axis=2))
        cell_period = np.arange(self.ages)[:, None] - np.arange(self.ages)
        self.closed = (known - self.by_cell(self.count * self.was_open)) * (cell_period >= 0)
        self.first_usable = self._first_usable_period(moments, period)
        self.usable: Mask = (cell_period >= 0) & (cell_period <= self.first_usable)
        self.cell_recency: Array = self.usable * DECAY ** (cell_period.clip(0) / self.per_year)
        oldest_month = moments.arrivals["origin_month"].to_numpy().min()
        self.is_oldest_short = bool((moments.valuation_month - oldest_month + 1) % moments.step)
        self.noise = self._noise()
        if self.is_oldest_short:
            self.cell_recency[-1, :-1] *= self.noise
        self.recency: Array = self.cell_recency[self.origin, self.age]

    def _noise(self) -> float:
        """By how far the origins' payments per known claim differ at the same age."""
        is_used = self.usable.copy()
        is_used[-1] &= not self.is_oldest_short
        claims = self.new.cumsum(axis=2) * is_used
        paid, squares = (
            self.by_cell(self.sums_of(term, "payment")) * is_used for term in ("one", "payment")
        )
        of_age = claims.sum(axis=1, keepdims=True)
        mean = divide(paid.sum(axis=1, keepdims=True), of_age)
        scatter = squares - (1 - _LEAST_SCATTER) * divide(paid**2, claims)
        by_chance = (scatter * (1 - divide(claims, of_age))).sum()
        seen = ((paid - claims * mean) ** 2).sum()
        return as_noise(seen, _NOISY * by_chance)

    def _first_usable_period(self, moments: ClaimMoments, period: Index) -> int:
        """Where case reserves start later than payments, earlier claims only seem closed."""
        oldest = int(period.max())
        with_open_claims = period[self.sums_of("one", "next_open") > 0]
        if moments.evidence != "case_reserves" or not len(with_open_claims):
            return self.ages
        first = int(with_open_claims.max())
        return self.ages if first == oldest else first - 1

    def group_of(self, table: pa.Table) -> Index:
        return self._groups[pc.index_in(table["level"], self._levels).to_numpy()]

    def sums_of(self, left: str, right: str) -> Array:
        """By row, the sum of a product of two terms."""
        return self.products[:, _COLUMN[TERMS.index(left), TERMS.index(right)]]

    def by_cell(self, values: Array) -> Array:
        """The rows' values summed by (group, origin, age)."""
        shape = self.groups, self.ages, self.ages
        cell = np.ravel_multi_index((self.group, self.origin, self.age), shape)
        return sum_by(cell, values, int(np.prod(shape))).reshape(shape)

    def by_age(self, values: Array) -> Array:
        """The rows' values summed by (group, age)."""
        cell = self.group * self.ages + self.age
        return sum_by(cell, values, self.groups * self.ages).reshape(self.groups, self.ages)

    def matrices(self, weights: Array, terms: int = len(TERMS)) -> Array:
        """By (group, age, term, term), the weighted sums of the products of the first terms."""
        columns, place = np.unique(_COLUMN[:terms, :terms], return_inverse=True)
        sums = [self.by_age(self.products[:, column] * weights) for column in columns]
        return np.stack(sums, axis=2)[:, :, place.reshape(terms, terms)]

    def sums_and_squares(self, coefficients: Array) -> tuple[Array, Array]:
        """By row, those of a linear function of the terms, given by (group, age, term)."""
        of_row = coefficients[self.group, self.age]
        sums = (self.products[:, _COLUMN[0]] * of_row).sum(axis=1)
        squares = np.zeros(len(sums))
        for column, (left, right) in enumerate(zip(_LEFT, _RIGHT, strict=True)):
            times = 1 if left == right else 2
            squares += times * self.products[:, column] * of_row[:, left] * of_row[:, right]
        return sums, squares.clip(0)

    def relative_sizes(self) -> Array:
        """By row, the mean size of its open claims over that of all open claims."""
        sizes = self.sums_of("root", "root")
        weights = self.recency * self.was_open
        unit = divide(weights @ sizes, weights @ self.count)
        return divide(sizes, self.count * unit, 1.0)


def as_noise(seen: float, usual: float) -> float:
    """1 unless a sum of squares is below the least that usual claims show."""
    return float(np.clip((seen / usual) ** 2, _LEAST_NOISE, 1.0)) if usual > 0 else 1.0


def states_of(table: pa.Table) -> Array:
    """By (row, variable)."""
    return np.column_stack([table[name].to_numpy() for name in STATE])


def level_groups(arrivals: pa.Table) -> tuple[pa.Array, Index]:
    """The levels, and the group of each. The commonest come first, and the rare ones last."""
    totals = (
        arrivals.group_by("level")
        .aggregate([("claims", "sum")])
        .sort_by([("claims_sum", "descending"), ("level", "ascending")])
        .to_pydict()
    )
    claims = np.array(totals["claims_sum"])
    common = min(int((claims >= FEWEST_IN_LEVEL).sum()), MOST_LEVELS)
    last_group = common if claims[common:].sum() >= FEWEST_IN_LEVEL else max(common - 1, 0)
    return pa.array(totals["level"], pa.string()), np.minimum(np.arange(len(claims)), last_group)
