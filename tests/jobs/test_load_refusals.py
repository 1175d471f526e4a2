"""Files that `load` must question, refuse or reshape before a close sees them."""

from decimal import Decimal

import pytest

from tests.jobs.test_load import HEADER, load
from tests.support.loss_runs import CASES, LEDGER, LOSS_RUN, PORTFOLIO, reserve

WITHOUT_PAYMENT = "\n".join(
    ",".join(cells[:5] + cells[6:]) for cells in (row.split(",") for row in LEDGER.splitlines())
)
ONE_PAYMENT = HEADER + "1,c,motor,2024-02-13,2024-03-04,10\n"


@pytest.fixture
def motor(embedded):
    embedded.configure(PORTFOLIO, f'payments = "paid"\n{CASES}')
    return embedded


def total(book, column="amount", table="paid"):
    return Decimal(book.value(f"SELECT sum({column}) FROM {table}"))


def exposure(book):
    rows = book.rows("SELECT line, origin, volume FROM exposure ORDER BY 1, 2")
    return [(row["line"], row["origin"], Decimal(row["volume"])) for row in rows]


def test_a_running_total_is_refused_with_the_flag_that_reads_the_payments(book):
    book.configure(PORTFOLIO, 'payments = "paid"')
    assert "--column 'amount=Payment'" in load(book, LEDGER, status=1)
    assert "running total" in load(book, LEDGER, "--column", "amount=Paid", status=1)
    load(book, LEDGER, "--column", "amount=Payment")
    assert total(book) == 3040
    assert reserve(book) == pytest.approx(887.71, abs=0.005)


def test_a_running_total_is_noticed_by_its_shape_alone(motor):
    assert "--rows payments" in load(motor, WITHOUT_PAYMENT, status=1)
    assert "running total" not in load(motor, WITHOUT_PAYMENT, "--rows", "payments")
    assert total(motor) == 6580


def test_rising_amounts_that_are_called_payments_only_warn(motor):
    assert "running total" in load(motor, WITHOUT_PAYMENT.replace(",Paid", ",Amount"))


def test_a_running_total_is_noticed_across_files(motor):
    header, *rows = LEDGER.splitlines()
    load(motor, "\n".join([header, rows[0], rows[4]]))
    assert "amount=Payment" in load(motor, "\n".join([header, rows[1], rows[5]]), status=1)
    assert total(motor) == 820


def test_a_line_in_another_spelling_is_refused_until_it_is_named(motor):
    motor.configure(
        '[portfolios.p]\nlines = ["motor"]\nbasis = "incurred"', f'payments = "paid"\n{CASES}'
    )
    load(motor, LEDGER, "--column", "amount=Payment")
    text = LOSS_RUN.replace("C2023,motor", "C2023,MOTOR")
    message = load(motor, text, "--into", "case_reserves", status=1)
    assert "row 9" in message
    assert "--line 'motor=MOTOR'" in message
    load(motor, text, "--into", "case_reserves", "--line", "motor=MOTOR")
    assert reserve(motor) == pytest.approx(779.39, abs=0.005)


def test_an_empty_reserve_is_zero_only_for_a_closed_claim(motor):
    text = (
        "Claim No,Line,Date of Loss,As of Date,Status,Outstanding\n"
        "A1,motor,2023-02-14,2024-12-31,Open,1200\nA2,motor,2023-05-14,2024-12-31,Closed,\n"
    )
    flags = "--into", "case_reserves"
    assert "row 3" in load(motor, text.replace("Closed", "Open"), *flags, status=1)
    load(motor, text, *flags)
    assert motor.value("SELECT case_reserve FROM cases WHERE claim_id = 'A2'") == 0


@pytest.mark.parametrize(
    ("text", "origins"),
    [
        ("line,2022,2023,2024\nmotor,100,110,\nTotal,100,110,", ["2022", "2023"]),
        (
            "line,origin,volume\nmotor,31/12/2022,100\nmotor,31/12/2023,110",
            ["2022-12-31", "2023-12-31"],
        ),
        ("AY;Premium\n2022;100,00\n2023;110,00", ["2022", "2023"]),
        ("AY,Premium\n2021/22,100\n2022/23,110", ["FY2022", "FY2023"]),
        ("AY,Premium\nDec 2022,100\nDec 2023,110", ["2022", "2023"]),
        ("AY,lag,paid,premium\n2022,1,5,\n2022,2,7,100\n2023,1,6,110", ["2022", "2023"]),
    ],
    ids=["wide", "dates", "no line", "split years", "months for years", "long triangle"],
)
def test_exposure_in_each_layout_that_fit_takes(motor, text, origins):
    load(motor, text, "--into", "exposure")
    assert exposure(motor) == [("motor", origins[0], 100), ("motor", origins[1], 110)]


def test_exposure_by_dates_is_closed_on(motor):
    motor.configure(f'{PORTFOLIO}\nmethod = "cape_cod"', 'payments = "paid"')
    load(motor, LEDGER, "--column", "amount=Payment")
    rows = "".join(f"motor,31/12/{year},1300\n" for year in range(2021, 2025))
    load(motor, f"line,origin,volume\n{rows}", "--into", "exposure")
    assert reserve(motor) == pytest.approx(816.94, abs=0.005)


def test_exposure_by_segment(motor):
    motor.configure(f'{PORTFOLIO}\nallocate_by = ["region"]')
    text = "line,origin,region,volume\nmotor,2024,north,1\nmotor,2024,south,2\nmotor,2024,,4"
    for _ in range(2):
        load(motor, text, "--into", "exposure")
        assert total(motor, "volume", "exposure") == 7


@pytest.mark.parametrize(
    ("row", "message"),
    [("2024Q1,5", "the same months"), ("soon,5", "is no period"), ("2023,-5", "is negative")],
)
def test_exposure_that_a_close_would_refuse(motor, row, message):
    load(motor, "origin,volume\n2024,9", "--into", "exposure")
    assert message in load(motor, f"origin,volume\n{row}", "--into", "exposure", status=1)
    assert exposure(motor) == [("motor", "2024", 9)]


def test_a_refused_replacement_loses_nothing(book):
    book.configure(PORTFOLIO, 'payments = "paid"')
    load(book, ONE_PAYMENT)
    early = HEADER + "2,c,motor,2024-02-13,2024-03-04,7\n3,d,motor,2024-02-13,2014-03-04,5"
    message = load(book, early, "--replace", status=1)
    assert "row 3" in message
    assert "paid_before_accident" in message
    assert total(book) == 10


@pytest.mark.parametrize(("limit", "status"), [(5, 0), (4, 1)])
def test_a_fault_within_the_quarantine_is_loaded(motor, limit, status):
    motor.configure(f"{PORTFOLIO}\n[checks]\nquarantine.amount = {limit}", 'payments = "paid"')
    text = ONE_PAYMENT + "2,d,motor,2024-02-13,2014-03-04,5"
    assert "paid_before_accident" in load(motor, text, status=status)


def test_two_currencies_need_exchange_rates(motor):
    rows = "1,c,motor,2024-02-13,2024-03-04,7,EUR\n2,d,motor,2024-02-13,2024-03-04,5,USD"
    assert "exchange_rates" in load(motor, f"{HEADER.strip()},currency\n{rows}", status=1)


def test_a_case_reserve_before_its_accident_is_refused(motor):
    motor.configure('[portfolios.p]\nlines = ["motor"]', CASES)
    text = LOSS_RUN.replace("2024-03-01", "2025-03-01")
    assert "row 11" in load(motor, text, "--into", "case_reserves", status=1)


@pytest.mark.parametrize(
    "flags",
    [
        ("--line", "motor"),
        ("--line", "motor=auto"),
        ("--as-of", "2024-12-31", "--rows", "payments"),
        ("--rows", "snapshots", "--into", "exposure"),
    ],
)
def test_a_flag_that_cannot_apply_is_refused(motor, flags):
    assert flags[0] in load(motor, ONE_PAYMENT, *flags, status=1)
