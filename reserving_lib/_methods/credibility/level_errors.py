"""The errors of every method that spreads a level over a pattern. docs/priors.md derives them.

An origin's amount over the pattern's share, C / β, starts anywhere and ends at the ultimate. The
model has independent shocks: the ultimate's distance from its mean, each step's change in C / β,
and the priors' errors. With the chain ladder's level it is Mack's model. With independent
increments of one dispersion it is that of Alai, Merz and Wüthrich (2009). Errors are linearised.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

from reserving_lib._base.types import Array, Mask, at_age, divide, previous
from reserving_lib._methods.credibility.pattern import Pattern
from reserving_lib._methods.credibility.scatter import prior_variances, scatter_of
from reserving_lib._results.loadings import Loadings, Term
from reserving_lib._results.uncertainty import Blocks, Split, Uncertainty

# Given each origin's share so many periods on: (lines, origins, origins), the weight in each
# origin's level of each origin's chain-ladder ultimate. The rest of the weight is the priors'.
Weights = Callable[[Array, int], Array]


@dataclass(frozen=True)
class Prior:
    """The priors, and what the user says of their errors.

    ultimate: by (line, origin), in today's money; 0 where there is none.
    """

    ultimate: Array
    cv: float | None = None
    correlation: float | None = None


class LevelErrors(Uncertainty):
    """The errors as loadings on the model's shocks: see "The errors" in docs/priors.md.

    level: by (line, origin), the amount that the pattern spreads.
    held: for a method whose ultimate is its level, the share of it that is reserved for.
    """

    def __init__(
        self,
        pattern: Pattern,
        level: Array,
        prior: Prior,
        weights: Weights,
        held: Array | None = None,
    ) -> None:
        super().__init__()
        cells = pattern.cells
        self._pattern = pattern
        self._cells = cells
        self._weights = weights
        self._held = held
        # An origin without a prior has only its own amounts to show its size.
        self._level = np.where(level > 0, level, divide(cells.latest, pattern.to_date))
        self._size = (cells.latest + (1 - pattern.to_date) * self._level).clip(0)
        self._scatter = scatter_of(pattern, self._size)
        self._columns = np.arange(cells.shape[2])
        self._identity = np.broadcast_to(np.eye(cells.shape[1]), (*level.shape, cells.shape[1]))
        self._spread = self._shock_sizes()

        noise = (self._spread[:, :-1] ** 2 * self._unknown(0)).sum(axis=2)
        own, shared = prior_variances(pattern, prior.ultimate, noise, prior.cv, prior.correlation)
        self.prior_cv: Array = np.sqrt(own + shared)
        self.prior_correlation: Array = divide(shared, own + shared)
        scale = prior.ultimate[..., None]
        own_errors = self._identity * scale * own[:, None, None] ** 0.5
        shared_error = scale * shared[:, None, None] ** 0.5
        self._prior_errors = np.concatenate([own_errors, shared_error], axis=2)

        past_share = cells.past_share(self._level[..., None] * pattern.step[:, None])
        self._counted = cells.worth * past_share
        # The past accidents of an unfinished origin vary more than their share of the whole does.
        variance = self._scatter.dispersion[:, None, None] * self._size[..., None]
        variance = variance * np.abs(pattern.step)[:, None] * past_share * (1 - past_share)
        # A σ that is given for the tail adds to the ultimate's variance, whatever came before.
        given = self._scatter.step * ~pattern.own_noise
        variance = variance + self._size[..., None] * given[:, None] * past_share
        self._unshared = cells.worth * np.sqrt(variance.clip(0))

    @classmethod
    def of_chain_ladder(cls, pattern: Pattern) -> LevelErrors:
        """The errors where each origin's level is its own chain-ladder ultimate."""
        level = divide(pattern.cells.latest, pattern.to_date)
        origins = pattern.cells.shape[1]
        own = np.broadcast_to(np.eye(origins), (*level.shape, origins))
        return cls(pattern, level, Prior(0 * level, cv=0.0), lambda share, after: own)

    def _shock_sizes(self) -> Array:
        """(lines, origins + 1, ages). Column 0 is the ultimate's, and the last row the tail's."""
        scatter = self._scatter
        tail = scatter.tail
        per_unit = scatter.step * self._pattern.own_noise
        per_unit[:, 0] = scatter.dispersion
        of_factors = divide(tail.factor_variance, tail.factor**2) if tail else 0 * per_unit
        of_origins = self._size[..., None] * per_unit[:, None]
        variances = np.concatenate([of_origins, of_factors[:, None]], axis=1)
        return np.sqrt(variances.clip(0))

    def _seen(self, after: int) -> Mask:
        """The cells that are in the future today, and known so many periods on."""
        return self._cells.future & (self._cells.periods <= after)

    def _unknown(self, after: int) -> Mask:
        """The shocks between an origin's chain-ladder ultimate and its true mean."""
        return (self._cells.future & ~self._seen(after)) | (self._columns == 0)

    def _on_shocks(self, weights: Array) -> Array:
        """The loadings of an origin's weighted sum of increments on its own shocks.

        The same numbers, but for column 0, are those of that sum of shares on the pattern's errors.
        """
        running = (weights * self._pattern.step[:, None]).cumsum(axis=2)
        loadings = previous(running) - weights * previous(self._pattern.paid)[:, None]
        loadings[..., 0] = running[..., -1]
        return loadings

    def _term(self, left: Array, on_own_shocks: Array) -> Term:
        return Term(left, np.pad(on_own_shocks, ((0, 0), (0, 1), (0, 0))) * self._spread)

    def _pattern_term(self, by_step: Array, after: int) -> list[Term]:
        """What the error in the estimated pattern adds; nothing if the pattern is given.

        by_step: each error's derivatives by the logs of the steps' inverse factors.
        """
        ratios = self._pattern.ratios
        tail = self._scatter.tail
        cells = self._cells
        if ratios is None:
            return []
        new = self._seen(after) & (self._size > 0)[..., None]
        used = self._scatter.sampled | new
        if after and ratios.selected.active:
            used &= ratios.selected.window((cells.stepped | new) & (self._columns > 0))
        exposed = np.einsum("li,lij->lj", self._size, used)
        # The weights in each age's estimate: of each observed cell, and of the tail's prior.
        of_cells = divide(1.0, exposed)
        of_tail = np.zeros_like(exposed)
        if tail:
            # A tail's factor is revised by credibility as origins pass its step.
            prior = self._spread[:, -1] ** 2
            own_ratios = ~cells.in_tail
            if tail.slopes:
                before_last = self._columns < cells.final_age[:, None]
                own_ratios |= tail.slopes.lines[:, None] & before_last
            gain = divide(prior, self._scatter.step + prior * exposed)
            of_cells = np.where(own_ratios, of_cells, gain)
            of_tail = 1 - of_cells * exposed
            if tail.slopes:
                factor = divide(self._pattern.paid, previous(self._pattern.paid), 1.0)
                in_logs = tail.slopes.after(after) * factor[:, None] / factor[..., None]
                by_step = by_step + by_step @ in_logs
        weights = np.concatenate([used * of_cells[:, None], of_tail[:, None]], axis=1)
        return [Term(by_step, weights * self._spread, by_age=True)]

    def _estimate(self, after: int, on_means: Array, of_level: Array | None = None) -> Loadings:
        """The error, so many periods on, in the estimate of a weighted sum of mean increments."""
        cells = self._cells
        on_shocks = self._on_shocks(on_means)
        if of_level is None:
            of_level = on_shocks[..., 0]
        age = np.minimum(cells.latest_age + after, cells.final_age[:, None])
        weights = self._weights(at_age(self._pattern.paid[:, None], age), after)
        from_ultimates = of_level[..., None] * weights
        unknown = self._unknown(after)
        # The pattern's error acts directly, and through the chain ladder's ultimates in the level.
        through_ultimates = from_ultimates @ (self._size[..., None] * unknown)
        by_step = self._level[..., None] * on_shocks - through_ultimates
        by_step[..., 0] = 0.0
        terms = self._pattern_term(by_step, after)
        if weights.any():
            terms.append(self._term(from_ultimates, 1.0 * unknown))
        prior = of_level[..., None] * ((self._identity - weights) @ self._prior_errors)
        return Loadings(terms, prior, np.zeros(cells.shape))

    def _outcome(self, cells: Mask) -> Loadings:
        """How far the reserved payments in these cells fall from their means."""
        own = self._term(self._identity, self._on_shocks(self._counted * cells))
        return Loadings([own], 0 * self._prior_errors, self._unshared * cells)

    def _still_expected(self, after: int) -> Loadings:
        """The error in the reserve that is held so many periods on."""
        if not after:
            return self._estimate(0, self._cells.mean_weights)
        return self._estimate(after, self._counted * ~self._seen(after))

    @cached_property
    def total_loadings(self) -> Loadings:
        if self._held is None:
            return self._outcome(self._cells.future) - self._still_expected(0)
        return self._whole_outcome() - self._estimate(0, np.zeros(self._cells.shape), self._held)

    def _whole_outcome(self) -> Loadings:
        assert self._held is not None
        own = self._term(self._identity, self._held[..., None] * (self._columns == 0))
        return Loadings([own], 0 * self._prior_errors, self._unshared)

    @cached_property
    def process_loadings(self) -> Loadings:
        """What is left with the true pattern and priors, and the other origins at their means."""
        own_weight = np.einsum("lii->li", self._weights(self._pattern.to_date, 0))
        if self._held is None:
            outcome = self._outcome(self._cells.future)
            of_level = self._on_shocks(self._cells.mean_weights)[..., 0]
        else:
            outcome = self._whole_outcome()
            of_level = self._held
        own = self._term(self._identity, (of_level * own_weight)[..., None] * self._unknown(0))
        return outcome - Loadings([own], outcome.prior, np.zeros(self._cells.shape))

    def yearly_loadings(self) -> Iterator[Loadings]:
        """Of each year's surprise in payments, plus its revision of what is still expected."""
        per_year = self._cells.per_year
        before = self._still_expected(0)
        for end in count(per_year, per_year):
            after = self._still_expected(end)
            paid_in_year = self._seen(end) & ~self._seen(end - per_year)
            yield self._outcome(paid_in_year) - (before - after)
            before = after

    def ultimate(self) -> Split:
        total = self.total_loadings.covariance()
        process = self.process_loadings.covariance()
        return Split(as_blocks(total), as_blocks(process), as_blocks(total - process))

    def cdr_years(self) -> Iterator[Blocks]:
        return (as_blocks(year.covariance()) for year in self.yearly_loadings())

    def cashflow_variances(self) -> Array:
        cells = self._cells
        variances = np.zeros((cells.shape[0] + 1, cells.horizon))
        for period in range(cells.horizon):
            due = cells.future & (cells.periods == period + 1)
            error = self._outcome(due) - self._estimate(0, cells.reserve_weights * due)
            variances[:-1, period] = error.variance_of_sum()
        variances[-1] = variances[:-1].sum(axis=0)
        return variances


def as_blocks(by_line: Array) -> Blocks:
    """From (lines, origins, origins) to blocks in which each line is a group of its own."""
    return by_line[:, None, :, None]
