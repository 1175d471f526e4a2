"""The review page, worked in Chromium, against the closes that follow from it."""

import csv
import http.client
import io
import json
import shlex
from collections import Counter
from datetime import date
from decimal import Decimal
from urllib.parse import parse_qs, urlsplit

import psutil
import pytest

from tests.support.book import Book, run
from tests.support.review import FIGURES, Page, reviewing
from tests.support.whole_book import put, random_claims, total

MAY = "2025-05-31"
HOSTILE = 'b"</select><img src=x onerror=alert(1)>\\'
PAYMENTS = random_claims(3, count=900, lines=("motor", HOSTILE), first=date(2019, 1, 1), days=2500)
SETTINGS = f"""
# The whole book.
[portfolios.book]
lines = ["motor", {json.dumps(HOSTILE)}]   # two lines
loss_ratios = true
options.selection = [
    # Checked with the claims department.
    {{ exclude = [{{ origin = 2020, age = 24 }}], comment = "a late batch" }},   # both lines
]

[portfolios.book.parts.expenses]
where = {{ kind = "expense" }}
"""


def _case_reserves():
    """Each claim has, from its accident on, a reserve of half of what is still to be paid."""
    rows, by_claim = [], {}
    for row in PAYMENTS:
        if row["kind"] == "indemnity" and row["amount"] > 0:
            by_claim.setdefault(row["claim_id"], []).append(row)
    for own in by_claim.values():
        place = {key: own[0][key] for key in ("claim_id", "line", "accident_date", "kind")}
        for day in {own[0]["accident_date"], *(row["payment_date"] for row in own)}:
            later = sum(row["amount"] for row in own if row["payment_date"] > day)
            rows.append(place | {"reserve_date": day, "case_reserve": round(later / Decimal(2), 2)})
    return rows


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    book = Book(tmp_path_factory.mktemp("review"))
    put(book, "claim_payments", PAYMENTS)
    put(book, "cases", _case_reserves())
    premiums = [
        {"line": line, "origin": str(year), "volume": Decimal(300_000)}
        for line in ("motor", HOSTILE)
        for year in range(2019, 2026)
    ]
    put(book, "exposure", premiums)
    book.configure(SETTINGS, warehouse='case_reserves = "cases"\ncase_reserve_rows = "levels"')
    book.original = book.config.read_text()
    done = book.run("backfill", "--from", "2025-04-30", "--to", MAY)
    assert done.status == 0, done.err
    return book


@pytest.fixture(scope="module")
def address(closed):
    with reviewing("--config", closed.config, "--as-of", MAY) as found:
        yield found


def _published(book, day, line=None):
    def error(view, column):
        where = "level = 'portfolio'" if line is None else f"level = 'line' AND line = '{line}'"
        return book.value(
            f"SELECT {column} FROM reserving.{view} WHERE valuation_date = '{day}' AND {where}"
        )

    reserve = total(book, "reserves", day=day, **({"line": line} if line else {}))
    return {"reserve": reserve, "se": error("msep", "se"), "cdr_se": error("cdr", "cdr_se")}


def _exactly(figures):
    return pytest.approx(figures, rel=1e-12)


def test_the_page_opens_on_the_published_figures_and_asks_nothing_of_any_other_host(
    closed, address, browser
):
    page = Page(browser, address)
    assert page.figures() == _exactly(_published(closed, MAY))
    assert page.figures(-2) == _exactly(_published(closed, MAY, "motor"))
    page.choose("line", HOSTILE)
    assert HOSTILE in page.text("#figures")
    assert "Gross" in page.text("#figures")
    assert page.tab.locator("img").count() == 0
    assert page.tab.locator("#triangles summary").all_inner_texts() == ["Paid", "Incurred"]
    assert {urlsplit(url).netloc for url in page.requested} == {urlsplit(address).netloc}
    assert not page.errors


def test_the_keyboard_excludes_a_link_ratio_and_undoes_it(address, browser):
    page = Page(browser, address)
    before = page.figures()
    page.tab.locator("[data-place=triangle]").focus()
    page.press("Tab", "ArrowDown", "ArrowDown", "ArrowRight", "Enter")
    focused = page.tab.locator(":focus")
    assert focused.get_attribute("aria-label").endswith("of 2021 from 17 months")
    assert focused.get_attribute("aria-pressed") == "true"
    excluded = page.figures()
    assert all(excluded[name] != before[name] for name in FIGURES)
    page.press("Control+z")
    assert page.figures() == before
    page.press("Control+y")
    assert page.figures() == excluded
    page.press("Space")
    assert page.figures() == before
    assert page.button("Save…").is_disabled()


def test_what_cannot_hold_is_refused_and_changes_nothing(address, browser):
    page = Page(browser, address)
    before = page.figures()
    for typed, reason in (("1,05", "is not a number"), ("-2", "above 0"), ("nan", "not a number")):
        page.type("Factor by hand from 17 months", typed)
        assert reason in page.text("#message")
        assert page.tab.get_by_label("Factor by hand from 17 months").input_value() == ""
    assert page.figures() == before


def test_a_cell_lists_its_largest_claims(address, browser):
    moved = Counter()
    for row in PAYMENTS:
        is_ours = (row["line"], row["kind"], row["accident_date"].year) == (
            "motor",
            "indemnity",
            2022,
        )
        if is_ours and date(2022, 6, 1) <= row["payment_date"] <= date(2023, 5, 31):
            moved[row["claim_id"]] += row["amount"]
    page = Page(browser, address)
    page.button("paid on 2022 at 17 months").click()
    rows = page.tab.locator("#claims tbody tr")
    rows.first.wait_for()
    largest = sorted(moved, key=lambda claim: -abs(moved[claim]))[:10]
    assert [text.split("\t")[0] for text in rows.all_inner_texts()] == [
        *largest,
        f"All {len(moved)}",
    ]
    assert f"{sum(moved.values()):,.2f}" in rows.last.inner_text()
    # Without a remark, the claims add up to the triangle's own increment.
    assert "The triangle has" not in page.text("#claims")
    page.press("Escape")
    page.tab.get_by_text("Incurred", exact=True).click()
    page.button("incurred on 2025 at 5 months").click()
    page.tab.get_by_text("2025, incurred in the period").wait_for()
    assert rows.count() > 2
    assert "The triangle has" not in page.text("#claims")


def test_only_the_printed_address_is_served(address):
    parts = urlsplit(address)
    token, own = parse_qs(parts.query)["token"][0], f"http://{parts.netloc}"

    def status(method, path, body="{}", **headers):
        connection = http.client.HTTPConnection(parts.netloc)
        connection.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
        return connection.getresponse().status

    assert status("GET", f"/?token={token}") == 200
    assert status("GET", "/") == status("GET", "/?token=%C3%A9") == 403
    assert status("GET", f"/?token={token}", Host=f"example.com:{parts.port}") == 403
    assert status("POST", "/show", Origin=own, x_review_token=token) == 200
    assert status("POST", "/show", Origin=own) == 403
    assert status("POST", "/show", x_review_token=token) == 403
    assert status("POST", "/show", Origin="http://example.com", x_review_token=token) == 403
    for body in ("{", "[]", '{"action": {"kind": "other"}}'):
        assert status("POST", "/change", body, Origin=own, x_review_token=token) == 400
    listening = [
        each.laddr.ip
        for child in psutil.Process().children()
        for each in child.net_connections()
        if each.status == "LISTEN" and each.laddr.port == parts.port
    ]
    assert listening == ["127.0.0.1"]


def _files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_the_next_close_gives_what_the_page_showed(closed, address, browser):
    april, other_line = (
        _published(closed, "2025-04-30"),
        total(closed, "reserves", day=MAY, line=HOSTILE),
    )
    files = _files(closed.folder)
    page, seen = Page(browser, address), set()

    def moves(action, *arguments):
        seen.add(tuple(page.figures().values()))
        action(*arguments)
        assert page.text("#message") == ""
        assert tuple(page.figures().values()) not in seen

    moves(page.click, "of 2023 from 5 months")
    moves(page.click, "of 2020 from 17 months")
    moves(page.click, "Weighted, latest 3, at every age")
    moves(page.type, "Factor by hand from 29 months", "1.04")
    moves(page.type, "Tail by hand", "1.02")
    shown = page.button("Book Cape Cod for 2025").inner_text().split()[0]
    moves(page.click, "Book Cape Cod for 2025")
    moves(page.click, "Book Chain ladder (incurred) for 2024")
    moves(page.adjust, "2023", "5000", HOSTILE)
    page.choose("part", "expenses")
    assert page.text("#figures tbody tr:first-child td:nth-of-type(3)") == "0"
    moves(page.click, "Simple, all, at every age")
    page.click("Hold the ultimates from this month")
    whole, motor = page.figures(), page.figures(-2)

    closed.config.write_text(closed.original + "# someone else's change\n")
    difference = page.save(HOSTILE)
    assert "Saved" in page.text("#message")
    assert "+    { factors = { 29 = 1.04 }" in difference
    written = closed.config.read_text()
    for comment in (
        "# The whole book.",
        "# two lines",
        "# Checked with the claims",
        "# both lines",
        "# someone else's change",
    ):
        assert comment in written
    assert {path for path, _ in _files(closed.folder).items() ^ files.items()} == {closed.config}

    # The review is still open, and holds no lock.
    done = closed.run("backfill", "--from", "2025-04-30", "--to", "2025-06-30")
    assert done.status == 0, done.err
    assert _published(closed, MAY) == _exactly(whole)
    assert _published(closed, MAY, "motor") == _exactly(motor)
    ultimate = total(
        closed, "reserves_by_part", "ultimate", MAY, line="motor", origin=2025, part="rest"
    )
    assert f"{ultimate:,.0f}" == shown
    assert total(closed, "reserves", day=MAY, line=HOSTILE) == _exactly(other_line)
    assert _published(closed, "2025-04-30") == _exactly(april)
    assert not page.errors


def test_inputs_that_the_configuration_has_outgrown_are_refused(closed, tmp_path):
    changed = closed.folder / "changed.toml"
    changed.write_text(closed.original.replace('"expense"', '"indemnity"'))
    done = run("review", "--config", changed, "--as-of", MAY, "--no-browser")
    changed.unlink()
    assert done.status == 1
    assert "differs from that of its run in parts.expenses.where" in done.err
    assert "not published on 2024-12-31" in closed.run("review", "--as-of", "2024-12-31").err
    assert "--method is for a file" in closed.run("review", "--method", "blend").err


def test_a_review_of_a_file_gives_flags_with_which_fit_agrees(browser):
    inputs = ("tests/published/wm.csv", "--exposure", "tests/published/wm_exposure.csv")
    with reviewing(*inputs) as found:
        page = Page(browser, found)
        assert round(page.figures()["reserve"]) == 6_047_064
        page.tab.locator("#factors tbody td button").first.click()
        page.settle()
        page.click("Exponential")
        assert len(page.tab.locator("#tail polyline").get_attribute("points").split()) > 5
        page.click("Book Bornhuetter-Ferguson for all origins")
        figures = page.figures()
        page.click("Show flags")
        flags = shlex.split(page.text("#difference").replace("\\\n", ""))
    rows = list(csv.DictReader(io.StringIO(run("fit", *inputs, *flags, "--format", "csv").out)))
    assert {name: float(rows[-1][name]) for name in FIGURES} == _exactly(figures)
    assert round(figures["reserve"]) != 6_047_064
