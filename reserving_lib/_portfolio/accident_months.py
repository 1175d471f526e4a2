"""A result's reserve by accident month.

From it follow the reserve of the month's new accidents, that of the accidents up to a year ago, and
what falls under each treaty that starts or ends inside an origin.
"""

from collections.abc import Iterator
from datetime import date

import numpy as np

from reserving_lib._base.errors import some
from reserving_lib._base.types import HALF_A_CENT, divide
from reserving_lib._booking.booking import Booking
from reserving_lib._booking.entries import one_for_each_line
from reserving_lib._development.judgement import in_force_on
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.entries import MILLS, Entries
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.notes import Note
from reserving_lib._methods.table import declared
from reserving_lib._portfolio.events import unreported as held_for_events
from reserving_lib._results.result import Result, fit_of
from reserving_lib._triangles.monthly import accident_levels, monthly_pattern_of, usual_origin
from reserving_lib._triangles.triangle import Triangle, provenance

# Keeps an origin that should have paid everything spread over its months.
_TRACE = 1e-13
# Uneven accidents are a warning once they may move a line's reserve by this share of it, and by
# twice the scatter of its payments.
_MATERIAL = 0.0075


def by_month(grid: Grid, entries: Entries, mills: np.ndarray) -> np.ndarray:
    """One column of the entries by (line, origin, month of the origin), in units."""
    lines = len(grid.portfolio.lines)
    length = grid.origin_months
    row = entries.line * length + (entries.origin_month - grid.starts[0]) % length
    sums = grid.by_origin(lines * length, row, entries.origin_month, mills) / MILLS
    return sums.reshape(lines, length, -1).transpose(0, 2, 1)


def developed(result: Result) -> np.ndarray:
    """The reserve by (line, origin), without the amounts that were added by hand."""
    fit = fit_of(result)
    return np.nan_to_num(fit.reserve) - (0.0 if fit.adjustment is None else fit.adjustment)


def unpaid_shares(paid: Triangle, grid: Grid) -> np.ndarray:
    """By (line, origin, month of the origin): its share of what the origin has still to pay."""
    return _shares(_undeveloped(paid, grid))


def due_by_period(paid: Triangle, grid: Grid, periods: int, step: int) -> np.ndarray:
    """By (line, origin, month of the origin, periods ahead): the size of its payments then.

    step: the months in a period.
    """
    lines = range(len(paid.lines))
    later = [
        [_still_to_come(paid, line, grid, ahead * step) for ahead in range(periods + 1)]
        for line in lines
    ]
    return np.abs(np.diff(np.moveaxis(np.array(later), 1, 3))) * _levels(paid, grid)[..., None]


def reserve_by_month(result: Result, settings: Booking, grid: Grid, entries: Entries) -> np.ndarray:
    """By (line, origin, month of the origin), without the amounts that were added by hand.

    entries: the amounts that the result rests on.
    """
    spread = _by_pattern(result, settings, grid, entries)
    if (held := fit_of(result).held) is None:
        return spread
    # The months after a hold's review have ultimates of their own. The others share the rest.
    paid, incurred = (by_month(grid, entries, mills) for mills in (entries.paid, entries.incurred))
    reserve = np.where(held.is_new, held.ultimates(paid, incurred) - paid, spread)
    unpaid = unpaid_shares(result.triangle, grid)
    total = developed(result)[..., None]
    rest = total - reserve.sum(axis=2, keepdims=True)
    return (reserve + rest * _shares(unpaid * ~held.is_new, unpaid)) * (total != 0)


def _by_pattern(result: Result, settings: Booking, grid: Grid, entries: Entries) -> np.ndarray:
    fit = fit_of(result)
    reserve = developed(result)
    unpaid = unpaid_shares(result.triangle, grid)
    if fit.incurred is None or not settings.takes_incurred:
        return reserve[..., None] * unpaid
    # Case reserves lie where their claims do, and only the rest is spread.
    entries += held_for_events(settings, result.triangle, grid, entries, reserve)
    cases = by_month(grid, entries, entries.case)
    rest = reserve - cases.sum(axis=2)
    unreported = _undeveloped(fit.incurred, grid)
    is_developing = np.abs(unreported).sum(axis=2) > 1e-3 * _levels(fit.incurred, grid).sum(axis=2)
    shares = np.where(is_developing[..., None], _shares(unreported), _shares(cases, unpaid))
    return cases + rest[..., None] * shares


def added_since(day: date, result: Result, settings: Booking, by_month: np.ndarray) -> np.ndarray:
    """By (line, origin, month of the origin): by how much the adjustments have grown since the day.

    What was there on the day was for the accidents known then. The rest lies as `by_month` does.
    """
    fit = fit_of(result)
    if fit.adjustment is None:
        return np.zeros(by_month.shape)
    triangle = result.triangle
    added = fit.adjustment.copy()
    for entry in in_force_on(settings.adjustments, day):
        for each in one_for_each_line(entry):
            is_line = np.array(triangle.lines) == (each.line or triangle.lines[0])
            added -= each.amount * np.outer(is_line, np.array(triangle.origins) == str(each.origin))
    has_grown = added * fit.adjustment > 0
    return (added * has_grown)[..., None] * _shares(by_month)


def _shares(amounts: np.ndarray, otherwise: np.ndarray | float = 0.0) -> np.ndarray:
    size = np.abs(amounts)
    total = size.sum(axis=2, keepdims=True)
    return np.where(total > 0, divide(size, total), otherwise)


def months_since(grid: Grid) -> np.ndarray:
    """By (origin, month of the origin): the months since; negative for one that is to come."""
    return grid.now - np.array(grid.starts)[:, None] - np.arange(grid.origin_months)


def _levels(triangle: Triangle, grid: Grid) -> np.ndarray:
    lines = range(len(triangle.lines))
    return np.stack([accident_levels(triangle, line) for line in lines]) * (months_since(grid) >= 0)


def _still_to_come(triangle: Triangle, line: int, grid: Grid, ahead: int = 0) -> np.ndarray:
    """By (origin, month of the origin): its share that is unpaid so many months `ahead`."""
    ages = months_since(grid) + ahead
    if (pattern := monthly_pattern_of(triangle, line)) is None:
        return np.zeros(ages.shape)
    later = np.append(pattern[::-1].cumsum()[-2::-1], 0.0) / pattern.sum()
    return later[ages.clip(0, len(later) - 1)]


def _undeveloped(triangle: Triangle, grid: Grid) -> np.ndarray:
    lines = range(len(triangle.lines))
    to_come = np.abs([_still_to_come(triangle, line, grid) for line in lines])
    return _levels(triangle, grid) * (to_come + _TRACE)


def uneven_notes(data: Data, result: Result, part: str | None) -> Iterator[Note]:
    """Warns where a finished origin's accidents lay earlier or later in it than its factors assume.

    Such an origin is older or younger than its age says. The doubt compares the odds of unpaid to
    paid under its own months with those under the older origins'.
    """
    fit = fit_of(result)
    if declared(fit.method).holds_only_known_claims:
        return
    model = (fit.model or fit).cells
    triangle = model.triangle
    grid = data.grid
    is_whole = ~model.reshaped
    developed_reserve = np.nan_to_num((fit.model or fit).reserve)
    for line, name in enumerate(triangle.lines):
        if name not in provenance(triangle).accidents:
            continue
        own = accident_levels(triangle, line)
        assumed = np.cumsum(own, axis=0) - own
        if model.has_pattern or model.borrowing[line]:
            assumed = np.broadcast_to(usual_origin(triangle, line, model.has_pattern), own.shape)
        to_come = _still_to_come(triangle, line, grid)
        own_odds, assumed_odds = (
            divide((levels * to_come).sum(axis=1), (levels * (1 - to_come)).sum(axis=1))
            for levels in (own, assumed)
        )
        change = (
            developed_reserve[line] * (divide(own_odds, assumed_odds, 1.0) - 1) * is_whole[line]
        )
        size = abs(np.nan_to_num(fit.reserve[line]).sum())
        noise = provenance(triangle).accidents[name].dispersion / MILLS
        if abs(change.sum()) <= max(_MATERIAL * size, 2 * (noise * size) ** 0.5, HALF_A_CENT):
            continue
        origins = np.array(triangle.origins)[np.abs(change) > 0.1 * np.abs(change).max()]
        message = (
            f"the accidents of {some(origins)} lie {'later' if change.sum() > 0 else 'earlier'} in "
            "the origin than the factors assume; by accident month the reserve would be about "
            f"{abs(change.sum()):,.0f} {'higher' if change.sum() > 0 else 'lower'}. Use a finer "
            "grain, or give an event a part of its own"
        )
        yield Note(
            "warning", "accidents_uneven", f"part {part!r}: {message}" if part else message, name
        )
