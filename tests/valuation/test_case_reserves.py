"""Each kind of row of case reserves, and the reserves on paid and on incurred amounts."""

from datetime import date
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.book import yearly
from tests.support.data import random_triangle, total
from tests.support.methods import incurred_for
from tests.support.valued import Extract, Together, configured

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


def case(claim, line, accident, day, amount):
    place = {"claim_id": claim, "line": line, "accident_date": accident}
    return place | {"reserve_date": day, "case_reserve": Decimal(f"{amount:.2f}")}


def rows(line, kind):
    """One claim for each origin. Snapshots leave a closed claim out, and levels repeat nothing."""
    for origin, amounts in enumerate(CASES):
        for age, amount in enumerate(amounts[~np.isnan(amounts)]):
            change = amount - (amounts[age - 1] if age else 0)
            day = date(2021 + origin + age, *((12, 31) if kind == "snapshots" else (7, 20)))
            if amount if kind == "snapshots" else change:
                value = change if kind == "movements" else amount
                yield case(str(origin), line, date(2021 + origin, 3, 1), day, value)
    yield case("4", line, date(2025, 3, 1), date(2026, 1, 31), 99999)


def book_with(kind):
    """The settings, the payments and the case reserves."""
    cases = [row for name in PORTFOLIOS for row in rows(name, kind)]
    cases += [
        case("bad", name, date(2024, 3, 1), date(2023, 12, 31), 5)
        for name in ("faulty", "faulty_but_paid")
    ]
    payments = [row for name in PORTFOLIOS for row in yearly(name, PAID.incremental[0])]
    settings = f'case_reserves = "cases"\ncase_reserve_rows = "{kind}"\n'
    settings += "\n".join(f'[portfolios.{n}]\nlines = ["{n}"]\n{s}' for n, s in PORTFOLIOS.items())
    return settings, payments, cases


def assert_reserves_rest_on_the_incurred_triangle(book):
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


@pytest.mark.parametrize("kind", ["levels", "snapshots", "movements"])
def test_each_kind_of_row_gives_the_incurred_triangle(kind):
    settings, payments, cases = book_with(kind)
    book = Extract(settings, payments, cases=cases)
    assert "such as claim 'bad'" in book.valued("faulty").failure
    sound = (book.valued(name) for name in PORTFOLIOS if name != "faulty")
    assert_reserves_rest_on_the_incurred_triangle(Together(*sound))


@pytest.mark.parametrize(
    ("warehouse", "needs"),
    [("", "warehouse.case_reserves"), ("case_reserves = 'c'", "case_reserve_rows")],
)
def test_an_incurred_basis_names_what_it_lacks(warehouse, needs):
    with pytest.raises(rl.ReservingError, match=f"needs {needs}"):
        configured('[portfolios.p]\nlines = ["a"]\nbasis = "incurred"', warehouse)
