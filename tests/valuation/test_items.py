"""Items outside the triangles: their amounts, run-off, cash flows and warnings."""

from datetime import date

import numpy as np
import pyarrow as pa
import pytest

import reserving_lib as rl
from tests.support.valued import Extract, configured
from tests.support.whole_book import claims

DECEMBER, JANUARY, MAY = "2024-12-31", "2025-01-31", "2025-05-31"
ASBESTOS = {"name": "asbestos", "amount": 15000, "payout": [0.5, 0.3, 0.2], "cv": 0.4}
DATED = ASBESTOS | {"since": DECEMBER}
RATES = {"EUR": 0.03, "USD": 0.06}
CURVES = [
    {"curve_date": DECEMBER, "currency": name, "maturity": 1.0, "rate": rate}
    for name, rate in RATES.items()
]
DOLLARS = [
    {"rate_date": date.fromisoformat(day), "currency": "USD", "rate": rate}
    for day, rate in ((DECEMBER, 0.8), (JANUARY, 0.9), (MAY, 0.5))
]
SOURCES = {"yield_curve": "curves", "exchange_rates": "rates"}


def settings(*items, **others):
    entries = [{"reason": "a study"} | item for item in items]
    motor = {"lines": ["motor"], "items": entries} | others
    return {"company": {"currency": "EUR"}, "portfolios": {"motor": motor}}


@pytest.fixture(scope="module")
def book():
    rng = np.random.default_rng(1)
    noisy = [
        each | {"amount": each["amount"] * int(rng.integers(1, 4))}
        for each in claims(1000, first_year=2019)
    ]
    days = DECEMBER, JANUARY, MAY
    return Extract(
        settings(),
        noisy,
        days,
        SOURCES,
        curves=pa.Table.from_pylist(CURVES),
        rates=pa.Table.from_pylist(DOLLARS),
    )


def on(book, day, *items, **others):
    return book.valued(day=day, under=settings(*items, **others))


def row(valued):
    (found,) = valued.rows("SELECT * FROM reserving.liabilities WHERE kind = 'item'")
    return found


def codes(valued):
    sql = "SELECT code FROM reserving.notes WHERE code LIKE 'item%' AND severity = 'warning'"
    return {each["code"] for each in valued.rows(sql)}


def flows(valued, column="of_items", view="cashflows"):
    sql = f"SELECT {column} AS x FROM reserving.{view} WHERE line IS NULL ORDER BY periods_ahead"
    return np.trim_zeros([each["x"] for each in valued.rows(sql)], "b")


def risk(valued, view="risk"):
    return valued.rows(f"SELECT * FROM reserving.{view} WHERE line IS NULL")[0]


@pytest.mark.parametrize("day", [DECEMBER, MAY])
def test_an_undated_amount_is_that_of_the_day_and_says_that_it_stands_still(book, day):
    valued = on(book, day, ASBESTOS)
    assert row(valued)["gross"] == 15000
    assert flows(valued) == pytest.approx([7500, 4500, 3000])
    worth = 7500 / 1.03**0.5 + 4500 / 1.03**1.5 + 3000 / 1.03**2.5
    assert row(valued)["gross_discounted"] == pytest.approx(worth)
    assert codes(valued) == {"item_undated"}
    assert row(valued)["note"]


def test_a_dated_amount_runs_off(book):
    may = on(book, MAY, DATED)
    assert row(may)["gross"] == pytest.approx(15000 - 5 * 625)
    assert flows(may) == pytest.approx([7 * 625 + 5 * 375, 7 * 375 + 5 * 250, 7 * 250])
    (item,) = may.rows("SELECT * FROM reserving.items")
    assert (item["expected_in_month"], item["expected_next_month"]) == pytest.approx((625, 625))
    assert not codes(may)


def test_a_later_entry_restates_an_item_and_no_earlier_one_comes_back(book):
    later = DATED | {"amount": 2400, "payout": [1], "since": "2025-01-10"}
    found = [row(on(book, day, later, DATED))["gross"] for day in (DECEMBER, JANUARY, MAY)]
    assert found == pytest.approx([15000, 2400, 1600])
    assert not on(book, MAY, DATED, later | {"until": JANUARY}).table("items").num_rows


def test_a_schedule_is_discounted_from_its_own_dates(book):
    days = {"2025-05-31": 100, "2026-05-31": 200, "2040-11-30": 300}
    pool = {"name": "pool", "payments": [{"date": d, "amount": x} for d, x in days.items()]}
    may = on(book, MAY, pool)
    assert row(may)["gross"] == 500
    assert row(may)["gross_discounted"] == pytest.approx(200 / 1.03 + 300 / 1.03**15.5)
    assert flows(may) == [200, *[0] * 14, 300]
    assert may.value("SELECT expected_in_month FROM reserving.items") == 100
    assert may.value("SELECT MAX(period_end) FROM reserving.cashflows") == date(2041, 5, 31)


@pytest.mark.parametrize(
    ("index", "factors"),
    [
        ({"index": 0.1}, [1.1, 1.1**3]),
        ({"index": {"2024": 100, "2025": 104}, "index_growth": 0.02}, [1.04, 1.04 * 1.02**2]),
    ],
)
def test_an_index_runs_from_the_stated_date(book, index, factors):
    payments = [{"date": f"{year}-12-31", "amount": 1000} for year in (2025, 2027)]
    pool = {"name": "pool", "payments": payments, "since": DECEMBER} | index
    for day in (DECEMBER, MAY):
        assert row(on(book, day, pool))["gross"] == pytest.approx(1000 * sum(factors))


def test_an_item_in_dollars_takes_their_rate_and_their_curve(book):
    may = on(book, MAY, ASBESTOS | {"payout": [1], "currency": "USD"})
    assert row(may)["gross"] == pytest.approx(7500)
    assert row(may)["gross_discounted"] == pytest.approx(7500 / 1.06**0.5)
    assert may.table("reserves") == on(book, MAY).table("reserves")
    assert "'CHF'" in on(book, MAY, ASBESTOS | {"currency": "CHF"}).failure


@pytest.mark.parametrize("treaties", [[], [{"kind": "quota_share", "share": 0.3}]])
def test_an_item_has_its_own_cession_and_leaves_the_claims_alone(book, treaties):
    ceded = DATED | {"ceded": 0.4}
    valued = on(book, DECEMBER, ceded, reinsurance=treaties)
    without = on(book, DECEMBER, reinsurance=treaties)
    assert (row(valued)["ceded"], row(valued)["net"]) == (6000, 9000)
    net_flows = [4500, 2700, 1800]
    assert flows(valued, view="net_cashflows") == pytest.approx(net_flows)
    for side, amount in (("", 15000), ("net_", 9000)):
        for view in ("reserves", "msep", "cdr", "discounted"):
            assert valued.table(side + view) == without.table(side + view)
        reserve = valued.value(f"SELECT SUM(reserve) FROM reserving.{side}reserves")
        claims_alone = flows(valued, "payments - of_items", f"{side}cashflows")
        assert sum(claims_alone) == pytest.approx(reserve)
        total = risk(valued, f"{side}risk")
        assert (total["reserve"], total["of_items"]) == pytest.approx((reserve + amount, amount))
    assert risk(valued, "net_risk")["reserve_risk"] < 0.7 * risk(valued)["reserve_risk"]


def test_the_steps_of_the_discounted_reserve_are_of_the_claims_alone(book):
    def steps(*items):
        sql = "SELECT step, amount FROM reserving.discounted_movements"
        return {each["step"]: each["amount"] for each in on(book, JANUARY, *items).rows(sql)}

    assert steps()["unwinding"] > 0
    assert steps(DATED) == pytest.approx(steps())


def test_an_amount_without_timing_or_error_says_so(book):
    bare = on(book, MAY, {"name": "pool", "amount": 900})
    unknown = [row(bare)[name] for name in ("gross_discounted", "net_discounted", "se", "cdr_se")]
    assert unknown == [None] * 4
    assert codes(bare) == {"item_without_timing", "item_without_error"}
    claims_alone = risk(on(book, MAY))
    assert risk(bare)["reserve_risk"] == claims_alone["reserve_risk"]
    assert "pool" in risk(bare)["note"]

    untimed = on(book, MAY, {"name": "pool", "amount": 900, "cv": 0.5})
    assert (row(untimed)["se"], row(untimed)["cdr_se"]) == (450, None)
    assert risk(untimed)["risk_adjustment"] > claims_alone["risk_adjustment"]


def test_an_item_that_has_run_off_is_nothing_and_warns_of_nothing(book):
    valued = on(book, MAY, {"name": "pool", "amount": 900, "payout": [1], "since": "2020-12-31"})
    assert [row(valued)[name] for name in ("gross", "gross_discounted", "se")] == [0, 0, 0]
    assert not codes(valued)


@pytest.mark.parametrize(
    ("items", "words"),
    [
        ([ASBESTOS | {"name": "claims"}], "kept for another row"),
        ([ASBESTOS | {"name": "Margin"}], "kept for another row"),
        ([ASBESTOS | {"payout": [0.5, 0.3]}], "adds up to 0.8"),
        ([ASBESTOS | {"cv": 40}], "cv must be"),
        ([ASBESTOS | {"line": "moter"}], "moter"),
        ([ASBESTOS | {"payments": []}], "one of amount"),
        ([ASBESTOS | {"reinsurers": {"alpha": 1}}], "need ceded"),
        ([ASBESTOS | {"ceded": 1, "reinsurers": {"alpha": 1}}], "reinsurers.alpha"),
        ([DATED | {"index": {"2024": 100}}], "index_growth"),
        ([DATED | {"index": {"2025": 100}, "index_growth": 0}], "index starts with 2025"),
        ([DATED, DATED], "comes twice"),
        ([ASBESTOS, DATED | {"origin": 2020}], "would both count"),
        ([{"name": "a", "annuity": {"amount": 1, "years": 2}}], "needs since"),
    ],
)
def test_what_cannot_be_honoured_is_refused(items, words):
    with pytest.raises(rl.ReservingError, match=words):
        configured(settings(*items))


@pytest.mark.parametrize("terms", [{"method": "cape_cod"}, {"basis": "incurred"}])
def test_a_line_of_items_needs_no_exposure_or_case_reserves_and_changes_no_other(terms):
    payments = claims(1000, first_year=2021)
    cases = [
        {name: each[name] for name in ("claim_id", "line", "accident_date")}
        | {"reserve_date": each["payment_date"], "case_reserve": each["amount"]}
        for each in payments
    ]
    premiums = [{"line": "motor", "origin": str(year), "volume": 3e4} for year in range(2021, 2026)]
    tables = {"cases": pa.Table.from_pylist(cases), "premiums": pa.Table.from_pylist(premiums)}
    sources = {"case_reserves": "cases", "case_reserve_rows": "levels", "exposure": "premiums"}

    def closed(*items, **others):
        config = settings(*items, claim_counts=True, **terms, **others)
        valued = Extract(config, payments, MAY, sources, **tables).valued()
        return [
            valued.value("SELECT SUM(reserve) FROM reserving.reserves"),
            valued.value("SELECT SUM(case_reserve) FROM reserving.reserves"),
            valued.value("SELECT COUNT(*) FROM reserving.notes WHERE severity = 'warning'"),
            valued.value("SELECT COUNT(*) FROM reserving.checks WHERE status <> 'passed'"),
        ]

    assert closed(DATED | {"line": "latent"}, lines=["motor", "latent"]) == pytest.approx(closed())
