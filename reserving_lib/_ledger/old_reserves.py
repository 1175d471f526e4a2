"""The last reserves of the system that a portfolio comes from."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import combinations
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.calendar import month_end, month_number
from reserving_lib._triangles.labels import Period

_UP_TO = re.compile(r"(?:<=|≤|up to)\s*(.+)|(.+?)\s*(?:and|&|\+)\s*(?:prior|earlier|before)", re.I)
_BEFORE = re.compile(r"(?:<|before|prior to|pre)[\s-]*(.+)", re.I)
_PRIOR = re.compile(r"(?:all )?(?:prior|earlier)(?: years)?", re.I)
# Three amounts that were each rounded to a whole unit may be this far from adding up.
_ROUNDING = 1.5


@dataclass(frozen=True)
class OldReserve:
    """months: those of its origin; from 0 if it also holds all earlier ones. NaN is not given."""

    line: str
    origin: str
    months: range
    currency: str | None
    reserve: float
    ceded_reserve: float
    discounted_reserve: float


def old_reserves(rows: pa.Table, portfolio: Portfolio) -> tuple[date, list[OldReserve]] | None:
    """The date and the rows of a portfolio's lines, or None if there are none."""
    by_line = defaultdict(list)
    for row in rows.filter(pc.field("line").isin(portfolio.lines)).to_pylist():
        by_line[row["line"]].append(row)
    days = {row["reserve_date"] for each in by_line.values() for row in each}
    if not days:
        return None
    if len(days) > 1:
        raise ReservingError(
            f"the lines {some(map(repr, by_line))} have opening reserves of the dates "
            f"{some(sorted(map(str, days)))}, and a portfolio opens on one"
        )
    (day,) = days
    if day is None or day != month_end(month_number(day)):
        raise ReservingError(f"the opening reserves are of {day or 'no date'}, not of a month end")
    found = []
    for line, each in by_line.items():
        try:
            found += _of_line(each, day, portfolio.year_end_month)
        except ReservingError as error:
            raise ReservingError(f"in line {line!r}, {error}") from error
    return day, found


def _of_line(rows: Sequence[dict[str, Any]], day: date, year_end: int) -> list[OldReserve]:
    origins = [(row["origin"] or "").strip() for row in rows]
    found = []
    for row, origin, months in zip(rows, origins, _months(origins, year_end), strict=True):
        if months.start > month_number(day):
            raise ReservingError(f"the origin {origin!r} begins after the reserves' date, {day}")
        reserve, ceded, net, discounted = (
            math.nan if row[name] is None else row[name]
            for name in ("reserve", "ceded_reserve", "net_reserve", "discounted_reserve")
        )
        if not math.isfinite(reserve):
            raise ReservingError(f"the origin {origin!r} has no reserve")
        if abs(reserve - ceded - net) > _ROUNDING:
            raise ReservingError(
                f"the origin {origin!r} has a reserve of {reserve:,.2f}, which is not the ceded "
                f"{ceded:,.2f} plus the net {net:,.2f}"
            )
        ceded = reserve - net if math.isnan(ceded) else ceded
        currency = (row["currency"] or "").strip().upper() or None
        found.append(OldReserve(row["line"], origin, months, currency, reserve, ceded, discounted))
    if sum(each.ceded_reserve for each in found) < 0 < sum(each.reserve for each in found):
        raise ReservingError("the ceded reserve is negative; give the reinsurers' share a plus")
    for one, other in combinations(found, 2):
        is_alike = one.currency == other.currency or None in (one.currency, other.currency)
        if is_alike and overlap(one.months, other.months):
            raise ReservingError(
                f"the origins {one.origin!r} and {other.origin!r} cover the same months"
            )
    return found


def overlap(one: range, other: range) -> bool:
    return max(one.start, other.start) < min(one.stop, other.stop)


def _months(origins: Sequence[str], year_end: int) -> list[range]:
    """Beside periods and dates there are '2015 and prior', 'before 2016' and a bare 'prior'."""
    matches = [_UP_TO.fullmatch(origin) or _BEFORE.fullmatch(origin) for origin in origins]
    named = [
        next(filter(None, match.groups())) if match else origin
        for origin, match in zip(origins, matches, strict=True)
    ]
    periods = Period.from_labels(named, year_end)
    first = min((period.start for period in periods if period), default=None)
    months = []
    for origin, match, period in zip(origins, matches, periods, strict=True):
        if period is not None and match is not None:
            months.append(range(period.start + period.months * (match.re is _UP_TO)))
        elif period is not None:
            months.append(range(period.start, period.start + period.months))
        elif _PRIOR.fullmatch(origin) and first is not None:
            months.append(range(first))
        else:
            raise ReservingError(
                f"the origin {origin!r} is no period such as 2021, 2021Q3, 2021-07 or '2015 and "
                "prior', and no date; in a fiscal year, write FY2021 or a date"
            )
    return months
