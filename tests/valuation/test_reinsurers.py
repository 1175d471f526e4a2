"""Reinsurers' shares, their default and the lag of their recoveries."""

import json
from collections import defaultdict
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa
import pytest

from reserving_jobs._notebook import value_tables
from reserving_lib import ReservingError
from reserving_lib._movements.comparing import compare
from reserving_lib._movements.month import Month
from reserving_lib._terms.stored import StoredSettings, as_json
from reserving_lib._triangles.calendar import month_number
from tests.support.valued import Extract, configured
from tests.support.whole_book import as_table, claims, notes, numbered, random_claims, total

APRIL, MAY, DECEMBER = "2025-04-30", "2025-05-31", "2025-12-31"
RATE = 0.04
CURVE = pa.table({"curve_date": [date(2025, 4, 30)], "maturity": [1.0], "rate": [RATE]})
WAREHOUSE = {"yield_curve": "curve"}
REINSURERS = {
    "alpha": {"default_probability": 0.15, "recovery_rate": 0.3},
    "beta": {"default_probability": 0.02, "recovery_rate": 0.6},
}
STEADY = claims(1000) + claims(10_000, "large")
LAYER = {"kind": "excess_of_loss", "name": "layer", "retention": 4000, "limit": 5000}
QUOTA = {"kind": "quota_share", "name": "quota", "share": 0.35}
ALPHA = {"reinsurers": {"alpha": 1.0}}
UNCOLLECTED = "uncollected_recoveries"


def settings(*treaties, reinsurers=REINSURERS, **keys):
    motor = {"lines": ["motor"], "reinsurance": list(treaties)} | keys
    return {"reinsurers": reinsurers, "portfolios": {"motor": motor}}


@pytest.fixture(scope="module")
def steady():
    ledger = Extract(settings(LAYER), STEADY, [APRIL, MAY, DECEMBER], WAREHOUSE, curve=CURVE)

    def valued(*treaties, day=MAY, **keys):
        return ledger.valued(day=day, under=settings(*treaties, **keys))

    return valued


def ceded_flows(book, item):
    rows = book.table("liability_cashflows").to_pylist()
    flows = defaultdict(float)
    for row in rows:
        if row["item"] == item and abs(row["ceded"]) > 1e-6:
            flows[row["periods_ahead"]] += row["ceded"]
    return dict(flows)


def assert_reconciles(book):
    """Each line, origin and item, and the default, with and without discounting."""
    owed = "SELECT line, origin, {} FROM reserving.recoverables"
    both = (
        owed.format("item, recoverable AS amount, recoverable_discounted AS worth"),
        owed.format("'reinsurer_default', -expected_loss, -expected_loss_discounted")
        + " WHERE expected_loss IS NOT NULL",
        "SELECT line, origin, item, -ceded, -ceded_discounted FROM reserving.liabilities",
    )
    gaps = book.rows(
        f"SELECT sum(amount) AS amount, sum(worth) AS worth FROM ({' UNION ALL '.join(both)}) "
        "GROUP BY line, origin, item"
    )
    assert gaps == [pytest.approx({"amount": 0, "worth": 0}, abs=1e-6)] * len(gaps)
    assert total(book, "recoverables", "recoverable") > 0
    assert total(book, "liability_cashflows", "net") == pytest.approx(
        total(book, "liabilities", "net")
    )
    net_flows = total(book, "net_cashflows", "payments", level="line")
    of_items = total(book, "liabilities", "net", kind="item") or 0.0
    assert net_flows == pytest.approx(total(book, "net_reserves") + of_items)
    assert total(book, "liabilities", "net_discounted", item="claims") == pytest.approx(
        total(book, "net_discounted", "discounted_reserve", level="line")
    )


def test_each_treaty_is_shared_among_its_reinsurers(steady):
    book = steady(
        LAYER | {"reinsurers": {"alpha": 0.6, "beta": 0.4}}, QUOTA | {"reinsurers": {"beta": 0.75}}
    )
    layer, quota = (
        total(book, "ceded_by_treaty", "ceded_reserve", treaty=name) for name in ("layer", "quota")
    )
    rows = book.rows(
        "SELECT reinsurer, sum(recoverable) AS owed, sum(expected_loss) AS loss "
        "FROM reserving.recoverables GROUP BY 1 ORDER BY 1"
    )
    assert {row["reinsurer"]: row["owed"] for row in rows} == pytest.approx(
        {"alpha": 0.6 * layer, "beta": 0.4 * layer + 0.75 * quota, None: 0.25 * quota}
    )
    assert rows[-1]["loss"] is None
    assert total(book, "liabilities", "gross", item="reinsurer_default") == 0
    assert total(book, "liabilities", "net", item="reinsurer_default") > 0
    assert f"{0.25 * quota:,.0f}" in notes(book)["reinsurer_unnamed"]
    assert total(book, "notes", "1", code="reinsurer_unnamed", severity="warning") == 1
    assert_reconciles(book)


def test_a_portfolio_without_reinsurers_has_no_default_and_no_warning(steady):
    book = steady(QUOTA)
    assert total(book, "liabilities", "1", item="reinsurer_default") is None
    assert total(book, "notes", "1", code="reinsurer_unnamed", severity="info") == 1
    assert_reconciles(book)


def test_thirds_make_a_whole(steady):
    third = dict.fromkeys("abc", 0.333333)
    book = steady(
        QUOTA | {"reinsurers": third}, reinsurers=dict.fromkeys("abc", REINSURERS["beta"])
    )
    assert "reinsurer_unnamed" not in notes(book)
    assert_reconciles(book)


def test_the_expected_loss_is_the_mean_over_simulated_defaults(steady):
    """The reinsurer fails in any month by the same chance, and each payment has its own month."""
    book = steady(QUOTA | ALPHA | {"lag_months": 7}, grain="month")
    now = month_number(date.fromisoformat(MAY))
    recoveries = np.zeros(30)
    for row in STEADY:
        wait = month_number(row["payment_date"]) + 7 - now
        if month_number(row["accident_date"]) <= now and wait > 0:
            recoveries[wait - 1] += 0.35 * float(row["amount"])
    years = (np.arange(30) + 0.5) / 12
    failures = np.random.default_rng(1).exponential(-1 / np.log(0.85), 400_000)
    is_lost = years > failures[:, None]
    for column, factors in ("net", 1.0), ("net_discounted", (1 + RATE) ** -years):
        losses = is_lost @ (0.7 * recoveries * factors)
        published = total(book, "liabilities", column, item="reinsurer_default")
        assert published == pytest.approx(losses.mean(), abs=3 * losses.std() / len(losses) ** 0.5)


def test_the_loss_agrees_with_the_simplified_formula_of_article_61(steady):
    """That formula takes half as recovered, and a small probability of default."""
    chance = 0.002
    book = steady(QUOTA | ALPHA, reinsurers={"alpha": {"default_probability": chance}})
    owed = total(book, "recoverables", "recoverable_discounted")
    duration = total(book, "discounted", "duration", level="portfolio")
    simplified = 0.5 * chance / (1 - chance) * duration / (1 + RATE) * owed
    loss = total(book, "recoverables", "expected_loss_discounted")
    # Its duration is the modified one, where the general form gives Macaulay's.
    assert loss == pytest.approx(simplified * (1 + RATE), rel=2 * chance)


@pytest.mark.parametrize(("chance", "lost"), [(0.0, 0.0), (1.0, 0.7)])
def test_a_safe_reinsurer_loses_nothing_and_a_failed_one_all_but_its_rate(steady, chance, lost):
    alpha = {"default_probability": chance, "recovery_rate": 0.3}
    book = steady(LAYER | ALPHA, reinsurers={"alpha": alpha})
    loss = total(book, "liabilities", "net", item="reinsurer_default")
    assert loss == pytest.approx(lost * total(book, "net_reserves", "ceded_reserve"))


def test_what_is_owed_to_a_reinsurer_gives_no_gain():
    book = Extract(settings(QUOTA | ALPHA), claims(-1000)).valued()
    assert total(book, "recoverables", "recoverable") < 0
    assert total(book, "recoverables", "expected_loss") == 0


def true_flows(rows, day, lag, months, ceded):
    """The recoveries by period: on what is still to be paid, and on what is paid."""
    now = month_number(date.fromisoformat(day))
    flows = {"claims": defaultdict(float), UNCOLLECTED: defaultdict(float)}
    for row in rows:
        paid = month_number(row["payment_date"])
        if month_number(row["accident_date"]) <= now < paid + lag:
            period = (paid + lag - now - 1) // months + 1
            flows["claims" if paid > now else UNCOLLECTED][period] += ceded(row)
    return flows


@pytest.mark.parametrize(
    ("day", "grain", "months", "lag"),
    [(MAY, "year", 12, 5), (DECEMBER, "year", 12, 24), (MAY, "quarter", 3, 4)],
)
def test_a_lag_moves_each_recovery_by_its_months(steady, day, grain, months, lag):
    book = steady(QUOTA | ALPHA | {"lag_months": lag}, day=day, grain=grain)
    truth = true_flows(STEADY, day, lag, months, lambda row: 0.35 * float(row["amount"]))
    for item, flows in truth.items():
        assert ceded_flows(book, item) == pytest.approx(flows)
    assert_reconciles(book)


def test_a_lag_costs_its_interest_at_a_monthly_grain(steady):
    prompt, late = (
        total(book, "liabilities", "ceded_discounted", item="claims")
        for book in (steady(LAYER | {"lag_months": lag}, grain="month") for lag in (0, 5))
    )
    assert late == pytest.approx(prompt * (1 + RATE) ** (-5 / 12))


def test_a_lag_raises_the_loss_and_changes_no_reserve_error_or_gross_figure():
    rows = random_claims(3)
    treaties = [LAYER | ALPHA | {"retention": 1500, "aggregate_deductible": 3000}, QUOTA | ALPHA]
    parts = {"parts": {"expenses": {"where": {"kind": ["expense"]}}}}
    ledger = Extract(settings(*treaties, **parts), rows, [APRIL, MAY], WAREHOUSE, curve=CURVE)
    prompt = ledger.valued()
    lagged = [treaties[0] | {"lag_months": 9}, treaties[1] | {"lag_months": 2}]
    late = ledger.valued(under=settings(*lagged, **parts))
    same = "net_reserves", "ceded_by_treaty", "treaty_years", "net_msep", "net_cdr", "net_risk"
    for name in (*same, "cashflows", "discounted", "net_movements", "discounted_movements"):
        expected = [
            pytest.approx(
                {key: row[key] for key in row if not isinstance(row[key], date)}, abs=1e-6
            )
            for row in prompt.table(name).to_pylist()
        ]
        found = late.table(name).to_pylist()
        assert found
        assert [
            {k: v for k, v in row.items() if not isinstance(v, date)} for row in found
        ] == expected
    for item, column in ("reinsurer_default", "net"), ("claims", "net_discounted"):
        before, after = (total(each, "liabilities", column, item=item) for each in (prompt, late))
        assert after > before
    assert_reconciles(late)


def test_the_uncollected_recoveries_are_those_that_earlier_closes_booked():
    treaties = [
        LAYER | {"retention": 1500, "aggregate_deductible": 3000, "lag_months": 7},
        QUOTA | {"lag_months": 7},
    ]
    ledger = Extract(settings(*treaties), random_claims(3), [MAY, DECEMBER])
    then, now = (ledger.valued(day=day) for day in (MAY, DECEMBER))
    for name in "layer", "quota":
        before, after = (
            total(each, "ceded_by_treaty", "ceded_latest", treaty=name) for each in (then, now)
        )
        uncollected = total(now, "recoverables", "recoverable", item=UNCOLLECTED, treaty=name)
        assert after > before
        assert uncollected == pytest.approx(after - before)


def test_a_column_of_ceded_amounts_has_reinsurers_and_a_lag():
    small = [row | {"ceded_amount": 0 * row["amount"]} for row in claims(1000)]
    slow = claims(5000, "slow", pattern=[0] * 6 + [10] * 10)
    rows = small + [row | {"ceded_amount": row["amount"] / 2} for row in slow]
    portfolio = {"lines": ["motor"], "ceded_amount": ALPHA | {"lag_months": 2}}
    book = Extract(
        {"reinsurers": REINSURERS, "portfolios": {"motor": portfolio}},
        *(rows, MAY, WAREHOUSE),
        curve=CURVE,
    ).valued()
    for item, flows in true_flows(rows, MAY, 2, 12, lambda r: float(r["ceded_amount"])).items():
        assert ceded_flows(book, item) == pytest.approx({p: x for p, x in flows.items() if x})
    assert total(book, "recoverables", "expected_loss", treaty="ceded_amount") > 0
    assert_reconciles(book)


def test_a_ceded_item_loses_on_its_own_dates_and_one_without_dates_says_so(steady):
    ceded = {"ceded": 0.5, "cv": 0.2, "reason": "a study"} | ALPHA
    dated = {"name": "pool", "payments": [{"date": date(2028, 5, 31), "amount": 8000}]} | ceded
    book = steady(QUOTA | ALPHA, items=[dated, {"name": "latent", "amount": 600} | ceded])
    pool, latent = book.rows(
        "SELECT * FROM reserving.recoverables WHERE treaty IS NULL ORDER BY item DESC"
    )
    assert (pool["recoverable"], latent["recoverable"]) == (4000, 300)
    loss = 4000 * 0.7 * (1 - 0.85**3)
    assert pool["expected_loss"] == pytest.approx(loss)
    assert pool["expected_loss_discounted"] == pytest.approx(loss / (1 + RATE) ** 3)
    assert latent["expected_loss"] is None
    assert "300" in notes(book)["default_untimed"]
    assert total(book, "liabilities", "net_discounted", item="reinsurer_default") == pytest.approx(
        total(book, "recoverables", "expected_loss_discounted")
    )
    assert_reconciles(steady(QUOTA | ALPHA, items=[dated]))


def test_settings_for_a_column_that_is_not_there_are_a_warning(steady):
    assert "ceded_amount_absent" in notes(steady(ceded_amount=ALPHA))


def test_a_notebook_gives_its_reinsurers():
    portfolio = {"lines": ["motor"], "reinsurance": [QUOTA | ALPHA]}
    payments = as_table(numbered(claims(1000)))
    trial = value_tables(portfolio, MAY, payments=payments, reinsurers=REINSURERS)
    assert set(trial.table("recoverables")["reinsurer"].to_pylist()) == {"alpha"}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (settings(QUOTA | {"reinsurers": {"alpha": 0.7, "beta": 0.4}}), "1.1.*'alpha'.*'beta'"),
        (settings(QUOTA | {"reinsurers": {"alpha": 60}}), "alpha"),
        (settings(QUOTA | {"reinsurers": {"gamma": 1}}), "motor.*'quota'.*'gamma'"),
        (settings(ceded_amount=ALPHA, reinsurers={}), "ceded_amount.*'alpha'"),
        (settings(QUOTA, ceded_amount=ALPHA), "ceded_amount has no use"),
        (settings(QUOTA | {"lag_months": -1}), "lag_months"),
        (settings(reinsurers={"alpha": {"default_probability": 5}}), "alpha.*default_probability"),
    ],
)
def test_bad_settings_are_refused_by_name(given, words):
    with pytest.raises(ReservingError, match=words):
        configured(given)


def test_the_stored_terms_hold_only_the_reinsurers_that_are_used():
    changed = REINSURERS | {"beta": {"default_probability": 0.5}}
    terms, other = (
        configured(settings(QUOTA | ALPHA, reinsurers=each)).terms("motor")
        for each in (REINSURERS, changed)
    )
    assert as_json(terms) == as_json(other)
    assert StoredSettings.of(terms).terms.reinsurers["alpha"].default_probability == 0.15


def test_a_run_that_stored_no_reinsurers_has_the_same_reinsurance(steady):
    then = Month.of(steady(QUOTA, day=APRIL).valuation)
    stored = json.loads(as_json(then.settings.terms))["portfolio"]
    for key in "reinsurers", "lag_months":
        del stored["reinsurance"][0][key]
    then = replace(then, settings=StoredSettings.read(json.dumps({"portfolio": stored})))
    now = Month.of(steady(QUOTA | ALPHA | {"lag_months": 3}).valuation)
    assert then.settings.same_as(now.settings)
    steps = compare(then, now)["net_movements"].to_pylist()
    assert {row["note"] for row in steps if row["step"] == "recoveries"} == {None}
