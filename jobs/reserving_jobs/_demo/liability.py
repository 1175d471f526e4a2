"""Braun's real liability triangles, split into simulated payments and continued to their end."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from reserving_jobs._demo.payments import payment_table, year_start
from reserving_lib import Tail, chain_ladder, read_triangle

_HERE = Path(__file__).parent
_PAYMENTS_PER_CELL = 60
_MEAN_DAYS_TO_REPORT = 120
# The log standard deviation of an origin's future payments around the chain ladder's.
_SURPRISE = 0.05


def liability_payments(last_year: int) -> Iterator[pa.Table]:
    """One table for each line. Up to the last year, they sum to each real cell exactly.

    The later payments are simulated, and serve only to give the claims their case reserves.
    """
    random = np.random.default_rng(0)
    triangle = read_triangle(_HERE / "braun.csv")
    expected = chain_ladder(triangle, tail=Tail(curve="exponential", lines=["gl"])).payments
    increments = expected * random.lognormal(0, _SURPRISE, (*expected.shape[:2], 1))
    increments[..., : len(triangle.ages)] += np.nan_to_num(triangle.incremental)
    first_year = last_year - len(triangle.origins) + 1
    for line, of_line in zip(triangle.lines, increments, strict=True):
        yield _split(line, np.rint(100 * of_line).astype(np.int64), first_year, random)


def liability_expected_losses() -> dict[str, np.ndarray]:
    """By line and year: the volumes of Merz and Wüthrich (2009)."""
    rows = np.genfromtxt(
        _HERE / "braun_exposure.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
    )
    return {str(line): rows["volume"][rows["line"] == line] for line in np.unique(rows["line"])}


def _split(line: str, cells: np.ndarray, first_year: int, random: np.random.Generator) -> pa.Table:
    """Splits the cents of each (origin, age) into payments. One day's accidents are one claim."""
    count = _PAYMENTS_PER_CELL
    origin, age = np.nonzero(cells)
    shares = random.dirichlet(np.full(count, 4.0), len(origin))
    running = np.rint(shares.cumsum(axis=1) * cells[origin, age][:, None])
    cents = np.diff(running, prepend=0).astype(np.int64)
    year = (first_year + origin)[:, None]
    # Evenly spread days keep the months of a year alike, so that mid-year closes are steady.
    spread = (np.arange(count) + random.random(cents.shape)) / count
    in_first_year = (age == 0)[:, None]
    paid_day = (365 * np.where(in_first_year, np.sqrt(spread), spread)).astype(np.int64)
    accident_day = random.integers(0, np.where(in_first_year, paid_day + 1, 365))
    accident = (year_start(year) + accident_day).ravel()
    paid = (year_start(year + age[:, None]) + paid_day).ravel()
    days, claim = np.unique(accident, return_inverse=True)
    reported = days + random.exponential(_MEAN_DAYS_TO_REPORT, len(days)).astype(np.int64)
    np.minimum.at(reported, claim, paid)
    return payment_table(
        line,
        cents.ravel(),
        claim=claim,
        accident_date=accident,
        report_date=reported[claim],
        payment_date=paid,
        booked_date=paid,
    )
