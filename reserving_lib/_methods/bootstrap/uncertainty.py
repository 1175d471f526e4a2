"""The bootstrap's errors, gathered chunk by chunk. Only each line's totals are kept by draw."""

from collections.abc import Iterator, Sequence
from itertools import repeat

import numpy as np

from reserving_lib._base.types import Array
from reserving_lib._development.cells import Cells
from reserving_lib._methods.bootstrap.draws import Group
from reserving_lib._results.uncertainty import Blocks, Split, Uncertainty


class _Moments:
    """The covariances of (…, draws), about the first draw so that no digits cancel."""

    def __init__(self) -> None:
        self._draws = 0

    def add(self, values: Array) -> None:
        flat = values.reshape(-1, values.shape[-1])
        if not self._draws:
            self._shape, self._first = values.shape[:-1], flat[:, :1].copy()
            self._sum, self._squares = np.zeros(len(flat)), np.zeros((len(flat), len(flat)))
        flat = flat - self._first
        self._sum += flat.sum(axis=1)
        self._squares += flat @ flat.T
        self._draws += flat.shape[1]

    def covariance(self) -> Array:
        centred = self._squares - np.outer(self._sum, self._sum) / self._draws
        return (centred / (self._draws - 1)).reshape(self._shape * 2)


class BootstrapUncertainty(Uncertainty):
    simulates = True

    def __init__(self, cells: Cells, groups: Sequence[Group], draws: int, seed: int) -> None:
        super().__init__()
        self._cells, self._groups, self._draws, self._seed = cells, groups, draws, seed
        lines = cells.shape[0]
        self._totals = np.empty((2, lines, draws))
        counts, blocks, self.bias = np.zeros((2, lines)), [], np.zeros(lines)
        for group in groups:
            moments, start = [_Moments() for _ in range(3)], 0
            used = group.used_after(cells.per_year)
            for chunk in group.chunks(draws, seed):
                paid, year = group.summed(chunk.paid), group.rereserved(chunk, cells.per_year, used)
                for gathered, values in zip(
                    moments, (paid, year, group.summed(chunk.mean)), strict=True
                ):
                    gathered.add(values)
                end = start + paid.shape[2]
                self._totals[:, group.part, start:end] = paid.sum(axis=1), -year.sum(axis=1)
                counts[:, group.part] += chunk.replaced.sum(axis=1), chunk.negative.sum(axis=1)
                start = end
            blocks.append([gathered.covariance() for gathered in moments])
            self.bias[group.part] = self._totals[0, group.part].mean(axis=1) - group.reserve
        self._totals -= self._totals.mean(axis=2, keepdims=True)
        self._whole, self._first_year, self._estimation = np.stack(blocks, axis=1)
        names = ("draws_with_factor_replaced", "draws_with_negative_mean")
        self.counts = dict(zip(names, counts, strict=True))

    def ultimate(self) -> Split:
        return Split(self._whole, self._whole - self._estimation, self._estimation)

    def cdr_years(self) -> Iterator[Blocks]:
        """The later years repeat the same draws, and only when they are asked for."""
        yield self._first_year
        per_year = self._cells.per_year
        ends = range(per_year, self._cells.horizon + per_year, per_year)
        blocks = []
        for group in self._groups:
            moments, used = [_Moments() for _ in ends[1:]], [group.used_after(end) for end in ends]
            for chunk in group.chunks(self._draws, self._seed):
                years = [group.rereserved(chunk, *pair) for pair in zip(ends, used, strict=True)]
                for gathered, before, after in zip(moments, years, years[1:], strict=False):
                    gathered.add(after - before)
            blocks.append([gathered.covariance() for gathered in moments])
        yield from np.stack(blocks, axis=1)
        yield from repeat(np.zeros_like(self._whole))

    def cashflow_variances(self) -> Array:
        horizon = self._cells.horizon
        out = np.zeros((self._cells.shape[0] + 1, horizon))
        for group in self._groups if horizon else ():
            line, origin, age = where = np.nonzero(group.future)
            due = group.weights[where], line, group.periods[where] - 1
            sums = np.zeros((2, len(group.future) + 1, horizon))
            for chunk in group.chunks(self._draws, self._seed):
                flows = np.zeros((*sums.shape[1:], chunk.paid.shape[3]))
                surprise = chunk.paid[where] - group.expected[line, origin, age, None]
                np.add.at(flows, due[1:], due[0][:, None] * surprise)
                flows[-1] = flows.sum(axis=0)
                sums += flows.sum(axis=2), (flows**2).sum(axis=2)
            variance = (sums[1] - sums[0] ** 2 / self._draws) / (self._draws - 1)
            out[group.part] = variance[:-1]
            out[-1] += variance[-1]
        return out

    def simulate(self, draws: int, seed: int) -> tuple[Array, Array]:
        """The bootstrap's own draws, shuffled for each group, and repeated if more are wanted."""
        random, out = np.random.default_rng(seed), np.empty((2, self._totals.shape[1], draws))
        for group in self._groups:
            order = random.permutation(max(draws, self._draws))[:draws] % self._draws
            out[:, group.part] = self._totals[:, group.part][..., order]
        return out[0].T, out[1].T
