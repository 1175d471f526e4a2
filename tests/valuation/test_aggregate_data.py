"""Portfolios whose source is triangles: on a diagonal, between two, and before payments."""

import csv
from collections import defaultdict
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import reserving_lib as rl
from reserving_lib._ledger.ungrouping import smooth_curve
from reserving_lib._terms.holds import Hold
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.calendar import month_end
from tests.support.valued import Extract
from tests.support.whole_book import notes, total

PUBLISHED = Path(__file__).parents[1] / "published"
JANUARY = 2019 * 12
SHARES = 0.92 ** np.arange(36) / (0.92 ** np.arange(36)).sum()
EXPERIENCE = "step IN ('actual_less_expected', 're_estimation', 'restated_history')"


def lecture_notes(line="wm", until=2025):
    """Wüthrich and Merz's triangle, as the years from 2016 on."""
    with (PUBLISHED / "wm.csv").open() as file:
        cells = [(int(r["origin"]), int(r["development"]), r) for r in csv.DictReader(file)]
    return [
        {
            "line": line,
            "origin": str(2016 + origin),
            "valuation_date": date(2016 + origin + age, 12, 31),
            "paid": float(row["cumulative"]),
            "incurred": float(row["cumulative"]) * (1 + 0.5 / (1 + age + origin % 2) ** 2),
        }
        for origin, age, row in cells
        if 2016 + origin + age <= until
    ]


def payments(line="motor", noise=0.0):
    """Each month's accidents cost 12,000, and are paid over three years."""
    chance = np.random.default_rng(5)
    return [
        {
            "line": line,
            "accident_date": month_end(month),
            "payment_date": month_end(month + lag),
            "amount": round(12_000 * share * chance.lognormal(0, noise), 2),
        }
        for month in range(JANUARY, JANUARY + 84)
        for lag, share in enumerate(SHARES)
    ]


def diagonals(rows, months):
    """The payments as accident years, on these month ends."""
    cells = defaultdict(float)
    for day in map(month_end, months):
        for row in rows:
            if row["payment_date"] <= day:
                cells[row["line"], str(row["accident_date"].year), day] += row["amount"]
    return [
        {"line": line, "origin": origin, "valuation_date": day, "paid": paid}
        for (line, origin, day), paid in cells.items()
    ]


def as_payments(rows):
    return pa.Table.from_pylist(
        [row | {"payment_id": n, "claim_id": str(n)} for n, row in enumerate(rows)]
    )


def ends(step, years):
    return range(JANUARY + step - 1, JANUARY + int(12 * years), step)


def extract(cells, days, rows=(), lenders=None, **terms):
    lines = sorted({cell["line"] for cell in cells})
    own = {"lines": lines, "source": "triangles", **terms}
    other = [{**payments()[0], "line": "other"}]
    return Extract(
        {"portfolios": {"own": own, **(lenders or {})}},
        as_payments(rows or other),
        days,
        {"triangles": "cells"},
        cells=pa.Table.from_pylist(cells),
    )


def by_origin(valued, view, column):
    rows = valued.rows(f"SELECT {column} FROM reserving.{view} WHERE origin IS NOT NULL")
    return np.array([row[column] for row in rows])


def experience(valued):
    sql = f"SELECT step, sum(amount) AS amount FROM reserving.movements WHERE {EXPERIENCE}"
    return {row["step"]: row["amount"] for row in valued.rows(sql + " GROUP BY step")}


@pytest.fixture(scope="module")
def yearly():
    days = ["2025-10-31", "2025-11-30", "2025-12-31", "2026-01-31", "2026-04-30", "2026-05-31"]
    return extract(lecture_notes(), ["2024-12-31", *days])


def test_a_diagonal_gives_the_published_figures(yearly):
    options = {"estimation_error": "conditional"}
    closed = yearly.valued(day="2025-12-31", method="chain_ladder", options=options)
    row = closed.valuation.fitted.booked.total().to_pylist()[0]
    # Wüthrich and Merz's lecture notes, which round each origin.
    assert row["reserve"] == pytest.approx(6_047_061, abs=5)
    assert row["process_se"] == pytest.approx(424_379, abs=5)
    assert row["estimation_se"] == pytest.approx(185_026, abs=5)
    assert not any(code.startswith("triangles_") for code in notes(closed))


@pytest.mark.parametrize("method", ["chain_ladder", "poisson"])
def test_a_diagonal_inside_a_year_is_fitted_as_its_triangle_is(method):
    cells = diagonals(payments(noise=0.5), ends(3, 6.75))
    values = np.full((7, 7), np.nan)
    for cell in cells:
        if cell["valuation_date"].month == 9:
            origin = int(cell["origin"])
            values[origin - 2019, cell["valuation_date"].year - origin] = cell["paid"]
    triangle = rl.Triangle.from_cumulative(values, calendar=rl.Calendar(first_age=9))
    direct = rl.book(triangle, method).by_origin()
    closed = extract(cells, "2025-09-30", method=method).valued().valuation.fitted.booked
    for column in "latest", "reserve", "se":
        expected = direct[column].to_pylist()
        assert closed.by_origin()[column].to_pylist() == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"basis": "incurred"},
        {"method": "blend"},
        {"options": {"tail": 1.05}},
        {"hold": Hold(from_=date(2025, 10, 31), keep="pattern")},
        {"hold": Hold(from_=date(2026, 1, 31), keep="ultimates")},
    ],
)
def test_the_months_between_keep_the_ultimates_and_show_no_experience(yearly, terms):
    december, may = (yearly.valued(day=day, **terms) for day in ("2025-12-31", "2026-05-31"))
    kept = by_origin(may, "reserves", "ultimate")[:-1]
    assert kept == pytest.approx(by_origin(december, "reserves", "ultimate"), abs=0.005)
    for day in "2026-01-31", "2026-05-31":
        closed = yearly.valued(day=day, **terms)
        assert list(experience(closed).values()) == pytest.approx([0, 0, 0], abs=0.005)
        monthly = total(closed, "actual_vs_expected", "difference", months=1)
        assert monthly == pytest.approx(0, abs=0.005)


def test_what_is_assumed_is_what_the_diagonal_expected_and_is_said(yearly):
    december, may = (yearly.valued(day=day) for day in ("2025-12-31", "2026-05-31"))
    then, now = (each.valuation.fitted.booked.by_origin() for each in (december, may))
    paid = now["latest"].to_numpy()[:-1] - then["latest"].to_numpy()
    assert paid == pytest.approx(december.valuation.fitted.booked.payments_within(5)[0], abs=0.005)
    assert now["se"].to_pylist()[2:-1] == pytest.approx(then["se"].to_pylist()[2:])
    # Five months of a book that has shrunk a little each year.
    assert 0.9 < now["ultimate"][-1].as_py() / (5 / 12 * then["ultimate"][-1].as_py()) < 1
    assumed = total(may, "reserves", "latest") - total(december, "reserves", "latest")
    assert f"{assumed:,.0f}" in notes(may)["triangles_behind"]
    assert "2025-12-31" in notes(may)["triangles_behind"]
    check = "SELECT status FROM reserving.checks WHERE check_name = 'triangles_behind'"
    assert may.value(check) == "warning"


@pytest.mark.parametrize(
    ("days", "late"), [(("2025-11-30", "2025-12-31"), 0), (("2026-02-28", "2026-03-31"), 2)]
)
def test_a_new_diagonal_is_experience_even_if_it_comes_late(days, late):
    """Against the same close of a diagonal on which an old origin has paid 50,000 more."""
    before = extract(lecture_notes(until=2024), days[0]).valued()
    worse = lecture_notes()
    for cell in worse:
        cell["paid"] += 5e4 * ((cell["origin"], cell["valuation_date"].year) == ("2020", 2025))
    ledgers = [extract(cells, {"2025-12-31", days[1]}) for cells in (lecture_notes(), worse)]
    usual, now = (ledger.valued().since(before) for ledger in ledgers)
    assert experience(now)["restated_history"] == 0
    old_origin = {"origin": "2020"}
    # The months since that diagonal are assumed anew, from its higher ultimate.
    fits = [ledger.valued(day="2025-12-31").valuation.fitted.booked for ledger in ledgers]
    since = [fit.payments_within(late)[0, 4] if late else 0.0 for fit in fits]
    beyond = 5e4 + since[1] - since[0]
    for view, column, keys, sign in (
        ("movements", "amount", {"step": "actual_less_expected"}, -1),
        ("actual_vs_expected", "difference", {"months": 1}, 1),
    ):
        shown = [total(each, view, column, **keys, **old_origin) for each in (now, usual)]
        assert sign * (shown[0] - shown[1]) == pytest.approx(beyond, abs=0.005)
    change = total(now, "reserves") - total(before, "reserves")
    assert total(now, "movements", "amount") == pytest.approx(change)
    ultimates = [total(each, "reserves", "ultimate", origin="2020") for each in (now, before)]
    revision = total(now, "movements", "amount", origin="2020", step="re_estimation")
    assert revision == pytest.approx(ultimates[0] - ultimates[1])


def test_lines_are_behind_by_their_own_months():
    """One has year ends, and the other has had quarter ends for two years."""
    lately = [*ends(12, 4), *ends(3, 6.25)[16:]]
    cells = diagonals(payments("old"), ends(12, 6)) + diagonals(payments("new"), lately)
    closed = extract(cells, ["2025-04-30", "2025-05-31"]).valued()
    true = 12_000 * (SHARES * np.arange(36)).sum()
    for line in "old", "new":
        assert total(closed, "reserves", line=line) == pytest.approx(true, rel=0.01)
    assert closed.valuation.fitted.months_behind.tolist() == [2, 5]
    assert list(experience(closed).values()) == pytest.approx([0, 0, 0], abs=0.005)
    assert "triangles_interpolated" in notes(closed)


@pytest.mark.parametrize(
    ("step", "years", "day", "within"),
    [(12, 4, "2025-12-31", 1e-9), (3, 4.5, "2025-09-30", 1e-4), (12, 6, "2025-01-31", 0.01)],
)
def test_triangles_and_later_payments_give_what_all_payments_do(step, years, day, within):
    """The payments go back beyond the change of systems, and the triangles on after it."""
    rows = payments()
    start = rl.Period(JANUARY + int(12 * years), 1).label + "-01"
    cells = diagonals(rows, ends(step, 7))
    joined = extract(cells, day, rows, payments_from=date.fromisoformat(start)).valued()
    whole = Extract({"portfolios": {"own": {"lines": ["motor"]}}}, as_payments(rows), day).valued()
    paid = by_origin(whole, "reserves", "latest")
    assert by_origin(joined, "reserves", "latest") == pytest.approx(paid, abs=0.005)
    assert total(joined, "reserves") == pytest.approx(total(whole, "reserves"), rel=within)
    assert "triangles_behind" not in notes(joined)


def test_a_young_line_of_triangles_borrows_from_payments():
    young = [row for row in payments("young") if row["accident_date"].year >= 2024]
    closed = extract(
        diagonals(young, ends(12, 6)),
        "2025-05-31",
        payments(),
        {"lender": {"lines": ["motor"]}},
        pattern_from={"young": "motor"},
    ).valued("own")
    day = date(2025, 5, 31)
    true = sum(row["amount"] for row in young if row["accident_date"] <= day < row["payment_date"])
    assert total(closed, "reserves") == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize(
    ("terms", "day", "words"),
    [
        ({"grain": "quarter"}, "2025-12-31", "grain = 'quarter'"),
        ({"development_grain": "quarter"}, "2025-12-31", "development_grain = 'quarter' is finer"),
        ({}, "2027-07-31", "at most 18 months"),
    ],
)
def test_what_the_triangles_cannot_give_is_refused(terms, day, words):
    assert words in extract(lecture_notes(), day, **terms).valued().failure


@pytest.mark.parametrize(
    ("terms", "name"),
    [
        ({"parts": {"large": {"excess_over": 10}}}, "parts.large"),
        ({"reinsurance": [{"kind": "excess_of_loss", "retention": 10}]}, "excess_of_loss"),
        ({"claim_counts": True}, "claim_counts"),
        ({"compare": ["frequency_severity"]}, "frequency_severity"),
        ({"largest_claims": 5}, "largest_claims"),
        ({"allocate_by": ["region"]}, "allocate_by"),
        ({"payments_from": date(2024, 1, 15)}, "a month's first"),
    ],
)
def test_what_needs_single_claims_is_refused_by_name(terms, name):
    with pytest.raises(rl.ReservingError, match=name):
        rl.checked({"lines": ["a"], "source": "triangles", **terms}, Portfolio, "")


def test_yearly_sums_give_back_a_smooth_monthly_curve():
    true = 0.95 ** np.arange(60)
    assert smooth_curve(
        np.kron(np.eye(5), np.ones(12)), true.reshape(5, 12).sum(axis=1)
    ) == pytest.approx(true, rel=1e-3)
