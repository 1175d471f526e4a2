"""How a reviewed fit's origins, accidents and exposure lie among those of a later month."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Index, Mask, divide
from reserving_lib._development.exposure import Exposure, Measure
from reserving_lib._triangles.timeline import first_month, valuation_month
from reserving_lib._triangles.triangle import Triangle

# New accidents are taken to be like those of so many months up to the review.
_RECENT_MONTHS = 12


@dataclass(frozen=True)
class Interval:
    """From the reviewed triangle to today's. Arrays are by today's origins."""

    then: Triangle
    now: Triangle

    def __post_init__(self) -> None:
        if self.then.lines != self.now.lines:
            raise ReservingError("a hold needs the same lines in both results")
        before = self.then.calendar
        after = self.now.calendar
        months_between_starts = first_month(self.now, "a hold") - first_month(self.then, "a hold")
        is_shifted = months_between_starts % self.length != 0
        same_grains = before.grain == after.grain
        same_grains &= before.development_grain == after.development_grain
        if is_shifted or not same_grains:
            raise ReservingError(
                "a hold needs the same origin and development periods in both results"
            )
        if self.months <= 0:
            raise ReservingError(
                "a hold needs a fresh result of a later month than the reviewed one"
            )

    @property
    def length(self) -> int:
        return self.now.calendar.origin_months

    @cached_property
    def months(self) -> int:
        return valuation_month(self.now, "a hold") - valuation_month(self.then, "a hold")

    @cached_property
    def ages(self) -> Index:
        """Today's, in months."""
        starts = first_month(self.now, "a hold") + self.length * np.arange(len(self.now.origins))
        return valuation_month(self.now, "a hold") + 1 - starts

    @cached_property
    def reviewed_months(self) -> Index:
        """The number of each origin's accident months that the review saw."""
        return (self.ages - self.months).clip(0, self.length)

    @cached_property
    def new_months(self) -> Index:
        return self.ages.clip(0, self.length) - self.reviewed_months

    def onto_today(self, values: Array) -> Array:
        """From (lines, the reviewed origins, …), with 0 for the origins that the review lacks."""
        position = {origin: n for n, origin in enumerate(self.then.origins)}
        padded = np.insert(np.nan_to_num(values), len(position), 0, axis=1)
        return padded.take([position.get(origin, -1) for origin in self.now.origins], axis=1)

    @cached_property
    def _recent(self) -> Array:
        """The share of each origin's reviewed accidents that is of the review's last year."""
        earlier = (self.ages - self.months - _RECENT_MONTHS).clip(0, self.length)
        return divide(self.reviewed_months - earlier, self.reviewed_months)

    def at_held_level(self, ultimates: Array) -> Array:
        """The new accidents' ultimates, if each month is the mean of the review's last twelve."""
        months = (self._recent * self.reviewed_months * (ultimates != 0)).sum(axis=1)
        return divide((self._recent * ultimates).sum(axis=1), months)[:, None] * self.new_months

    def at_held_ratio(
        self, ultimates: Array, then: Exposure, now: Exposure, measure: Measure
    ) -> Array:
        """The new accidents' ultimates at that year's ratio to the measure; NaN where it lacks."""
        before = self._earned(then, self.then, measure, self.reviewed_months)
        so_far = self._earned(now, self.now, measure, self.reviewed_months + self.new_months)
        added = so_far - before
        # An origin from before a line began needs no exposure.
        before = np.where((self._recent > 0) & (ultimates != 0), before, np.nan_to_num(before))
        base = (self._recent * before).sum(axis=1)
        ratio = divide((self._recent * ultimates).sum(axis=1), base, np.nan)
        # Priors are negative in a line of recoveries, but never of both signs.
        return np.where(added * base[:, None] >= 0, ratio[:, None] * added, np.nan)

    def has_exposure(self, now: Exposure, measure: Measure) -> Mask:
        """By line: whether any origin has the measure."""
        months = self.reviewed_months + self.new_months
        return np.isfinite(self._earned(now, self.now, measure, months)).any(axis=1)

    def _earned(
        self, exposure: Exposure, triangle: Triangle, measure: Measure, months: Index
    ) -> Array:
        """The measure for so many months of each of today's origins."""
        lines = exposure.lines or triangle.lines
        origins = exposure.origins or triangle.origins
        values = getattr(exposure, measure)
        if values is None:
            values = np.full((len(lines), len(origins)), np.nan)
        if values.shape != (len(lines), len(origins)):
            raise ReservingError(
                f"the exposure has the shape {values.shape}, and its triangle "
                f"{(len(lines), len(origins))}"
            )
        # A name that the exposure lacks takes the NaN that is added at the end.
        padded = np.pad(values, (0, 1), constant_values=np.nan)
        axes = [(lines, self.now.lines), (origins, self.now.origins)]
        for axis, (given, wanted) in enumerate(axes):
            position = {name: n for n, name in enumerate(given)}
            padded = padded.take([position.get(name, -1) for name in wanted], axis=axis)
        return np.where(months > 0, padded * months / self.length, 0.0)
