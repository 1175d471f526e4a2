"""A triangle beyond the limits of size is refused before any of its cells is made."""

import pytest

from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.size import oldest_allowed, too_large
from reserving_lib._terms.portfolio import Portfolio
from tests.support.book import payment, yearly
from tests.support.books import month_end
from tests.support.data import random_triangle

LINES = [f"l{n}" for n in range(80)]


@pytest.mark.parametrize(
    ("lines", "grain", "step", "months"),
    # 80 × 790² is the last below 50 million. 1,200 monthly ages span 100 years.
    [(80, "month", None, 790), (1, "month", None, 1200), (1, "year", "month", 1200)],
)
def test_the_oldest_origin_that_is_allowed(lines, grain, step, months):
    portfolio = Portfolio(lines=LINES[:lines], grain=grain, development_grain=step)
    grid = Grid(portfolio, month_end(2025, 12))
    oldest = oldest_allowed(grid)
    assert grid.now + 1 - oldest == months
    assert too_large(grid, oldest) is None
    assert "the limit is" in too_large(grid, oldest - 1)


@pytest.mark.parametrize("engine", ["warehouse", "spark"])
def test_it_gets_no_cells_and_stops_no_other_portfolio(embedded, engine):
    # One old date is enough. Should the limit not hold, this book still fits into memory.
    embedded.load([payment(line, "2025-06-15", "2025-06-15", 100) for line in LINES])
    embedded.load([payment("l0", "1951-01-15", "1951-01-15", 100)])
    embedded.load(yearly("a", random_triangle(3, 1, 5).incremental[0]))
    embedded.configure(
        f'[portfolios.huge]\nlines = {LINES}\ngrain = "month"\n[portfolios.small]\nlines = ["a"]'
    )
    done = embedded.close("2025-12-31", "--engine", engine, status=1)
    assert "64,800,000" in done.err and "1951-01" in done.err
    failed = embedded.rows(
        "SELECT portfolio, check_name FROM reserving.checks_history WHERE status = 'failed'"
    )
    assert failed == [{"portfolio": "huge", "check_name": "triangle_size"}]
    assert embedded.value("SELECT DISTINCT portfolio FROM reserving.reserves") == "small"
    assert [folder.name for folder in embedded.folder.glob("runs/*/triangles/line=*")] == ["line=a"]
