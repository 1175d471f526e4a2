"""On simulated claims, the levels of accident months help where they differ."""

import numpy as np
import pytest

import reserving_lib as rl
from reserving_lib._ledger.entries import DAYS, MILLS, Entries
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.monthly import with_months
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.calendar import month_end
from reserving_lib._triangles.triangle import with_provenance

LINES = 200
PORTFOLIO = Portfolio(lines=[str(line) for line in range(LINES)])
JANUARY, MAY, OCTOBER = (2025 * 12 + month for month in (0, 4, 9))
# By the months before the valuation date, and the month of the year.
SHAPES = {
    "flat": lambda ago, _: np.ones(len(ago)),
    "growth": lambda ago, _: 1.3 ** (-ago / 12),
    "season": lambda _, month: 1 + 0.6 * np.cos(month / 12 * 2 * np.pi),
    "stop": lambda ago, _: 1.0 * (ago >= 3),
    "storm": lambda ago, _: 1 + 8.0 * (ago == 3),
}


def simulated(shape, now, claims_a_month, spread, further_payments, mean_delay):
    """All payments, the later ones too, of log-normal claims with gamma delays."""
    random = np.random.default_rng(1)
    months = np.arange(2018 * 12, now + 1)
    rate = claims_a_month * SHAPES[shape](now - months, months % 12)
    counts = random.poisson(rate, (LINES, len(months))).ravel()
    line, month = np.divmod(np.repeat(np.arange(len(counts)), counts), len(months))
    size = random.lognormal(7, spread, len(line))
    instalments = 1 + random.poisson(further_payments, len(line))
    claim = np.repeat(np.arange(len(line)), instalments)
    mills = (size / instalments)[claim] * random.gamma(2, 0.5, len(claim)) * MILLS
    delay = random.gamma(1.3, mean_delay / 1.3, len(claim)).astype(int).clip(max=70)
    accident = months[month[claim]]
    line = line[claim]
    return Entries(line, 0 * line, accident * DAYS + 1, accident + delay, mills, 0 * mills)


def error_over_that_of_an_even_spread(shape, now, *claims):
    """The ratio of the root mean square errors of the newest origin's reserve."""
    everything = simulated(shape, now, *claims)
    known = everything.take(everything.month <= now)
    grid = Grid(PORTFOLIO, month_end(now)).since(2018 * 12)
    is_reserved = (everything.month > now) & (everything.origin_month >= grid.starts[-1])
    truth = np.bincount(everything.line, everything.paid * is_reserved, LINES) / MILLS
    plain = grid.triangle(known.cumulative(grid, known.paid, LINES))
    by_month = with_months(plain, grid, known, known.paid, PORTFOLIO)
    even, uneven = (
        np.nan_to_num(rl.chain_ladder(triangle).payments[:, -1].sum(axis=1)) - truth
        for triangle in (with_provenance(by_month, accidents={}), by_month)
    )
    return np.linalg.norm(uneven) / np.linalg.norm(even)


@pytest.mark.parametrize("now", [JANUARY, MAY, OCTOBER])
@pytest.mark.parametrize("claims", [(0.5, 1.3, 0, 4), (2, 1.3, 0, 12), (2, 1.5, 6, 12)])
def test_a_sparse_line_is_reserved_about_as_closely_as_by_an_even_spread(now, claims):
    assert error_over_that_of_an_even_spread("flat", now, *claims) < 1.05


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["growth", "season", "stop", "storm"])
def test_a_line_with_uneven_accidents_is_reserved_more_closely(shape):
    assert error_over_that_of_an_even_spread(shape, MAY, 60, 1, 2, 6) < 0.8
