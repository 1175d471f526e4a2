"""The false alarms and the power of the check `feed_arrived`, in line-months.

    python -m benchmarks.arrival [PAYMENTS.parquet ...]

Each file has the columns line and payment_date. The other lines are simulated here.
"""

import sys
from collections.abc import Callable, Iterator
from datetime import date

import numpy as np
import pyarrow.parquet as pq

from reserving_lib._ledger.arrival import Arrivals, shortfall
from reserving_lib._triangles.calendar import month_end, month_number

DAYS = np.arange("2018-01-01", "2026-01-01", dtype="datetime64[D]")
_YEARS = np.arange(len(DAYS)) / 365.25
_DAY_OF_YEAR = (DAYS - DAYS.astype("datetime64[Y]")).astype(int)
_WORKING = np.is_busday(DAYS) * 7 / 5
_FESTIVE = np.where(_DAY_OF_YEAR >= 356, 0.0, np.where(_DAY_OF_YEAR >= 334, 0.7, 1.0))
# The payments on each day, for one payment a day on average at the start.
KINDS = {
    "steady": np.ones(len(DAYS)),
    "working days, and a quiet December": _WORKING * _FESTIVE,
    "in run-off": _WORKING * 0.4 ** (_YEARS - 2).clip(0),
    "paid once a quarter": np.where(np.isin(_DAY_OF_YEAR, (45, 136, 227, 318)), 91.0, 0.0),
}


def simulated(kind: str, a_month: float, seed: int) -> np.ndarray:
    """The days of a line's payments. Months differ by 10 %, and a third of days come in pairs."""
    random = np.random.default_rng(seed)
    month = DAYS.astype("datetime64[M]").astype(int)
    busy = random.gamma(100, 0.01, month.max() + 1)[month]
    days = np.repeat(DAYS, random.poisson(KINDS[kind] * busy * a_month / 30.4 * 0.75))
    return np.sort(np.append(days, days[random.random(len(days)) < 1 / 3]))


def _first_half(days: np.ndarray, day: date) -> np.ndarray:
    return days[days <= np.datetime64(day.replace(day=15))]


def _every_other_row(days: np.ndarray, day: date) -> np.ndarray:
    is_earlier = days < np.datetime64(day.replace(day=1))
    return days[is_earlier | (np.arange(len(days)) % 2 == 0)]


def _two_months_late(days: np.ndarray, day: date) -> np.ndarray:
    return days[days <= np.datetime64(month_end(month_number(day) - 2))]


LOADS: dict[str, Callable[[np.ndarray, date], np.ndarray]] = {
    "False alarms": lambda days, _: days,
    "Loaded up to the 15th": _first_half,
    "Every other row": _every_other_row,
    "Two months late": _two_months_late,
}


def alarms(days: np.ndarray, months: range, load: str) -> Iterator[bool]:
    for day in map(month_end, months):
        loaded = LOADS[load](days, day)
        ones = np.ones(len(loaded))
        yield shortfall(Arrivals.of(loaded, ones, 0 * ones, day), day) is not None


def _row(name: str, lines: list[tuple[np.ndarray, range]]) -> str:
    found = [[alarm for line in lines for alarm in alarms(*line, load)] for load in LOADS]
    power = " | ".join(f"{np.mean(each):.0%}".replace("%", " %") for each in found[1:])
    return f"| {name} | {sum(found[0])} of {len(found[0]):,} | {power} |"


def _lines_of(path: str) -> Iterator[tuple[np.ndarray, range]]:
    """Every month from each line's first payment to a year after its last."""
    rows = pq.read_table(path, columns=["line", "payment_date"])
    names = rows["line"].to_numpy()
    for name in np.unique(names):
        days = np.sort(rows["payment_date"].to_numpy()[names == name].astype("datetime64[D]"))
        yield days, range(month_number(days[0].item()), month_number(days[-1].item()) + 13)


def main(paths: list[str]) -> None:
    print("| Lines |", " | ".join(LOADS), "|\n|" + " --- |" * (len(LOADS) + 1))
    months = range(2018 * 12, 2026 * 12)
    for a_month in (0.5, 3, 10, 30, 100, 1000):
        lines = [(simulated(kind, a_month, seed), months) for kind in KINDS for seed in range(5)]
        print(_row(f"{a_month:,} payments a month", lines))
    for path in paths:
        print(_row(path.rpartition("/")[2], list(_lines_of(path))))


if __name__ == "__main__":
    main(sys.argv[1:])
