"""Origins that lack some of a usual origin's accident months, and what that takes off them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from reserving_lib._base.types import Array, Index, Mask, divide
from reserving_lib._triangles.monthly import (
    accident_levels,
    monthly_pattern_of,
    origin_shape,
    usual_origin,
)
from reserving_lib._triangles.triangle import Triangle, provenance

# A line has begun or stopped inside an origin if it lacks this share of a usual one's accidents.
_LACKING = 0.01


class Located(Protocol):
    """What `Cells` has worked out by the time that it asks for these."""

    ages: tuple[int, ...]
    open: Mask
    early: Mask
    latest_age: Index
    growth: Array
    has_pattern: bool

    @property
    def partial(self) -> Mask: ...


@dataclass(frozen=True)
class Uneven:
    """own, usual: the accidents by month, of this origin so far and of a usual one.

    Its own are scaled so that they would have paid as much by now as the usual ones.
    pattern: what an accident month pays at each lag, if that is known.
    exposure_scale: times this, the origin's exposure is that of the usual one.
    """

    own: Array
    usual: Array
    pattern: Array | None
    exposure_scale: float = 1.0

    @property
    def share(self) -> float:
        """Its own accidents' ultimate over the usual ones'."""
        return float(self.own.sum() / self.usual.sum())

    def shares(self, ages: Index, is_developing: Mask) -> Array:
        """At each age: its own accidents' cumulative amount over the usual ones'."""
        happened = self.usual.cumsum()[np.minimum(ages, len(self.usual)) - 1]
        shares = divide(self.own.sum(), happened, 1.0)
        if self.pattern is None:
            return shares
        own, usual = (
            origin_shape(self.pattern, months, ages[-1])[ages] for months in (self.own, self.usual)
        )
        timed = divide(own, usual).clip(0, max(1.0, shares[-1]))
        return np.where((usual > 0) & is_developing, timed, shares)


def uneven_origins(cells: Located, triangle: Triangle) -> dict[tuple[int, int], Uneven]:
    """By (line, origin), where the triangle knows its accident months or its monthly pattern.

    triangle: that of the cells, or another with the same cells.
    """
    known = provenance(triangle).accidents
    found: dict[tuple[int, int], Uneven] = {}
    if not known and not triangle.monthly_pattern:
        return found
    length = triangle.calendar.origin_months
    for line, name in enumerate(triangle.lines):
        pattern = monthly_pattern_of(triangle, line)
        unfinished = np.flatnonzero(cells.partial[line]).tolist()
        if name in known:
            usual = usual_origin(triangle, line, cells.has_pattern)
            levels = accident_levels(triangle, line)
            cut_short = _cut_short(known[name].of_origins(triangle.origins), usual)
            for origin in {*unfinished, *cut_short}:
                if cells.open[line, origin]:
                    of_exposure = known[name].of_exposure if origin in unfinished else 1.0
                    place = line, origin
                    found[place] = _scaled(
                        cells, place, Uneven(levels[origin], usual, pattern, of_exposure)
                    )
        elif pattern is not None:
            usual = cells.growth[line] ** (np.arange(length) / length)
            for origin in unfinished:
                age = cells.ages[cells.latest_age[line, origin]]
                found[line, origin] = Uneven(usual[:age], usual, pattern)
    return found


def _cut_short(levels: Array, usual: Array) -> list[int]:
    """The line's first and last origins, if it was in business for only a part of them."""
    if not len(months := np.flatnonzero(levels)):
        return []
    first, before = divmod(int(months[0]), len(usual))
    last, until = divmod(int(months[-1]), len(usual))
    lacking = {first: usual[:before].sum()}
    lacking[last] = lacking.get(last, 0.0) + usual[until + 1 :].sum()
    return [origin for origin, share in lacking.items() if share > _LACKING]


def _scaled(cells: Located, place: tuple[int, int], unscaled: Uneven) -> Uneven:
    usual, pattern = unscaled.usual, unscaled.pattern
    line, _ = place
    column = cells.latest_age[place]
    age = cells.ages[column]
    own = unscaled.own[:age]
    if not usual[:age].any():
        # Older origins had no accidents so early, so their factors know nothing of these.
        usual = np.full(len(usual), 1 / len(usual)) if own.any() else usual
    scale = divide(usual[:age].sum(), own.sum())
    # A stand-in is no amount of the origin's own.
    if pattern is not None and not cells.early[line, column]:
        paid = [origin_shape(pattern, months, age)[age] for months in (usual, own)]
        scale = paid[0] / paid[1] if min(paid) > 0 else scale
    own = own * scale
    exposure_scale = divide(usual[:age].sum(), own.sum(), 1.0) * unscaled.exposure_scale
    return Uneven(own, usual, pattern, float(exposure_scale))
