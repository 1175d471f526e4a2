import json
from datetime import date

import numpy as np
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.book import payment, yearly
from tests.support.data import random_triangle, total

INCREMENTS = random_triangle(0, 2, 5).incremental.round(2)
FAULTS = {
    "missing_payment_id": ("payment_id", {"payment_id": None}),
    "missing_claim_id": ("claim_id", {"claim_id": " \t"}),
    "missing_accident_date": ("accident_date", {"accident_date": None}),
    "missing_payment_date": ("payment_date", {"payment_date": None, "booked_date": None}),
    "missing_amount": ("amount", {"amount": None}),
    "duplicate_payment_id": ("payment_id", {"payment_id": 10**6}),
    "paid_before_accident": ("payment_date", {"payment_date": date(2023, 1, 1)}),
    "booked_before_accident": ("booked_date", {"booked_date": date(2023, 1, 1)}),
    "accident_too_early": ("accident_date", {"accident_date": date(219, 5, 1)}),
    "one_currency": ("currency", {"currency": "USD"}),
}


@pytest.mark.unmigrated
def test_a_close_publishes_the_librarys_figures_and_a_rerun_replaces_them(book):
    book.load(yearly("a", INCREMENTS[0]) + yearly("b", INCREMENTS[1]))
    book.load([payment("a", "2024-03-01", "2026-01-01", 999)])
    book.configure('[portfolios.p]\nlines = ["a", "b"]\nmethod = "lognormal"\noptions.rho = 0.3')
    done = book.close("2025-12-31", "--format", "json")
    expected = rl.lognormal(rl.Triangle.from_incremental(INCREMENTS), rho=0.3)
    assert json.loads(done.out)[0]["reserve"] == pytest.approx(total(expected)["reserve"])
    assert "extracted 30 payments" in done.err
    levels = "SELECT level, count(*) AS n FROM reserving.msep GROUP BY level"
    assert {row["level"]: row["n"] for row in book.rows(levels)} == {
        "origin": 10,
        "line": 2,
        "portfolio_origin": 5,
        "portfolio": 1,
    }
    for table, name in (("msep", "se"), ("cdr", "cdr_se")):
        rows = book.rows(f"SELECT * FROM reserving.{table} ORDER BY line, origin")
        found = [row[name] for row in rows if row["level"] == "origin"]
        assert_allclose(found, expected.by_origin()[name].to_pylist())
    (record,) = book.rows("SELECT * FROM reserving.runs")
    assert record["paid_cents"] == round(100 * np.nansum(INCREMENTS))
    assert json.loads(record["configuration"])["portfolio"]["options"] == {"rho": 0.3}
    (stored,) = book.folder.glob("runs/*/triangles/line=a/*.parquet")
    assert pq.read_table(stored)["format_version"].to_pylist() == [3] * 30  # with the month before

    book.load([payment("a", "2024-03-01", "2025-07-01", -10.01)])
    book.close()
    assert book.value("SELECT count(*) FROM reserving.reserves") == 10
    assert book.value("SELECT count(*) FROM reserving.reserves_history") == 20
    latest = book.value("SELECT sum(latest) FROM reserving.reserves")
    assert latest == pytest.approx(np.nansum(INCREMENTS) - 10.01, abs=1e-6)


@pytest.fixture(scope="module")
def faulty(new_book):
    """One close with a portfolio for each fault, and a sound one."""
    book = new_book()
    for name, (_, fault) in FAULTS.items():
        bad = payment(name, "2024-05-01", "2024-06-01", 12.34) | fault
        book.load([*yearly(name, INCREMENTS[0]), bad, bad])
    book.load(
        [*yearly("sound", INCREMENTS[0]), payment("stray", "2024-05-01", "2024-06-01", 1234.5)]
    )
    names = [*FAULTS, "sound", "line_present"]
    book.configure("\n".join(f'[portfolios.{name}]\nlines = ["{name}"]' for name in names))
    return book, book.close(status=1)


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_names_its_check_column_and_rows(faulty, name):
    book, done = faulty
    message = book.value("SELECT message FROM reserving.runs WHERE portfolio = $1", name)
    assert f"check {name} (column {FAULTS[name][0]})" in message
    assert ("EUR/USD" if name == "one_currency" else "such as ") in message
    assert "=" not in message
    assert message.splitlines()[0] in done.err


def test_only_the_sound_portfolio_is_published(faulty):
    book, done = faulty
    for table in ("reserves", "msep", "cdr", "reserves_history"):
        assert book.value(f"SELECT DISTINCT portfolio FROM reserving.{table}") == "sound"
    assert "a configured line has no payments: line 'line_present'" in done.err
    assert "'stray' (1,234.50)" in done.err
    assert "Traceback" not in done.err


@pytest.mark.unmigrated
def test_an_empty_extract_and_a_blank_line_keep_the_last_good_run(book):
    book.configure('[portfolios.p]\nlines = ["a"]')
    assert "check empty_extract" in book.close(status=1).err
    book.load(yearly("a", INCREMENTS[0]))
    book.close()
    before = book.rows("SELECT * FROM reserving.reserves ORDER BY origin")
    book.load([payment("", "2024-05-01", "2024-06-01", 1)])
    assert "check missing_line (column line)" in book.close(status=1).err
    assert book.rows("SELECT * FROM reserving.reserves ORDER BY origin") == before


def test_a_triangle_that_is_a_cent_off_is_not_published(embedded):
    book, embedded.engine = embedded, "spark"
    from reserving_jobs import tasks

    book.load(yearly("a", INCREMENTS[0]))
    book.configure('[portfolios.p]\nlines = ["a"]')
    config = str(book.config)
    run = tasks.start(config, "2025-12-31")
    tasks.extract(config, run)
    rows = pq.read_table(f"{run}/payments.parquet")
    cents = rows["cents"].to_pylist()
    rows = rows.drop_columns("cents").append_column("cents", [[cents[0] + 1, *cents[1:]]])
    pq.write_table(rows, f"{run}/payments.parquet")
    tasks.build_triangles(config, run)
    tasks.check(config, run)
    with pytest.raises(rl.ReservingError, match="check amounts_reconcile"):
        tasks.reserve(config, run, ["p"])
    assert book.value("SELECT count(*) FROM reserving.reserves") == 0
