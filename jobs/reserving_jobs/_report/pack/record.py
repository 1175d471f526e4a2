"""Each line's past one-year results, beside the intervals that were stated for them."""

from dataclasses import dataclass
from datetime import date
from statistics import NormalDist

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._report.pack.contents import Pack, Row
from reserving_jobs._tables import BY_NAME
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database
from reserving_lib._internal import HALF_A_CENT, month_end, month_number

PAST_RESULTS = "past_results"
# In per cent, from the narrowest.
INTERVALS = (50, 90)


@dataclass(frozen=True)
class Year:
    """intervals: the lowest and the highest result of each. Empty if no error was stated.

    is_normal: whether the close stated only an error, so that they are a normal distribution's.
    """

    end: date
    cdr: float
    intervals: dict[int, tuple[float, float]]
    is_normal: bool = False

    def is_inside(self, interval: int) -> bool:
        lowest, highest = self.intervals[interval]
        return lowest - HALF_A_CENT <= self.cdr <= highest + HALF_A_CENT


def past_results(
    database: Database, runs: dict[str, dict[int, str]], now: int, version: int
) -> pa.Table:
    """The lines' rows of `realised_cdr` in these runs, which are by portfolio and month."""
    table = BY_NAME["realised_cdr"]
    if table.since > version:
        return pa.table({})
    rows = table.padded(published.read(database, table.name, level="line"))
    rows = rows.filter(pc.field("valuation_date") < month_end(now))
    keys = rows.select(["portfolio", "valuation_date"]).to_pylist()
    is_kept = [month_number(k["valuation_date"]) in runs.get(k["portfolio"], ()) for k in keys]
    return rows.filter(pa.array(is_kept, pa.bool_()))


def stated_years(pack: Pack, place: dict[str, str]) -> list[Year]:
    """Oldest first. They are taken from the newest back, so that no two share a month."""
    rows = [*pack.rows(PAST_RESULTS, **place), *pack.rows("realised_cdr", **place, origin=None)]
    years: list[Year] = []
    for row in sorted(rows, key=lambda row: row["previous_date"], reverse=True):
        end = month_number(row["previous_date"]) + 12
        if row["cdr"] is not None and (not years or end <= month_number(years[-1].end) - 12):
            years.append(_year(month_end(end), row))
    return years[::-1]


def _year(end: date, row: Row) -> Year:
    stated = {n: (row[f"lowest_{n}"], row[f"highest_{n}"]) for n in INTERVALS}
    if not any(None in bounds for bounds in stated.values()):
        return Year(end, row["cdr"], stated)
    if row["cdr_se"] is None:
        return Year(end, row["cdr"], {})
    widths = {n: NormalDist().inv_cdf(0.5 + n / 200) * row["cdr_se"] for n in INTERVALS}
    return Year(end, row["cdr"], {n: (-x, x) for n, x in widths.items()}, is_normal=True)
