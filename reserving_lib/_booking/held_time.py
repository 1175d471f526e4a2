"""How a reviewed fit's origins and accident months lie among those of a later month."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Index, Mask, divide
from reserving_lib._triangles.monthly import accident_levels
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
    def _since_review(self) -> Index:
        """By (origin, month of the origin): how many months after the review it is."""
        return np.arange(self.length) + 1 - (self.ages - self.months)[:, None]

    @property
    def is_new(self) -> Mask:
        """By (origin, month of the origin): those after the review, up to today."""
        return (self._since_review > 0) & (self._since_review <= self.months)

    @property
    def is_recent(self) -> Mask:
        """The same for the review's last twelve."""
        return (self._since_review <= 0) & (self._since_review > -_RECENT_MONTHS)

    @cached_property
    def reviewed_shares(self) -> Array:
        """By (line, origin, month of the origin): its share of the origin's reviewed accidents."""
        levels = np.stack([accident_levels(self.then, n) for n in range(len(self.then.lines))])
        is_old = self._since_review <= 0
        levels = self.onto_today(levels) * is_old
        levels = np.where(levels.any(axis=2, keepdims=True), levels, is_old)
        return divide(levels, levels.sum(axis=2, keepdims=True))

    def recent(self, ultimates: Array) -> Array:
        """By month: the reviewed ultimates of the review's last twelve."""
        return ultimates[..., None] * self.reviewed_shares * self.is_recent
