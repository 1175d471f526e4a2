"""Whether `blend` is unbiased and steady from month to month: python -m benchmarks.steadiness

The books are simulated, or read from files of claims with their whole run-off.
"""

import argparse
import calendar
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

import reserving_lib as rl
from benchmarks.markdown import print_rows

# The months of an origin and of a development period.
GRAINS = ((12, 12), (12, 3), (6, 6), (3, 3), (1, 1))
_NAMES: dict[int, Any] = {12: "year", 6: "half-year", 3: "quarter", 1: "month"}
_FIRST_YEAR, _MONTHS = 2010, 120
# The valuations are at the last thirteen month ends, from December to December.
_VALUATIONS = range(_MONTHS - 13, _MONTHS)


@dataclass(frozen=True)
class Books:
    """paid, case: (books, accident months, calendar months) what is paid so far, and what is held.

    volume, ultimate: by accident month, and by (book, accident month).
    """

    paid: np.ndarray
    case: np.ndarray
    volume: np.ndarray
    ultimate: np.ndarray

    def unpaid(self, now: int) -> np.ndarray:
        return (self.ultimate - self.paid[..., now])[:, : now + 1].sum(axis=1)


def simulated(books: int, claims: float, growth: float = 0.0, seed: int = 0) -> Books:
    """So many claims a month, each paid in two parts, with case reserves that are a tenth low."""
    random = np.random.default_rng(seed)
    volume = (1 + growth) ** (np.arange(_MONTHS) / 12)
    numbers = random.poisson(claims * volume, (books, _MONTHS))
    book, month = (np.repeat(each.ravel(), numbers.ravel()) for each in np.indices(numbers.shape))
    size = random.lognormal(8, 1, len(book))
    reported = month + random.exponential(3, len(book)).astype(int)
    settled = reported + random.gamma(2, 8, len(book)).astype(int)
    advanced = (reported + settled) // 2
    estimate = 0.9 * size * random.lognormal(-0.08, 0.4, len(book))
    paid, case = np.zeros((2, books, _MONTHS, _MONTHS + 1))
    for cube, when, amount in (
        (paid, advanced, 0.3 * size),
        (paid, settled, 0.7 * size),
        (case, reported, estimate),
        (case, advanced, -0.3 * estimate),
        (case, settled, -0.7 * estimate),
    ):
        np.add.at(cube, (book, month, when.clip(None, _MONTHS)), amount)
    return Books(paid.cumsum(axis=2), case.cumsum(axis=2).clip(0), volume, paid.sum(axis=2))


def from_files(payments_file: str, levels_file: str) -> Books:
    """One book of steady volume, with accidents from January 2010 to December 2019."""

    def cube(rows: pd.DataFrame, day: str, amount: pd.Series) -> np.ndarray:
        accident, booked = (
            (pd.to_datetime(rows[name]).dt.to_period("M").astype(int) - 12 * (_FIRST_YEAR - 1970))
            for name in ("accident_date", day)
        )
        moves = np.zeros((1, _MONTHS, _MONTHS + 1))
        np.add.at(moves, (0, accident, booked.clip(None, _MONTHS)), amount)
        return moves.cumsum(axis=2)

    payments, levels = pd.read_parquet(payments_file), pd.read_parquet(levels_file)
    paid = cube(payments, "payment_date", payments["amount"])
    before = levels.groupby("claim_id")["case_reserve"].shift(fill_value=0)
    case = cube(levels, "reserve_date", levels["case_reserve"] - before)
    return Books(paid, case, np.ones(_MONTHS), paid[..., -1])


def _triangle(cube: np.ndarray, now: int, length: int, step: int) -> rl.Triangle:
    starts = np.arange(0, now + 1, length)
    by_origin = np.add.reduceat(cube[:, : now + 1], starts, axis=1)
    ends = starts[:, None] + np.arange(now % step, now + 1, step)
    values = by_origin[:, np.arange(len(starts))[:, None], ends.clip(None, now)]
    year, month = _FIRST_YEAR + now // 12, now % 12 + 1
    dates = rl.Calendar(
        grain=_NAMES[length],
        development_grain=_NAMES[step],
        first_age=now % step + 1,
        valuation_date=date(year, month, calendar.monthrange(year, month)[1]),
    )
    return rl.Triangle.from_cumulative(np.where(ends <= now, values, np.nan), calendar=dates)


def reserves(books: Books, now: int, length: int, step: int) -> dict[str, np.ndarray]:
    """Each book's reserve by the chain ladder, and by `blend` on paid amounts and on all."""
    paid = _triangle(books.paid, now, length, step)
    incurred = _triangle(books.paid + books.case, now, length, step)
    volume = np.add.reduceat(books.volume, np.arange(0, _MONTHS, length))[: len(paid.origins)]
    exposure = rl.Exposure(volume=np.tile(volume, (len(paid.lines), 1)))
    results = {
        "chain ladder": rl.chain_ladder(paid),
        "paid alone": rl.blend(paid, independent=True),
        "all": rl.blend(paid, incurred, exposure, independent=True),
    }
    return {name: result.payments.sum(axis=(1, 2)) for name, result in results.items()}


def _row(books: Books, length: int, step: int) -> dict[str, Any]:
    found = [reserves(books, now, length, step) for now in _VALUATIONS]
    truth = np.array([books.unpaid(now) for now in _VALUATIONS])
    row = {"Origins, development": f"{_NAMES[length]}, {_NAMES[step]}"}
    for name in found[0]:
        reserve = np.array([each[name] for each in found])
        bias = 100 * (reserve.sum(axis=1) / truth.sum(axis=1) - 1)
        moves = 100 * np.abs(np.diff(reserve - truth, axis=0)) / truth[1:]
        largest = np.median(moves.max(axis=0))
        row[name] = f"{bias.min():+.0f} to {bias.max():+.0f}; {largest:.0f}"
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", nargs=2, metavar=("PAYMENTS", "CASE_RESERVES"))
    files = parser.parse_args().files
    cases = {"From the files": from_files(*files)} if files else {}
    cases = cases or {
        "50 claims a month": simulated(30, 50),
        "The same, growing by 20 % a year": simulated(30, 50, growth=0.2),
        "2 claims a month": simulated(60, 2),
    }
    for title, books in cases.items():
        print(f"### {title}\n")
        print_rows(_row(books, *grain) for grain in GRAINS)


if __name__ == "__main__":
    main()
