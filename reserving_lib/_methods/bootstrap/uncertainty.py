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
            self._shape = values.shape[:-1]
            self._first = flat[:, :1].copy()
            self._sum = np.zeros(len(flat))
            self._squares = np.zeros((len(flat), len(flat)))
        flat = flat - self._first
        self._sum += flat.sum(axis=1)
        self._squares += flat @ flat.T
        self._draws += flat.shape[1]

    def covariance(self) -> Array:
        centred = self._squares - np.outer(self._sum, self._sum) / self._draws
        return (centred / (self._draws - 1)).reshape(self._shape * 2)


class BootstrapUncertainty(Uncertainty):
    """The covariances of the draws.

    bias: by line, the draws' mean less the chain ladder's reserve, before they are centred.
    counts: by line, the numbers of irregular draws, under the names that are published.
    """

    simulates = True

    def __init__(self, cells: Cells, groups: Sequence[Group], draws: int, seed: int) -> None:
        super().__init__()
        self._cells = cells
        self._groups = groups
        self._draws = draws
        self._seed = seed
        lines = cells.shape[0]
        self._totals = np.empty((2, lines, draws))  # each draw's payments, and its one-year CDR
        self.bias = np.zeros(lines)
        replaced = np.zeros(lines)
        negative = np.zeros(lines)
        blocks = []
        for group in groups:
            whole, first_year, estimation = _Moments(), _Moments(), _Moments()
            used = group.used_after(cells.per_year)
            start = 0
            for chunk in group.chunks(draws, seed):
                paid = group.summed(chunk.paid)
                after_a_year = group.rereserved(chunk, cells.per_year, used)
                whole.add(paid)
                first_year.add(after_a_year)
                estimation.add(group.summed(chunk.mean))
                end = start + paid.shape[2]
                self._totals[0, group.part, start:end] = paid.sum(axis=1)
                self._totals[1, group.part, start:end] = -after_a_year.sum(axis=1)
                replaced[group.part] += chunk.replaced.sum(axis=1)
                negative[group.part] += chunk.negative.sum(axis=1)
                start = end
            blocks.append([whole.covariance(), first_year.covariance(), estimation.covariance()])
            self.bias[group.part] = self._totals[0, group.part].mean(axis=1) - group.reserve
        self._totals -= self._totals.mean(axis=2, keepdims=True)
        self._whole, self._first_year, self._estimation = np.stack(blocks, axis=1)
        self.counts = {"draws_with_factor_replaced": replaced, "draws_with_negative_mean": negative}

    def ultimate(self) -> Split:
        return Split(self._whole, self._whole - self._estimation, self._estimation)

    def cdr_years(self) -> Iterator[Blocks]:
        """The later years repeat the same draws, and only when they are asked for."""
        yield self._first_year
        per_year = self._cells.per_year
        ends = range(per_year, self._cells.horizon + per_year, per_year)
        blocks = []
        for group in self._groups:
            moments = [_Moments() for _ in ends[1:]]
            used = [group.used_after(end) for end in ends]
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
        if not horizon:
            return out
        for group in self._groups:
            future = np.nonzero(group.future)
            line, origin, age = future
            weight = group.weights[future][:, None]
            period = group.periods[future] - 1
            # A row for each of the group's lines, and a last one for their total.
            sums = np.zeros((len(group.future) + 1, horizon))
            squares = np.zeros_like(sums)
            for chunk in group.chunks(self._draws, self._seed):
                flows = np.zeros((*sums.shape, chunk.paid.shape[3]))
                surprise = chunk.paid[future] - group.expected[line, origin, age, None]
                np.add.at(flows, (line, period), weight * surprise)
                flows[-1] = flows.sum(axis=0)
                sums += flows.sum(axis=2)
                squares += (flows**2).sum(axis=2)
            variance = (squares - sums**2 / self._draws) / (self._draws - 1)
            out[group.part] = variance[:-1]
            out[-1] += variance[-1]
        return out

    def simulate(self, draws: int, seed: int) -> tuple[Array, Array]:
        """The bootstrap's own draws, shuffled for each group, and repeated if more are wanted."""
        random = np.random.default_rng(seed)
        out = np.empty((2, self._totals.shape[1], draws))
        for group in self._groups:
            order = random.permutation(max(draws, self._draws))[:draws] % self._draws
            out[:, group.part] = self._totals[:, group.part][..., order]
        return out[0].T, out[1].T
