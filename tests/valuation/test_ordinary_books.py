"""Young, migrated, slow and shocked books, with their known truth."""

from dataclasses import replace
from datetime import date

import pytest

from reserving_lib import ReservingError
from tests.support.book import SCHEMA, payment
from tests.support.books import DECAY, SLOW, Claims
from tests.support.valued import Extract, configured, valued

NOVEMBER, DECEMBER = date(2024, 11, 30), date(2024, 12, 31)
JANUARY, FEBRUARY = date(2025, 1, 31), date(2025, 2, 28)
DAYS = (NOVEMBER, DECEMBER, JANUARY, FEBRUARY)
STEADY, NEW, MIGRATED = Claims(), Claims(first_year=2024), Claims(known_from=2021)
LATE = Claims((0,) * 7 + tuple(DECAY))
PRIOR = 'method = "bornhuetter_ferguson"\n'
PATTERN = [round(float(paid) / 1.2e6, 6) for paid in STEADY.cumulative(DECEMBER)[0, :5]]
# Each line is a portfolio: its payments, its settings, and the book that holds its true reserve.
RIGHT = {
    "steady": (STEADY, 'compare = ["lognormal_trend"]', STEADY),
    "recommended": (LATE, 'method = "lognormal_trend"\ncompare = ["chain_ladder"]', LATE),
    "late": (LATE, "", LATE),
    "slow": (Claims(SLOW), "", Claims(SLOW)),
    "salvage": (Claims(size=-10_000), "", Claims(size=-10_000)),
    "borrower": (NEW, 'pattern_from = { borrower = "steady" }\ncompare = ["poisson"]', NEW),
    "quarterly": (NEW, 'pattern_from = { quarterly = "declared" }\ngrain = "quarter"', NEW),
    "unpaid": (None, PRIOR + 'pattern_from = { unpaid = "steady" }', NEW),
    "patterned": (STEADY, PRIOR + f"options.pattern = {PATTERN}", STEADY),
    "declared": (MIGRATED, 'history_starts = 2021-01-01\ncompare = ["glm"]', STEADY),
    "by_hand": (STEADY, "options.selection.factors = { 12 = 2.05 }", STEADY),
}
DOUBTED = {
    "new": (NEW, "", "unfinished"),
    "migrated": (MIGRATED, "", "history_starts"),
    "shocked": (STEADY, "", "unexplained_jump"),
    "apart": (STEADY, 'options.tail = 1.2\ncompare = ["poisson"]', "far_from_compared"),
}


SETTINGS = "".join(
    f'[portfolios.{n}]\nlines = ["{n}"]\n{c[1]}\n' for n, c in (RIGHT | DOUBTED).items()
)
EXPOSURE = [
    {"line": line, "origin": str(year), "prior_ultimate": 1_200_000}
    for line, first in (("unpaid", 2024), ("patterned", 2018))
    for year in range(first, 2026)
]


def payments():
    books = ((line, claims) for line, (claims, *_) in (RIGHT | DOUBTED).items() if claims)
    rows = [row for line, claims in books for row in claims.rows(line)]
    return [*rows, payment("shocked", "2024-10-05", "2024-12-10", 500_000)]


@pytest.fixture(scope="module")
def closed():
    return Extract(SETTINGS, payments(), DAYS, exposure=EXPOSURE)


def by_date(book, expression, table, line, where="true"):
    rows = book.rows(
        f"SELECT sum({expression}) AS amount FROM reserving.{table} WHERE line = $1 AND {where} "
        "GROUP BY valuation_date ORDER BY valuation_date",
        line,
    )
    return [row["amount"] for row in rows]


@pytest.mark.parametrize("line", RIGHT)
def test_each_month_closes_at_the_true_reserve_without_an_alarm(closed, line):
    truth = [RIGHT[line][2].paid_within(day) for day in DAYS]
    close_to = 0.02 if line == "recommended" else 1e-3
    assert by_date(closed, "reserve", "reserves", line) == pytest.approx(truth, rel=close_to)
    assert not by_date(closed, "1", "notes", line, "code = 'implausible'")


@pytest.mark.parametrize("line", ["steady", "slow", "late", "salvage", "declared", "borrower"])
def test_the_months_expected_payments_are_the_true_ones(closed, line):
    truth = [RIGHT[line][2].paid_within(day, 1) for day in DAYS[:-1]]
    expected = by_date(closed, "expected", "actual_vs_expected", line, "months = 1")
    assert expected == pytest.approx(truth, rel=1e-3)


def test_the_newest_origins_cash_flows_in_january(closed):
    flows = by_date(closed, "payments", "cashflows", "steady", "periods_ahead = 1")
    assert flows == pytest.approx([STEADY.paid_within(day, 12) for day in DAYS], rel=1e-4)


@pytest.mark.parametrize("line", DOUBTED)
def test_a_doubtful_figure_is_flagged_wherever_it_stands(closed, line):
    where = f"valuation_date = '{DECEMBER}' AND portfolio = '{line}'"
    checks = closed.rows(
        f"SELECT check_name FROM reserving.checks WHERE {where} AND suite = 'plausibility' "
        "AND status = 'warning'"
    )
    assert [check["check_name"] for check in checks] == [DOUBTED[line][2]]
    assert closed.rows(f"SELECT 1 FROM reserving.notes WHERE {where} AND code = 'implausible'")
    for table in ("reserves", "msep"):
        rows = closed.rows(f"SELECT note FROM reserving.{table} WHERE {where} AND line IS NOT NULL")
        assert all("implausible" in row["note"] for row in rows)


def test_the_checks_name_their_cures(closed):
    details = "\n".join(
        r["detail"] for r in closed.rows("FROM reserving.checks WHERE status = 'warning'")
    )
    assert "set history_starts = 2021-01-01" in details
    assert "pattern_from" in details


def test_an_implausible_figure_can_be_made_to_block():
    settings = (
        '[checks]\nimplausible = "block"\n'
        '[portfolios.new]\nlines = ["new"]\n[portfolios.steady]\nlines = ["steady"]'
    )
    book = Extract(settings, NEW.rows("new") + STEADY.rows("steady"), DECEMBER)
    assert "check unfinished" in book.valued("new").failure
    assert book.valued("steady").failure is None


def test_a_first_valuation_of_a_line_without_any_payment():
    settings = f'[portfolios.p]\nlines = ["a"]\n{PRIOR}options.pattern = [0.25, 1]'
    exposure = [{"line": "a", "origin": "2024", "prior_ultimate": 1000}]
    book = valued(settings, SCHEMA.empty_table(), DECEMBER, exposure=exposure)
    assert book.value("SELECT reserve FROM reserving.reserves") == pytest.approx(750)


def test_a_lender_that_fails_its_checks_lends_nothing():
    rows = [*NEW.rows("new"), *replace(STEADY, first_year=2019).rows("old")]
    rows.append(payment("old", "2023-05-01", "2022-01-01", 10))
    portfolios = '[portfolios.old]\nlines = ["old"]\n{}\n[portfolios.new]\nlines = ["new"]\n'
    portfolios += 'pattern_from = {{ new = "old" }}'
    book = Extract(portfolios.format(""), rows, DECEMBER)
    assert "lends its pattern, and failed a check" in book.valued("new").failure
    with pytest.raises(ReservingError, match=r"give options\.tail here too"):
        configured(portfolios.format("options.tail = 1.05"))
