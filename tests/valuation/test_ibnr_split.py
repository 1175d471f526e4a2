"""The split of the IBNR, against a loop over single payments and against the true split."""

from collections import defaultdict
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pytest

from tests.support.valued import Extract, valued

MAY = date(2025, 5, 31)
DECEMBER = date(2025, 12, 31)


def simulated(line, claims, first=date(2020, 1, 1), last=DECEMBER):
    """With the whole future. A claim that is reported later is larger."""
    random = np.random.default_rng(4)
    rows = []
    for number in range(claims):
        accident = first + timedelta(int(random.integers((last - first).days)))
        delay = random.exponential(180)
        size = random.gamma(8, 100) * (1 + delay / 180)
        report = accident + timedelta(int(delay))
        claim = {"line": line, "claim_id": f"c{number}", "accident_date": accident}
        for wait in random.exponential(150, 2).cumsum():
            paid = {"payment_date": report + timedelta(int(wait)), "amount": Decimal(f"{size:.2f}")}
            rows.append(claim | paid | {"report_date": report})
    return rows


PAYMENTS = simulated("motor", 4000)
FEW = PAYMENTS[:600]


def settings(**keys):
    return {"portfolios": {"p": {"lines": ["motor"], "claim_counts": True, **keys}}}


def month(day):
    return 12 * day.year + day.month - 1


def split(book):
    return book.rows(
        "SELECT s.*, reserve FROM reserving.ibnr_split s JOIN reserving.reserves USING "
        "(line, origin) ORDER BY origin"
    )


def codes(book):
    return {row["code"] for row in book.rows("SELECT code FROM reserving.notes")}


@pytest.fixture(scope="module")
def extract():
    return Extract(settings(), PAYMENTS, [MAY, DECEMBER])


def test_each_payment_is_split_as_past_ones_were_at_its_lag():
    """With monthly origins no weights between months or lags come in."""
    payments = simulated("motor", 600, date(2023, 1, 1))
    book = valued(settings(grain="month"), payments, MAY)
    due = book.valuation.fitted.booked.payments_by_period[0]
    by_lag = defaultdict(list)
    for row in payments:
        if row["payment_date"] <= MAY:
            accident = month(row["accident_date"])
            delay = month(row["report_date"]) - accident
            by_lag[month(row["payment_date"]) - accident].append((delay, float(row["amount"])))
    rows = split(book)
    for age, (row, amounts) in enumerate(zip(rows[::-1], due[::-1], strict=True)):
        expected = 0.0
        for lag, amount in enumerate(amounts, start=age + 1):
            if past := by_lag[lag]:
                late = sum(paid for delay, paid in past if delay > age)
                expected += amount * late / sum(paid for _, paid in past)
        assert row["pure_ibnr"] == pytest.approx(expected, abs=1e-6)
        whole = row["case_reserve"] + row["ibner"] + row["pure_ibnr"]
        assert whole == pytest.approx(row["reserve"], abs=1e-6)
        assert row["rule"] == "report_dates"
    assert sum(row["pure_ibnr"] > 0 for row in rows) > 12


@pytest.mark.parametrize("day", [MAY, DECEMBER])
def test_larger_late_claims_get_their_true_share(extract, day):
    unpaid = [row for row in PAYMENTS if row["accident_date"] <= day < row["payment_date"]]
    true = sum(float(row["amount"]) for row in unpaid if row["report_date"] > day)
    rows = split(extract.valued(day=day))
    share = sum(row["pure_ibnr"] for row in rows) / sum(row["reserve"] for row in rows)
    assert share == pytest.approx(true / sum(float(row["amount"]) for row in unpaid), abs=0.05)


def test_later_payments_change_nothing(extract):
    alone = valued(settings(), [row for row in PAYMENTS if row["payment_date"] <= MAY], MAY)
    assert split(alone) == [pytest.approx(row) for row in split(extract.valued(day=MAY))]


def without(name, rows):
    return [{key: value for key, value in row.items() if key != name} for row in rows]


@pytest.mark.parametrize(
    "payments",
    [
        without("report_date", FEW),
        [row | {"report_date": row["accident_date"]} for row in FEW],
        [row | {"report_date": row["payment_date"]} for row in FEW],
        FEW[:100] + [row | {"report_date": date(1900, 1, 1)} for row in FEW[100:]],
    ],
    ids=["no column", "the accident's", "the payment's", "mostly a filler"],
)
def test_report_dates_that_tell_nothing_give_nulls_and_the_reason(payments):
    book = valued(settings(), payments)
    rows = split(book)
    assert len(rows) == 6
    assert {(row["ibner"], row["pure_ibnr"], row["rule"]) for row in rows} == {(None, None, None)}
    assert all(row["note"] for row in rows)
    assert "ibnr_not_split" in codes(book)


def test_some_missing_report_dates_are_warned_of():
    book = valued(settings(), FEW[:500] + [row | {"report_date": None} for row in FEW[500:]])
    assert split(book)[-1]["pure_ibnr"] > 0
    assert "ibnr_split_undated" in codes(book)


def test_a_line_of_a_few_months_is_not_split():
    book = valued(settings(grain="quarter"), simulated("motor", 300, date(2025, 4, 1)))
    row = split(book)[-1]
    assert row["reserve"] > 0
    assert row["pure_ibnr"] is None
    assert "ibnr_not_split" in codes(book)


def test_an_event_is_split_by_its_own_age_and_not_by_its_origins():
    def of_event(day):
        estimate = {"amount": 1e6, "accident_date": day, "since": day, "reason": "a model"}
        storm = {"where": {"claim_id": ["none"]}, "ultimate": [estimate]}
        return split(book.valued(under=settings(parts={"storm": storm})))[-1]["pure_ibnr"] - rest

    nothing = {"where": {"claim_id": ["none"]}, "method": "no_development"}
    book = Extract(settings(parts={"storm": nothing}), PAYMENTS)
    rest = split(book.valued())[-1]["pure_ibnr"]
    for day in date(2025, 1, 10), date(2025, 12, 10):
        age = month(DECEMBER) - month(day)
        late, later = (
            sum(
                row["amount"]
                for row in PAYMENTS
                if month(row[key]) - month(row["accident_date"]) > age
            )
            for key in ("report_date", "payment_date")
        )
        assert of_event(day) / 1e6 == pytest.approx(float(late / later), abs=0.05)


def test_a_close_that_does_not_ask_reads_and_publishes_nothing():
    book = valued(settings(claim_counts=False), FEW)
    assert not book.valuation.ledger.read("report_delays").num_rows
    assert not split(book)
