"""The exposure table, spread over a portfolio's origins."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from reserving_lib._base.errors import ReservingError
from reserving_lib._development.exposure import Exposure
from reserving_lib._ledger.grid import Grid
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.labels import Period

MEASURES = ("volume", "prior_ultimate")
# The values in the columns of `allocate_by`, in their order.
Segment = tuple[str | None, ...]


@dataclass(frozen=True)
class ExposureRows:
    """A row's `segment` has its value in each column of `allocate_by` that the table has."""

    by_line: dict[str, list[dict[str, Any]]]
    problem: str | None

    @classmethod
    def of(cls, rows: pa.Table, problem: str | None = None) -> "ExposureRows":
        """`problem` says why the source could not be read."""
        by_line: dict[str, list[dict[str, Any]]] = defaultdict(list)
        for row in rows.to_pylist():
            segment = json.loads(row.get("segment") or "{}")
            by_line[row["line"]].append(row | {"segment": segment})
        return cls(by_line, problem)

    def lacking_columns(self, portfolio: Portfolio) -> list[str]:
        """The columns of `allocate_by` that the table lacks; none if it has no row to tell by."""
        rows = (row for line in portfolio.lines for row in self.by_line[line])
        row = next(rows, None)
        return [name for name in portfolio.allocate_by if row and name not in row["segment"]]

    def _dated(self, grid: Grid, line: str) -> list[tuple[dict[str, Any], Period | None]]:
        """The line's rows with their periods, but for those that start after the valuation."""
        rows = self.by_line[line]
        periods = Period.from_labels(
            [row["origin"] or "" for row in rows], grid.portfolio.year_end_month
        )
        now = grid.now
        dated = zip(rows, periods, strict=True)
        return [(row, period) for row, period in dated if period is None or period.start <= now]

    def first_month(self, grid: Grid, line: str) -> int | None:
        """The first month of the line's first row with a positive measure."""
        starts = (
            period.start
            for row, period in self._dated(grid, line)
            if period and any((row[name] or 0) > 0 for name in MEASURES)
        )
        return min(starts, default=None)

    def for_checks(self, grid: Grid) -> Iterator[dict[str, Any]]:
        """What the suite judges: a row for the portfolio, and one for each row of its lines."""
        count = 0
        without_volume = []
        for line in grid.portfolio.lines:
            dated = self._dated(grid, line)
            covered: dict[Segment, Counter[int]] = defaultdict(Counter)
            for row, period in dated:
                covered[_segment(row)].update(_months(period))
            for row, period in dated:
                of_segment = covered[_segment(row)]
                overlaps = sum(of_segment[month] > 1 for month in _months(period))
                yield row | {"unreadable": int(period is None), "overlaps": overlaps}
            count += len(dated)
            if grid.portfolio.loss_ratios and not any(row["volume"] for row, _ in dated):
                without_volume.append(line)
        problem = self.problem or f"none is for {', '.join(grid.portfolio.lines)}"
        yield dict.fromkeys(["origin", *MEASURES, "segment", "unreadable", "overlaps"]) | {
            "line": ", ".join(without_volume) or None,
            "rows": count,
            "lines_without_volume": len(without_volume) if count else 0,
            "problem": problem,
        }

    def exposure(self, grid: Grid) -> Exposure:
        """By origin. The newest origin's elapsed months are grossed up to its whole length."""
        length = grid.origin_months
        elapsed = grid.now + 1 - grid.starts[-1]
        monthly = np.pad(self.monthly(grid), ((0, 0), (0, 0), (0, length - elapsed)))
        sums = monthly.reshape(*monthly.shape[:2], -1, length).sum(axis=3)
        sums[..., -1] *= length / elapsed
        return Exposure(volume=sums[0], prior_ultimate=sums[1], origins=grid.origins)

    def by_month(self, grid: Grid) -> np.ndarray:
        """By (line, month): the volume, or else the prior; 0 where there is neither."""
        volume, prior = np.nan_to_num(self.monthly(grid))
        return np.where(volume.any(axis=1, keepdims=True), volume, np.abs(prior))

    def volumes(self, grid: Grid) -> np.ndarray:
        """By (line, month); NaN where there is none."""
        return self.monthly(grid)[0]

    def monthly(self, grid: Grid) -> np.ndarray:
        """By (measure, line, month up to the valuation). Each row is spread evenly over its months.

        A line's segments add up. One without a row for a month has no exposure in it.
        """
        if self.problem or any(
            row["unreadable"] or row["overlaps"] for row in self.for_checks(grid)
        ):
            raise ReservingError(self.problem or "the exposure failed its checks")
        lines = grid.portfolio.lines
        start = grid.starts[0]
        elapsed = grid.now + 1 - start
        monthly = np.full((len(MEASURES), len(lines), elapsed), np.nan)
        for number, line in enumerate(lines):
            dated = [(row, period) for row, period in self._dated(grid, line) if period]
            is_covered = np.zeros(elapsed, dtype=bool)
            summed = np.zeros((len(MEASURES), elapsed))
            for row, period in dated:
                months = [m - start for m in _months(period) if 0 <= m - start < elapsed]
                amounts = np.array([[row[name]] for name in MEASURES], dtype=float)
                summed[:, months] += amounts / period.months
                is_covered[months] = True
            monthly[:, number] = np.where(is_covered, summed, np.nan)
            # A line that begins in the middle of an origin had no exposure before.
            first = min((period.start - start for _, period in dated), default=0)
            if 0 < first < elapsed:
                monthly[:, number, first - first % grid.origin_months : first] = 0.0
        return monthly

    def by_segment(self, grid: Grid, line: str, measure: str) -> dict[Segment, np.ndarray]:
        """Each segment's measure by origin, up to the valuation date; NaN where a row has none."""
        sums: dict[Segment, np.ndarray] = defaultdict(lambda: np.zeros(len(grid.starts)))
        for row, period in self._dated(grid, line):
            months = np.array(_months(period), dtype=int)
            elapsed = months[(months >= grid.starts[0]) & (months <= grid.now)]
            if len(elapsed):
                amount = np.nan if row[measure] is None else row[measure] / len(months)
                monthly = np.full(len(elapsed), amount)
                sums[_segment(row)] += grid.by_origin(1, 0 * elapsed, elapsed, monthly)[0]
        return dict(sums)

    def covered_months(self, grid: Grid, line: str) -> dict[Segment, set[int]]:
        months: dict[Segment, set[int]] = defaultdict(set)
        for row, period in self._dated(grid, line):
            months[_segment(row)].update(_months(period))
        return dict(months)


def _segment(row: dict[str, Any]) -> Segment:
    return tuple(row.get("segment", {}).values())


def _months(period: Period | None) -> range:
    return range(period.start, period.start + period.months) if period else range(0)
