"""Fits the patterns and the four estimates of `blend`, and weighs them.

"The reserve" in docs/blend.md has the formulas.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from reserving_lib._base.types import Array, Index, Mask, at_age, divide, sum_from
from reserving_lib._development.cells import Cells
from reserving_lib._development.selection import Selected
from reserving_lib._development.uneven import Uneven
from reserving_lib._methods.blend.estimates import (
    Estimate,
    PastMoves,
    estimates_of,
    least_developed,
    noise_shape,
    with_noise_of,
)
from reserving_lib._methods.blend.patterns import INCURRED, PAID, BlendSteps, Counted, shares_of
from reserving_lib._methods.blend.pool import Outside, median_of
from reserving_lib._methods.blend.settled import Settled

# The places among the estimates of the two on paid amounts, and of any on incurred amounts.
ON_PAID = slice(0, 2)
ON_INCURRED = slice(2, None)
# What each estimate weighs at equal precision. Cape Cod's is lower where it has no premium.
_PREFERENCE = {
    "paid_chain_ladder": 1.0,
    "paid_cape_cod": 1.5,
    "incurred_chain_ladder": 1.0,
    "incurred_cape_cod": 6.0,
}
_WITHOUT_PREMIUM = 0.1
# The weight of an origin that is a year younger, in the ratio of paid to incurred at the last age.
_RATIO_DECAY = 0.25
_RATIO_LIMITS = 0.3, 1.0
# The pool counts so much more in that ratio than in a factor, since case reserves are erratic.
_RATIO_POOL_WEIGHT = 3.0
# An origin's size is at least this share of its line's mean, since an empty one may yet get claims.
_LEAST_SIZE = 0.1
_TINY = 1e-9


@dataclass(frozen=True)
class BlendData:
    """What the model is fitted to.

    incurred: cumulative amounts in the sign of `cells.values`, with NaN where unknown.
    incurred_months: the origins that are uneven by the incurred amounts' own months.
    has_premium: the lines whose volumes are from the exposure, and not smoothed amounts.
    benchmark: (lines, ages) cumulative shares.
    own: (lines, ages) the steps up to the end of the pattern, before any tail.
    lent: the factors of the lines that borrow their pattern.
    of_incurred: the incurred triangle's own selection, if it has one.
    """

    cells: Cells
    selected: Selected
    incurred: Array | None
    volume: Array
    has_premium: Mask
    pools: Sequence[Index]
    benchmark: Array | None
    own: Mask
    lent: Array
    incurred_months: Mapping[tuple[int, int], Uneven]
    of_incurred: Selected | None = None


class BlendModel:
    """The estimates of each origin's reserve, and their weights.

    reserves, weights: by (estimate, line, origin). The reserves reach to the pattern's end.
    known: by (estimate, line, origin), where the data gives the estimate.
    factor, shares, credibility: (lines, ages) of the paid pattern.
    incurred_factor: as `factor`, of the incurred triangle if there is one.
    size: each origin's expected ultimate, as its noise grows with it.
    to_come: the future cells up to the pattern's end.
    unseen: (lines, ages) the steps for which nothing gives a factor.
    deselected: those whose only link ratios a selection leaves out, so that their factor is 1.
    is_alone: the lines without a pool, a benchmark or a lender.
    excluded: the steps that are excluded by hand, in either triangle.
    outside: the pool's or the benchmark's view of each triangle, by the name of its basis.
    """

    def __init__(self, given: BlendData) -> None:
        cells = given.cells
        self.cells = cells
        self._given = given
        self.own = given.own
        self.volume = given.volume
        self.excluded: Mask = given.selected.excluded
        if given.of_incurred is not None:
            self.excluded = self.excluded | given.of_incurred.excluded
        self._counted = Counted.of(cells, given.selected)
        paid = BlendSteps(cells, PAID, cells.values, self._counted, given.selected.power)
        outside = Outside.of_pools(paid.log_factors(), given.pools)
        if given.benchmark is not None:
            outside = Outside.of_benchmark(given.benchmark)
        self.outside = {PAID.name: outside}
        average, self.credibility = paid.shrunk(outside)
        factor = given.selected.hand.applied_to(average)
        factor = np.where(cells.borrowing[:, None], given.lent, factor)
        self.factor: Array = np.where(given.own, factor, 1.0)
        self.shares = shares_of(self.factor)
        self.shape = noise_shape(cells, self.shares)
        self.elapsed: Array = np.ones(cells.shape[:2])
        if cells.earned is not None:
            final_age = np.broadcast_to(cells.final_age[:, None], cells.latest_age.shape)
            self.elapsed = at_age(cells.earned, final_age)
        self.to_come: Mask = cells.future & given.own[:, None]
        self.open: Mask = self.to_come.any(axis=2)
        self.is_alone: Mask = ~outside.known.any(axis=1) & ~cells.borrowing
        is_given = outside.known | given.selected.hand.touched | cells.borrowing[:, None]
        self.unseen: Mask = ~paid.reached & ~is_given & (self.factor == 1)
        self.deselected: Mask = paid.reached & (paid.count == 0) & ~is_given
        self.least_developed: Array = least_developed(cells, self.is_alone)
        self.paid_share: Array = np.ones(cells.shape[0])

        self.estimates = self._estimates_of(paid, self.shares, average, given.volume, self.elapsed)
        if given.incurred is not None:
            self.estimates += self._on_incurred(given.incurred)
        self._weigh()

    def _estimates_of(
        self, steps: BlendSteps, shares: Array, average: Array, volume: Array, elapsed: Array
    ) -> list[Estimate]:
        """average: the factors before any is set by hand."""
        least = at_age(self.least_developed[:, None], self.cells.latest_age)

        def under(pattern: Array) -> tuple[Estimate, Estimate]:
            return estimates_of(self.cells, steps, pattern, volume, elapsed, self.shape, least)

        if not steps.by_hand.any():
            return list(under(shares))
        unjudged = under(shares_of(np.where(self.own, average, 1.0)))
        return [with_noise_of(*pair) for pair in zip(under(shares), unjudged, strict=True)]

    def _incurred_volume_and_elapsed(self) -> tuple[Array, Array]:
        """Incurred amounts come sooner, so missing months have cost them more than the paid."""
        volume = self._given.volume.copy()
        elapsed = self.elapsed.copy()
        for place, uneven in self._given.incurred_months.items():
            if self.cells.reshaped[place] and uneven.own.any():
                elapsed[place] = uneven.share
                if self._given.has_premium[place[0]]:
                    volume[place] *= uneven.exposure_scale / self.cells.exposure_scale[place]
        return volume, elapsed

    def _on_incurred(self, incurred: Array) -> list[Estimate]:
        """As estimates of what is paid by the pattern's end, when some case reserves are open."""
        cells = self.cells
        given = self._given
        observed = ~np.isnan(incurred)
        amounts = np.nan_to_num(incurred)
        power = given.selected.power
        if (own := given.of_incurred) is not None:
            power = np.where(own.has_rules, own.power, power)
        counted = self._counted.of_incurred(amounts, observed, own)
        steps = BlendSteps(cells, INCURRED, amounts, counted, power)
        outside = Outside.of_pools(steps.log_factors(), given.pools)
        self.outside[INCURRED.name] = outside
        self.has_incurred: Mask = observed
        average, _ = steps.shrunk(outside)
        factor = average if own is None else own.hand.applied_to(average)
        self.incurred_factor: Array = np.where(given.own, factor, 1.0)
        shares = shares_of(self.incurred_factor)
        chain_ladder, cape_cod = self._estimates_of(
            steps, shares, average, *self._incurred_volume_and_elapsed()
        )

        has_factor = steps.seen.any(axis=1) | outside.known
        if own is not None:
            has_factor |= own.hand.whole
        lacks_factor = (cells.future & (given.own & ~has_factor)[:, None]).any(axis=2)
        usable = at_age(observed, cells.latest_age) & ~lacks_factor & ~cells.borrowing[:, None]
        usable &= (steps.values != 0).sum(axis=(1, 2))[:, None] > 0
        self.paid_share = self._paid_share(chain_ladder, usable, steps.pool_weight(outside))
        paid_so_far = divide(at_age(self.shares[:, None], cells.latest_age), self.elapsed)
        in_time = self.paid_in_time(paid_so_far)
        return [
            replace(
                each,
                ultimate=cells.latest + (each.ultimate - cells.latest) * in_time,
                known=each.known & usable,
            )
            for each in (chain_ladder, cape_cod)
        ]

    def paid_in_time(self, paid_so_far: Array) -> Array:
        """Of what is outstanding, the part that is paid by the pattern's end."""
        share = self.paid_share[:, None]
        return divide(share * (1 - paid_so_far), 1 - share * paid_so_far, 1.0).clip(0, 1)

    def _paid_share(self, incurred: Estimate, usable: Mask, pool_weight: Array) -> Array:
        """By line: paid over incurred at the pattern's end, mostly by the oldest origins."""
        cells = self.cells
        paid = self.estimates[0]
        counted = usable & incurred.known & paid.known
        weight = counted * _RATIO_DECAY ** (np.arange(cells.shape[1]) / cells.origins_per_year)
        paid_ultimate = (paid.whole.clip(0) * weight).sum(axis=1)
        incurred_ultimate = (incurred.whole.clip(0) * weight).sum(axis=1)
        share = divide(paid_ultimate, incurred_ultimate, np.nan)
        for lines in self._given.pools:
            theirs = median_of(share[lines])
            credibility = 1 / (1 + _RATIO_POOL_WEIGHT * pool_weight[lines])
            own = np.where(np.isnan(share[lines]), theirs, share[lines]).clip(*_RATIO_LIMITS)
            share[lines] = credibility * own + (1 - credibility) * theirs
        return np.nan_to_num(share, nan=1.0).clip(*_RATIO_LIMITS)

    def _weigh(self) -> None:
        """An estimate's weight is a fixed preference, over the standard error of its own past."""
        cells = self.cells
        known = np.array([each.known for each in self.estimates])
        # An empty paid triangle says nothing beside case reserves.
        known[ON_PAID] &= ~(cells.empty[:, None] & known[ON_INCURRED].any(axis=0))
        wholes = np.array([each.whole.clip(0) for each in self.estimates])
        own_size = divide((wholes * known).sum(axis=0), known.sum(axis=0))
        self.mean_size: Array = divide(own_size.sum(axis=1), cells.present.sum(axis=1))
        self.size: Array = (own_size + _LEAST_SIZE * self.mean_size[:, None]) * cells.present

        self.settled = Settled.of(cells, self.estimates)
        # A line that settles soon has few moving steps, though it has shown what it does.
        unproven = self.mean_size * (1 - self.settled.proof)
        self.scatters = [
            PastMoves.of(each, self.size, self.shape, unproven) for each in self.estimates
        ]
        errors = np.sqrt([scatter.to_come(self.size, self.to_come) for scatter in self.scatters])
        preference = np.array([self._preference(each.name) for each in self.estimates])
        precision = known * divide(preference[..., None], errors + _TINY * self.size)
        self.weights: Array = divide(precision, precision.sum(axis=0))
        ultimates = np.array([each.ultimate for each in self.estimates])
        self.reserves: Array = (ultimates - cells.latest) * self.open * known
        self.known: Mask = known

    def precision_by_age(self) -> Array:
        """By (estimate, line, age): in proportion to the weights of an origin of that age."""
        steps = np.array([each.with_means for each in self.scatters]) * self.own
        size = self.mean_size[:, None]
        errors = np.sqrt((sum_from(steps) - steps).clip(0) * size)
        preference = np.array([self._preference(each.name) for each in self.estimates])
        return divide(preference[..., None], errors + _TINY * size)

    def _preference(self, name: str) -> Array:
        lacks_premium = ~self._given.has_premium & name.endswith("cape_cod")
        return _PREFERENCE[name] * np.where(lacks_premium, _WITHOUT_PREMIUM, 1.0)

    @property
    def reserve(self) -> Array:
        return (self.weights * self.reserves).sum(axis=0)
