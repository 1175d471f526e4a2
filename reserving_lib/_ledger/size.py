"""How far back a portfolio's triangles may reach, so that a refusal comes before any cell."""

from bisect import bisect_left
from functools import cache

from reserving_lib._base.errors import ReservingError
from reserving_lib._ledger.grid import Grid
from reserving_lib._triangles.calendar import month_end
from reserving_lib._triangles.triangle import MAX_PERIODS, check_size


def oldest_allowed(grid: Grid) -> int:
    """The first month of the oldest origin with which the triangles keep within the limits."""
    return grid.start(grid.now) - (_most_origins(*_measures(grid)) - 1) * grid.origin_months


def too_large(grid: Grid, first_month: int) -> str | None:
    """Why triangles that go back to this month are refused, or None."""
    if (limit := _limit(len(grid.since(first_month).starts), *_measures(grid))) is None:
        return None
    oldest = month_end(first_month).isoformat()[:7]
    return (
        f"{limit}. The oldest origin has amounts of {oldest}: correct that date if it is wrong, "
        "or take a longer grain, or fewer lines to a portfolio"
    )


def _measures(grid: Grid) -> tuple[int, int, int, int]:
    into_origin = grid.now - grid.start(grid.now)
    return len(grid.portfolio.lines), grid.origin_months, grid.development_months, into_origin


def _limit(origins: int, lines: int, length: int, step: int, into_origin: int) -> str | None:
    try:
        check_size(lines, origins, ((origins - 1) * length + into_origin) // step + 1)
    except ReservingError as error:
        return str(error)
    return None


@cache
def _most_origins(*measures: int) -> int:
    counts = range(1, MAX_PERIODS + 1)
    return bisect_left(counts, True, key=lambda origins: _limit(origins, *measures) is not None)
