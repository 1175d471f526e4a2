"""What comparable lines, or a benchmark, say of a line's development."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.types import Array, Index, Mask, divide, previous
from reserving_lib._triangles.triangle import Triangle

Pools = bool | Sequence[Sequence[str]]
# Comparable lines are taken to differ by at least this much in a year's log factor.
LEAST_SPREAD = 0.003
# A line's log factors are taken to differ from a benchmark's by this share of those.
_BENCHMARK_SPREAD = 0.25
_LEAST_SHARE = 1e-6
# This share of a pool's lines at either end counts as the nearest of the others.
_CLIPPED = 0.15


@dataclass(frozen=True)
class Outside:
    """By (line, age): another view of each step's log factor, and how far lines lie from it.

    Both are NaN where there is none.
    """

    log_factor: Array
    spread: Array

    @classmethod
    def of_pools(cls, log_factors: Array, pools: Sequence[Index]) -> "Outside":
        """From each line's own log factors, which are NaN where it has no sound one."""
        centre = np.full(log_factors.shape, np.nan)
        spread = np.full(log_factors.shape, np.nan)
        for lines in pools:
            centre[lines] = _clipped_mean(log_factors[lines])
            spread[lines] = median_of(np.abs(log_factors[lines] - centre[lines]))
        return cls(centre, spread)

    @classmethod
    def of_benchmark(cls, shares: Array) -> "Outside":
        shares = shares.clip(_LEAST_SHARE)
        log_factor = np.log(divide(shares, previous(shares), 1.0))
        return cls(log_factor, _BENCHMARK_SPREAD * np.abs(log_factor))

    @property
    def known(self) -> Mask:
        return ~np.isnan(self.log_factor)


def _clipped_mean(values: Array) -> Array:
    """Over the first axis. Late factors are skewed, so that a median would be too low."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        low, high = np.nanquantile(values, [_CLIPPED, 1 - _CLIPPED], axis=0)
        return np.nanmean(values.clip(low, high), axis=0)


def median_of(values: Array) -> Array:
    """Over the first axis; NaN where all are."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanmedian(values, axis=0)


def pools_of(triangle: Triangle, given: Pools) -> list[Index]:
    """The positions of each pool's lines."""
    if given is True and len(triangle.lines) == 1:
        raise ReservingError("pool needs several lines; for one line, give a benchmark")
    if isinstance(given, bool):
        return [np.arange(len(triangle.lines))] if given else []
    position = {line: n for n, line in enumerate(triangle.lines)}
    pools = []
    seen = set()
    for names in given:
        if len(names) < 2:
            raise ReservingError(f"pool: {list(names)} needs several lines")
        for name in names:
            if name not in position:
                raise ReservingError(f"pool: {unknown('line', name, triangle.lines)}")
            if name in seen:
                raise ReservingError(f"pool: line {name!r} is named twice")
            seen.add(name)
        pools.append(np.array([position[name] for name in names]))
    return pools
