"""The sweep's cases: Schedule P as it is, and simulated books at each grain and month end."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

import numpy as np

import reserving_lib as rl
from benchmarks.schedule_p import KNOWN, all_squares

_GRAINS: dict[Any, int] = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}
_YEARS = 5
# Payments in an accident month, their mean lag in months, yearly growth, sign, years in business.
_BOOKS = {
    "steady": (300, 10, 0.0, 1, _YEARS),
    "growing": (60, 12, 0.3, 1, _YEARS),
    "shrinking": (60, 12, -0.2, 1, _YEARS),
    "sparse and slow": (1, 24, 0.0, 1, _YEARS),
    "young": (40, 12, 0.0, 1, 2),
    "recoveries": (20, 15, 0.0, -1, _YEARS),
}


@dataclass(frozen=True)
class Batch:
    name: str
    paid: rl.Triangle
    incurred: rl.Triangle
    exposure: rl.Exposure
    basis: Literal["paid", "incurred"] = "paid"
    counts: rl.Counts | None = None

    def sample(self, every: int, turn: int) -> Batch | None:
        """One line in so many; or, of a batch with fewer, all lines once in so many turns."""
        if len(self.paid.lines) < every:
            return None if turn % every else self
        lines = self.paid.lines[turn % every :: every]
        return replace(self, paid=self.paid.select(lines), incurred=self.incurred.select(lines))


def _batch(
    name: str,
    paid: np.ndarray,
    incurred: np.ndarray,
    volume: np.ndarray,
    *numbers: np.ndarray,
    **names: Any,
) -> Batch:
    """`numbers` are those of the reported and the closed claims, if there are any."""
    exposure = rl.Exposure(volume=volume, prior_ultimate=0.7 * volume, lines=names["lines"])
    triangles = (rl.Triangle.from_cumulative(values, **names) for values in (paid, incurred))
    counted = [rl.Triangle.from_cumulative(values, **names) for values in numbers]
    counts = rl.Counts(*counted) if counted else None
    return Batch(name, next(triangles), next(triangles), exposure, counts=counts)


def schedule_p() -> Iterator[Batch]:
    for first in (1988, 1998):
        lines, paid, incurred, premium = all_squares(first)
        kept = ~np.isnan(paid + incurred)[:, KNOWN].any(axis=1)
        paid, incurred = (np.where(KNOWN, values[kept], np.nan) for values in (paid, incurred))
        batch = _batch(f"Schedule P from {first}", paid, incurred, premium[kept], lines=lines[kept])
        yield batch
        yield replace(batch, name=f"{batch.name}, incurred", basis="incurred")


def simulated() -> Iterator[Batch]:
    for grain, length in _GRAINS.items():
        for month in range(1, 13):
            now = 12 * (_YEARS - 1) + month - 1
            books = [_book(now, length, month, *settings) for settings in _BOOKS.values()]
            arrays = map(np.stack, zip(*books, strict=True))
            calendar = rl.Calendar(grain=grain, first_age=now % length + 1)
            name = f"simulated by {grain}, in month {month}"
            yield _batch(name, *arrays, lines=list(_BOOKS), calendar=calendar)


@cache
def sound() -> Batch:
    """A large, steady line, on which a method fails only if it refuses an option."""
    arrays = _book(95, 12, 0, 3000, 20, 0.0, 1, 8)
    return _batch("sound", *(values[None] for values in arrays), lines=["sound"])


def _book(
    now: int, length: int, seed: int, count: int, lag: int, growth: float, sign: int, years: int
) -> tuple[np.ndarray, ...]:
    """Paid and incurred triangles, premiums, and the numbers of reported and of closed claims.

    A claim has one payment, and is reported and reserved for from half its lag on.
    """
    random, origins = np.random.default_rng(seed), now // length + 1
    months = np.arange(origins * length)
    expected = count * (1 + growth) ** (months / 12) * (months // 12 > now // 12 - years)
    accident = months[: now + 1].repeat(random.poisson(expected[: now + 1]))
    delay = random.gamma(1.5, lag / 1.5, len(accident))
    amount = sign * random.lognormal(6, 1, len(accident))
    volume = (1000 * expected).reshape(origins, length).sum(axis=1)
    one = np.ones(len(accident))
    triangles = []
    for months_later, size in (
        (delay, amount),
        (delay / 2, amount),
        (delay / 2, one),
        (delay, one),
    ):
        month = accident + months_later.astype(int)
        seen, origin = month <= now, accident // length
        age = origins - 1 - origin - (now - month) // length
        values = np.zeros((origins, origins))
        np.add.at(values, (origin[seen], age[seen]), size[seen])
        known = (np.add(*np.indices(values.shape)) < origins) & (volume > 0)[:, None]
        triangles.append(np.where(known, values.cumsum(axis=1), np.nan))
    paid, incurred, reported, closed = triangles
    return paid, incurred, volume, reported, closed
