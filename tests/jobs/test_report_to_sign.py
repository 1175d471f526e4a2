"""What an actuary reads before signing, against sums of single payments, and its rewriting."""

from datetime import date
from decimal import Decimal

import pytest

from reserving_jobs._report.pack.year_to_date import span_starts
from tests.support import whole_book
from tests.support.book import Book, payment, yearly

DAYS = ["2024-12-31", "2025-02-28", "2025-03-31", "2025-04-30", "2025-05-31"]
MAY = date(2025, 5, 31)
# Hundreds of billions, as a book in yen has them.
SCALE = 10**7
PAYMENTS = [
    row | {"amount": row["amount"] * SCALE}
    for row in whole_book.random_claims(3, 1000, ("a", "b", "fiscal", "split", "real"), days=1975)
]
PREMIUM = 60_000 * SCALE
CONFIG = """
[portfolios.both]
lines = ["a", "b"]
loss_ratios = true
compare = ["cape_cod"]
options.tail = 1.05
reinsurance = [{ kind = "quota_share", share = 0.25 }]
[portfolios.fiscal]
lines = ["fiscal"]
year_end_month = 2
basis = "incurred"
options.selection.exclude = [{ origin = "FY2022", age = 27 }]
[portfolios.split]
lines = ["split"]
parts.costs = { where = { kind = "expense" } }
[portfolios.real]
lines = ["real"]
options.inflation = { rate = 0.1 }
"""
SOURCES = """
exposure = "exposure"
case_reserves = "cases"
case_reserve_rows = "levels"
yield_curve.query = "SELECT DATE '2024-01-31' AS curve_date, 1 AS maturity, 0.03 AS rate"
"""
CELLS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"


def case_level(row):
    """Each claim keeps a case reserve from its accident on, of a size that its id fixes."""
    return Decimal(int(row["claim_id"][1:]) * SCALE)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """January is not closed."""
    book = Book(tmp_path_factory.mktemp("sign"))
    whole_book.put(book, "claim_payments", PAYMENTS)
    cases = {
        row["claim_id"]: {key: row[key] for key in ("claim_id", "line", "accident_date")}
        | {"reserve_date": row["accident_date"], "case_reserve": case_level(row)}
        for row in PAYMENTS
    }
    whole_book.put(book, "cases", list(cases.values()))
    volumes = [
        {"line": line, "origin": str(year), "volume": Decimal(PREMIUM)}
        for line in "ab"
        for year in range(2020, 2026)
    ]
    whole_book.put(book, "exposure", volumes)
    book.configure(CONFIG, SOURCES)
    book.close(DAYS[0])
    done = book.run("backfill", "--from", DAYS[1], "--to", DAYS[-1])
    assert done.status == 0, done.err
    return book


@pytest.fixture(scope="module")
def page(book, browser):
    opened = browser.new_page(viewport={"width": 1200, "height": 800})
    opened.goto((book.folder / "reports" / f"{MAY}.html").as_uri())
    return opened


def section(page, name):
    return page.locator(f"section:has(> h2:text-matches('^{name}'))")


def line(page, name):
    return page.locator(f"details.line:has(summary b:text-is('{name}'))")


def figure(part, caption):
    return part.locator(f"figure:has(figcaption:text-matches('^{caption}'))").first


def read(part, caption):
    """A figure's table, by its rows' and its columns' headings."""
    (_, *columns), *rows = figure(part, caption).locator("tr").evaluate_all(CELLS)
    return {row[0]: dict(zip(columns, row[1:], strict=False)) for row in rows}


def number(text):
    return float(text.replace(",", "").replace("−", "-"))


def paid(name, year, day, kind=None, by="payment_date"):
    """These lines book late as a rule: they are shown by payment, and developed by booking."""
    rows = (r for r in PAYMENTS if r["line"] == name and r["accident_date"].year == year)
    rows = (r for r in rows if kind in (None, r["kind"]))
    return float(sum(r["amount"] for r in rows if r[by] <= day and r["booked_date"] <= MAY))


def incurred(name, year, day, by="payment_date"):
    rows = (r for r in PAYMENTS if r["line"] == name and r["accident_date"].year == year)
    levels = {r["claim_id"]: case_level(r) for r in rows if r["accident_date"] <= day}
    return paid(name, year, day, by=by) + float(sum(levels.values()))


def stored(book, view, column, day=DAYS[-1], **equal):
    return whole_book.total(book, view, column, day, **equal)


@pytest.mark.parametrize(
    ("amounts", "ratios", "known"),
    [("Cumulative payments", "Paid link", paid), ("Incurred amounts", "Incurred link", incurred)],
)
def test_triangles_and_link_ratios_are_those_of_the_payments(page, amounts, ratios, known):
    def at(year, age, by="booked_date"):
        return known("a", year, date(year + age // 12, 5, 31), by=by)

    for caption, by in (amounts, "payment_date"), (f"{amounts} as booked", "booked_date"):
        shown = read(line(page, "a"), f"{caption}, in millions")
        assert sum(map(len, shown.values())) == 21
        for origin, cells in shown.items():
            for age, text in cells.items():
                assert number(text) == round(at(int(origin), int(age), by) / 1e6)
    links, years = read(line(page, "a"), ratios), range(2020, 2024)
    assert links["2021"]["17"] == f"{at(2021, 29) / at(2021, 17):.3f}"
    average = sum(at(year, 29) for year in years) / sum(at(year, 17) for year in years)
    assert links["Average"]["17"] == f"{average:.3f}"


def test_the_factors_lead_to_the_booked_ultimates(book, page):
    links = read(line(page, "a"), "Paid link")
    assert links["Selected"]["17"] == links["Average"]["17"]
    ultimate = stored(book, "reserves", "ultimate", line="a", origin="2024")
    ratio = f"{ultimate / paid('a', 2024, MAY):.3f}"
    assert links["To ultimate"]["17"] == links["Booked ÷ paid"]["17"] == ratio
    assert links["Selected"]["65–ult"] == links["To ultimate"]["65–ult"] != "1.000"


def test_the_selection_stands_under_the_triangle_that_was_fitted(page):
    on_incurred = line(page, "fiscal")
    of_paid, of_incurred = read(on_incurred, "Paid link"), read(on_incurred, "Incurred link")
    assert "Selected" not in of_paid
    assert of_paid["FY2022"]["15"] != of_incurred["FY2022"]["15"]
    assert of_incurred["Selected"]["15"] == of_incurred["Average"]["15"]
    assert of_incurred["Selected"]["27"] != of_incurred["Average"]["27"]
    assert on_incurred.locator("s").all_inner_texts() == [of_incurred["FY2022"]["27"]]

    with_a_part = line(page, "split")
    links = read(with_a_part, "Paid link ratios in the part “rest”")
    young, old = (
        paid("split", 2021, date(year, 5, 31), "indemnity", "booked_date") for year in (2022, 2023)
    )
    assert links["2021"]["17"] == f"{old / young:.3f}"
    assert links["To ultimate"]["17"] == links["Booked ÷ paid"]["17"]

    of_paid, deflated = (read(line(page, "real"), name) for name in ("Paid link", "Link ratios as"))
    assert "Selected" not in of_paid
    assert number(deflated["Selected"]["5"]) < number(of_paid["Average"]["5"])


def test_methods_loss_ratios_and_reinsurance_by_line_and_origin(book, page):
    both = section(page, "both")
    other = {"name": "cape_cod", "line": "b"}
    reserve = stored(book, "method_comparison", "reserve", level="line", **other)
    assert read(both, "Reserves by method and line")["b"]["cape_cod"] == f"{reserve:,.0f}"
    ultimate = stored(book, "method_comparison", "ultimate", origin="2023", **other)
    assert read(line(page, "b"), "Ultimates by method")["2023"]["cape_cod"] == f"{ultimate:,.0f}"

    ratios = read(both, "Loss ratios by line")["b"]
    premium = PREMIUM * (5 + 5 / 12)
    assert number(ratios["Premium"]) == round(premium)
    for column, known in (("Paid loss ratio", paid), ("Incurred loss ratio", incurred)):
        assert (
            ratios[column] == f"{sum(known('b', y, MAY) for y in range(2020, 2026)) / premium:.1%}"
        )

    shares = read(line(page, "b"), "Gross, ceded and net by origin")["2024"]
    gross = stored(book, "reserves", "reserve", line="b", origin="2024")
    assert number(shares["Ceded paid"]) == pytest.approx(0.25 * paid("b", 2024, MAY), abs=1)
    assert number(shares["Net reserve"]) == pytest.approx(0.75 * gross, abs=1)


def test_cash_flows_add_up_to_the_reserve(book, page):
    flows = read(section(page, "both"), "Expected payments by year")
    total = flows.pop("Total")
    assert total["Gross"] == f"{stored(book, 'reserves', 'reserve', portfolio='both'):,.0f}"
    assert total["Net"] == f"{stored(book, 'net_reserves', 'reserve', portfolio='both'):,.0f}"
    first = stored(book, "cashflows", "payments", line="a", periods_ahead=1)
    by_line = read(section(page, "both"), "Gross payments by line")
    assert by_line["a"]["To 31 May 2026"] == f"{first:,.0f}"
    assert by_line["Total"]["To 31 May 2026"] == flows["To 31 May 2026"]["Gross"]


def test_each_origins_ultimate_over_the_past_closes(book, page):
    shown = read(line(page, "a"), "Ultimates over past closes, in millions")
    assert list(shown["2023"]) == ["Dec 2024", "Feb 2025", "Mar 2025", "Apr 2025", "May 2025"]
    ultimates = [stored(book, "reserves", "ultimate", day, line="a", origin="2023") for day in DAYS]
    assert list(shown["2023"].values()) == [f"{ultimate / 1e6:,.0f}" for ultimate in ultimates]
    assert shown["2025"]["Dec 2024"] == ""


@pytest.mark.parametrize(
    ("caption", "view", "column", "level"),
    [
        ("Movements of the reserve", "reserves", "reserve", {}),
        ("Movements of the net", "net_reserves", "reserve", {}),
        ("Movements of the discounted", "discounted", "discounted_reserve", {"level": "portfolio"}),
    ],
)
def test_each_span_leads_from_its_opening_close_to_this_one(
    book, page, caption, view, column, level
):
    for part, whose, spans in (
        (section(page, "both"), {"portfolio": "both"}, (DAYS[3], DAYS[2], DAYS[0])),
        (page.locator("#company"), {}, (DAYS[3], DAYS[2], DAYS[0])),
    ):
        rows = read(part, caption)
        steps = list(rows)[list(rows).index("Opening") + 1 : list(rows).index("Closing")]
        for span, day in zip(("Month", "Quarter to date", "Year to date"), spans, strict=True):
            opening, closing = (
                stored(book, view, column, d, **whose, **level) for d in (day, DAYS[-1])
            )
            assert number(rows["Opening"][span]) == round(opening)
            assert number(rows["Closing"][span]) == round(closing)
            moved = sum(number(rows[step][span]) for step in steps if rows[step][span] != "–")
            assert moved == pytest.approx(closing - opening, abs=len(steps) / 2)
        assert rows["Months without movements"]["Quarter to date"] == "–"
        remark = figure(part, caption).locator(".remark").inner_text()
        assert "leave out January 2025 to February 2025, since January 2025 is not closed" in remark


def test_a_fiscal_year_has_its_own_quarters(page):
    opened = read(section(page, "fiscal"), "Movements of the reserve")["From the close of"]
    assert opened["Quarter to date"] == opened["Fiscal year to date"] == "28 Feb 2025"
    january = 12 * 2025
    assert span_starts(january, 12) == dict.fromkeys(("month", "quarter", "year"), january - 1)
    assert span_starts(january + 1, 2) == {
        "month": january,
        "quarter": january - 2,
        "year": january - 11,
    }


def test_actual_less_expected_has_one_sign(book, page):
    fiscal = section(page, "fiscal")
    actual, expected = (
        stored(book, "actual_vs_expected", column, portfolio="fiscal", months=1)
        for column in ("actual", "expected")
    )
    excess = f"{actual - expected:+,.0f}".replace("-", "−")
    assert read(fiscal, "Actual against expected")["fiscal"]["Actual less expected"] == excess
    assert read(fiscal, "Movements of the reserve")["Actual less expected"]["Month"] == excess
    waterfall = figure(fiscal, "Why the reserve moved").text_content()
    assert f"Paid on earlier accidents−{actual:,.0f}" in waterfall
    assert "Actual less expected" not in waterfall


def test_billions_are_not_cut_off_and_every_link_leads_somewhere(page):
    cut = "all => all.filter(each => each.scrollWidth > each.clientWidth + 1).map(e => e.innerText)"
    assert page.locator("html, .scroll, .tiles div").evaluate_all(cut) == []
    targets = page.locator("#contents a").evaluate_all("all => all.map(link => link.hash)")
    assert len(targets) > 12
    assert [target for target in targets if page.locator(target).count() != 1] == []


def test_reports_are_rewritten_when_what_they_show_changes(embedded):
    def report(day):
        return (embedded.folder / "reports" / f"{day}.html").read_text("utf-8")

    def opening():
        return f"{stored(embedded, 'reserves', 'reserve', '2025-11-30'):,.0f}"

    sound = '[portfolios.p]\nlines = ["a"]'
    embedded.load(yearly("a", [[900, 500, 100], [1000, 700], [1200]]))
    embedded.configure(sound + '\n[portfolios.mistyped]\nlines = ["A"]')
    embedded.close("2025-11-30", status=1)
    assert "The close failed for 1 of 2" in report("2025-11-30")
    assert "no payments: line &#x27;A&#x27;" in report("2025-11-30")
    embedded.configure(sound)
    assert embedded.run("backfill", "--from", "2025-10-31", "--to", "2025-12-31").status == 0
    assert "The close failed" not in report("2025-11-30")
    assert not (embedded.folder / "reports" / "2025-10-31.html").exists()
    assert "quarter to date is left out, since September 2025 is not" in report("2025-12-31")

    signed, run_id = opening(), embedded.value("SELECT max(run_id) FROM reserving.current_runs")
    assert embedded.run("lock", "--as-of", "2025-11-30", "--reason", "by Ann").status == 0
    assert "by Ann" in report("2025-11-30")
    embedded.load([payment("a", "2023-03-01", "2025-07-01", 400)])
    embedded.close("2025-11-30", "--restate", "a late file")
    assert "a late file" in report("2025-11-30")
    restated = opening()
    assert f">{restated}</td>" in report("2025-12-31")
    restore = ("restore", "--run", run_id, "--as-of", "2025-11-30", "--restate", "undone")
    assert embedded.run(*restore).status == 0
    assert "undone" in report("2025-11-30")
    assert opening() == signed
    assert f">{restated}</td>" not in report("2025-12-31")
