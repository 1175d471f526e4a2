"""One group of lines' simulated futures. Arrays are (lines, origins, ages, draws)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from reserving_lib._base.types import Array, Mask, divide, previous, product_after
from reserving_lib._development.link_ratios import LinkRatios
from reserving_lib._development.tail import TailSteps
from reserving_lib._development.tail_slopes import TailSlopes

_NUMBERS_PER_CHUNK = 100_000
# The largest coefficient of variation that a factor's denominator is given.
_STEADY = 0.05


@dataclass(frozen=True)
class Chunk:
    """Some of the draws.

    mean, paid: the future increments without and with noise.
    replaced: (lines, draws) where a factor had no positive amounts to divide by.
    negative: (lines, draws) where a future mean is negative.
    """

    mean: Array
    paid: Array
    replaced: Mask
    negative: Mask


@dataclass(frozen=True)
class TailDraws:
    """A group's part of `TailSteps`. `sigma` is NaN where the model's own noise holds.

    fitted: the lines with a curve.
    slopes: the derivatives of their tails' factors by the observed ones, so many periods on.
    """

    se: Array
    sigma: Array
    fitted: Mask
    slopes: Callable[[int], Array]

    @classmethod
    def of(cls, steps: TailSteps | None, part: slice) -> "TailDraws | None":
        if steps is None:
            return None
        # A cell's noise is not developed further here, so it takes the later factors at once.
        grown = steps.variance**0.5 * product_after(steps.factor)
        sigma = np.where(steps.own_noise[:, None], grown, np.nan)
        slopes = (steps.slopes or TailSlopes(steps.factor.shape, {})).part(part)
        return cls(
            steps.factor_variance[part] ** 0.5, sigma[part], slopes.lines, cache(slopes.after)
        )


class Group:
    """The lines that draw their residuals from the same cells.

    part: their places among all lines.
    mean: the fitted increments, past and future.
    pool: (lines, residuals) what is drawn from.
    gamma: whether the future's noise is gamma, and not resampled.
    """

    def __init__(
        self,
        ratios: LinkRatios,
        part: slice,
        mean: Array,
        factor: Array,
        tail: TailDraws | None,
        pool: Array,
        gamma: bool,
    ) -> None:
        self.part = part
        self._ratios = ratios
        self._mean = mean
        self._factor = factor
        self._tail = tail
        self._pool = pool
        self._gamma = gamma
        cells = ratios.cells
        self.future: Mask = cells.future[part] & ~cells.notes.failed[part, None, None]
        self.periods = cells.periods[part]
        self.weights = cells.reserve_weights[part] * self.future
        self._values = cells.values[part]
        self._in_tail = cells.in_tail[part]
        self._latest = cells.latest[part]
        self._counted: Any = ratios.counted_for_sigma[part]
        dispersion = (pool**2).mean(axis=1, keepdims=True)
        # Each factor's denominator: its mean, its standard deviation, and how much of a draw's
        # departure from that mean is kept.
        _, self._base = self._sums(mean.cumsum(axis=2)[..., None], self._counted)
        _, sizes = self._sums(np.abs(mean).cumsum(axis=2)[..., None], self._counted)
        spread = np.sqrt(dispersion * sizes[..., 0])
        self.damping: Array = divide(_STEADY * self._base[..., 0], spread, 1.0).clip(0, 1)
        self.expected: Array = mean * self.future
        self.reserve: Array = (self.expected * self.weights).sum(axis=(1, 2))

    def chunks(self, draws: int, seed: int) -> Iterator[Chunk]:
        """Each kind of draw has a stream of its own, so that the chunks' size changes nothing."""
        cells_random, noise_random, tail_random, sigma_random = np.random.default_rng(seed).spawn(4)
        mean = self._mean[..., None]
        future = self.future[..., None]
        root = np.sqrt(np.abs(mean))
        size = max(1, _NUMBERS_PER_CHUNK // mean.size)
        for start in range(0, draws, size):
            rows = min(size, draws - start)
            # A new triangle for each draw.
            shape = (rows, *mean.shape[1:3])
            picks = (cells_random.random(shape) * self._pool.shape[1]).astype(np.intp)
            residuals = self._pool.take(np.ascontiguousarray(picks.transpose(1, 2, 0)), axis=1)
            amounts = _cumulative(mean + root * residuals)

            # Its factors.
            top, bottom = self._sums(amounts, self._counted)
            damped = self._base + self.damping[..., None] * (bottom - self._base)
            replaced = (bottom <= 0) & self._counted.any(axis=1)[..., None] & future.any(axis=1)
            own = self._factor[..., None]
            factor = own + self._with_tail(divide(top - own * bottom, damped.clip(0)))
            if self._tail and self._tail.se.any():
                normal = tail_random.standard_normal((rows, *self._tail.se.shape))
                factor += self._tail.se[..., None] * normal.transpose(1, 2, 0)

            # Its future, without noise and with it.
            expected = _continued(amounts, factor, self.future)
            if self._gamma and self._pool.any():
                paid = self._with_gamma_noise(expected, noise_random)
            else:
                paid = expected + np.sqrt(np.abs(expected)) * residuals
            given = self._tail_noise_cells
            if self._tail and given.any():
                line, origin, age = np.nonzero(given)
                opening = amounts[line, origin, age - 1]
                spread = self._tail.sigma[line, age, None] * np.abs(opening) ** 0.5
                normal = sigma_random.standard_normal((rows, len(line))).T
                paid[given] = expected[given] + spread * normal
            yield Chunk(expected, paid, replaced.any(axis=1), expected.min(axis=(1, 2)) < 0)

    def _with_gamma_noise(self, expected: Array, random: np.random.Generator) -> Array:
        """Draws with these means, and with φ times their absolute values as variances."""
        dispersion = (self._pool**2).mean()
        paid = np.zeros_like(expected)
        means = expected[self.future].T
        drawn = random.standard_gamma(np.abs(means) / dispersion)
        paid[self.future] = (np.sign(means) * dispersion * drawn).T
        return paid

    @cached_property
    def _tail_noise_cells(self) -> Mask:
        """The future cells whose noise is that of a σ given for the tail."""
        if self._tail is None:
            return np.zeros_like(self.future)
        has_sigma = self._in_tail & ~np.isnan(self._tail.sigma)
        return self.future & has_sigma[:, None]

    def _with_tail(self, change: Array, after: int = 0) -> Array:
        """A change in the observed factors, with what it does to a fitted tail's."""
        if self._tail is None or not self._tail.fitted.any():
            return change
        return change + self._tail.slopes(after) @ change

    @staticmethod
    def _sums(amounts: Array, used: Mask) -> tuple[Array, Array]:
        """(lines, ages, draws): the numerators and denominators of the volume-weighted factors."""
        weights = 1.0 * used[..., 1:]
        top, bottom = np.zeros((2, len(amounts), *amounts.shape[2:]))
        top[:, 1:] = np.einsum("lij,lijd->ljd", weights, amounts[:, :, 1:])
        bottom[:, 1:] = np.einsum("lij,lijd->ljd", weights, amounts[:, :, :-1])
        return top, bottom

    @cached_property
    def _volume(self) -> Array:
        return previous(self._ratios.project(self._ratios.factor))

    @cached_property
    def _projected(self) -> Array:
        return self._ratios.project(self._ratios.factor)[self.part]

    def used_after(self, after: int) -> Mask:
        """The steps that give the factors so many periods on.

        A tail's steps do not, unless it is a fitted curve: then all but its last do.
        """
        used = self._ratios.used_after(after, self._volume)[self.part]
        from_zero = self._counted & ~self._ratios.sampled[self.part]
        fixed = self._in_tail.copy()
        if self._tail:
            fixed[self._tail.fitted, :-1] &= ~self._in_tail[self._tail.fitted, 1:]
        return (used | from_zero) & ~fixed[:, None]

    def rereserved(self, chunk: Chunk, after: int, used: Mask) -> Array:
        """(lines, origins, draws): what is paid by then, plus the chain ladder's new reserve."""
        later = self.future & (self.periods > after)
        seen = chunk.paid * (self.future & ~later)[..., None]
        known = np.where(self.future, self._latest[..., None], self._values)
        amounts = known[..., None] + _cumulative(seen.copy())
        top, bottom = self._sums(amounts, used)
        # Negative draws must not take a denominator near zero.
        _, expected_bottom = self._sums(self._projected[..., None], used)
        least = 0.5 * expected_bottom
        _, _, sample_factor = self._ratios.sample
        today = np.where(self._in_tail, self._factor, sample_factor[self.part])
        surprise = top - today[..., None] * bottom
        revision = divide(surprise, np.maximum(bottom, least) * (least > 0))
        new_factor = self._factor[..., None] + self._with_tail(revision, after)
        seen += _continued(amounts, new_factor, later)
        return self.summed(seen)

    def summed(self, increments: Array) -> Array:
        """(lines, origins, draws): the sum of the increments that the reserve is for."""
        return np.einsum("lij,lijd->lid", self.weights, increments)


def _cumulative(values: Array) -> Array:
    """In place; along a middle axis this is several times as fast as `cumsum`."""
    for age in range(1, values.shape[2]):
        values[:, :, age] += values[:, :, age - 1]
    return values


def _continued(amounts: Array, factor: Array, future: Mask) -> Array:
    """The increments that the factors project in the future cells. Overwrites `amounts`."""
    steps = np.zeros_like(amounts)
    for age in range(1, amounts.shape[2]):
        line, origin = np.nonzero(future[..., age])
        base = amounts[line, origin, age - 1]
        step = base * (factor[line, age] - 1)
        steps[line, origin, age] = step
        amounts[line, origin, age] = base + step
    return steps
