"""Calendars in whole closes. tests/valuation has their formulas."""

from datetime import date

import pyarrow.parquet as pq
import pytest

from tests.support.steady import TRUE_RESERVE, steady


def test_a_backfill_publishes_twelve_months_across_a_fiscal_year_end(embedded):
    embedded.load(steady("a", date(2019, 4, 1)))
    embedded.configure('[portfolios.p]\nlines = ["a"]\nyear_end_month = 3')
    done = embedded.run("backfill", "--from", "2025-01-31", "--to", "2025-12-31")
    assert done.status == 0, done.err
    rows = embedded.rows(
        "SELECT sum(reserve) AS reserve FROM reserving.reserves GROUP BY valuation_date"
    )
    assert [row["reserve"] for row in rows] == pytest.approx([TRUE_RESERVE] * 12, rel=1e-9)


@pytest.mark.parametrize("machine", ["Pacific/Kiritimati", "America/Los_Angeles"])
@pytest.mark.parametrize(
    ("kind", "zone", "origin"),
    [
        ("DATE", "UTC", "2024"),
        ("TIMESTAMP", "Asia/Tokyo", "2024"),
        ("TEXT", "UTC", "2024"),
        ("TIMESTAMPTZ", "UTC", "2024"),
        ("TIMESTAMPTZ", "Europe/Zurich", "2025"),
    ],
)
def test_the_machines_time_zone_moves_no_date(book, monkeypatch, machine, kind, zone, origin):
    from reserving_jobs import tasks

    monkeypatch.setenv("TZ", machine)
    monkeypatch.setenv("PGTZ", machine)
    moment = "2024-12-31 23:30:00" + "+00" * (kind == "TIMESTAMPTZ")
    book.execute(
        "CREATE TABLE moments AS SELECT 1 AS payment_id, 1 AS claim_id, 'a' AS line, 1 AS amount, "
        f"CAST('{moment}' AS {kind}) AS accident_date, CAST('{moment}' AS {kind}) AS payment_date"
    )
    book.engine = "spark"
    book.configure('[portfolios.p]\nlines = ["a"]', f'payments = "moments"\ntime_zone = "{zone}"')
    run = tasks.start(str(book.config), "2025-12-31")
    book.in_new_process(f"tasks.extract({str(book.config)!r}, {run!r})")
    (row,) = pq.read_table(f"{run}/payments.parquet").to_pylist()
    assert str(row["accident_date"].year) == str(row["payment_date"].year) == origin
