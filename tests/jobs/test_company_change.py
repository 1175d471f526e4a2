"""The company's change leads from last month's total to this one, whatever portfolios do."""

import html
import re

import pytest

from tests.support.books import Claims, month_end

APRIL, MAY = month_end(2025, 4), month_end(2025, 5)
# Steady books, whose reserves are the same on every month end.
BOOKS = {
    "a": Claims(tuple(0.8**n for n in range(18)), 2022),
    "b": Claims(tuple(0.7**n for n in range(18)), 2022, size=50_000),
}
A, B = (claims.paid_within(APRIL) for claims in BOOKS.values())
RATES = 'exchange_rates = "rates"'


def portfolios(more="", **lines):
    return "".join(f"[portfolios.{n}]\nlines = {list(own)}\n{more}\n" for n, own in lines.items())


def close(book, day, settings, *flags, warehouse=""):
    book.configure(settings, warehouse)
    book.close(day, *flags)


def steps(book, view="movements"):
    rows = book.rows(f"SELECT step, sum(amount) AS amount FROM reserving.{view} GROUP BY step")
    return {row["step"]: row["amount"] for row in rows}


def words(book):
    page = (book.folder / "reports" / f"{MAY}.html").read_text("utf-8")
    text = re.sub(r"<[^>]+>", " ", re.sub(r"<(style|svg).*?</\1>", "", page, flags=re.S))
    return re.sub(r"\s+", " ", html.unescape(text)).replace("−", "-")


def shown(book, label):
    return float(re.search(rf"{label} ([-+]?[\d,.]+)", words(book), re.I)[1].replace(",", ""))


def near(amount):
    return pytest.approx(amount, abs=1)


def load(book):
    book.load([row for line, claims in BOOKS.items() for row in claims.rows(line)])
    return book


@pytest.mark.parametrize(
    ("april", "may", "change"),
    [
        ({"p": "a", "q": "b"}, {"p": "ab"}, 0),
        ({"p": "a", "q": "b"}, {"r": "ab"}, 0),
        ({"p": "ab"}, {"p": "a", "q": "b"}, 0),
        ({"p": "a", "q": "b"}, {"p": "a"}, -B),
        ({"p": "a"}, {"p": "a", "q": "b"}, B),
    ],
    ids=["merged", "renamed", "split", "dropped", "added"],
)
def test_lines_that_come_or_go_are_a_change_of_scope(embedded, april, may, change):
    ceded = 'reinsurance = [{ kind = "quota_share", share = 0.25 }]'
    close(load(embedded), APRIL, portfolios(ceded, **april))
    close(embedded, MAY, portfolios(ceded, **may))
    moved = steps(embedded)
    assert sum(moved.values()) == near(change)
    assert moved["change_of_scope"] == near(change)
    for step in ("changed_assumptions", "restated_history", "re_estimation"):
        assert moved[step] == near(0), step
    # The month's own steps cover every line that the company now has.
    lines = "".join(may.values())
    due = sum(BOOKS[line].paid_within(APRIL, 1) for line in lines)
    assert moved["expected_payments"] == near(-due)
    assert sum(steps(embedded, "net_movements").values()) == near(0.75 * change)
    assert shown(embedded, "change in the month") == near(change)
    assert shown(embedded, "Opening") == near(A + B * ("b" in "".join(april.values())))


def test_the_order_of_the_closes_does_not_matter_and_a_return_undoes_the_drop(book):
    close(load(book), MAY, portfolios(p="a"))
    close(book, APRIL, portfolios(p="a", q="b"))
    for view in ("movements", "net_movements"):
        assert sum(steps(book, view).values()) == near(-B)
    close(book, MAY, portfolios(p="a", q="b"))
    assert "change_of_scope" not in steps(book)
    assert sum(steps(book).values()) == near(0)


def test_a_portfolio_that_is_not_yet_published_has_not_been_dropped(embedded):
    close(load(embedded), APRIL, portfolios(p="a", q="b"))
    close(embedded, MAY, portfolios(p="a", q="b"), "--portfolio", "p")
    assert "change_of_scope" not in steps(embedded)
    assert shown(embedded, "Opening") == near(A + B)
    assert shown(embedded, "Portfolios not published") == near(-B)


def test_a_portfolio_that_leaves_the_total_takes_its_reserve_along(embedded):
    close(load(embedded), APRIL, portfolios(p="a", q="b"))
    close(embedded, MAY, portfolios(p="a") + portfolios("in_total = false", q="b"))
    assert shown(embedded, "change in the month") == near(-B)
    assert shown(embedded, "Lines added, dropped or moved") == near(-B)


@pytest.mark.parametrize(
    ("old", "new", "may_rate"), [("EUR", "USD", 0.5), ("EUR", "USD", 0.4), ("USD", "EUR", 0.4)]
)
def test_another_currency_restates_nothing(embedded, old, new, may_rate):
    load(embedded).execute(
        "CREATE TABLE rates AS SELECT d::date AS rate_date, 'USD' AS currency, r::double AS rate "
        f"FROM (VALUES ('2025-03-31', 0.5), ('{APRIL}', 0.5), ('{MAY}', {may_rate})) t (d, r)"
    )
    for day, currency in ((APRIL, old), (MAY, new)):
        settings = '[company]\ncurrency = "EUR"\n' + portfolios(f'currency = "{currency}"', p="a")
        close(embedded, day, settings, warehouse=RATES)
    moved = steps(embedded)
    assert (moved["restated_history"], moved["changed_assumptions"]) == (near(0), near(0))
    # The claims are in euros, so only in dollars does the new rate move them.
    assert sum(moved.values()) == near(A / may_rate - A / 0.5 if new == "USD" else 0)
    assert embedded.value("SELECT sum(difference) FROM reserving.actual_vs_expected") == near(0)
    assert shown(embedded, "change in the month") == near(0)
    assert "April 2025 is not closed" not in words(embedded)
