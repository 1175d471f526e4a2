"""A large simulated company: 200 uneven lines in 20 portfolios, over 20 years."""

import json
from collections.abc import Iterator
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._demo.payments import PAYMENTS_PER_CLAIM, Line, simulate_line

_LINES = [f"line_{number:03}" for number in range(200)]
_PER_PORTFOLIO = 10
_YEARS = range(2006, 2026)
# About this share of all payments is booked by the end of the last year.
_KNOWN = 0.897
_REGIONS = pa.array(["north", "east", "south", "west", "centre"])
_STORM_DAYS = np.array(["2018-01-15", "2018-01-21"], dtype="datetime64[D]")
# Settings for each portfolio of this company. The layer also has its largest claims listed.
LAYER_PART_AND_ALLOCATION = """allocate_by = ["region"]
parts.storm = { where = { event = ["storm"] }, method = "no_development" }
reinsurance = [{ kind = "excess_of_loss", retention = 50000, limit = 200000 }]
"""


def large_payments(payments: int) -> Iterator[pa.Table]:
    random = np.random.default_rng(0)
    shares = random.lognormal(0, 1, len(_LINES))
    shocks = random.lognormal(0, 0.03, len(_YEARS))
    per_claim = Line("", 1, 1, 1).expected_claims(_YEARS).sum() * PAYMENTS_PER_CLAIM * _KNOWN
    for seed, (name, share) in enumerate(zip(_LINES, shares / shares.sum(), strict=True)):
        size = random.lognormal(7, 0.5)
        settlement = random.uniform(0.5, 3)
        line = Line(name, share * payments / per_claim, size, settlement)
        tables = simulate_line(line, _YEARS, date(_YEARS[-1], 12, 31), shocks, seed)
        yield from map(_with_regions_and_a_storm, tables)


def _with_regions_and_a_storm(rows: pa.Table) -> pa.Table:
    accident = rows["accident_date"].to_numpy()
    in_storm = (accident >= _STORM_DAYS[0]) & (accident <= _STORM_DAYS[1])
    rows = rows.append_column("region", _REGIONS.take(rows["claim"].to_numpy() % len(_REGIONS)))
    return rows.append_column("event", pc.if_else(in_storm, "storm", None))


def large_config(lines: int = len(_LINES), portfolio: str = "", warehouse: str = "") -> str:
    """The configuration's text, with further settings for each portfolio and for the warehouse."""
    names = [f"line_{number:03}" for number in range(lines)]
    portfolios = (
        f"\n[portfolios.portfolio_{start // _PER_PORTFOLIO:02}]\n"
        f"lines = {json.dumps(names[start : start + _PER_PORTFOLIO])}\n{portfolio}"
        for start in range(0, lines, _PER_PORTFOLIO)
    )
    header = '# All payments are simulated.\n\n[warehouse]\nurl = "duckdb:///warehouse.duckdb"\n'
    return header + warehouse + "".join(portfolios)
