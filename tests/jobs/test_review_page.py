"""The review page's other triangles and figures, and a large table, in Chromium."""

import csv
import io
import shlex
from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from tests.support.book import Book, run
from tests.support.review import FIGURES, Page, reviewing
from tests.support.whole_book import put, random_claims, total

APRIL, MAY = "2025-04-30", "2025-05-31"
PAYMENTS = random_claims(3, count=400, lines=("motor",), first=date(2021, 1, 1), days=1600)
SETTINGS = """
[portfolios.book]
lines = ["motor"]
method = "blend"
reinsurance = [{ kind = "excess_of_loss", retention = 1000, limit = 5000 }]
hold = { from = 2025-04-30, keep = "pattern" }

[portfolios.book.parts.storm]
where = { kind = "expense" }
method = "no_development"
"""
SOURCES = 'case_reserves = "cases"\ncase_reserve_rows = "levels"\nyield_curve = "curve"'
BASES = ("reserve", "net", "discounted", "net_discounted")
# Whether the focus, and the heading of its column, are each the topmost thing where they are.
IN_SIGHT = """() => {
  const cell = document.activeElement.closest("td");
  return [cell, cell.closest("table").rows[0].cells[cell.cellIndex]].every((each) => {
    const { left, top, right, bottom } = each.getBoundingClientRect();
    const corners = [[left + 3, top + 3], [right - 3, bottom - 3]];
    return corners.every((corner) => each.contains(document.elementFromPoint(...corner)));
  });
}"""


def _case_reserves():
    """Each claim has a reserve of half of what is still to be paid."""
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


def _published(book, day):
    def discounted(view):
        where = f"valuation_date = '{day}' AND level = 'portfolio'"
        return book.value(f"SELECT discounted_reserve FROM reserving.{view} WHERE {where}")

    reserves = [total(book, view, day=day) for view in ("reserves", "net_reserves")]
    return pytest.approx([*reserves, *map(discounted, BASES[2:])], rel=1e-12)


def _shown(page):
    row = page.tab.locator("#figures tbody tr").last
    return [float(row.locator(f"data.{name}").get_attribute("value")) for name in BASES]


def test_the_next_close_gives_the_gross_net_and_discounted_reserves_of_the_page(tmp_path, browser):
    book = Book(tmp_path)
    put(book, "claim_payments", PAYMENTS)
    put(book, "cases", _case_reserves())
    curve = [{"curve_date": date(2025, 4, 30), "maturity": n, "rate": "0.03"} for n in ("1", "10")]
    put(book, "curve", curve)
    book.configure(SETTINGS, warehouse=SOURCES)
    done = book.run("backfill", "--from", APRIL, "--to", MAY)
    assert done.status == 0, done.err
    april = _published(book, APRIL)

    def moves(action, *arguments):
        before = _shown(page)
        action(*arguments)
        assert page.text("#message") == ""
        return [now != then for now, then in zip(_shown(page), before, strict=True)]

    with reviewing("--config", book.config) as address:
        page = Page(browser, address)
        assert _shown(page) == _published(book, MAY)
        assert len(set(_shown(page))) == len(BASES)
        assert "Held factor" in page.text("#held")
        assert "Booked" not in page.text("#tail")
        page.type("Tail by hand", "1.02")
        assert "not the held reserve" in page.text("#warnings")
        assert all(moves(page.click, "End the hold"))

        page.choose("triangle", "incurred")
        assert all(moves(page.click, "of 2023 from 5 months"))
        assert all(moves(page.type, "Weight of Chain ladder (incurred) for 2025", "40%"))
        assert all(moves(page.type, "Factor by hand from 17 months", "1.4"))
        assert all(moves(page.type, "Tail by hand", "1.01"))
        assert page.tab.locator("#development .ahead").count() == 2 * 5
        page.choose("triangle", "net")
        assert moves(page.type, "Factor by hand from 17 months", "1.1") == [False, True] * 2
        assert moves(page.type, "Tail by hand", "1.005") == [False, True] * 2

        page.choose("part", "storm")
        assert page.tab.locator("#factors button, #factors input, #tail button").count() == 0
        for amount in ("90000", "70000"):
            page.tab.get_by_label("Ultimate", exact=True).fill(amount)
            assert moves(page.type, "Basis of the ultimate", "the market's loss")[0]
        shown = _shown(page)
        page.save("the half year's review")
        assert not page.errors
    done = book.run("backfill", "--from", APRIL, "--to", MAY)
    assert done.status == 0, done.err
    assert shown == _published(book, MAY)
    storm = total(book, "reserves_by_part", "ultimate", MAY, origin=2025, part="storm")
    assert storm == pytest.approx(70_000)
    assert april.expected == _published(book, APRIL)


def test_forty_origins_on_a_small_screen_and_their_flags(tmp_path, browser):
    path, random = tmp_path / "paid.csv", np.random.default_rng(0)
    paid = (1000 * 0.85 ** np.arange(40) * random.lognormal(0, 0.1, (40, 40))).cumsum(axis=1)
    rows = (f"{1986 + o},{12 * (a + 1)},{paid[o, a]}" for o in range(40) for a in range(40 - o))
    path.write_text("\n".join(["origin,age,cumulative", *rows]))
    opened = ("--method", "enhanced_chain_ladder", "--set", "tail=1.03")
    with reviewing(path, *opened) as address:
        page = Page(browser, address, viewport={"width": 1280, "height": 720})
        page.tab.locator("#factors td button").first.focus()
        for key, times in (("Right", 38), ("Left", 38), ("Down", 38), ("Up", 38)):
            for step in range(times):
                page.tab.keyboard.press(f"Arrow{key}")
                assert step % 6 != 1 or page.tab.evaluate(IN_SIGHT), (key, step)
        for _ in range(10):
            page.tab.keyboard.press("ArrowDown")
        page.tab.evaluate("scrollTo(0, 150); new Promise(requestAnimationFrame)")
        assert page.tab.evaluate(IN_SIGHT)

        page.tab.get_by_label("Factor by hand from 12 months").focus()
        page.tab.keyboard.type("1.9\n1.4\n1.25\n", delay=20)
        page.settle()
        fields = page.tab.locator("#factors input")
        assert [fields.nth(n).input_value() for n in range(4)] == ["1.9", "1.4", "1.25", ""]
        assert page.tab.evaluate(IN_SIGHT)
        figures = page.figures()
        page.click("Show flags")
        flags = shlex.split(page.text("#difference pre").replace("\\\n", ""))
        assert not page.errors
    rows = list(csv.DictReader(io.StringIO(run("fit", path, *flags, "--format", "csv").out)))
    assert {name: float(rows[-1][name]) for name in FIGURES} == pytest.approx(figures, rel=1e-12)
