from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.book import yearly
from tests.support.data import random_triangle, total
from tests.support.methods import incurred_for

PAID = rl.Triangle.from_incremental(random_triangle(0, 1, 5).incremental.round(2))
CASES = (incurred_for(PAID).cumulative - PAID.cumulative)[0].round(2)
CASES[0, 3:] = 0.0
INCURRED = rl.Triangle.from_cumulative(PAID.cumulative + CASES)
PORTFOLIOS = {
    "paid": "",
    "incurred": 'basis = "incurred"',
    "munich": 'method = "munich_chain_ladder"',
    "faulty": 'basis = "incurred"',
    "faulty_but_paid": "",
}


def rows(line, kind):
    """One claim for each origin. Snapshots leave a closed claim out, and levels repeat nothing."""
    for origin, amounts in enumerate(CASES):
        for age, amount in enumerate(amounts[~np.isnan(amounts)]):
            change = amount - (amounts[age - 1] if age else 0)
            day = date(2021 + origin + age, *((12, 31) if kind == "snapshots" else (7, 20)))
            if amount if kind == "snapshots" else change:
                value = change if kind == "movements" else amount
                dates = f"DATE '{2021 + origin}-03-01', DATE '{day}'"
                yield f"('{origin}', '{line}', {dates}, {value:.2f})"
    yield f"('4', '{line}', DATE '2025-03-01', DATE '2026-01-31', 99999)"


@pytest.mark.parametrize("kind", ["levels", "snapshots", "movements"])
def test_each_kind_of_row_gives_the_incurred_triangle(book, kind):
    values = [row for name in PORTFOLIOS for row in rows(name, kind)]
    values += [
        f"('bad', '{name}', DATE '2024-03-01', DATE '2023-12-31', 5)"
        for name in ("faulty", "faulty_but_paid")
    ]
    book.load([row for name in PORTFOLIOS for row in yearly(name, PAID.incremental[0])])
    book.execute(
        f"CREATE TABLE cases AS SELECT * FROM (VALUES {', '.join(values)}) "
        "AS t(claim_id, line, accident_date, reserve_date, case_reserve)"
    )
    book.configure(
        "\n".join(f'[portfolios.{n}]\nlines = ["{n}"]\n{s}' for n, s in PORTFOLIOS.items()),
        f'case_reserves = "cases"\ncase_reserve_rows = "{kind}"',
    )
    assert "such as claim 'bad'" in book.close(status=1).err
    cells = book.rows(
        "SELECT incurred FROM reserving.triangles WHERE line = 'paid' ORDER BY origin, age"
    )
    assert_allclose([row["incurred"] for row in cells], INCURRED.to_arrow()["cumulative"])
    found = {
        row.pop("line"): row
        for row in book.rows(
            "SELECT line, sum(reserve) AS reserve, sum(case_reserve) AS cases, sum(ibnr) AS ibnr "
            "FROM reserving.reserves GROUP BY line"
        )
    }
    cases, developed = np.fliplr(CASES).trace(), total(rl.chain_ladder(INCURRED))["reserve"]
    plain = total(rl.chain_ladder(PAID))["reserve"]
    assert found["incurred"] == pytest.approx(
        {"reserve": developed + cases, "cases": cases, "ibnr": developed}
    )
    assert found["paid"] == pytest.approx({"reserve": plain, "cases": cases, "ibnr": plain - cases})
    munich = rl.munich_chain_ladder(PAID, incurred=INCURRED)
    assert found["munich"]["reserve"] == pytest.approx(total(munich)["reserve"])
    assert "faulty" not in found
    assert found["faulty_but_paid"] == {
        "reserve": pytest.approx(plain),
        "cases": None,
        "ibnr": None,
    }


def test_a_file_of_case_reserves_is_loaded(embedded):
    path = embedded.folder / "cases.csv"
    path.write_text(
        "Claim ID;Line;Accident Date;Reserve Date;Case Reserve\n7;a;15.03.2024;31.12.2024;1.234,50"
    )
    settings = 'case_reserves = "cases"\ncase_reserve_rows = "levels"'
    embedded.configure('[portfolios.p]\nlines = ["a"]', settings)
    done = embedded.run("load", path, "--into", "case_reserves")
    assert done.status == 0, done.err
    assert embedded.value("SELECT case_reserve FROM cases") == 1234.5
    assert "case reserves in" in embedded.run("check").out


@pytest.mark.parametrize(
    ("warehouse", "needs"),
    [("", "warehouse.case_reserves"), ("case_reserves = 'c'", "case_reserve_rows")],
)
def test_an_incurred_basis_names_what_it_lacks(embedded, warehouse, needs):
    embedded.configure('[portfolios.p]\nlines = ["a"]\nbasis = "incurred"', warehouse)
    assert f"needs {needs}" in embedded.run("check").err
