"""The report and the workbook lead with the whole liability, which is that of the company."""

from datetime import date

import pytest
from openpyxl import load_workbook

from tests.support.book import Book
from tests.support.steady import steady

NOVEMBER, DECEMBER = date(2025, 11, 30), date(2025, 12, 31)
NAME, REASON = "=<b>latent</b>", "=1+1 <script>alert(1)</script>"
SOURCES = """
yield_curve.query = "SELECT DATE '2024-01-31' AS curve_date, 1 AS maturity, 0.03 AS rate"
exchange_rates.query = '''SELECT * FROM (VALUES (DATE '2025-10-31', 'USD', 0.8),
  (DATE '2025-11-30', 'USD', 0.8), (DATE '2025-12-31', 'USD', 0.9))
  AS r (rate_date, currency, rate)'''
"""
COMPANY = '[report]\nworkbook = true\n[company]\ncurrency = "EUR"\n'
CONFIG = f"""{COMPANY}
[reinsurers.alpha]
default_probability = 0.05
[portfolios.home]
lines = ["a"]
ulae = {{ paid_to_paid = 0.1, reporting = [0.8, 1.0] }}
margin = [{{ amount = 2000, since = 2025-12-31, reason = "court reform" }}]
[[portfolios.home.reinsurance]]
kind = "quota_share"
share = 0.4
reinsurers.alpha = 1.0
lag_months = 2
[portfolios.abroad]
lines = ["b"]
currency = "USD"
[[portfolios.abroad.items]]
name = "{NAME}"
amount = 12000
payout = [0.5, 0.5]
since = 2025-06-30
cv = 0.4
reason = "{REASON}"
"""
GONE = '[portfolios.gone]\nlines = ["c"]\nmargin = [{ amount = 300, reason = "r" }]\n'
CELLS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
TOTALS = {
    "Gross": "liability",
    "Net": "net_liability",
    "Gross, discounted": "discounted_liability",
    "Net, discounted": "net_discounted_liability",
}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    book = Book(tmp_path_factory.mktemp("liability"))
    book.load([*steady("a"), *(row | {"currency": "USD"} for row in steady("b")), *steady("c")])
    for day, config in ((NOVEMBER, CONFIG + GONE), (DECEMBER, CONFIG)):
        book.configure(config, SOURCES)
        book.close(day)
    return book


def company(book, day):
    (row,) = book.rows(f"SELECT * FROM reserving.company WHERE valuation_date = '{day}'")
    return row


def read(page, caption):
    figure = page.locator(f"figure:has(figcaption:text-matches('^{caption}'))").first
    (_, *columns), *rows = figure.locator("tr").evaluate_all(CELLS)
    return {row[0]: dict(zip(columns, row[1:], strict=True)) for row in rows}


def number(text):
    return float(text.replace(",", "").replace("−", "-"))


def test_the_view_leads_from_month_to_month_with_a_portfolio_that_has_gone(book):
    for column in ("gross", "ceded", "net_discounted"):
        sign = f"CASE WHEN valuation_date = '{DECEMBER}' THEN 1 ELSE -1 END"
        change, steps = (
            {
                (row["portfolio"], row["item"]): row["amount"]
                for row in book.rows(
                    f"SELECT portfolio, item, sum({column} * {sign}) AS amount "
                    f"FROM reserving.{view} GROUP BY portfolio, item"
                )
            }
            for view in ("liabilities", "liability_movements")
        )
        assert ("gone", "margin") in steps
        assert steps == pytest.approx(change, abs=1e-4)


def test_the_report_leads_with_the_company_liability(book, browser):
    page = browser.new_page()
    page.goto((book.folder / "reports" / f"{DECEMBER}.html").as_uri())
    assert page.locator("figcaption").first.text_content() == "The whole liability, in EUR"
    before, now = company(book, NOVEMBER), company(book, DECEMBER)
    items, moved = read(page, "The whole liability"), read(page, "Why the liability moved")
    for column, total in TOTALS.items():
        best_estimate = now[total.replace("liability", "best_estimate")]
        assert number(items["Best estimate"][column]) == round(best_estimate)
        assert number(items["Liability"][column]) == round(now[total])
        opening, *steps, closing = (number(row[column]) for row in moved.values())
        assert (opening, closing) == (round(before[total]), round(now[total]))
        assert opening + sum(steps) == pytest.approx(closing, abs=len(steps) / 2 + 1)
    assert number(items[NAME]["Gross"]) == 9000 * 0.9
    assert number(items[NAME]["Gross change in the month"]) == 9000 * 0.9 - 9500 * 0.8
    assert number(items["Margin"]["Net change in the month"]) == 2000 - 300
    assert (
        number(read(page, "The liability by portfolio")["home"]["Net change in the month"]) == 2000
    )
    assert number(moved["Changed assumptions"]["Gross"]) == 2000
    opening = book.value(
        f"SELECT sum(gross) FROM reserving.liabilities WHERE portfolio = 'abroad' "
        f"AND valuation_date = '{NOVEMBER}'"
    )
    assert number(moved["Converting portfolios"]["Gross"]) == round(opening * (0.9 - 0.8))
    owed = book.value(
        f"SELECT sum(recoverable) FROM reserving.recoverables WHERE valuation_date = '{DECEMBER}'"
    )
    assert number(read(page, "Recoverables by reinsurer")["alpha"]["Recoverable"]) == round(owed)
    reasons = read(page, "Margins and items")
    assert reasons["abroad"]["Reason and notes"] == REASON
    assert reasons["home"]["Reason and notes"].startswith("court reform")


def summary(book, day=DECEMBER):
    sheet = load_workbook(book.folder / "reports" / f"{day}.xlsx")["Summary"]
    assert not any(cell.data_type == "f" for row in sheet.iter_rows() for cell in row)
    rows = {}
    for label, *values in sheet.iter_rows(values_only=True):
        rows.setdefault(label, values)
    return rows


def test_the_workbook_leads_with_it_too(book):
    rows = summary(book)
    labels = list(rows)
    assert labels.index("The whole liability, in EUR") < labels.index("Company, in EUR")
    now = company(book, DECEMBER)
    gross, _, net, discounted, _, net_discounted, *_ = rows["Liability"]
    expected = [now[total] for total in TOTALS.values()]
    assert [gross, net, discounted, net_discounted] == pytest.approx(expected)
    assert rows[NAME][0] == pytest.approx(9000 * 0.9)
    sheet = load_workbook(book.folder / "reports" / f"{DECEMBER}.xlsx")["Summary"]
    assert any(REASON in row for row in sheet.iter_rows(values_only=True))


def test_an_unknown_amount_reads_as_unknown_and_claims_alone_get_no_table(embedded):
    embedded.load(steady("a"))
    plain = COMPANY + '[portfolios.p]\nlines = ["a"]\n'
    amounts = {"pool": 700} | {f"small {n}": n for n in range(1, 8)}
    entries = (f'{{ name = "{name}", amount = {n}, reason = "r" }}' for name, n in amounts.items())
    pool = f"items = [{', '.join(entries)}]"
    for day, config in ((NOVEMBER, plain), (DECEMBER, plain + pool)):
        embedded.configure(config, SOURCES)
        embedded.close(day)
    pages = {
        day: (embedded.folder / "reports" / f"{day}.html").read_text("utf-8")
        for day in (NOVEMBER, DECEMBER)
    }
    assert "liability" not in pages[NOVEMBER].lower()
    assert "Best estimate" not in summary(embedded, NOVEMBER)
    assert '<td>pool</td><td class="n">700</td><td class="n">unknown</td>' in pages[DECEMBER]
    rows = summary(embedded)
    assert rows["pool"][:3] == [700, "unknown", 700]
    assert rows["3 other items"][0] == 1 + 2 + 3
    assert rows["Best estimate"][1] == "unknown"
