"""A fit's development pattern at every month, for accidents in any months of an origin."""

import numpy as np

from reserving_lib._base.types import Array, Index, divide
from reserving_lib._development.given_pattern import monthly_shares
from reserving_lib._results.fit import Fit
from reserving_lib._results.incurred_basis import paid_pattern
from reserving_lib._triangles.monthly import monthly_pattern_of, origin_shape, usual_origin


class HeldPattern:
    """The fit's own shares at its ages, and between them the shape of its triangle's months."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._triangle = fit.cells.triangle
        self._length = self._triangle.calendar.origin_months
        if fit.development is None:
            self._shares = paid_pattern(fit.cells)
        else:
            self._shares = fit.development.pattern
        self._whole_origins: dict[int, Array] = {}

    @property
    def last_age(self) -> int:
        """In months. Nothing develops after it."""
        return max(self._fit.cells.ages[-1], self._length)

    def developed(self, line: int, accidents: Array, ages: Index | int) -> Array:
        """The share of these months' ultimate at these ages, counted from the first month.

        accidents: the sizes of consecutive months, in any unit.
        """
        if line not in self._whole_origins:
            self._whole_origins[line] = self._whole_origin(line)
        whole = self._whole_origins[line]
        size = np.abs(accidents) if accidents.any() else np.ones(len(accidents))
        shares = self._reshaped(whole, line, size / size.sum())
        shares[-1] = 1.0
        return shares[np.minimum(ages, len(shares) - 1)]

    def _whole_origin(self, line: int) -> Array:
        """By age in months from 0."""
        cells = self._fit.cells
        model = (self._fit.model or self._fit).cells
        count = cells.final_age[line] + 1
        ages = np.array(cells.ages[:count], dtype=float)
        shares = np.nan_to_num(self._shares[line, :count])
        # At an age that is too young for a factor, the pattern is of stand-ins and not of amounts.
        early = np.flatnonzero(model.early[line, : count - 1])
        if early.size:
            amounts = self._triangle.cumulative[line]
            first_sound = min(early[-1] + 1, amounts.shape[1] - 1)
            older = amounts[~np.isnan(amounts[:, first_sound])]
            sums = np.nansum(older, axis=0)
            shares[early] = shares[first_sound] * divide(sums[early], sums[first_sound])
        if not (model.has_pattern or model.borrowing[line]):
            # No factor leads on from an age at which nothing is paid, so its share is no guide.
            nothing_paid = ~np.nan_to_num(self._triangle.cumulative[line, :, :count]).any(axis=0)
            shares[np.flatnonzero(np.logical_and.accumulate(nothing_paid))] = 0.0
        shares[-1] = 1.0
        if ages[-1] < self._length:
            # The history is shorter than one origin, whose other accidents are still to come.
            shares = np.append(shares * ages[-1] / self._length, 1.0)
            ages = np.append(ages, self._length)
        _, by_month = monthly_shares(
            self._triangle, line, np.append(0.0, ages), np.append(0.0, shares)
        )
        return by_month

    def _reshaped(self, whole: Array, line: int, accidents: Array) -> Array:
        """By age: the shares of a usual origin, changed to those of these accident months."""
        last_age = len(whole) - 1
        is_given = (self._fit.model or self._fit).cells.has_pattern
        usual = usual_origin(self._triangle, line, is_given)
        at_once = np.ones(1)
        own, usual_shape = (origin_shape(at_once, each, last_age) for each in (accidents, usual))
        by_time = whole * divide(own, usual_shape)
        if (pattern := monthly_pattern_of(self._triangle, line)) is None:
            return by_time
        own, usual_shape = (origin_shape(pattern, each, last_age) for each in (accidents, usual))
        # Before a usual origin has paid anything, only the monthly pattern knows these months.
        otherwise = np.where(whole == 0, own.clip(0), by_time)
        return np.where(usual_shape > 0, whole * divide(own, usual_shape).clip(0), otherwise)
