"""A month's published figures, one row to a line, with those that need attention first."""

import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal

from reserving_jobs._config import Config
from reserving_jobs._report.formats import sentence
from reserving_jobs._report.pack.attention import Item, attention
from reserving_jobs._report.pack.contents import Pack
from reserving_jobs._report.pack.of_close import newest_date, stored_pack
from reserving_jobs._warehouse.database import Database

Status = Literal["open", "locked", "restated"]
# What the rows and the report's ranking read. The others would take many times longer.
_TABLES = (
    *("reserves", "msep", "movements", "actual_vs_expected", "realised_cdr"),
    *("notes", "checks", "quarantine", "diagnostics", "liabilities", "fits"),
)


@dataclass(frozen=True)
class Line:
    """Gross and undiscounted, in the portfolio's currency. Without last month, None is given.

    actual, expected: the month's payments on earlier accidents, and last month's forecast of them.
    warnings: as the report lists them for attention, the weightiest first.
    is_urgent: whether one of them is a failure, or an implausible figure.
    """

    portfolio: str
    line: str
    currency: str | None
    reserve: float | None
    change: float | None
    actual: float | None
    expected: float | None
    difference: float | None
    warnings: tuple[str, ...]
    is_urgent: bool


@dataclass(frozen=True)
class Matter:
    """What needs attention in a whole portfolio, or without one in the company."""

    portfolio: str | None
    words: str
    is_urgent: bool


@dataclass(frozen=True, eq=False)
class Month:
    """events: the locks, restatements and restores, in words."""

    day: date
    status: Status
    events: list[str]
    matters: list[Matter]
    lines: list[Line]

    @cached_property
    def by_name(self) -> dict[tuple[str | None, str | None], Line]:
        return {(row.portfolio, row.line): row for row in self.lines}


def read_month(database: Database, config: Config, day: date | None) -> Month:
    """By default the newest that was closed, even if every portfolio failed."""
    pack = stored_pack(database, newest_date(database, day, None), None, whole=False, only=_TABLES)
    assert pack.day is not None
    items = attention(pack)
    matters = [
        Matter(item.portfolio, sentence(item.matter), _is_urgent(item))
        for item in items
        if item.line is None
    ]
    attempted = {run["portfolio"] for run in pack.rows("runs")}
    matters += [
        Matter(name, "Not published: it has not been closed in this month", is_urgent=True)
        for name in config.portfolios
        if name not in attempted
    ]
    matters.sort(key=lambda matter: not matter.is_urgent)
    return Month(pack.day, _status(pack), _events(pack), matters, _lines(pack, items))


def _is_urgent(item: Item) -> bool:
    return item.implausible or not math.isfinite(item.size)


def _status(pack: Pack) -> Status:
    """A restore after the lock replaces signed figures as a restatement does."""
    events = [row["event"] for row in pack.rows("events")]
    if "locked" not in events:
        return "open"
    after_the_lock = events[events.index("locked") :]
    return "restated" if {"restated", "restored"} & set(after_the_lock) else "locked"


def _events(pack: Pack) -> list[str]:
    words = (
        f"{row['event'].capitalize()} on {row['happened_at']:%Y-%m-%d}"
        + (f" by {row['person']}" if row.get("person") else "")
        + (f": {row['reason']}" if row["reason"] else "")
        for row in pack.rows("events")
    )
    # An event has a row for each portfolio.
    return list(dict.fromkeys(words))


def _lines(pack: Pack, items: list[Item]) -> list[Line]:
    """Each at the rank of its first item. Those without any follow, the largest first."""
    by_line: dict[tuple[str, str], list[Item]] = defaultdict(list)
    for item in items:
        if item.portfolio is not None and item.line is not None:
            by_line[item.portfolio, item.line].append(item)
    every = ((name, line) for name in pack.portfolios for line in pack.lines(name))
    ranked = dict.fromkeys([*by_line, *every])
    return [_line(pack, name, line, by_line[name, line]) for name, line in ranked]


def _line(pack: Pack, name: str, line: str, items: list[Item]) -> Line:
    def paid(column: str) -> float | None:
        return pack.sum("actual_vs_expected", column, portfolio=name, line=line, months=1)

    return Line(
        portfolio=name,
        line=line,
        currency=pack.run(name)["currency"],
        reserve=pack.sum("reserves", "reserve", portfolio=name, line=line),
        change=pack.sum("movements", "amount", portfolio=name, line=line),
        actual=paid("actual"),
        expected=paid("expected"),
        difference=paid("difference"),
        warnings=tuple(sentence(item.matter) for item in items),
        is_urgent=any(map(_is_urgent, items)),
    )
