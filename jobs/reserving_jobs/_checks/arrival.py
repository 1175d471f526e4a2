"""The check `feed_arrived`: whether the sources hold all of a month, and hold it once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._aggregation.source_triangles import paying
from reserving_jobs._config import Config
from reserving_lib._internal import (
    MONTHS_OF_HISTORY,
    Arrivals,
    ExposureRows,
    Grid,
    as_relied_on,
    doubled,
    findings,
    listed,
    month_number,
    shortfall,
    verdict,
)

NAME = "feed_arrived"
_ADVICE = "Load what is missing, or say in checks.overrule why this is right"


@dataclass(frozen=True)
class Doubt:
    """`line` is None for a portfolio's lines together. `month` is that of the rows in doubt."""

    line: str | None
    month: int
    words: str
    blocks: bool = True


class Feed:
    """The run's file of arrivals, by source and line."""

    def __init__(self, config: Config, arrivals: pa.Table) -> None:
        self._config = config
        rows = arrivals.filter(pc.field("line").is_valid())
        self._columns = [rows[name].to_numpy() for name in ("known_on", "arrived", "repeats")]
        numbered = rows.append_column("row", pa.array(np.arange(rows.num_rows)))
        groups = numbered.group_by(["source", "line"]).aggregate([("row", "list")])
        keys = zip(groups["source"].to_pylist(), groups["line"].to_pylist(), strict=True)
        self._rows = {
            key: found.values.to_numpy()
            for key, found in zip(keys, groups["row_list"], strict=True)
        }

    def verdicts(
        self, name: str, day: date, further: Sequence[Doubt] = ()
    ) -> Iterator[dict[str, Any]]:
        """further: the doubts about the payments that the arrivals alone do not show."""
        lines = paying(self._config.portfolios[name], day)
        twice = [
            Doubt(line, month, words)
            for line in lines
            for month, words in doubled(self._arrivals("payments", [line], day), day).items()
        ]
        doubts = [*self._missing("payments", lines, day), *twice, *further]
        yield self._verdict("feed", "payment_date", doubts, day)
        yield from self._of_case_reserves(name, day)

    def long_dead(self, day: date, payments: int) -> list[Doubt]:
        """A source of so many payments whose newest is older than all that the other tests read."""
        if not payments or any(source == "payments" for source, _ in self._rows):
            return []
        words = f"the source has no payment in the last {MONTHS_OF_HISTORY} months"
        return [Doubt(None, month_number(day), words)]

    def awaited(self, name: str, day: date) -> list[str]:
        """What blocks the portfolio, and may yet arrive."""
        portfolio = self._config.portfolios[name]
        missing = self._missing("payments", paying(portfolio, day), day)
        rows = [
            self._verdict("feed", "payment_date", missing, day),
            *self._of_case_reserves(name, day),
        ]
        return findings((as_relied_on(portfolio, row) for row in rows), "failed")

    def _of_case_reserves(self, name: str, day: date) -> Iterator[dict[str, Any]]:
        portfolio = self._config.portfolios[name]
        if self._config.has_case_reserves(portfolio):
            missing = self._missing("case_reserves", paying(portfolio, day), day)
            yield self._verdict("case_feed", "reserve_date", missing, day)

    def _arrivals(self, source: str, lines: Sequence[str], day: date) -> Arrivals:
        none = np.zeros(0, dtype=int)
        rows = np.concatenate([none, *(self._rows.get((source, line), none) for line in lines)])
        days, arrived, repeats = (column[rows] for column in self._columns)
        return Arrivals.of(days, arrived, repeats, day)

    def _missing(self, source: str, lines: Sequence[str], day: date) -> list[Doubt]:
        now = month_number(day)
        by_line = {line: shortfall(self._arrivals(source, [line], day), day) for line in lines}
        doubts = [Doubt(line, now, words) for line, words in by_line.items() if words]
        # Lines that are too sparse to tell alone may tell together.
        if not doubts and len(lines) > 1:
            words = shortfall(self._arrivals(source, lines, day), day)
            doubts += [Doubt(None, now, words)] if words else []
        return doubts

    def _verdict(
        self, suite: str, column: str, doubts: Sequence[Doubt], day: date
    ) -> dict[str, Any]:
        blocking: list[str] = []
        others: list[str] = []
        for doubt in doubts:
            place = "its lines together" if doubt.line is None else f"line {doubt.line!r}"
            reason = self._overruled(doubt, day)
            if reason is not None:
                others.append(f"{place}: {doubt.words} (overruled: {reason})")
            else:
                (blocking if doubt.blocks else others).append(f"{place}: {doubt.words}")
        if blocking:
            return verdict(suite, NAME, column, f"{listed(blocking)}. {_ADVICE}", "failed")
        # Every reason is shown, however many there are.
        return verdict(suite, NAME, column, "; ".join(others) or None, "warning")

    def _overruled(self, doubt: Doubt, day: date) -> str | None:
        for entry in self._config.checks.overrule:
            months = range(month_number(entry.month), month_number(entry.until or entry.month) + 1)
            is_in_time = doubt.month in months or month_number(day) in months
            if is_in_time and entry.line in (None, doubt.line):
                return entry.reason
        return None


def premium_verdict(exposure: ExposureRows, grid: Grid) -> dict[str, Any]:
    """Warns of a line that had exposure within the last year, and has no row for this month."""
    lacking = []
    for line in grid.portfolio.lines:
        covered = set().union(*exposure.covered_months(grid, line).values())
        if grid.now not in covered and covered.intersection(range(grid.now - 12, grid.now)):
            lacking.append(f"line {line!r}")
    detail = f"the exposure has no row for this month; give 0 if there is none: {listed(lacking)}"
    return verdict("exposure", NAME, "origin", detail if lacking else None, "warning")
