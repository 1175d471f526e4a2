"""One group of lines' simulated futures. Arrays are (lines, origins, ages, draws)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from reserving_lib._link_ratios import LinkRatios
from reserving_lib._types import Array, Mask, divide, previous

_NUMBERS_PER_CHUNK = 100_000


@dataclass(frozen=True)
class Chunk:
    """mean, paid: the future increments without and with noise. The rest are (lines, draws)."""

    mean: Array
    paid: Array
    replaced: Mask
    negative: Mask


class Group:
    def __init__(
        self,
        ratios: LinkRatios,
        part: slice,
        mean: Array,
        factor: Array,
        tail_se: Array,
        pool: Array,
        gamma: bool,
    ) -> None:
        self._ratios, self.part, self._pool, self._gamma = ratios, part, pool, gamma
        self._mean, self._factor, self._tail_se = mean, factor, tail_se
        cells = ratios.cells
        self.future: Mask = cells.future[part] & ~cells.notes.failed[part, None, None]
        self.periods, self.weights = cells.periods[part], cells.reserve_weights[part] * self.future
        self._values, self._in_tail = cells.values[part], cells.in_tail[part]
        self._latest = cells.latest[part]
        self._counted: Any = ratios.counted[part]
        self.expected: Array = mean * self.future
        self.reserve: Array = (self.expected * self.weights).sum(axis=(1, 2))

    def chunks(self, draws: int, seed: int) -> Iterator[Chunk]:
        """Each kind of draw has a stream of its own, so that the chunks' size changes nothing."""
        cells_random, noise_random, tail_random = np.random.default_rng(seed).spawn(3)
        mean, future = self._mean[..., None], self.future[..., None]
        root, size = np.sqrt(np.abs(mean)), max(1, _NUMBERS_PER_CHUNK // mean.size)
        for start in range(0, draws, size):
            rows = min(size, draws - start)
            shape = (rows, *mean.shape[1:3])
            picks = (cells_random.random(shape) * self._pool.shape[1]).astype(np.intp)
            residuals = self._pool.take(np.ascontiguousarray(picks.transpose(1, 2, 0)), axis=1)
            amounts = _cumulative(mean + root * residuals)
            factor, lacking = self._averages(amounts, self._counted)
            replaced = lacking & self._counted.any(axis=1)[..., None] & future.any(axis=1)
            factor = np.where(lacking, self._factor[..., None], factor)
            if self._tail_se.any():
                normal = tail_random.standard_normal((rows, *self._tail_se.shape))
                factor += self._tail_se[..., None] * normal.transpose(1, 2, 0)
            expected = _continued(amounts, factor, self.future)
            if self._gamma and self._pool.any():
                dispersion = (self._pool**2).mean()
                paid = np.zeros_like(expected)
                means = expected[self.future].T
                drawn = noise_random.standard_gamma(np.abs(means) / dispersion)
                paid[self.future] = (np.sign(means) * dispersion * drawn).T
            else:
                paid = expected + np.sqrt(np.abs(expected)) * residuals
            yield Chunk(expected, paid, replaced.any(axis=1), expected.min(axis=(1, 2)) < 0)

    @staticmethod
    def _averages(amounts: Array, used: Mask) -> tuple[Array, Mask]:
        """(lines, ages, draws): the volume-weighted factors, and where there is none."""
        weights = 1.0 * used[..., 1:]
        top, bottom = np.zeros((2, len(amounts), *amounts.shape[2:]))
        top[:, 1:] = np.einsum("lij,lijd->ljd", weights, amounts[:, :, 1:])
        bottom[:, 1:] = np.einsum("lij,lijd->ljd", weights, amounts[:, :, :-1])
        return divide(top, bottom, 1.0), bottom <= 0

    @cached_property
    def _volume(self) -> Array:
        return previous(self._ratios.project(self._ratios.factor))

    def used_after(self, after: int) -> Mask:
        used = self._ratios.used_after(after, self._volume)[self.part]
        return (used | (self._counted & ~self._ratios.usable[self.part])) & ~self._in_tail[:, None]

    def rereserved(self, chunk: Chunk, after: int, used: Mask) -> Array:
        """(lines, origins, draws): what is paid by then, plus the chain ladder's new reserve."""
        later = self.future & (self.periods > after)
        seen = chunk.paid * (self.future & ~later)[..., None]
        known = np.where(self.future, self._latest[..., None], self._values)
        amounts = known[..., None] + _cumulative(seen.copy())
        average, lacking = self._averages(amounts, used)
        revision = (average - self._ratios.average[self.part][..., None]) * ~lacking
        seen += _continued(amounts, self._factor[..., None] + revision, later)
        return self.summed(seen)

    def summed(self, increments: Array) -> Array:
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
        steps[line, origin, age] = step = base * (factor[line, age] - 1)
        amounts[line, origin, age] = base + step
    return steps
