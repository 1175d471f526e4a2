"""Faulty payments block their portfolio, or within limits are set aside and shown."""

from datetime import date
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

from tests.jobs.test_engines import PORTFOLIOS, dirty_book
from tests.support.book import payment, yearly
from tests.support.data import random_triangle

SOUND = yearly("a", random_triangle(0, 1, 5).incremental[0].round(2))
ONE = '[portfolios.p]\nlines = ["a"]\n'
MISDATED = payment("a", "2025-06-01", "2025-05-01", 12.5)
REFUND = payment("a", "2025-06-01", "2025-05-01", -12.5)
UNREADABLE = payment("a", "2025-03-01", "2025-05-01", None)
FAULTS = {
    "paid_before_accident": MISDATED,
    "missing_amount": UNREADABLE,
    "missing_line": payment(None, "2025-03-01", "2025-05-01", 3),
    "missing_accident_date": payment("a", None, "2025-05-01", 3, currency=None),
    "missing_payment_date": payment("a", "2025-03-01", None, 3),
    "accident_too_early": payment("a", "0219-03-01", "2025-05-01", 3),
    "duplicate_payment_id": payment("a", "2025-03-01", "2025-12-01", 3, payment_id=0),
}
RESERVES = "SELECT origin, latest, reserve FROM reserving.reserves ORDER BY origin"


def checks(book, status):
    rows = book.rows("SELECT * FROM reserving.checks_history WHERE status = $1", status)
    return [
        row["check_name"] for row in rows if row["suite"] not in ("diagnostics", "plausibility")
    ]


@pytest.mark.parametrize("fault", FAULTS)
def test_one_fault_gives_one_failure_in_a_check_and_in_a_close(embedded, fault):
    embedded.load([*SOUND, FAULTS[fault]])
    embedded.configure(ONE)
    for done in (embedded.run("check"), embedded.close(status=1)):
        assert done.status == 1
        assert done.err.count("(column ") == done.err.count(f"check {fault} ") + done.err.count(
            "warning: check"
        )
        assert done.err.count(f"check {fault} ") == 1
    assert checks(embedded, "failed") == [fault]


@pytest.mark.unmigrated
def test_an_empty_source_gives_one_failure(embedded):
    embedded.configure(ONE)
    embedded.close(status=1)
    assert checks(embedded, "failed") == ["empty_extract"]


@pytest.mark.unmigrated
def test_check_names_a_line_that_the_source_lacks(embedded):
    embedded.load(yearly("Motor TPL", [[1]]))
    embedded.configure('[portfolios.p]\nlines = ["motor_tpl"]')
    assert "line 'motor_tpl' (the source has 'Motor TPL')" in embedded.run("check").err
    assert not list((embedded.folder / "runs").iterdir())


def test_the_figures_are_those_without_the_faulty_payments(book):
    book.load(SOUND)
    book.configure(ONE + "[checks]\nquarantine = { amount = 30, count = 7 }")
    book.close()
    expected = book.rows(RESERVES)
    book.load(FAULTS.values())
    assert book.run("check").status == 0
    assert "set aside" in book.close().err
    assert book.rows(RESERVES) == expected
    rows = book.rows("SELECT fault, amount, line FROM reserving.quarantine")
    assert {row["fault"]: (row["amount"], row["line"]) for row in rows} == {
        fault: (row["amount"], row["line"]) for fault, row in FAULTS.items()
    }
    report = (book.folder / "reports" / "2025-12-31.html").read_text()
    assert "Payments set aside: 7, which sum to 27.50" in report


@pytest.mark.parametrize(
    ("rows", "limits", "refusal"),
    [
        ([MISDATED], "amount = 12.5", None),
        ([MISDATED], "amount = 12.49", "come to 12.50"),
        ([MISDATED, REFUND], "amount = 20", "come to 25.00"),
        ([MISDATED], "share = 0.01", None),
        ([MISDATED], "share = 0.0001", "its share takes"),
        ([MISDATED], "amount = 500, share = 0.0001", "its share takes"),
        ([MISDATED], "count = 5", "needs a limit by amount"),
        ([MISDATED] * 9, "amount = 500", None),
        ([MISDATED] * 9, "amount = 500, count = 8", "9 payments are faulty"),
        ([UNREADABLE], "amount = 500", "needs a limit by count"),
        ([UNREADABLE], "count = 1", None),
    ],
)
def test_the_limits(embedded, rows, limits, refusal):
    embedded.load([*SOUND, *rows])
    embedded.configure(f"{ONE}[checks]\nquarantine = {{ {limits} }}")
    done = embedded.close(status=int(bool(refusal)))
    assert not refusal or refusal in done.err
    published = embedded.value("SELECT count(*) FROM reserving.quarantine")
    assert published == (0 if refusal else len(rows))


def test_a_backfill_sets_aside_what_was_known_then(embedded):
    embedded.load([*SOUND, MISDATED | {"booked_date": date(2025, 11, 3)}])
    embedded.configure(ONE + "[checks]\nquarantine = { amount = 20 }")
    assert embedded.run("backfill", "--from", "2025-10-31", "--to", "2025-12-31").status == 0
    rows = embedded.rows("SELECT valuation_date AS day FROM reserving.quarantine ORDER BY 1")
    assert [row["day"] for row in rows] == [date(2025, 11, 30), date(2025, 12, 31)]


@pytest.mark.parametrize("engine", ["spark", "warehouse"])
@pytest.mark.parametrize("day", ["2025-01-31", "2025-05-31"])
def test_the_source_is_the_triangles_plus_the_quarantine_to_the_cent(embedded, engine, day):
    pq.write_table(dirty_book(4)[0], embedded.folder / "rows.parquet")
    limits = "[checks]\nquarantine = { share = 0.9, count = 500 }"
    embedded.configure(PORTFOLIOS + limits, 'payments.parquet = "rows.parquet"')
    embedded.close(day, "--engine", engine)
    source = embedded.value(
        "SELECT sum(round(TRY_CAST(amount AS DECIMAL(18, 6)), 2)) "
        f"FROM '{embedded.folder / 'rows.parquet'}' WHERE "
        "CAST(split_part(trim(booked_date), 'T', 1) AS DATE) <= CAST($1 AS DATE)",
        day,
    )
    published = embedded.value(
        "SELECT (SELECT sum(latest) FROM reserving.reserves) + sum(amount) "
        "FROM reserving.quarantine"
    )
    assert Decimal(f"{published:.2f}") == source
    assert embedded.value("SELECT count(*) FROM reserving.quarantine") > 100
