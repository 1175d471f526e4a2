"""Snapshots of each claim's paid to date and outstanding, through `load` and as a source."""

from datetime import date
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reserving_jobs._aggregation import columns
from reserving_jobs._config import load_config
from reserving_jobs._warehouse.relations import snapshot
from tests.jobs.test_load import load
from tests.support.loss_runs import CASES, CELLS, CHAIN_LADDER, LEDGER, LOSS_RUN, PORTFOLIO, reserve

TABLES = f'payments = "paid"\n{CASES}'
HEADER = "claim_id,line,accident_date,reserve_date,paid_to_date,case_reserve\n"
SNAPSHOTS = "--rows", "snapshots"
INCURRED = '[portfolios.p]\nlines = ["motor"]\nbasis = "incurred"'


@pytest.fixture
def motor(embedded):
    embedded.configure(PORTFOLIO, TABLES)
    return embedded


def payments(book):
    rows = book.rows("SELECT claim_id, payment_date, amount FROM paid ORDER BY 1, 2, 3")
    return [(row["claim_id"], row["payment_date"].year, Decimal(row["amount"])) for row in rows]


def expected():
    return [(f"C{origin}", year, paid) for origin, year, paid, _, _ in CELLS]


def list_of(year):
    rows = (f"C{o},{o}-03-01,{paid},{case}\n" for o, y, _, paid, case in CELLS if y == year)
    return "Claim No,Date of Loss,Total Paid,Outstanding\n" + "".join(rows)


def test_a_loss_run_is_recognised_loaded_and_closed(motor):
    assert "--rows snapshots" in load(motor, LOSS_RUN.replace("Paid to Date", "Paid"), status=1)
    load(motor, LOSS_RUN)
    assert payments(motor) == expected()
    assert reserve(motor) == pytest.approx(CHAIN_LADDER)
    assert round(CHAIN_LADDER, 2) == 887.71


def test_lists_may_come_one_by_one_in_any_order_and_twice(book):
    book.configure(INCURRED, TABLES)
    for year in (2022, 2024, 2021, 2023, 2024):
        load(book, list_of(year), *SNAPSHOTS, "--line", "motor", "--as-of", f"{year}-12-31")
    assert payments(book) == expected()
    assert reserve(book) == pytest.approx(779.39, abs=0.005)


def test_a_corrected_snapshot_also_corrects_the_next_payment(motor):
    load(motor, LOSS_RUN, *SNAPSHOTS)
    corrected = HEADER + "C2023,motor,2023-03-01,2023-12-31,400,500"
    assert "--update" in load(motor, corrected, *SNAPSHOTS, status=1)
    assert payments(motor) == expected()
    load(motor, corrected, *SNAPSHOTS, "--update")
    assert payments(motor)[7:9] == [("C2023", 2023, 400), ("C2023", 2024, 390)]


def test_a_claim_that_drops_off_is_no_recovery_and_is_not_paid_again(motor):
    lists = [
        "a,motor,2021-03-01,2021-12-31,100,50\nb,motor,2021-03-01,2021-12-31,10,5",
        "b,motor,2021-03-01,2022-12-31,10,5",
        "a,motor,2021-03-01,2023-12-31,130,0\nb,motor,2021-03-01,2023-12-31,8,0",
    ]
    messages = [load(motor, HEADER + rows, *SNAPSHOTS) for rows in lists]
    assert ["missing from the next list" in each for each in messages] == [False, True, False]
    assert payments(motor) == [("a", 2021, 100), ("a", 2023, 30), ("b", 2021, 10), ("b", 2023, -2)]


def test_outstanding_follows_from_incurred(motor):
    text = HEADER.replace("case_reserve", "Total Incurred") + "a,motor,2021-03-01,Dec 2021,,70\n"
    load(motor, text + "b,motor,2021-03-01,Dec 2021,30,80", *SNAPSHOTS)
    rows = motor.rows("SELECT reserve_date, case_reserve FROM cases ORDER BY claim_id")
    assert [tuple(row.values()) for row in rows] == [(date(2021, 12, 31), n) for n in (70, 50)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LOSS_RUN.replace(",700,", ",,"), "row 3: paid to date is empty"),
        (LOSS_RUN + "C2024,motor,2024-03-01,2024-12-31,5,5", "rows 11 and 12"),
        (LOSS_RUN.replace("2024-03-01", "2025-03-01"), "row 11"),
        (LOSS_RUN.replace("C2023", "0c2023", 1), "paid twice"),
        (LOSS_RUN.replace("motor", "motor.", 1), "--line 'motor=motor.'"),
        (LOSS_RUN.replace("Paid to Date", "Bezahlt"), "--column paid_to_date=NAME"),
        (LOSS_RUN.replace("As of Date", "Stichtag"), "--as-of"),
        (
            HEADER + "".join(f"C{o},motor,{o}-03-01,{y}-12-31,{n},0\n" for o, y, n, *_ in CELLS),
            "paid in each period",
        ),
    ],
    ids=["empty", "repeated", "misdated", "id", "line", "no paid", "no date", "not to date"],
)
def test_a_bad_loss_run_loads_nothing(motor, text, message):
    assert message in load(motor, text, *SNAPSHOTS, status=1)
    tables = motor.rows("SELECT table_name FROM duckdb_tables() WHERE schema_name = 'main'")
    assert tables == [{"table_name": "claim_payments"}]


def test_a_claim_is_not_taken_from_a_ledger_and_a_loss_run(motor):
    ledger = LEDGER, "--column", "amount=Payment"
    load(motor, *ledger)
    assert "count it twice" in load(motor, LOSS_RUN, *SNAPSHOTS, status=1)
    load(motor, LOSS_RUN, *SNAPSHOTS, "--replace")
    assert "count it twice" in load(motor, *ledger, status=1)
    assert payments(motor) == expected()


def test_one_table_is_the_source_of_payments_and_case_reserves(book):
    settings = 'payments = "cases"\npayment_rows = "snapshots"'
    book.configure(INCURRED, f"{settings}\n{CASES}")
    load(book, LOSS_RUN)
    assert reserve(book) == pytest.approx(779.39, abs=0.005)


@pytest.mark.parametrize("engine", ["warehouse", pytest.param("spark", marks=pytest.mark.slow)])
def test_a_parquet_file_under_its_own_names(embedded, engine):
    rows = [
        {"claim_id": o, "line": "motor", "accident_date": date(o, 3, 1)}
        | {"AsAt": f"{year}-12-31", "Total": float(paid)}
        for o, year, _, paid, _ in CELLS
    ]
    pq.write_table(pa.Table.from_pylist(rows), embedded.folder / "run.parquet")
    embedded.engine = engine
    embedded.configure(
        PORTFOLIO,
        'payments.parquet = "run.parquet"\npayment_rows = "snapshots"\n'
        'columns = { payment_date = "asat", amount = "Total" }',
    )
    assert reserve(embedded) == pytest.approx(CHAIN_LADDER)


def test_claims_that_move_share_an_id_or_cannot_be_read(book):
    listed = """
        ('redated', 'a', 2020, 2021, '100'), ('redated', 'a', 2021, 2022, '130'),
        ('moved', 'a', 2020, 2021, '100'), ('moved', 'b', 2020, 2022, '100'),
        ('covers', 'a', 2020, 2021, '10'), ('covers', 'b', 2020, 2021, '20'),
        ('covers', 'b', 2020, 2022, '25'),
        ('namesake', 'a', 2019, 2021, '10'), ('namesake', 'b', 2020, 2022, '40'),
        ('unread', 'a', 2020, 2021, '10'), ('unread', 'a', 2020, 2022, 'ten'),
        ('unread', 'a', 2020, 2023, '15'),
        ('twice', 'a', 2020, 2021, '10'), ('twice', 'a', 2020, 2021, '10')"""
    book.execute(
        "CREATE TABLE run AS SELECT claim_id, line, make_date(accident, 1, 1) AS accident_date, "
        f"make_date(listed, 12, 31) AS reserve_date, paid_to_date FROM (VALUES {listed}) "
        "AS listed (claim_id, line, accident, listed, paid_to_date)"
    )
    book.configure(PORTFOLIO, 'payments = "run"\npayment_rows = "snapshots"')
    config = load_config(book.config)
    with snapshot(config) as sources:
        relation = columns.open_payments(sources, config)
        rows = relation.database.rows(f"SELECT * FROM {relation.sql} AS payments")
    found = {
        (
            *(row["claim_id"], row["line"], row["accident_date"].year, row["payment_date"].year),
            None if row["amount"] is None else Decimal(row["amount"]),
        )
        for row in rows
    }
    assert found == {
        ("redated", "a", 2020, 2021, 100),
        ("redated", "a", 2020, 2022, -100),
        ("redated", "a", 2021, 2022, 130),
        ("moved", "a", 2020, 2021, 100),
        ("moved", "a", 2020, 2022, -100),
        ("moved", "b", 2020, 2022, 100),
        ("covers", "a", 2020, 2021, 10),
        ("covers", "b", 2020, 2021, 20),
        ("covers", "b", 2020, 2022, 5),
        ("namesake", "a", 2019, 2021, 10),
        ("namesake", "b", 2020, 2022, 40),
        ("unread", "a", 2020, 2021, 10),
        ("unread", "a", 2020, 2022, None),
        ("unread", "a", 2020, 2023, 5),
        ("twice", "a", 2020, 2021, 10),
        ("twice", "a", 2020, 2021, 0),
    }
    # Only the repeated row has another's id, for the check on ids to find.
    assert len({row["payment_id"] for row in rows}) == len(rows) - 1


def test_a_loss_run_that_begins_late_needs_the_start_of_its_history(book):
    """Each origin pays 400, 300, 120 and 70, so 750 is still to pay."""
    to_date = (400, 700, 820, 890)
    rows = "".join(
        f"C{origin},motor,{origin}-03-01,{year}-12-31,{to_date[year - origin]},0\n"
        for year in (2022, 2023, 2024)
        for origin in range(2021, year + 1)
    )
    book.configure(PORTFOLIO, TABLES)
    load(book, HEADER + rows, *SNAPSHOTS)
    assert "history_starts = 2023-01-01" in book.close("2024-12-31").err
    book.configure(f"{PORTFOLIO}\nhistory_starts = 2023-01-01", TABLES)
    assert "feed_arrived" not in book.close("2024-12-31").err
    assert book.value("SELECT sum(reserve) FROM reserving.reserves") == pytest.approx(750)
