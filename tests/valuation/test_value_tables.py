"""`value_tables` takes any data frame, and refuses what a close would."""

import doctest

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import reserving_lib as rl
from reserving_jobs import _notebook
from reserving_jobs._notebook import value_tables
from reserving_lib._portfolio.verdicts import result_verdicts
from tests.support.whole_book import claims, unpaid

DAY = "2025-05-31"
TERMS = {"lines": ["motor"]}
ROWS = [{"payment_id": n} | each for n, each in enumerate(claims(1000, first_year=2022))]


def as_pandas_reads_it():
    frame = pd.DataFrame(ROWS).astype({"amount": float, "line": "category"})
    dates = ["accident_date", "payment_date"]
    return frame.assign(**{name: pd.to_datetime(frame[name]) for name in dates})


@pytest.mark.parametrize(
    "make", [as_pandas_reads_it, lambda: pl.DataFrame(ROWS), lambda: pa.Table.from_pylist(ROWS)]
)
def test_any_data_frame_gives_the_true_reserve(make):
    trial = value_tables(TERMS, DAY, payments=make())
    assert trial.result.payments.sum() == pytest.approx(unpaid(ROWS, DAY))
    # A view falls back as it does in the warehouse.
    assert trial.table("net_reserves")["reserve"] == trial.table("reserves")["reserve"]


@pytest.mark.parametrize(
    ("terms", "change", "message"),
    [
        ({"lines": ["motr"]}, {}, "line_present.*the source has 'motor'"),
        (TERMS, {"payment_id": 1}, "duplicate_payment_id"),
        (TERMS | {"method": "cape_cod"}, {}, "exposure_present"),
        (TERMS | {"metod": "blend"}, {}, "Did you mean 'method'"),
        (TERMS | {"basis": "incurred"}, {}, "needs warehouse.case_reserves"),
    ],
)
def test_what_a_close_refuses_is_refused(terms, change, message):
    with pytest.raises(rl.ReservingError, match=message):
        value_tables(terms, DAY, payments=pd.DataFrame(ROWS).assign(**change))


def test_other_arguments_are_named():
    with pytest.raises(rl.ReservingError, match="payments is no table"):
        value_tables(TERMS, DAY, payments="payments.csv")
    trial = value_tables(TERMS, DAY, payments=pd.DataFrame(ROWS))
    with pytest.raises(rl.ReservingError, match="Did you mean 'net_reserves'"):
        trial.table("net_reserve")
    with pytest.raises(rl.ReservingError, match="neither a month nor a year before"):
        value_tables(TERMS, "2025-07-31", payments=pd.DataFrame(ROWS), earlier=[trial])


def test_the_example_runs():
    outcome = doctest.testmod(_notebook)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize(
    ("change", "failed"),
    [
        ({}, set()),
        ({"reserve": None, "ultimate": None}, {"reserve_present"}),
        ({"se": -1.0}, {"se_finite"}),
        ({"cdr_se": float("inf")}, {"cdr_se_finite"}),
        (
            {"reserve": float("inf"), "ultimate": float("inf")},
            {"reserve_finite", "ultimate_finite"},
        ),
        ({"se": None}, {"nulls_explained"}),
        ({"se": None, "note": "too few origins"}, set()),
        ({"ultimate": 15.01}, {"ultimate_adds_up"}),
        ({"latest": 10.01, "ultimate": 15.01}, {"latest_reconciles"}),
    ],
)
def test_each_check_of_the_results_can_fail(change, failed):
    sound = {"latest": 10.0, "reserve": 5.0, "ultimate": 15.0, "se": 1.0, "cdr_se": 1.0}
    rows = [
        {"line": line, "origin": None, "note": None} | sound | change for line in ("motor", None)
    ]
    verdicts = result_verdicts(pa.Table.from_pylist(rows), paid=10.0)
    assert {row["check_name"] for row in verdicts if row["status"] == "failed"} == failed
