"""What a review expects of the accident months after it. See docs/between-reviews.md.

Arrays are by (line, today's origin, month of the origin).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Mask, divide
from reserving_lib._booking.held_time import Interval
from reserving_lib._development.exposure import Exposure, Measure
from reserving_lib._triangles.triangle import Triangle

_MEASURES: tuple[Measure, ...] = ("volume", "prior_ultimate")


@dataclass(frozen=True)
class Expected:
    """The sizes of the accident months, in any unit.

    level: without regard to the exposure.
    measures: by the premiums, and then by the priors; NaN where they lack.
    """

    level: Array
    measures: Sequence[Array] = ()

    @classmethod
    def evenly(cls, interval: Interval, exposures: tuple[Exposure, Exposure] | None) -> "Expected":
        """For results that know no more than their origins' exposure, then and today."""
        level = np.ones((len(interval.now.lines), *interval.is_new.shape))
        if exposures is None:
            return cls(level)
        then, now = exposures
        old = interval.reviewed_months
        new = interval.new_months
        measures = []
        for measure in _MEASURES:
            before = _a_month(interval, then, interval.then, measure)
            so_far = _a_month(interval, now, interval.now, measure) * (old + new)
            since = (so_far - np.where(old > 0, before * old, 0.0)) / np.maximum(new, 1)
            measures.append(np.where(interval.is_new, since[..., None], before[..., None]))
        return cls(level, measures)

    @property
    def has_exposure(self) -> Mask:
        """By line: whether any month has a measure."""
        known = [np.isfinite(measure).any(axis=(1, 2)) for measure in self.measures]
        return np.any([np.zeros(len(self.level), dtype=bool), *known], axis=0)

    def by_level(self, interval: Interval, reviewed: Array) -> Array:
        """The new months' ultimates, in step with those of the review's last twelve."""
        recent = interval.recent(reviewed)
        base = (self.level * (recent != 0)).sum(axis=(1, 2))
        return divide(recent.sum(axis=(1, 2)), base)[:, None, None] * self.level * interval.is_new

    def priced(self, interval: Interval, reviewed: Array) -> Array:
        """The same at that year's ratio to the first measure that an origin has; or else NaN."""
        recent = interval.recent(reviewed)
        priced = np.full(recent.shape, np.nan)
        for measure in self.measures:
            # An origin from before a line began needs no exposure.
            before = np.where(recent != 0, measure, np.nan_to_num(measure))
            base = np.where(interval.is_recent, before, 0.0).sum(axis=(1, 2), keepdims=True)
            ratio = divide(recent.sum(axis=(1, 2), keepdims=True), base, np.nan)
            added = np.where(interval.is_new, measure, 0.0)
            # Priors are negative in a line of recoveries, but never of both signs.
            is_usable = added.sum(axis=2, keepdims=True) * base >= 0
            priced = np.where(np.isnan(priced) & is_usable, ratio * added, priced)
        return priced


def _a_month(interval: Interval, exposure: Exposure, triangle: Triangle, measure: Measure) -> Array:
    """By line and today's origin: the measure of one of its months."""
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
    axes = [(lines, interval.now.lines), (origins, interval.now.origins)]
    for axis, (given, wanted) in enumerate(axes):
        position = {name: n for n, name in enumerate(given)}
        padded = padded.take([position.get(name, -1) for name in wanted], axis=axis)
    return padded / interval.length
