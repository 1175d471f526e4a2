"""The predictive distribution when log link ratios share Gaussian effects.

Each cell loads on four effects of its line: its age's Θ, the drift, and its calendar period's walk
and shock. The effects are scaled to unit variance, so that a term may be switched off by a
loading of zero. Given the effects, a cell's residual is correlated only with the same cell of the
other lines.

A line's effects are in this order: each age's Θ, the drift, each period's walk, each period's
shock.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Mask, divide, sum_from
from reserving_lib._methods.lognormal.observations import Observations
from reserving_lib._methods.lognormal.posterior import balanced_inverse, patterns

_MOST_EFFECTS = 8_000
_DRIFT = 1


@dataclass(frozen=True)
class CellPrior:
    """By cell: the prior mean, the loadings on the four effects, and the deviation of the rest."""

    centre: Array
    loadings: Array  # (lines, origins, ages, 4)
    noise: Array

    def part(self, lines: slice) -> "CellPrior":
        return CellPrior(self.centre[lines], self.loadings[lines], self.noise[lines])


class EffectsPosterior:
    """A `Predictive` for `lognormal_trend`. `between` correlates the lines in every term but Θ."""

    def __init__(self, data: Observations, terms: CellPrior, between: Array) -> None:
        self.data = data
        self._terms = terms
        self._between = between
        lines, _, ages = data.seen.shape
        used = (data.seen | data.future).any(axis=0)
        period = np.where(used, data.period[0], 0).astype(int)
        self._periods = np.arange(period.min(initial=0), period.max(initial=0) + 1)
        count = len(self._periods)
        self._walk = ages + 1  # the place of the walk's first effect
        self._size = self._walk + 2 * count
        if lines * self._size > _MOST_EFFECTS:
            raise ReservingError(
                f"{lines:,} lines of {ages} ages are too many for lognormal_trend to model "
                "together. Set independent = true, take a coarser grain, or split the portfolio."
            )
        walk = self._walk + period - self._periods[0]
        # (origins, ages, 4): the places of the four effects that each cell loads on.
        self._effect = np.stack(np.broadcast_arrays(np.arange(ages), ages, walk, walk + count), -1)
        precision = self._prior_precision()
        self._score = self._learn(precision, data.seen)
        self._today = _inverse(precision)

        # Past periods' effects are two fifths of all, and no future cell loads on them. They are
        # integrated out once, which makes each later year's inverse five times as cheap.
        self._live = np.arange(self._size) <= ages
        self._live[self._effect[data.future.any(axis=0)]] = True
        self._live_precision = _marginal(precision, self._live)
        self._live_today = _part(self._today, self._live, self._live)
        self._later: tuple[int, Array] = 0, self._live_today

    def _prior_precision(self) -> Array:
        lines = len(self._between)
        ages = self._walk - 1
        shared = np.diag(1.0 * (np.arange(self._size) >= ages))
        steps = np.diff(np.eye(len(self._periods)), axis=0, prepend=0)
        walk = slice(self._walk, self._walk + len(self._periods))
        shared[walk, walk] = steps.T @ steps
        precision = np.kron(np.linalg.inv(self._between), shared)
        precision = precision.reshape(lines, self._size, lines, self._size)
        np.einsum("lele->le", precision)[:, :ages] = 1.0
        return precision

    def _learn(self, precision: Array, cells: Mask) -> Array:
        """Adds what these cells say about the effects to `precision`, and gives their score."""
        terms = self._terms
        origin, age = np.nonzero(cells.any(axis=0))
        scale = divide(1.0, terms.noise[:, origin, age])
        loadings = terms.loadings[:, origin, age] * scale[..., None]
        residual = (self.data.logs - terms.centre)[:, origin, age] * scale
        score = np.zeros((len(cells), self._size))
        for rows, present in patterns(cells[:, origin, age].T):
            lines = np.flatnonzero(present)
            effect = self._effect[origin[rows], age[rows]]
            inverse = np.linalg.inv(self._between[np.ix_(lines, lines)])
            loaded = loadings[lines][:, rows]
            weighted = loaded * (inverse @ residual[lines][:, rows])[..., None]
            np.add.at(score, (lines[:, None, None], effect), weighted)
            for line, own, weights in zip(lines, loaded, inverse, strict=True):
                pairs = np.einsum("ca,m,mcb->mcab", own, weights, loaded)
                place = effect[:, :, None], lines[:, None, None, None], effect[:, None]
                np.add.at(precision[line], place, pairs)
        return score

    def _known_after(self, after: int) -> Array:
        """The covariance of the live effects, once so many more periods have been seen."""
        if after == 0:
            return self._live_today
        if self._later[0] != after:
            data = self.data
            learnt = np.zeros(self._today.shape)
            self._learn(learnt, data.future & (data.period <= after) & (self._terms.noise > 0))
            precision = self._live_precision + _part(learnt, self._live, self._live)
            self._later = after, _inverse(precision)
        return self._later[1]

    @cached_property
    def effects(self) -> Array:
        """(lines, effects): their posterior means."""
        return np.tensordot(self._today, self._score, axes=2)

    def drift(self) -> tuple[Array, Array]:
        """Its posterior mean and deviation by line, in units of its prior deviation."""
        place = self._effect[0, 0, _DRIFT]
        return self.effects[:, place], np.sqrt(self._today[:, place, :, place].diagonal())

    @property
    def mean(self) -> Array:
        shared = (self._terms.loadings * self.effects[:, self._effect]).sum(axis=3)
        return (self._terms.centre + shared) * self.data.future

    @property
    def cumulative_variance(self) -> Array:
        future = self.data.future
        added = self._terms.noise**2 * future
        for line, origin in np.argwhere(future.any(axis=2)):
            ages = np.flatnonzero(future[line, origin])
            effect = self._effect[origin, ages]
            loadings = self._terms.loadings[line, origin, ages]
            block = self._today[line, :, line][effect[:, :, None, None], effect]
            pairs = np.einsum("ja,jakb,kb->jk", loadings, block, loadings)
            added[line, origin, ages] += pairs.diagonal() + 2 * np.tril(pairs, -1).sum(axis=1)
        return added.cumsum(axis=2)

    def _exposed(self, weights: Array) -> Array:
        """(lines, origins, effects): what each effect adds to an origin's weighted sum."""
        lines, origins, _ = weights.shape
        place = np.arange(lines * origins).reshape(lines, origins, 1, 1) * self._size + self._effect
        loaded = (self._terms.loadings * weights[..., None]).ravel()
        sums = np.bincount(place.ravel(), loaded, lines * origins * self._size)
        exposed = sums.reshape(lines, origins, -1).astype(float, copy=False)
        if self.data.tail_slopes is not None:
            exposed[..., : weights.shape[2]] += self.data.through_tail(weights)
        return exposed

    def _innovations(self, exposed: Array, after: int) -> Array:
        """The exposure to the walk's steps and the shocks that come after so many periods."""
        walk, shocks = np.split(exposed[..., self._walk :], 2, axis=2)
        steps = sum_from(walk)  # a step of the walk lasts through all later periods
        later = self._periods > after
        return np.concatenate([steps[..., later], shocks[..., later]], axis=2)

    def covariance(self, left: Array, right: Array, after: int = 0) -> tuple[Array, Array]:
        data = self.data
        lines, origins, _ = left.shape
        remaining = data.future & (data.period > after)
        if not remaining.any():
            nothing = np.zeros((lines, origins, lines, origins))
            return nothing, nothing
        known = self._known_after(after)
        left, right = left * remaining, right * remaining
        first, second = self._exposed(left), self._exposed(right)
        live = known.shape[1]
        through = (first[..., self._live] @ known.reshape(lines, live, -1)).reshape(-1, lines, live)
        shared = (through.swapaxes(0, 1) @ second[..., self._live].swapaxes(1, 2)).swapaxes(0, 1)
        first_new = self._innovations(first, after)
        second_new = self._innovations(second, after)
        process = np.tensordot(first_new, second_new, axes=(2, 2)) * self._between[:, None, :, None]
        estimation = shared.reshape(process.shape) - process
        noise = self._terms.noise
        own = np.einsum("lij,mij,lm->lmi", left * noise, right * noise, self._between)
        np.einsum("limi->lmi", process)[...] += own
        return process, estimation


def _part(blocks: Array, rows: Mask, columns: Mask) -> Array:
    """Some effects of every line, from a matrix of shape (lines, effects, lines, effects)."""
    return blocks.compress(rows, axis=1).compress(columns, axis=3)


def _flat(blocks: Array) -> Array:
    return blocks.reshape(blocks.shape[0] * blocks.shape[1], -1)


def _inverse(precision: Array) -> Array:
    return balanced_inverse(_flat(precision)).reshape(precision.shape)


def _marginal(precision: Array, kept: Mask) -> Array:
    """The precision of the kept effects with the others integrated out: a Schur complement."""
    own = _part(precision, kept, kept)
    if kept.all():
        return own
    across = _flat(_part(precision, kept, ~kept))
    others = _flat(_inverse(_part(precision, ~kept, ~kept)))
    return own - (across @ others @ across.T).reshape(own.shape)
