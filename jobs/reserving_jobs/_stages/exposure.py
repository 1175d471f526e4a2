"""The exposure table: extracted as it stands, and spread over a portfolio's origins."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from reserving_jobs._config import Config
from reserving_jobs._periods import Grid
from reserving_jobs._run import Run
from reserving_jobs._warehouse.relations import snapshot
from reserving_jobs._warehouse.source import small_table
from reserving_lib import Exposure, ReservingError
from reserving_lib._calendar import month_number
from reserving_lib._labels import Period, parse_date, parse_period, periods_of_dates

MEASURES = ("volume", "prior_ultimate")
_SCHEMA = pa.schema(
    {"line": pa.string(), "origin": pa.string()} | dict.fromkeys(MEASURES, pa.float64())
)


def read_exposure_table(config: Config) -> pa.Table:
    with snapshot(config) as sources:
        return small_table(sources.relation(config.warehouse.exposure), _SCHEMA, ("line", "origin"))


def extract_exposure(config: Config, run: Run) -> None:
    """A table that cannot be read stops only the portfolios that use it, at their checks."""
    if not any(config.portfolios[name].uses_exposure for name in run.portfolios):
        return
    rows, problem = _SCHEMA.empty_table(), None
    try:
        rows = read_exposure_table(config)
    except ReservingError as error:
        problem = str(error)
    run.folder.write_table("exposure.parquet", rows)
    run.folder.write_json("exposure.json", {"problem": problem})


@dataclass(frozen=True)
class ExposureRows:
    by_line: dict[str, list[dict[str, Any]]]
    problem: str | None

    @classmethod
    def read(cls, run: Run) -> "ExposureRows":
        by_line: dict[str, list[dict[str, Any]]] = defaultdict(list)
        if not run.folder.exists("exposure.json"):
            return cls(by_line, None)
        for row in run.folder.read_table("exposure.parquet").to_pylist():
            by_line[row["line"]].append(row)
        return cls(by_line, run.folder.read_json("exposure.json")["problem"])

    def _dated(self, grid: Grid, line: str) -> list[tuple[dict[str, Any], Period | None]]:
        """The line's rows with their periods, but for those that start after the valuation."""
        rows = self.by_line[line]
        periods = _periods([row["origin"] or "" for row in rows], grid.portfolio.year_end_month)
        now = month_number(grid.valuation_date)
        return [(r, p) for r, p in zip(rows, periods, strict=True) if p is None or p.start <= now]

    def first_month(self, grid: Grid, line: str) -> int | None:
        """That of the line's first row with a positive measure."""
        starts = (
            period.start
            for row, period in self._dated(grid, line)
            if period and any((row[name] or 0) > 0 for name in MEASURES)
        )
        return min(starts, default=None)

    def for_checks(self, grid: Grid) -> Iterator[dict[str, Any]]:
        """What the suite judges: a row for the portfolio, and one for each row of its lines."""
        count = 0
        for line in grid.portfolio.lines:
            dated = self._dated(grid, line)
            covered = Counter(month for _, period in dated for month in _months(period))
            for row, period in dated:
                overlaps = sum(covered[month] > 1 for month in _months(period))
                yield row | {"unreadable": int(period is None), "overlaps": overlaps}
            count += len(dated)
        problem = self.problem or f"none is for {', '.join(grid.portfolio.lines)}"
        yield dict.fromkeys([*_SCHEMA.names, "unreadable", "overlaps"]) | {
            "rows": count,
            "problem": problem,
        }

    def exposure(self, grid: Grid, starts: Sequence[int]) -> Exposure:
        """Each row is spread evenly over its months. The newest origin's are grossed up."""
        lines, length = grid.portfolio.lines, grid.origin_months
        if self.problem or any(
            row["unreadable"] or row["overlaps"] for row in self.for_checks(grid)
        ):
            raise ReservingError(self.problem or "the exposure failed its checks")
        elapsed = month_number(grid.valuation_date) + 1 - starts[0]
        monthly = np.full((len(MEASURES), len(lines), len(starts) * length), np.nan)
        for number, line in enumerate(lines):
            dated = [(row, period) for row, period in self._dated(grid, line) if period]
            for row, period in dated:
                months = [m - starts[0] for m in _months(period) if 0 <= m - starts[0] < elapsed]
                amounts = np.array([[row[name]] for name in MEASURES], dtype=float)
                monthly[:, number, months] = amounts / period.months
            # A line that begins in the middle of an origin had no exposure before.
            first = min((period.start - starts[0] for _, period in dated), default=0)
            if 0 < first < elapsed:
                monthly[:, number, first - first % length : first] = 0.0
        monthly[..., elapsed:] = 0.0
        sums = monthly.reshape(len(MEASURES), len(lines), -1, length).sum(axis=3)
        sums[..., -1] *= length / (elapsed - (len(starts) - 1) * length)
        return Exposure(volume=sums[0], prior_ultimate=sums[1], origins=map(grid.label, starts))


def _months(period: Period | None) -> range:
    return range(period.start, period.start + period.months) if period else range(0)


def _periods(labels: Sequence[str], year_end: int) -> list[Period | None]:
    days = {label: day for label in labels if "/" not in label and (day := parse_date(label))}
    dated = dict(zip(days, periods_of_dates(list(days.values())), strict=True))
    return [dated.get(label) or _named(label, year_end) for label in labels]


def _named(label: str, year_end: int) -> Period | None:
    period = parse_period(label)
    if period and period.fiscal:
        return replace(period, start=period.start - 12 + year_end)
    # In a fiscal year, 2021 or 2021Q3 could mean either of two periods.
    return None if period and year_end != 12 and period.months > 1 and "/" not in label else period
