"""The errors of a reserve that is booked from several methods. docs/priors.md derives them.

Each method keeps its own covariances. Between two methods, the correlation of any two origins is
the one that the model of `LevelErrors` gives them, through the pattern and the payments that they
share. A method that is not of that model is taken to depend on them as the chain ladder does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, divide
from reserving_lib._booking.covariances import (
    errors_of,
    from_lines,
    line_correlation,
    outer,
    stretched_draws,
    within_lines,
)
from reserving_lib._methods.credibility.level_errors import LevelErrors, as_blocks
from reserving_lib._methods.credibility.pattern import Pattern
from reserving_lib._results.fit import Fit
from reserving_lib._results.loadings import Loadings
from reserving_lib._results.uncertainty import (
    Blocks,
    Split,
    Uncertainty,
)


@dataclass(frozen=True)
class WeightedFit:
    """A fit, and its weight in the booked reserve by (line, origin)."""

    fit: Fit
    weight: Array

    @cached_property
    def _pattern(self) -> Pattern:
        model = self.fit.model or self.fit
        judgement = (model.options.get(name) for name in ("selection", "tail", "inflation"))
        try:
            return Pattern(model.cells.triangle, None, *judgement, multiplied=True)
        except ReservingError:
            # The method has taken its options in a sense that the chain ladder cannot.
            return Pattern(model.cells.triangle, None, None, None, None, multiplied=True)

    @cached_property
    def linear(self) -> LevelErrors:
        own = (self.fit.model or self.fit).uncertainty
        return own if isinstance(own, LevelErrors) else LevelErrors.of_chain_ladder(self._pattern)

    @cached_property
    def _borrowed_scale(self) -> Array:
        """What the chain ladder's errors are multiplied by, where this method lacks one."""
        if (total := self.fit.uncertainty.total) is not None:
            return divide(
                errors_of(within_lines(total)), errors_of(self.linear.total_loadings.covariance())
            )
        pattern = self._pattern
        level = divide(pattern.cells.latest, pattern.to_date)
        theirs = pattern.cells.reserved(level[..., None] * pattern.step[:, None]).sum(axis=2)
        own = np.nan_to_num((self.fit.model or self.fit).reserve)
        return np.abs(divide(own, theirs, 1.0))

    def part(self, blocks: Blocks | None, loadings: Loadings) -> "_Part":
        modelled = loadings.covariance()
        if blocks is None:
            own = outer(self._borrowed_scale) * modelled
        else:
            own = np.nan_to_num(within_lines(blocks))
        scale = self.weight * divide(errors_of(own), errors_of(modelled))
        return _Part(outer(self.weight) * own, loadings, scale, blocks)


@dataclass(frozen=True)
class _Part:
    """own: the weighted covariances. scale: turns the errors of `loadings` into those of `own`."""

    own: Array
    loadings: Loadings
    scale: Array
    blocks: Blocks | None


class MixedErrors(Uncertainty):
    """The first share is the main method's. An error that it lacks, the booking lacks too."""

    def __init__(self, shares: Sequence[WeightedFit], reason: str | None) -> None:
        main = shares[0]
        super().__init__(reason)
        self._main = main
        self._shares = [share for share in shares if share.weight.any()]
        self._deciding = self._shares[0].fit.uncertainty
        self.simulates = main.fit.uncertainty.simulates
        self.heavy_tailed = main.fit.uncertainty.heavy_tailed

    def ultimate(self) -> Split | None:
        if self._deciding.split is None:
            return None
        splits = [share.fit.uncertainty.split for share in self._shares]
        totals = [None if split is None else split.total for split in splits]
        total = self._mixed(totals, [share.linear.total_loadings for share in self._shares])
        if any(split is not None and split.process is None for split in splits):
            return Split(total)
        processes = [None if split is None else split.process for split in splits]
        process = self._mixed(processes, [share.linear.process_loadings for share in self._shares])
        return Split(total, process, total - process)

    def cdr_years(self) -> Iterator[Blocks] | None:
        return None if self._deciding.cdr is None else self._years()

    def _years(self) -> Iterator[Blocks]:
        own_years = [share.fit.uncertainty.cdr_years() for share in self._shares]
        modelled_years = [share.linear.yearly_loadings() for share in self._shares]
        while True:
            own = [None if years is None else next(years) for years in own_years]
            yield self._mixed(own, [next(years) for years in modelled_years])

    def simulate(self, draws: int, seed: int) -> tuple[Array, Array]:
        return stretched_draws(self._main.fit.uncertainty, self, draws, seed)

    def _mixed(self, own: Sequence[Blocks | None], modelled: Sequence[Loadings]) -> Blocks:
        """From each share's own covariances, if it has any, and its loadings in the model."""
        parts = list(map(WeightedFit.part, self._shares, own, modelled))
        within = np.sum([part.own for part in parts], axis=0)
        for one, other in combinations(parts, 2):
            cross = (
                one.scale[..., None]
                * one.loadings.covariance(other.loadings)
                * other.scale[:, None]
            )
            within += cross + cross.swapaxes(1, 2)
        joint = [
            part.blocks for part in parts if part.blocks is not None and part.blocks.shape[1] > 1
        ]
        return self._between_lines(within, joint[0]) if joint else as_blocks(within)

    def _between_lines(self, within: Array, joint: Blocks) -> Blocks:
        """The lines' totals keep the correlations that the joint method gives them."""
        blocks = from_lines(within, line_correlation(joint))
        main = self._main.fit.uncertainty.total
        if main is None or main.shape[1] == 1:
            return blocks
        unchanged = (self._main.weight == 1).all(axis=1) & (self._shares[0] is self._main)
        return np.where(np.outer(unchanged, unchanged)[:, None, :, None], joint, blocks)
