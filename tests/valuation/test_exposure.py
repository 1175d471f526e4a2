"""The exposure table: its checks, its spread over origins, and the tables of a method on it."""

from datetime import date
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from reserving_lib._ledger.exposure import ExposureRows
from reserving_lib._ledger.grid import Grid
from reserving_lib._terms.portfolio import Portfolio
from tests.support.book import yearly
from tests.support.data import random_triangle, total
from tests.support.valued import Extract

INCREMENTS = random_triangle(0, 2, 6).incremental.round(2)
VOLUME = np.array([[900.0, 1100, 1000, 1300, 1200, 1250], [500, 600, 700, 650, 800, 900]])
FAULTS = {
    "c": "exposure_unique",
    "d": "exposure_origin",
    "e": "exposure_volume",
    "f": "exposure_present",
}
SETTINGS = '[portfolios.p]\nlines = ["a", "b"]\nmethod = "combined"\n' + "".join(
    f'[portfolios.{n}]\nlines = ["{n}"]\nmethod = "additive"\n' for n in FAULTS
)
PAYMENTS = [row for line in "acdef" for row in yearly(line, INCREMENTS[0])]
PAYMENTS += yearly("b", INCREMENTS[1])
ROWS = [(line, str(2020 + i), int(v)) for line in "acde" for i, v in enumerate(VOLUME[0])]
ROWS += [("c", "2021Q1", 1), ("d", "soon", 1), ("e", "2019", -1)]


def assert_every_table_is_that_of_the_combined_method(book):
    triangle = rl.Triangle.from_incremental(INCREMENTS)
    expected = total(
        rl.combined(triangle, exposure=rl.Exposure(volume=VOLUME), additive_lines=["0"])
    )
    whole = "WHERE level = 'portfolio'"
    for sql, figure in (
        ("SELECT sum(reserve) FROM reserving.reserves", "reserve"),
        ("SELECT sum(payments) FROM reserving.cashflows WHERE level = 'line'", "reserve"),
        ("SELECT sum(incremental) FROM reserving.triangles", "latest"),
        (f"SELECT se FROM reserving.msep {whole}", "se"),
        (f"SELECT cdr_se FROM reserving.cdr_runoff {whole} AND years_ahead = 1", "cdr_se"),
    ):
        assert book.value(sql) == pytest.approx(expected[figure])
    assert book.value("SELECT min(period_end) FROM reserving.cashflows") == date(2026, 12, 31)
    assert book.value("SELECT count(*) FROM reserving.factors") == 12
    assert book.value("SELECT count(*) FROM reserving.correlations WHERE kind = 'cell'") == 5
    assert (
        book.value(f"SELECT max(quantile) FROM reserving.quantiles {whole}") > expected["reserve"]
    )


def test_a_method_uses_the_exposure_table_and_faulty_rows_block_their_portfolio():
    rows = [{"Line": line, "origin": origin, "volume": Decimal(v)} for line, origin, v in ROWS]
    book = Extract(SETTINGS, PAYMENTS, exposure=rows)
    assert {name: book.valued(name).failure.split()[1] for name in FAULTS} == FAULTS
    assert_every_table_is_that_of_the_combined_method(book.valued("p"))


@pytest.mark.parametrize(
    ("rows", "settings", "expected"),
    [
        ({"2024": 120, "2025": 240}, {}, [120, 240]),
        ({"2024-12-31": 120, "2025-12-31": 240}, {}, [120, 240]),
        ({f"2024Q{q}": 30 for q in (2, 3, 4)} | {"2025Q1": 30, "2025Q2": 75}, {}, [90, 192]),
        ({"2023": 0, "2024": 120, "2025": 240}, {"rolling_origins": True}, [50, 170]),
        ({"FY2024": 120, "FY2025": 240}, {"year_end_month": 6}, [120, 240]),
        ({"2024": 120, "2025Q1": 30}, {}, [120, np.nan]),
    ],
)
def test_rows_of_any_length_are_spread_over_the_origins_of_a_may_close(rows, settings, expected):
    grid = Grid(Portfolio(lines=["a"], **settings), date(2025, 5, 31))
    table = [{"origin": k, "volume": v, "prior_ultimate": None} for k, v in rows.items()]
    newest = grid.start(2025 * 12 + 4)
    found = ExposureRows({"a": table}, None).exposure(grid.since(newest - 12))
    assert_allclose(found.volume[0], expected)
