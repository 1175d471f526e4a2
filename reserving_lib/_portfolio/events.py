"""A part of known claims, such as an event: where its reserve lies, and when it is due.

docs/parts.md, "Events", states the rules.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from reserving_lib._base.types import divide
from reserving_lib._booking.booking import Booking
from reserving_lib._booking.choice import typed_options
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.entries import DAYS, MILLS, Entries, position_of
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.splitting import excess_parts
from reserving_lib._methods.claims.ultimates import Ultimate, stated
from reserving_lib._methods.table import declared
from reserving_lib._terms.parts import REST
from reserving_lib._triangles.calendar import month_number
from reserving_lib._triangles.monthly import monthly_pattern_of
from reserving_lib._triangles.triangle import Triangle, with_provenance

# A part with payments on the accidents of so many months shows a pace of its own. A line shows one
# once it is older than that.
_ENOUGH_MONTHS = 12
_TRACE = 1e-9


def ultimates_of(settings: Booking) -> Sequence[Ultimate]:
    if settings.options.get("ultimate") is None:
        return ()
    return typed_options(settings)["ultimate"]


def has_ultimate(settings: Booking, paid: Triangle) -> bool:
    """Whether an estimate of an event holds on the triangle's date."""
    return bool(stated(ultimates_of(settings), paid))


def unreported(
    settings: Booking,
    paid: Triangle,
    grid: Grid,
    entries: Entries,
    reserve: np.ndarray | None = None,
) -> Entries:
    """What the estimates hold beyond a part's entries, as further case reserves.

    They lie where the event's claims do, or else on the day of the event.

    reserve: by (line, origin), if the entries are net and so the estimates are not theirs.
    """
    found = entries.take(np.zeros(0, dtype=int))
    origins = grid.origin_of(entries.origin_month)
    for (line, origin), events in stated(ultimates_of(settings), paid).items():
        own = entries.take((entries.line == line) & (origins == origin))
        beyond = max(sum(entry.amount for entry in events) * MILLS - own.incurred.sum(), 0.0)
        if reserve is not None:
            beyond = reserve[line, origin] * MILLS - own.case.sum()
        starts, sizes = _homes(events, own, grid, origin)
        found += Entries(
            line=np.full(len(starts), line),
            part=np.full(len(starts), entries.part.max(initial=0)),
            start=starts,
            month=np.full(len(starts), grid.now),
            paid=np.zeros(len(starts)),
            case=beyond * sizes / sizes.sum(),
        )
    return found


def _homes(
    events: Sequence[Ultimate], own: Entries, grid: Grid, origin: int
) -> tuple[np.ndarray, np.ndarray]:
    """The days on which an origin's unreported claims lie, and their shares in any unit.

    With several events, a claim belongs to the last one that is not after its month.
    """
    days = np.array([_day_of(entry, grid, origin) for entry in events])
    months = days // DAYS
    owner = months[(np.searchsorted(months, own.origin_month, "right") - 1).clip(0)]
    homes, shares = [], []
    for month in np.unique(months):
        its = own.take(owner == month)
        amount = sum(e.amount for e, m in zip(events, months, strict=True) if m == month) * MILLS
        starts, row = np.unique(its.start, return_inverse=True)
        sizes = np.bincount(row, its.incurred, len(starts)).clip(0)
        if not sizes.sum() > 0:
            starts, sizes = days[months == month][:1], np.ones(1)
        homes.append(starts)
        shares.append(max(amount - its.incurred.sum(), _TRACE) * sizes / sizes.sum())
    return np.concatenate(homes), np.concatenate(shares)


def _day_of(entry: Ultimate, grid: Grid, origin: int) -> int:
    """The position of the event's day, inside its origin."""
    first = grid.starts[origin]
    last = min(first + grid.origin_months - 1, grid.now)
    day = position_of(entry.accident_date or grid.valuation_date)
    return min(max(day, first * DAYS + 1), last * DAYS + DAYS - 1)


def with_new_events(data: Data, bookings: dict[str, Booking], day: date) -> dict[str, Booking]:
    """The bookings, in which the estimates of events after this day hold on it already.

    A new event's first estimate is a part of the new accidents, and no change of mind.
    """
    changed = dict(bookings)
    for position, (name, booking) in enumerate(bookings.items()):
        if not has_ultimate(booking, data.paid):
            continue
        entries = data.entries.of_part(position)
        held = unreported(booking, data.paid, data.grid, entries)
        origins = data.grid.origin_of(held.origin_month)
        new = []
        for (line, origin), events in stated(ultimates_of(booking), data.paid).items():
            months = held.origin_month[(held.line == line) & (origins == origin)]
            # The claims of a single event may show that it happened before its given day.
            if len(events) > 1 or months.min() > month_number(day):
                after = (e for e in events if _day_of(e, data.grid, origin) > position_of(day))
                new += [replace(entry, since=None, until=None) for entry in after]
        options = {**booking.options, "ultimate": [*ultimates_of(booking), *new]}
        changed[name] = replace(booking, options=options)
    return changed


def paid_as_its_line(data: Data, name: str, settings: Booking) -> Triangle:
    """The part's paid triangle. That of known claims says when they are due, by the line's pace."""
    paid = data.parts[name][0]
    is_timed = settings.options.get("payout") is not None
    if name == REST or is_timed or not declared(settings.method).holds_only_known_claims:
        return paid
    grid = data.grid
    entries = data.entries.of_part(list(data.parts).index(name))
    entries = entries.take(entries.origin_month >= grid.starts[0])
    owed = entries + unreported(settings, paid, grid, entries)
    due = {}
    patterns = dict(paid.monthly_pattern or {})
    ordinary = _ordinary(data)
    for line, line_name in enumerate(paid.lines):
        own = owed.take(owed.line == line)
        has_own_pace = len(np.unique(own.origin_month[own.paid != 0])) >= _ENOUGH_MONTHS
        pattern = _pace(data, ordinary, line)
        if own.case.any() and pattern is not None and not has_own_pace:
            due[line_name] = _due(own, pattern, grid)
            if data.accident_lags is None:
                patterns[line_name] = pattern
    return with_provenance(replace(paid, monthly_pattern=patterns), due=due)


def _ordinary(data: Data) -> Triangle:
    """The payments of the claims that no part picks, from the ground up."""
    on_top = [position for position, _ in excess_parts(data.portfolio)]
    if not on_top:
        return data.parts[REST][0]
    return data.triangles_of(data.entries.take(np.isin(data.entries.part, [0, *on_top])))[0]


def _pace(data: Data, ordinary: Triangle, line: int) -> np.ndarray | None:
    """What the line's ordinary accidents, or its lender's, pay in each month from their own on."""
    name = data.paid.lines[line]
    lender = data.portfolio.pattern_from.get(name)
    pattern = None
    if data.accident_lags is not None:
        pattern = data.accident_lags.of_part(REST).timings[line].delays
    else:
        for paid in (ordinary, *(each.paid for each in data.lenders)):
            if (lender or name) in paid.lines:
                pattern = monthly_pattern_of(paid, paid.lines.index(lender or name))
    if pattern is None or len(pattern) <= _ENOUGH_MONTHS or not pattern.sum():
        return None
    return (pattern / pattern.sum()).clip(0)


def _due(owed: Entries, pattern: np.ndarray, grid: Grid) -> np.ndarray:
    """By (origin, months ahead): the shares of a line's reserve; 0 where the pattern has ended."""
    months, row = np.unique(owed.origin_month, return_inverse=True)
    reserve = np.abs(np.bincount(row, owed.case))
    happened = months
    if grid.portfolio.origin == "underwriting":
        # The entries have the month of inception. The first amount shows that of the accident.
        happened = np.full(len(months), grid.now)
        np.minimum.at(happened, row, owed.month)
    lags = (grid.now - happened)[:, None] + np.arange(1, len(pattern))
    later = np.append(pattern, 0.0)[lags.clip(max=len(pattern))]
    to_come = later.sum(axis=1, keepdims=True)
    shares = divide(later, to_come * (to_come > _TRACE))
    due = np.zeros((len(grid.starts), shares.shape[1]))
    np.add.at(due, grid.origin_of(months), reserve[:, None] * shares)
    return divide(due, due.sum(axis=1, keepdims=True))
