"""The report in a real browser, and the tables of value that it shows."""

import io
import math
from datetime import date
from decimal import Decimal

import pypdf
import pytest

import reserving_lib as rl
from reserving_jobs._warehouse import schema
from tests.support import whole_book
from tests.support.book import Book, payment, run, yearly
from tests.support.data import PUBLISHED, random_triangle, total

INCREMENTS = random_triangle(0, 200, 8).incremental.round(2)
ODD = "=1+1 <img src=x onerror=alert(1)> & </td>"
CONFIG = f"""
[report]
workbook = true
[company]
correlation = 0.25
[portfolios.joined]
lines = ["a", "b"]
method = "lognormal"
compare = ["chain_ladder"]
risk.confidence = 0.9
[portfolios."{ODD}"]
lines = ["{ODD}"]
options.selection.exclude = [{{ origin = 2020, age = 12 }}]
adjustments = [{{ origin = 2024, amount = 5000, reason = "{ODD}", since = 2025-12-31 }}]
"""
CURVE = "SELECT DATE '2025-11-30' AS curve_date, 1 AS maturity, 0.03 AS rate"


@pytest.fixture(scope="module")
def book(new_book):
    book = new_book()
    book.load(
        [row for n, name in enumerate(("a", "b", ODD)) for row in yearly(name, INCREMENTS[n])]
    )
    book.configure(CONFIG, f'yield_curve.query = "{CURVE}"')
    done = book.run("backfill", "--from", "2025-11-30", "--to", "2025-12-31")
    assert done.status == 0, done.err
    return book


@pytest.fixture
def show(browser):
    """Opens a file offline, and fails if it loads anything else or runs a script."""
    context, events = browser.new_context(offline=True, viewport={"width": 1280, "height": 800}), []

    def opened(path):
        page = context.new_page()
        page.on("request", lambda request: request.url == path.as_uri() or events.append(request))
        page.on("console", events.append)
        page.goto(path.as_uri())
        assert page.locator("script, img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 1280
        return page

    yield opened
    context.close()
    assert not events


def december(book, table, where="true"):
    return book.rows(
        f"SELECT * FROM reserving.{table} WHERE valuation_date = '2025-12-31' AND {where}"
    )


def test_value_risk_and_the_company_total_are_published(book):
    result = rl.lognormal(rl.Triangle.from_incremental(INCREMENTS[:2]))
    curve = rl.YieldCurve(maturity=[1], rate=[0.03])
    for table, expected in (
        ("discounted", rl.discount(result, curve)),
        ("risk", rl.risk(result, curve, confidence=0.9)),
    ):
        (row,) = december(book, table, "portfolio = 'joined' AND level = 'portfolio'")
        wanted = expected.to_pylist()[-1]
        assert {name: row[name] for name in wanted} == pytest.approx(wanted)
    (company,) = december(book, "company")
    a, b = (row["se"] for row in december(book, "msep", "level = 'portfolio'"))
    assert company["se"] == pytest.approx(math.sqrt(a * a + b * b + 2 * 0.25 * a * b))
    assert company["reserve"] == pytest.approx(
        sum(r["reserve"] for r in december(book, "reserves"))
    )
    assert december(book, "checks", "check_name = 'yield_curve_current'")[0]["status"] == "warning"


def test_the_first_screen_and_each_portfolios_parts(book, show):
    page, (company,) = show(book.folder / "reports" / "2025-12-31.html"), december(book, "company")
    change = sum(row["amount"] for row in december(book, "movements"))
    assert page.locator(".tiles b").all_inner_texts() == [
        f"{company['reserve']:,.0f}",
        f"{change:+,.0f}",
        f"{company['se']:,.0f}",
        f"{company['cdr_se']:,.0f}",
    ]
    box = page.locator("#attention").bounding_box()
    assert box["y"] + box["height"] < 800
    stakes = page.locator("#attention td.n").all_text_contents()
    sizes = [float(text.replace(",", "")) for text in stakes]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[0] == 5000
    page.locator("#attention a").first.click()
    assert page.locator(":target h2").inner_text().startswith(ODD)
    ratio = INCREMENTS[2, 2, :2].sum() / INCREMENTS[2, 2, 0]
    assert page.locator(".heat s").all_inner_texts() == [f"{ratio:.3f}"]
    joined = page.locator("section", has_text="joined")
    for chart in ("Movement", "Reserve by origin", "Cumulative", "by diagonal", "by ρ"):
        assert joined.locator(f"svg[aria-label*='{chart}']").first.is_visible()
    for part in ("Methods compared", "Checks", "Fallbacks and assumptions", "Value and risk"):
        assert joined.locator("figcaption", has_text=part).is_visible()


def test_a_failed_close_is_reported_and_a_stored_run_rebuilt(embedded, show):
    book, path = embedded, embedded.folder / "reports" / "2025-12-31.html"
    book.load(yearly("a", INCREMENTS[0]))
    book.configure('[portfolios.p]\nlines = ["a"]')
    book.close()
    first, good = path.read_text("utf-8"), book.value("SELECT run_id FROM reserving.runs")
    book.load([payment("a", "2024-05-01", "2024-01-01", 1)])
    book.close(status=1)
    page = show(path)
    assert "The close failed" in page.locator("header").inner_text()
    assert "paid_before_accident" in page.locator("#attention tr.flagged").inner_text()
    again = book.folder / "again.html"
    assert book.run("report", "--run", good, "--output", again).status == 0
    assert again.read_text("utf-8") == first
    bad = book.value("SELECT run_id FROM reserving.runs WHERE status = 'failed'")
    assert book.run("report", "--run", bad, "--output", again).status == 0
    assert "paid_before_accident" in show(again).locator("section tr.flagged").first.inner_text()
    assert "there is no run 'x'" in book.run("report", "--run", "x").err


def test_two_hundred_lines_stay_usable_and_print(tmp_path, show):
    book, names = Book(tmp_path), [f"line {n}" for n in range(200)]
    book.load(
        [row for name, rows in zip(names, INCREMENTS, strict=True) for row in yearly(name, rows)]
    )
    book.configure("\n".join(f"[portfolios.p{n}]\nlines = {names[n::4]}" for n in range(4)))
    book.close()
    page = show(tmp_path / "reports" / "2025-12-31.html")
    assert page.locator("#attention").bounding_box()["height"] < 500
    lines = page.locator("details.line")
    assert lines.count() == 200
    assert not lines.last.locator(".heat").first.is_visible()
    page.locator("#contents summary").click()
    name = lines.last.locator("summary b").inner_text()
    page.locator("#contents").get_by_role("link", name=name, exact=True).click()
    assert lines.last.locator(".heat").first.is_visible()
    pages = pypdf.PdfReader(io.BytesIO(page.pdf(prefer_css_page_size=True))).pages
    assert 5 <= len(pages) <= 20
    assert "Needs attention" in pages[0].extract_text()


@pytest.mark.parametrize("method", ["lognormal_trend", "poisson"])
def test_fit_makes_a_report_of_one_file(tmp_path, show, method):
    path, source = tmp_path / "fit.html", PUBLISHED / "wm.csv"
    assert run("fit", source, "--method", method, "--report", path).status == 0
    reserve = total(rl.METHODS[method].function(rl.read_triangle(source)))["reserve"]
    assert show(path).locator(".tiles b").first.inner_text() == f"{reserve:,.0f}"


WHOLE = f"""
[company]
currency = "EUR"
[portfolios.motor]
lines = ["motor"]
currency = "EUR"
allocate_by = ["region"]
parts."{ODD}" = {{ where = {{ event = "hail" }}, method = "no_development" }}
reinsurance = [{{ kind = "quota_share", share = 0.25, name = "{ODD}" }}]
largest_claims = 3
[portfolios.abroad]
lines = ["abroad"]
currency = "JPY"
adjustments = [{{ origin = 2024, amount = 90000, reason = "yen" }}]
[portfolios.copy]
lines = ["copy"]
in_total = false
origin = "underwriting"
adjustments = [{{ origin = 2024, amount = 2000, reason = "euros" }}]
"""
YEN = {date(2025, 10, 31): "0.008", date(2025, 11, 30): "0.008", date(2025, 12, 31): "0.01"}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A simulated company with all of a whole book's features."""
    book, claims = Book(tmp_path_factory.mktemp("whole")), whole_book.claims
    euros = {"currency": "EUR", "region": ODD}
    payments = [
        *claims(1000, **euros),
        *claims(700, "d", currency="JPY", region="east"),
        whole_book.row(ODD, "2025-11-03", "2025-12-05", 40_000, event="hail", **euros),
        *claims(500_000, line="abroad", currency="JPY"),
        *claims(9000, "new", first_year=2025, line="abroad", currency="JPY"),
        *claims(3000, line="copy", currency="EUR"),
    ]
    dated = [each | {"inception_date": each["accident_date"].replace(month=1)} for each in payments]
    whole_book.put(book, "claim_payments", dated)
    rates = [{"rate_date": d, "currency": "JPY", "rate": Decimal(r)} for d, r in YEN.items()]
    whole_book.put(book, "rates", rates)
    book.configure(WHOLE, f'exchange_rates = "rates"\nyield_curve.query = "{CURVE}"')
    done = book.run("backfill", "--from", "2025-11-30", "--to", "2025-12-31")
    assert done.status == 0, done.err
    return book


def cells(part, caption):
    rows = part.locator(f'figure:has(figcaption:text-is("{caption}")) tbody tr').all()
    return [row.locator("td").all_inner_texts() for row in rows]


def test_the_headline_is_in_the_companys_currency_without_what_is_kept_out(whole, show):
    page = show(whole.folder / "reports" / "2025-12-31.html")
    before, now = whole.rows("SELECT * FROM reserving.company ORDER BY valuation_date")
    tiles = page.locator(".tiles b").all_inner_texts()
    assert tiles[:2] == [f"{now['reserve']:,.0f}", f"{now['reserve'] - before['reserve']:+,.0f}"]
    assert tiles[4] == f"{now['net_reserve']:,.0f}" != tiles[0]
    assert page.locator("tr", has_text="not in the total").locator("a").inner_text() == "copy"
    rows = page.locator("#attention tr", has_text="is adjusted")
    assert rows.locator("td.n").all_text_contents() == ["2,000", "900"]
    assert "In JPY: Origin 2024 is adjusted by +90,000" in rows.last.text_content()

    # The stored total is still explained once the configuration no longer leads to it.
    text, again = whole.config.read_text("utf-8"), whole.folder / "again.html"
    changed = whole.folder / "changed.toml"
    changed.write_text(text.replace("in_total = false", ""), "utf-8")
    assert run("report", "--config", changed, "--output", again).status == 0
    assert show(again).locator(".tiles b").all_inner_texts() == tiles


def test_a_whole_book_shows_its_parts_treaties_rates_claims_and_segments(whole, show):
    page = show(whole.folder / "reports" / "2025-12-31.html")
    motor = page.locator("section", has_text="Reserve by part")

    def shown(view, column="reserve", day="2025-12-31", portfolio="motor"):
        return f"{whole_book.total(whole, view, column, day, portfolio=portfolio):,.0f}"

    gross, net = shown("reserves"), shown("net_reserves")
    ceded = shown("net_reserves", "ceded_reserve")
    assert ["motor", ODD, "no_development", "40,000", "0"] in [
        row[:5] for row in cells(motor, "Reserve by part")
    ]
    assert cells(motor, "Gross, ceded and net")[0][:4] == ["motor", gross, ceded, net]
    assert cells(motor, "Ceded by treaty") == [[ODD, shown("net_reserves", "ceded_latest"), ceded]]
    first, *_, last = cells(motor, "The month's change, net of reinsurance")
    assert first[3] == shown("net_reserves", day="2025-11-30")
    assert last == ["This month", gross, ceded, net]
    assert cells(motor, "Exchange rates") == [["JPY", "2025-12-31", "0.010000"]]
    assert "Exchange rates" in motor.locator("svg[aria-label*='Movement']").text_content()
    assert cells(motor, "Largest claims")[0] == [ODD, "motor", "2025-11-03", "40,000"]
    assert cells(motor, "The month's largest movements")[0][::3] == [ODD, "+40,000"]
    segments = cells(motor, "Reserve by segment")
    assert [row[0] for row in segments] == [ODD, "east", "Total"]
    assert segments[-1][-1] == gross
    copy = page.locator("section", has_text="underwriting origins · not in the total")
    unexpired = shown("unexpired_risk", "unexpired", portfolio="copy")
    assert cells(copy, "Unexpired risk")[0][3] == unexpired
    assert not cells(copy, "Gross, ceded and net")


def test_a_warehouse_of_format_1_is_reported(embedded, show, monkeypatch):
    """Its rows are those of a close, in the tables and columns that the first migration makes."""
    embedded.load(yearly("a", INCREMENTS[0]))
    embedded.configure('[portfolios.p]\nlines = ["a"]')
    assert embedded.run("backfill", "--from", "2025-11-30", "--to", "2025-12-31").status == 0
    tiles = show(embedded.folder / "reports" / "2025-12-31.html").locator(".tiles b")
    tables = "FROM information_schema.columns WHERE table_schema = 'reserving'"
    with embedded.connect() as database, monkeypatch.context() as patch:
        database.execute("CREATE SCHEMA kept")
        for row in database.rows(f"SELECT DISTINCT table_name AS name {tables}"):
            database.execute("CREATE TABLE kept.{name} AS FROM reserving.{name}".format(**row))
        database.execute("DROP SCHEMA reserving CASCADE")
        patch.setattr(schema, "FORMAT_VERSION", 1)
        schema.migrate(database)
        for row in database.rows(
            f"SELECT table_name AS name, string_agg('\"' || column_name || '\"') AS names {tables} "
            "AND (name LIKE '%history' OR name IN ('current_runs', 'company')) GROUP BY name"
        ):
            copy = "INSERT INTO reserving.{name} BY NAME SELECT {names} FROM kept.{name}"
            database.execute(copy.format(**row))
    old = embedded.folder / "old.html"
    done = embedded.run("report", "--output", old)
    assert done.status == 0, done.err
    assert show(old).locator(".tiles b").all_inner_texts() == tiles.all_inner_texts()
    assert embedded.value("SELECT max(version) FROM reserving.format_versions") == 1
