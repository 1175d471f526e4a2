"""A large simulated book: 200 uneven lines in 20 portfolios, over 20 years."""

import json
from collections.abc import Iterator
from datetime import date

import numpy as np
import pyarrow as pa

from reserving_jobs._demo.payments import PAYMENTS_PER_CLAIM, Line, simulate_line

_LINES = [f"line_{number:03}" for number in range(200)]
_PER_PORTFOLIO = 10
_YEARS = range(2006, 2026)
# About this share of all payments is booked by the end of the last year.
_KNOWN = 0.897


def large_book(payments: int) -> Iterator[pa.Table]:
    random = np.random.default_rng(0)
    shares = random.lognormal(0, 1, len(_LINES))
    shocks = random.lognormal(0, 0.03, len(_YEARS))
    per_claim = Line("", 1, 1, 1).expected_claims(_YEARS).sum() * PAYMENTS_PER_CLAIM * _KNOWN
    for seed, (name, share) in enumerate(zip(_LINES, shares / shares.sum(), strict=True)):
        size, settlement = random.lognormal(7, 0.5), random.uniform(0.5, 3)
        line = Line(name, share * payments / per_claim, size, settlement)
        yield from simulate_line(line, _YEARS, date(_YEARS[-1], 12, 31), shocks, seed)


def large_config(lines: int = len(_LINES), portfolio: str = "", warehouse: str = "") -> str:
    """With these further settings in each portfolio, and for the warehouse."""
    names = [f"line_{number:03}" for number in range(lines)]
    portfolios = (
        f"\n[portfolios.portfolio_{start // _PER_PORTFOLIO:02}]\n"
        f"lines = {json.dumps(names[start : start + _PER_PORTFOLIO])}\n{portfolio}"
        for start in range(0, lines, _PER_PORTFOLIO)
    )
    header = '# All payments are simulated.\n\n[warehouse]\nurl = "duckdb:///warehouse.duckdb"\n'
    return header + warehouse + "".join(portfolios)
