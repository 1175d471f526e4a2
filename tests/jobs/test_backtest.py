import json
from datetime import date

import numpy as np
import pytest

import reserving_lib as rl
from tests.support.book import payment, run, yearly
from tests.support.data import PUBLISHED, column, random_triangle, upper

INCREMENTS = random_triangle(0, 1, 8).incremental[0].round(2)


def test_a_file_is_scored_for_several_methods(tmp_path):
    methods, plot = ("--method", "chain_ladder", "--method", "poisson"), tmp_path / "pp.png"
    done = run("backtest", PUBLISHED / "wm.csv", *methods, "--plot", plot, "--format", "json")
    summary = [(row["method"], row["view"], row["scored"]) for row in json.loads(done.out)]
    assert summary[1:3] == [("chain_ladder", "cdr", 5), ("poisson", "ultimate", 0)]
    assert "10 cases have no percentile" in done.err
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_late_booking_in_the_warehouse_is_an_outcome_and_no_input(book):
    late = payment("a", "2021-03-01", "2022-06-15", 5000, booked_date=date(2025, 2, 1))
    book.load([*yearly("a", INCREMENTS), late])
    book.configure('[portfolios.p]\nlines = ["a"]\ncompare = ["lognormal_trend"]')
    flags = ("--as-of", "2025-12-31", "--years-back", 3, "--table", "outcomes", "--format", "json")
    done = book.run("backtest", *flags)
    assert done.status == 0, done.err
    rows = json.loads(done.out)
    assert {(r["portfolio"], r["method"]) for r in rows} == {
        ("p", "chain_ladder"),
        ("p", "lognormal_trend"),
    }
    then = rl.chain_ladder(rl.Triangle.from_incremental(upper(INCREMENTS[:5, :5])))
    assert rows[0]["reserve"] == pytest.approx(column(then.by_origin(), "reserve")[:4].sum())
    assert rows[0]["latest"] + rows[0]["actual"] == pytest.approx(np.sum(INCREMENTS[:4, :5]) + 5000)
    assert rows[1]["actual"] < 5000
    assert "no close has run" in book.run("runs").err
    assert not list((book.folder / "runs").iterdir())


def test_a_named_method_gets_the_warehouses_exposure_at_each_default_cut(embedded):
    embedded.load(yearly("a", INCREMENTS))
    embedded.execute(
        "CREATE TABLE exposure AS SELECT 'a' AS line, range AS origin, 3000 + range AS volume "
        "FROM range(2018, 2026)"
    )
    embedded.configure('[portfolios.p]\nlines = ["a"]')
    flags = ("--as-of", "2025-12-31", "--method", "additive", "--format", "json")
    exposure = rl.Exposure(volume=3000 + np.arange(2018, 2026))
    expected = rl.backtest(rl.Triangle.from_incremental(INCREMENTS), "additive", exposure=exposure)
    found = json.loads(embedded.run("backtest", *flags).out)
    assert found == [pytest.approx(row) for row in expected.summary.to_pylist()]
    assert [row["scored"] for row in found] == [4, 4]


def test_triangles_that_are_behind_are_tested_on_their_last_diagonal(embedded):
    triangle = rl.Triangle.from_incremental(INCREMENTS)
    cells = [
        f"('a', '{2018 + origin}', DATE '{2018 + origin + age}-12-31', {amount:.2f})"
        for (origin, age), amount in np.ndenumerate(triangle.cumulative[0])
        if not np.isnan(amount)
    ]
    embedded.execute(
        f"CREATE TABLE cells AS FROM (VALUES {', '.join(cells)}) "
        "t(line, origin, valuation_date, paid)"
    )
    embedded.configure('[portfolios.p]\nlines = ["a"]\nsource = "triangles"', 'triangles = "cells"')
    found = json.loads(embedded.run("backtest", "--as-of", "2026-05-31", "--format", "json").out)
    expected = rl.backtest(triangle, "chain_ladder")
    assert found == [pytest.approx(row) for row in expected.summary.to_pylist()]
