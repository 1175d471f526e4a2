"""The overview of a month, on the command line and in Chromium, with two people at once."""

import json
import os
from datetime import date
from unittest.mock import patch
from urllib.parse import parse_qs, urlsplit

import pytest

from reserving_jobs._config import load_config
from reserving_jobs._judgement.acts import decide, propose
from reserving_jobs._judgement.changes import Change
from reserving_jobs._review.overview import words
from tests.support.book import Book, payment, run, yearly
from tests.support.review import Overview, reviewing

DECEMBER = date(2025, 12, 31)
HOSTILE = 'b"</th><img src=x onerror=alert(1)>&#'
# Every origin pays 100, 50 and 25 times the line's size, so the reserve is 25 + 75 times that.
SIZES = {"large": 1000, "small": 10, HOSTILE: 100}
SETTINGS = f"""
[portfolios.book]
lines = {json.dumps(list(SIZES))}
"""


def _loaded(book, judgement=""):
    for line, size in SIZES.items():
        paid = [100 * size, 50 * size, 25 * size, 0.0, 0.0]
        book.load(yearly(line, [paid[: 5 - n] for n in range(5)]))
    book.configure(judgement + SETTINGS)
    return book


def _json(book, *arguments):
    done = book.run(*arguments, "--format", "json")
    assert done.status == 0, done.err
    return json.loads(done.out)


def _adjust(book, person, line, amount, reason="a court case", seen=None):
    added = {"origin": "2025", "amount": amount, "reason": reason, "lines": [line]}
    changes = [Change.of(("adjustments",), [added])]
    return propose(load_config(book.config), person, "book", DECEMBER, changes, reason, seen)


def test_settings_in_words_name_only_what_differs():
    kept = {"exclude": [{"origin": "2021", "age": 12}], "since": None}
    before = {"method": "chain_ladder", "options": {"selection": [kept], "tail": 1.05}}
    after = {
        "method": "chain_ladder",
        "options": {"selection": [{"last": 5}, kept], "tail": 1.0500001},
        "parts": {"storm": {"large_claims": 250000.0}},
    }
    assert [(c.what, c.before, c.after) for c in words.changes(before, after)] == [
        ("Development factors", "none", "last 5"),
        ("Tail", "1.05", "1.0500001"),
        ("Parts, storm, large claims", "none", "250,000"),
    ]
    assert words.in_words(kept) == "exclude (origin 2021, age 12)"


def test_the_command_line_gives_the_month_and_what_differs_between_its_runs(book):
    _loaded(book)
    book.close("2025-11-30")
    book.close()
    book.load([payment("small", "2025-03-01", "2025-12-10", 400)])
    book.configure(
        SETTINGS + 'adjustments = [{origin=2025, amount=7, reason="x", lines=["small"]}]'
    )
    book.close()
    rows = _json(book, "overview")
    assert "state" not in rows[0]
    # The smallest line comes first, since only it has had a surprise.
    assert rows[0]["line"] == "small"
    by_line = {row["line"]: row for row in rows}
    assert by_line["large"]["reserve"] == pytest.approx(100_000)
    assert by_line["small"]["reserve"] == pytest.approx(250 + 0.75 * 1400 + 7)
    assert by_line["small"]["actual"] == 400
    for line, row in by_line.items():
        november = book.value(
            "SELECT sum(reserve) FROM reserving.reserves "
            f"WHERE valuation_date = '2025-11-30' AND line = '{line}'"
        )
        assert row["change"] == pytest.approx(row["reserve"] - november, abs=0.01)
        assert row["difference"] == pytest.approx(row["actual"] - row["expected"])

    cell = ("claims", "--as-of", DECEMBER, "--portfolio", "book", "--origin", 2025, "--age", 12)
    assert _json(book, *cell, "--line", "small") == [
        {"claim_id": "small2025-03-01", "accident_date": "2025-03-01", "amount": 1400}
    ]
    assert "'smal'" in book.run(*cell, "--line", "smal").err

    november, first, second = (row["run_id"] for row in _json(book, "runs"))
    differences = _json(book, "runs", "--compare", first, second)
    assert [(row["topic"], row["what"]) for row in differences] == [
        ("settings", "Adjustments"),
        ("data", "Payments counted"),
        ("data", "Paid"),
        ("reserve", "small"),
    ]
    assert (differences[1]["before"], differences[1]["after"]) == ("45", "46")
    assert differences[-1]["change"] == pytest.approx(0.75 * 400 + 7)
    assert "amount 7" in book.run("runs", "--compare", first, second).out
    assert "no month in common" in book.run("runs", "--compare", november, first).err
    assert "'typo'" in book.run("runs", "--compare", first, "typo").err

    assert book.run("overview").out.startswith("2025-12-31 is open")
    assert book.run("lock", "--as-of", DECEMBER).status == 0
    assert book.run("overview").out.startswith("2025-12-31 is locked")
    assert book.run("restore", "--run", first, "--restate", "a false payment").status == 0
    assert book.run("overview").out.startswith("2025-12-31 is restated")

    book.load([payment("small", "2026-01-20", "2026-01-10", 1)])
    book.close("2026-01-31", status=1)
    failed = book.run("overview", "--format", "json")
    assert json.loads(failed.out) == []
    assert "book: Not published" in failed.err


@pytest.fixture(scope="module")
def team(tmp_path_factory):
    judgement = '[judgement]\nstore = "warehouse"\napproval = true\n'
    book = _loaded(Book(tmp_path_factory.mktemp("team"), migrated=True), judgement)
    book.close()
    return book


@pytest.fixture(scope="module")
def ann(team, browser):
    with (
        patch.dict(os.environ, RESERVING_USER="ann"),
        reviewing("--config", team.config) as address,
    ):
        yield Overview(browser, address)


def test_each_line_leads_to_its_page_and_back(ann):
    assert "The month is open" in ann.text("#status")
    assert ann.figure(HOSTILE, "reserve") == pytest.approx(10_000)
    ann.tab.get_by_role("link", name=HOSTILE).click()
    ann.tab.wait_for_selector("#methods table")
    assert HOSTILE in ann.text("#figures")
    ann.tab.get_by_role("link", name="Overview").click()
    ann.tab.wait_for_selector("#lines table")
    ann.tab.get_by_label("Find a line").fill("SMA")
    ann.settle()
    assert list(ann.states()) == ["small"]
    assert not ann.errors


def test_entries_are_decided_on_the_page_and_published_by_the_next_close(team, ann):
    config = load_config(team.config)
    first = _adjust(team, "bob", HOSTILE, 500, reason="<img src=x> says the court")
    rival = _adjust(team, "cy", HOSTILE, 900)
    own = _adjust(team, "Ann", "small", 30)
    ann.reload()
    assert ann.states() == {"large": "not reviewed", "small": "proposed", HOSTILE: "proposed"}
    shown = ann.entry(first.id)
    assert all(each in shown for each in ("bob", "<img src=x> says", "amount 500", "+500"))
    assert f"clashes with {first.id} by bob" in ann.entry(rival.id)
    assert ann.tab.locator("img").count() == 0

    assert ann.button(f"Approve {own.id}").count() == 0
    address = urlsplit(ann.tab.url)
    headers = {"x-review-token": parse_qs(address.query)["token"][0]}
    origin = headers["origin"] = f"http://{address.netloc}"
    refused = ann.tab.request.post(f"{origin}/approve", data={"id": own.id}, headers=headers)
    assert "another approves it" in refused.json()["error"]
    ann.click(f"Withdraw {own.id}")

    ann.tab.get_by_label(f"Reason for {first.id}").press("Enter")
    ann.settle()
    assert ann.states()[HOSTILE] == "proposed"
    ann.button(f"Approve {first.id}").dblclick()
    ann.settle()
    assert ann.text("#message") == f"{first.id} is approved. It changes the reserve by +500."
    # On top of the entry that it would replace, the other one adds less than when it was made.
    assert "+400" in ann.entry(rival.id)
    ann.click(f"Reject {rival.id}")
    assert "Say why" in ann.text("#message")
    ann.tab.get_by_label(f"Reason for {rival.id}").fill("too high")
    ann.click(f"Reject {rival.id}")
    decisions = team.rows(
        "SELECT id, state FROM reserving.judgements WHERE decided_by = 'ann' ORDER BY position"
    )
    assert [tuple(row.values()) for row in decisions] == [
        (own.id, "withdrawn"),
        (first.id, "approved"),
        (rival.id, "rejected"),
    ]
    assert first.id in ann.text("#unpublished")
    assert first.id in team.run("overview").out

    ann.click("Mark large as reviewed")
    assert ann.states() == {"large": "proposed", "small": "not reviewed", HOSTILE: "approved"}
    decide(config, "bob", "J4", "approve")
    marked = ("judgement", "propose", "--config", team.config, "--portfolio", "book")
    marked += ("--as-of", DECEMBER, "--reviewed", "small", "--reason", "as expected")
    with patch.dict(os.environ, RESERVING_USER="bob"):
        assert run(*marked).status == 0
        assert "already marked" in run(*marked).err
    ann.reload()
    ann.click("Approve J5")
    assert set(ann.states().values()) == {"approved"}

    # A late payment changes the reserve that was marked as needing no change.
    team.load([payment("small", "2025-03-01", "2025-12-10", 400)])
    team.close()
    ann.reload()
    expected = {"large": "approved", "small": "not reviewed", HOSTILE: "approved"}
    assert ann.states() == expected
    assert {row["line"]: row["state"] for row in _json(team, "overview")} == expected
    assert ann.tab.locator("#unpublished").count() == 0
    assert ann.figure(HOSTILE, "reserve") == pytest.approx(10_500)
    ann.click("Compare")
    compared = ann.text("#comparison")
    assert f"{first.id} by bob" in compared
    assert f"{HOSTILE}\t10,000\t10,500\t+500" in compared
    assert ann.tab.locator("img").count() == 0
    assert not ann.errors
