"""Young, migrated, slow and shocked books through whole closes, with their known truth."""

from dataclasses import replace
from datetime import date

import pytest

from tests.support.book import Book, payment
from tests.support.books import DECAY, SLOW, Claims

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


def configure(book, more=""):
    portfolios = (
        f'[portfolios.{n}]\nlines = ["{n}"]\n{c[1]}\n' for n, c in (RIGHT | DOUBTED).items()
    )
    book.configure(more + "\n" + "".join(portfolios))


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    book = Book(tmp_path_factory.mktemp("ordinary"))
    for line, (claims, *_) in (RIGHT | DOUBTED).items():
        book.load(claims.rows(line) if claims else [])
    book.load([payment("shocked", "2024-10-05", "2024-12-10", 500_000)])
    book.execute(
        "CREATE TABLE exposure AS SELECT line, origin::TEXT AS origin, 1200000 AS prior_ultimate "
        "FROM (VALUES ('unpaid', 2024), ('patterned', 2018)) AS lines(line, first), "
        "range(2018, 2026) AS years(origin) WHERE origin >= first"
    )
    configure(book)
    done = book.run("backfill", "--from", NOVEMBER, "--to", FEBRUARY)
    assert done.status == 0, done.err
    return book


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


def test_the_checks_name_their_cures_and_lead_the_report(closed):
    details = "\n".join(
        r["detail"] for r in closed.rows("FROM reserving.checks WHERE status = 'warning'")
    )
    assert "set history_starts = 2021-01-01" in details
    assert "pattern_from" in details
    page = (closed.folder / "reports" / f"{FEBRUARY}.html").read_text("utf-8")
    rows = page.split("Needs attention")[1].split("<tr")[2:5]
    assert all("Implausible: " in row for row in rows)


def test_an_implausible_figure_can_be_made_to_block(embedded):
    embedded.load(NEW.rows("new") + STEADY.rows("steady"))
    embedded.configure(
        '[checks]\nimplausible = "block"\n'
        '[portfolios.new]\nlines = ["new"]\n[portfolios.steady]\nlines = ["steady"]'
    )
    assert "check unfinished" in embedded.close(DECEMBER, status=1).err
    assert embedded.value("SELECT DISTINCT portfolio FROM reserving.reserves") == "steady"


def test_a_first_close_of_a_line_without_any_payment(embedded):
    embedded.execute(
        "CREATE TABLE exposure AS SELECT 'a' AS line, '2024' AS origin, 1000 AS prior_ultimate"
    )
    embedded.configure(f'[portfolios.p]\nlines = ["a"]\n{PRIOR}options.pattern = [0.25, 1]')
    embedded.close(DECEMBER)
    assert embedded.value("SELECT reserve FROM reserving.reserves") == pytest.approx(750)


def test_a_lender_that_fails_its_checks_lends_nothing(embedded):
    embedded.load([*NEW.rows("new"), *replace(STEADY, first_year=2019).rows("old")])
    embedded.load([payment("old", "2023-05-01", "2022-01-01", 10)])
    portfolios = '[portfolios.old]\nlines = ["old"]\n{}\n[portfolios.new]\nlines = ["new"]\n'
    portfolios += 'pattern_from = {{ new = "old" }}'
    embedded.configure(portfolios.format(""))
    assert "lends its pattern, and failed a check" in embedded.close(DECEMBER, status=1).err
    embedded.configure(portfolios.format("options.tail = 1.05"))
    assert "give options.tail here too" in embedded.close(DECEMBER, status=1).err
