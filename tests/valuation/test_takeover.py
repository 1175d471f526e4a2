"""The movements of a first close, from another system's reserves."""

from datetime import date
from decimal import Decimal

import pytest

from reserving_lib._movements.month import Month
from reserving_lib._movements.takeover import Takeover
from tests.support.valued import Extract
from tests.support.whole_book import claims, notes, total, unpaid

PAYMENTS = claims(1000, last_year=2026)
OLD, FIRST = "2025-12-31", "2026-01-31"
CURVE = [{"curve_date": date(2025, 12, 31), "maturity": 1, "rate": Decimal("0.04")}]
QUOTA = [{"kind": "quota_share", "share": 0.25}]


def first_close(theirs, payments=PAYMENTS, days=(OLD, FIRST), rates=None, **keys):
    """theirs: the reserve by origin, or whole rows."""
    if isinstance(theirs, dict):
        theirs = [{"origin": origin, "reserve": amount} for origin, amount in theirs.items()]
    rows = [{"line": "motor", "reserve_date": date.fromisoformat(days[0])} | r for r in theirs]
    settings = {"portfolios": {"own": {"lines": ["motor"]} | keys}}
    sources = {"opening": "old", "yield_curve": "curve"}
    tables = {"old": rows, "curve": CURVE}
    if rates:
        settings["company"] = {"currency": "EUR"}
        sources["exchange_rates"] = "rates"
        tables["rates"] = rates
    closed = Extract(settings, payments, days[1], sources, **tables).valued()
    month = Month.of(closed.valuation)
    return closed, Takeover.of(month).movements(month)


def summed(rows, key="step", **equal):
    sums = {}
    for row in rows.to_pylist():
        if equal.items() <= row.items():
            sums[row[key]] = sums.get(row[key], 0.0) + row["amount"]
    return sums


def ours(*years, day=OLD):
    return unpaid([p for p in PAYMENTS if p["accident_date"].year in years], day)


@pytest.mark.parametrize("days", [(OLD, FIRST), ("2026-04-30", "2026-05-31")])
def test_the_step_is_the_difference_on_their_date_and_the_other_steps_are_the_months_own(days):
    _, tables = first_close({"2025": 4000}, days=days)
    steps = summed(tables["movements"])
    assert steps.pop("change_of_system") == pytest.approx(unpaid(PAYMENTS, days[0]) - 4000)
    # Each month brings a claim of 1,000, which pays a tenth at once.
    assert steps.pop("new_accident_periods") == pytest.approx(900)
    assert steps.pop("expected_payments") == pytest.approx(-900)
    assert steps == pytest.approx(dict.fromkeys(steps, 0.0), abs=0.01)


def test_origins_that_only_one_system_has_are_in_the_step_and_are_named():
    closed, tables = first_close({"2012": 300, "2025Q1": 1000, "2025Q4": 3000})
    by_origin = summed(tables["movements"], "origin", step="change_of_system")
    expected = {"2012": -300, "2024": ours(2024), "2025": ours(2025) - 4000}
    assert {o: x for o, x in by_origin.items() if abs(x) > 0.01} == pytest.approx(expected)
    assert {"opening_origin_unknown", "opening_lacks_origin"} <= notes(closed).keys()


@pytest.mark.parametrize("older", ["2024 and prior", "before 2025", "Prior"])
def test_origins_that_they_did_not_tell_apart_share_one_row(older):
    closed, tables = first_close({older: 100, "2025": 4000})
    by_origin = summed(tables["movements"], "origin", step="change_of_system")
    assert by_origin == pytest.approx({None: ours(2024) - 100, "2025": ours(2025) - 4000})
    assert "opening_lacks_origin" not in notes(closed)


@pytest.mark.parametrize("keys", [{"grain": "quarter"}, {"rolling_origins": True}])
def test_their_years_are_not_split_among_other_origins(keys):
    closed, tables = first_close({"2024": 100, "2025": 4000}, **keys)
    by_origin = summed(tables["movements"], "origin", step="change_of_system")
    assert by_origin[None] == pytest.approx(unpaid(PAYMENTS, OLD) - 4100)
    assert sum(summed(tables["movements"]).values()) == pytest.approx(
        total(closed, "reserves") - 4100
    )


def test_net_and_discounted_movements_lead_from_their_figures_to_ours():
    theirs = [{"origin": "2025", "reserve": 4000, "net_reserve": 3200, "discounted_reserve": 3900}]
    closed, tables = first_close(theirs, reinsurance=QUOTA)
    net, discounted = summed(tables["net_movements"]), summed(tables["discounted_movements"])
    assert net["ceded_change_of_system"] == pytest.approx(800 - 0.25 * unpaid(PAYMENTS, OLD))
    assert sum(net.values()) == pytest.approx(0.75 * unpaid(PAYMENTS, FIRST) - 3200)
    closing = total(closed, "discounted", "discounted_reserve", level="portfolio")
    assert sum(discounted.values()) == pytest.approx(closing - 3900)
    assert discounted["change_of_rates"] == 0


def test_without_their_net_or_discounted_figures_nothing_is_made_up():
    closed, tables = first_close({"2025": 4000}, reinsurance=QUOTA)
    ceded = [
        r for r in tables["net_movements"].to_pylist() if r["step"] == "ceded_change_of_system"
    ]
    assert any(row["amount"] is None and row["note"] for row in ceded)
    assert "discounted_movements" not in tables
    assert {"opening_not_net", "opening_not_discounted"} <= notes(closed).keys()


def test_a_line_that_they_lack_is_added_and_other_units_are_doubted():
    payments = PAYMENTS + [each | {"line": "home"} for each in PAYMENTS]
    closed, tables = first_close({"2025": 4}, payments, lines=["motor", "home"])
    steps = summed(tables["movements"], line="home")
    assert steps["change_of_scope"] == pytest.approx(unpaid(PAYMENTS, OLD))
    assert "change_of_system" not in steps
    assert {"opening_lacks_line", "opening_far_off"} <= notes(closed).keys()


def test_their_currencies_are_converted_at_the_rates_of_their_date():
    payments = [each | {"currency": "USD"} for each in PAYMENTS]
    rates = [
        {"rate_date": date.fromisoformat(day), "currency": "USD", "rate": Decimal(rate)}
        for day, rate in ((OLD, "0.8"), (FIRST, "0.9"))
    ]
    theirs = [{"origin": "2025", "reserve": 4000, "currency": "USD"}]
    _, tables = first_close(theirs, payments, rates=rates, currency="EUR")
    steps = summed(tables["movements"])
    assert steps["change_of_system"] == pytest.approx(0.8 * (unpaid(PAYMENTS, OLD) - 4000))
    assert steps["exchange_rates"] == pytest.approx(0.1 * unpaid(PAYMENTS, OLD))


def test_if_their_date_cannot_be_valued_the_step_says_that_it_holds_the_month():
    only_january = [each for each in PAYMENTS if each["accident_date"] == date(2026, 1, 15)]
    closed, tables = first_close({"2025": 4000}, only_january)
    change = total(closed, "reserves") - 4000
    assert summed(tables["movements"]) == pytest.approx({"change_of_system": change})
    assert "cannot be valued" in tables["movements"]["note"][0].as_py()


@pytest.mark.parametrize("treaties", [[], QUOTA])
def test_the_liabilitys_claims_start_from_theirs_and_its_margin_from_ours(treaties):
    ceded = 800 if treaties else 0
    theirs = {"origin": "2025", "reserve": 4000, "ceded_reserve": ceded, "discounted_reserve": 3900}
    margin = [{"line": "motor", "amount": 500, "reason": "prudence"}]
    closed, tables = first_close([theirs], reinsurance=treaties, margin=margin)
    rows = tables["liability_movements"]
    for column, opening in (("gross", 4000), ("net", 4000 - ceded), ("gross_discounted", 3900)):
        closing = total(closed, "liabilities", column)
        assert sum(rows[column].to_pylist()) == pytest.approx(closing - opening - 500)
    # They give no present value of what they ceded.
    of_claims = {
        row["net_discounted"] is None for row in rows.to_pylist() if row["kind"] == "claims"
    }
    assert of_claims == {bool(treaties)}
    assert ("present value" in rows["note"][0].as_py()) == bool(treaties)
