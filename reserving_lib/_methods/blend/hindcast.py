"""What `blend` would have forecast one, two and more years ago, worked out from today's fit.

Each cut's factors and loss ratios rest on the amounts that were known by then, and on no judgement
but the exclusions. The pool's view, the volumes and the estimates' weights by age are today's.
"""

import numpy as np

from reserving_lib._base.types import Array, Index, Mask, divide, previous
from reserving_lib._methods.blend.estimates import nearness
from reserving_lib._methods.blend.model import BlendModel
from reserving_lib._methods.blend.patterns import BlendSteps, drawn_toward, shares_of

_MOST_YEARS = 10


class Hindcast:
    """Forecasts by (line, cut, origin). Cut 0 is today, and each next one is a year earlier.

    age: the origin's column at the cut.
    elapsed: the share of the origin's months that had passed.
    has_forecast: where the amount was known, and gave an estimate.
    has_factors: where each step of the following year had a factor.
    weights, ultimates: with a first axis of estimates. An ultimate is of the whole origin.
    reserve, unpaid: for the accidents so far; the second as a share of the ultimate.
    """

    def __init__(self, model: BlendModel) -> None:
        cells = model.cells
        self._model = model
        years = min(int(cells.diagonal.max()) // cells.per_year, _MOST_YEARS)
        cuts = cells.diagonal[:, None, None] - np.arange(years + 1)[:, None] * cells.per_year
        stride = cells.per_year // cells.origins_per_year
        due = cuts - np.arange(cells.shape[1]) * stride
        # By (line, cut, age): the newest origin that had reached the age, or less than 0.
        self._newest: Index = (cuts - np.arange(cells.shape[2])) // stride
        self.age: Index = np.minimum(due, cells.latest_age[:, None]).clip(0)
        months = np.array(cells.ages)[self.age]
        self.elapsed: Array = (months / cells.triangle.calendar.origin_months).clip(0, 1)
        self._had_begun: Mask = (due >= 0) & self.of_cells(cells.observed)

        on_paid, *others = (each.steps for each in model.estimates[::2])
        shares, has_factor = self._pattern(on_paid)
        paid = self.of_cells(cells.values)
        paid_so_far = np.take_along_axis(shares, self.age, axis=2)
        self.unpaid: Array = np.abs(self.elapsed - paid_so_far)
        gaps = (model.own[:, None] & ~has_factor).cumsum(axis=2)
        a_year_on = np.minimum(self.age + cells.per_year, cells.shape[2] - 1)
        before, after = (np.take_along_axis(gaps, age, axis=2) for age in (self.age, a_year_on))
        self.has_factors: Mask = before == after

        ultimates, known = self._estimates(on_paid, shares)
        for on_incurred in others:
            incurred, is_known = self._estimates(on_incurred, self._pattern(on_incurred)[0])
            in_time = model.paid_in_time(paid_so_far.reshape(len(paid), -1)).reshape(paid.shape)
            ultimates = np.concatenate([ultimates, paid + (incurred - paid) * in_time])
            known = np.concatenate([known, is_known & self.of_cells(model.has_incurred)])

        precision = np.array([self.of_ages(each) for each in model.precision_by_age()])
        precision *= known & np.expand_dims(model.known.any(axis=2), (-2, -1))
        self.weights: Array = divide(precision, precision.sum(axis=0))
        self.has_forecast: Mask = precision.any(axis=0)
        is_open = self.age < model.own.sum(axis=1)[:, None, None]
        self.ultimates: Array = np.where(is_open, ultimates, paid)
        self.ultimate: Array = (self.weights * self.ultimates).sum(axis=0)
        self.reserve: Array = self.elapsed * self.ultimate - paid

    def of_cells(self, values: np.ndarray) -> np.ndarray:
        """From (lines, origins, ages), each origin's cell at each cut."""
        return np.take_along_axis(values, self.age.swapaxes(1, 2), axis=2).swapaxes(1, 2)

    def of_ages(self, values: Array) -> Array:
        """From (lines, ages), the value at each origin's age at each cut."""
        return np.take_along_axis(values[:, None], self.age, axis=2)

    def known_by_then(self, values: Array | Mask) -> Array:
        """By (line, cut, age): the sum of the cells of the origins that had reached the age."""
        newest = self._newest.clip(0, values.shape[1] - 1)
        return np.take_along_axis(values.cumsum(axis=1), newest, axis=1) * (self._newest >= 0)

    def still_to_reach(self, values: Array) -> Array:
        """At each cut but today's, by age: the sum over the origins that were younger."""
        sums = values.cumsum(axis=2)
        newest = self._newest[:, 1:]
        reached = np.take_along_axis(sums, newest.clip(0, values.shape[2] - 1), axis=2)
        return sums[..., -1:] - reached * (newest >= 0)

    def _pattern(self, steps: BlendSteps) -> tuple[Array, Mask]:
        """By (line, cut, age): the cumulative shares, and the steps that had a factor.

        A step without one takes today's, so that a pattern which merely grew longer is no error.
        """
        model = self._model
        cells = model.cells
        values = steps.values
        before = previous(values)
        used = steps.seen & ~model.excluded & (before >= 0) & (values >= 0)
        # Within an age, a step is as much older than another as its origin is.
        years_older = np.arange(cells.shape[1])[::-1, None] / cells.origins_per_year
        weight = used * steps.basis.recency**years_older
        count = self.known_by_then(used & (values > 0))
        start, end = (self.known_by_then(amounts * weight) for amounts in (before, values))
        ratio = divide(start, end, 1.0)
        ratio = np.where(count > 0, ratio, ratio[:, :1])
        outside = model.outside[steps.basis.name]
        pool_weight = steps.pool_weight(outside)[:, None]
        by_cut, _ = drawn_toward(outside, ratio.swapaxes(0, 1), count.swapaxes(0, 1), pool_weight)
        factor = np.where(model.own & ~cells.borrowing[:, None], by_cut, 1.0).swapaxes(0, 1)
        return shares_of(factor), (count > 0) | outside.known[:, None]

    def _estimates(self, steps: BlendSteps, shares: Array) -> tuple[Array, Mask]:
        """The chain ladder's ultimates and Cape Cod's, and where the data gave them."""
        model = self._model
        latest = self.of_cells(steps.values)
        to_date = np.take_along_axis(shares, self.age, axis=2)
        volume = model.volume[:, None] * self._had_begun
        near = nearness(model.cells)
        used_up = (volume * to_date) @ near
        level = (divide((latest * (volume > 0)) @ near, used_up) * volume).clip(0)
        ultimates = np.array([divide(latest, to_date), latest + level * (1 - to_date)])
        least = self.of_ages(model.least_developed)
        known = np.array([to_date > least, (volume > 0) & (used_up > (volume * least) @ near)])
        return ultimates, known & self._had_begun
