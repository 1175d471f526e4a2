"""What a method says about its errors.

Covariances are `Blocks` of shape (groups, lines, origins, lines, origins). Lines of different
groups are independent: a batch has one line to a group, and a joint model has one group.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from reserving_lib._base.types import Array

Blocks = Array
Part = Literal["process", "estimation", "total", "cdr"]


@dataclass(frozen=True)
class Split:
    """The covariances of the ultimates' errors. A method may give the total alone."""

    total: Blocks
    process: Blocks | None = None
    estimation: Blocks | None = None

    @classmethod
    def of(cls, process: Blocks, estimation: Blocks) -> "Split":
        return cls(process + estimation, process, estimation)


class Uncertainty:
    """Defines nothing, for the stated reason. Methods override what they do define."""

    simulates = False
    heavy_tailed = False  # whether its quantiles are those of `heavy_tails`
    drawn: tuple[tuple[int, int], tuple[Array, Array]] | None = None  # the last simulation

    def __init__(self, reason: str | None = None) -> None:
        self.reason = reason

    def ultimate(self) -> Split | None:
        return None

    def cdr_years(self) -> Iterator[Blocks] | None:
        """The covariances of the claims development result of each future year, in order."""
        return None

    def cashflow_variances(self) -> Array | None:
        """(lines + 1, periods ahead): the MSEP of each period's payments; the last row sums."""
        return None

    def simulate(self, draws: int, seed: int) -> tuple[Array, Array]:
        """Draws of each line's ultimate less its estimate, and of its one-year CDR."""
        raise NotImplementedError

    def variances(self, part: Part) -> "Levels | None":
        """What the tables show. A method may know them without the covariances."""
        blocks = self.cdr if part == "cdr" else getattr(self.split, part, None)
        return None if blocks is None else Levels.variances(blocks)

    @cached_property
    def split(self) -> Split | None:
        return self.ultimate()

    @property
    def total(self) -> Blocks | None:
        return None if self.split is None else self.split.total

    @cached_property
    def cdr(self) -> Blocks | None:
        years = self.cdr_years()
        return None if years is None else next(years)


@dataclass(frozen=True)
class Levels:
    """A figure at the four levels of a table."""

    origin: Array
    line: Array
    portfolio_origin: Array
    portfolio: Array

    @classmethod
    def sums(cls, values: Array) -> "Levels":
        """Of an amount by (line, origin)."""
        return cls(values, values.sum(axis=1), values.sum(axis=0), values.sum()[None])

    @classmethod
    def variances(cls, blocks: Blocks) -> "Levels":
        same_origin = np.einsum("glimi->glmi", blocks)
        between_lines = line_covariances(blocks)
        return cls(
            np.einsum("glli->gli", same_origin).reshape(-1, blocks.shape[2]),
            np.einsum("gll->gl", between_lines).ravel(),
            same_origin.sum(axis=(0, 1, 2)),
            between_lines.sum()[None],
        )

    def flat(self) -> Array:
        return np.concatenate(
            [self.origin.ravel(), self.line, self.portfolio_origin, self.portfolio]
        )


def line_covariances(blocks: Blocks) -> Array:
    """(groups, lines, lines): the covariances between the lines' totals."""
    return np.einsum("glimk->glm", blocks)


def same_origin_blocks(values: Array) -> Blocks:
    """Blocks from covariances (groups, lines, lines, origins) that do not cross origins."""
    groups, lines, _, origins = values.shape
    blocks = np.zeros((groups, lines, origins, lines, origins))
    np.einsum("glimi->glmi", blocks)[...] = values
    return blocks


def root(variance: Array) -> Array:
    """The square root. Rounding can leave a variance of zero a little below it."""
    return np.sqrt(np.maximum(variance, 0.0))
