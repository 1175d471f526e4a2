"""The movements of the whole liability, on books whose every step can be worked out by hand."""

from collections import defaultdict
from dataclasses import replace
from datetime import date

import pyarrow as pa
import pytest

from reserving_lib._movements.comparing import compare, of_former_portfolio, of_new_portfolio
from reserving_lib._movements.month import Month
from tests.support.steady import steady
from tests.support.valued import Extract

NOVEMBER, DECEMBER = date(2025, 11, 30), date(2025, 12, 31)
AMOUNTS = ("gross", "ceded", "net", "gross_discounted", "ceded_discounted", "net_discounted")
RATE, HIGHER = 0.03, 0.05
ASBESTOS = {
    "name": "asbestos",
    "line": "a",
    "amount": 12_000,
    "payout": [0.5, 0.5],
    "cv": 0.4,
    "ceded": 0.25,
    "since": date(2025, 6, 30),
    "reason": "a survey",
}
POOL = {"name": "pool", "line": "a", "amount": 700, "reason": "its account"}
ULAE = {"paid_to_paid": 0.1, "reporting": {6: 0.3, 12: 0.7, 24: 1.0}, "growth_correction": False}
QUOTA = {"kind": "quota_share", "share": 0.4, "reinsurers": {"alpha": 1.0}, "lag_months": 2}
SHARE = {"share": 0.1, "reason": "prudence"}
WHOLE = {
    "reinsurance": [QUOTA],
    "ulae": ULAE,
    "items": [ASBESTOS],
    "margin": [SHARE, {"line": "a", "amount": 500, "reason": "a dispute"}],
}


def settings(probability=0.02, **keys):
    return {
        "company": {"currency": "EUR"},
        "reinsurers": {"alpha": {"default_probability": probability}},
        "portfolios": {"p": {"lines": ["a", "b"], "currency": "EUR"} | keys},
    }


def extract(december=RATE, lines=("a", "b"), **keys):
    curves = [
        {"curve_date": day, "maturity": 1.0, "rate": rate}
        for day, rate in ((NOVEMBER, RATE), (DECEMBER, december))
    ]
    rates = [
        {"rate_date": day, "currency": "USD", "rate": rate}
        for day, rate in ((NOVEMBER, 0.8), (DECEMBER, 0.9))
    ]
    sources = {"yield_curve": "curves", "exchange_rates": "rates"}
    payments = [row for line in lines for row in steady(line)]
    days = [NOVEMBER, DECEMBER]
    tables = {"curves": pa.Table.from_pylist(curves), "rates": pa.Table.from_pylist(rates)}
    return Extract(settings(**WHOLE, lines=list(lines), **keys), payments, days, sources, **tables)


@pytest.fixture(scope="module")
def book():
    return extract()


def months(book, then, now=None):
    now = then if now is None else now
    pairs = ((NOVEMBER, then), (DECEMBER, now))
    valued = [book.valued("p", day, under=settings(**keys)) for day, keys in pairs]
    assert not any(each.failure for each in valued), [each.failure for each in valued]
    return [Month.of(each.valuation) for each in valued]


def held(month, item, column="gross", line="a"):
    rows = month.table("liabilities").to_pylist() if month else []
    amounts = [row[column] for row in rows if (row["item"], row["line"]) == (item, line)]
    return None if None in amounts else sum(amounts)


def moved(then, now, tables=None):
    """The tables, once every item's steps have led from its opening to its closing amounts."""
    tables = tables or compare(then, now)
    rows = tables["liability_movements"].to_pylist()
    every = [
        row for month in (then, now) if month for row in month.table("liabilities").to_pylist()
    ]
    for item, line in {(row["item"], row["line"]) for row in every + rows}:
        for column in AMOUNTS:
            opening, closing = (held(month, item, column, line) for month in (then, now))
            own = [row[column] for row in rows if (row["item"], row["line"]) == (item, line)]
            if None in (opening, closing):
                assert set(own) == {None}, (item, column)
            else:
                assert sum(own) == pytest.approx(closing - opening, abs=1e-4), (item, column)
    return tables


def steps(tables, item, column="gross", line="a", table="liability_movements"):
    found = defaultdict(float)
    for row in tables[table].to_pylist():
        if (row.get("item", item), row["line"]) == (item, line):
            found[row["step"]] += row[column]
    return {step: amount for step, amount in found.items() if abs(amount) > 1e-4}


def test_the_claims_have_the_steps_of_the_other_tables(book):
    then, now = months(book, WHOLE, WHOLE | {"options": {"tail": {"factor": 1.05}}})
    tables = moved(then, now)
    for column, table in (
        ("gross", "movements"),
        ("net", "net_movements"),
        ("gross_discounted", "discounted_movements"),
    ):
        expected = steps(tables, "claims", "amount", table=table)
        assert "changed_assumptions" in expected
        assert steps(tables, "claims", column) == pytest.approx(expected)
    # A tenth of the best estimate follows each of its steps.
    parts = [steps(tables, item) for item in ("claims", "handling_costs", "asbestos")]
    for step in ("expected_payments", "new_accident_periods", "changed_assumptions"):
        whole = sum(part.get(step, 0.0) for part in parts)
        assert steps(tables, "margin")[step] == pytest.approx(0.1 * whole)


def test_an_unchanged_schedule_only_runs_off_and_earns_interest(book):
    then, now = months(book, WHOLE)
    tables = moved(then, now)
    assert steps(tables, "asbestos") == pytest.approx({"expected_payments": -500})
    assert steps(tables, "asbestos", "net") == pytest.approx({"expected_payments": -375})
    # Nineteen payments of 500 are left. The first earns interest for half a month.
    values = [500 * (1 + RATE) ** -((month + 0.5) / 12) for month in range(19)]
    interest = sum(values[1:]) * ((1 + RATE) ** (1 / 12) - 1) + 500 - values[0]
    expected = {"expected_payments": -500, "unwinding": interest}
    assert steps(tables, "asbestos", "gross_discounted") == pytest.approx(expected, rel=1e-3)
    assert "changed_assumptions" not in {
        step
        for item in ("margin", "handling_costs", "reinsurer_default", "uncollected_recoveries")
        for step in steps(tables, item, "net")
    }


def test_new_rates_revalue_what_is_left(book):
    lump = {"name": "award", "line": "a", "reason": "a court"}
    lump["payments"] = [{"date": date(2027, 1, 31), "amount": 1000}]
    then, now = months(extract(HIGHER), WHOLE | {"items": [lump]})
    tables = moved(then, now)
    expected = {
        "unwinding": 1000 * (1.03 ** (-13 / 12) - 1.03 ** (-14 / 12)),
        "change_of_rates": 1000 * (1.05 ** (-13 / 12) - 1.03 ** (-13 / 12)),
    }
    assert steps(tables, "award", "gross_discounted") == pytest.approx(expected)
    # The same month without the new rates.
    _, as_before = months(book, WHOLE | {"items": [lump]})
    for item in ("claims", "handling_costs", "reinsurer_default", "uncollected_recoveries"):
        effect = held(now, item, "net_discounted") - held(as_before, item, "net_discounted")
        assert steps(tables, item, "net_discounted")["change_of_rates"] == pytest.approx(effect)


@pytest.mark.parametrize("measure", [{"amount": 900}, {"share": 0.2}, {"confidence": 0.9}])
def test_a_new_margin_is_only_a_changed_assumption(book, measure):
    margin = {"line": "a", "reason": "new", "since": DECEMBER} | measure
    then, now = months(book, {"margin": [margin], "items": [ASBESTOS]})
    assert held(now, "margin") > 0
    for column in ("gross", "net_discounted"):
        expected = {"changed_assumptions": held(now, "margin")}
        assert steps(moved(then, now), "margin", column) == pytest.approx(expected)


def test_a_restated_or_ended_entry_first_runs_off(book):
    restated = ASBESTOS | {"amount": 20_000, "since": DECEMBER}
    for entries, change in (
        ([ASBESTOS, restated], 11_000),
        ([ASBESTOS | {"until": NOVEMBER}], -9000),
    ):
        tables = moved(*months(book, {"items": entries}))
        expected = {"expected_payments": -500, "changed_assumptions": change}
        assert steps(tables, "asbestos") == pytest.approx(expected)


def test_a_life_that_survives_the_month_is_a_re_estimation(book):
    annuity = {"amount": 1200, "age": 0, "life_table": "t", "years": 1}
    entry = {"name": "ppo", "line": "a", "annuity": annuity, "since": NOVEMBER, "reason": "r"}
    keys = {"items": [entry], "life_tables": {"t": {"qx": [0.12, 1]}}}
    # One in a hundred dies in each month.
    opening = sum(100 * (1 - 0.01 * month) for month in range(1, 13))
    expected = {"expected_payments": -100, "re_estimation": opening / 0.99 - opening}
    assert steps(moved(*months(book, keys)), "ppo") == pytest.approx(expected)


def test_an_item_in_another_currency_moves_with_its_rate(book):
    tables = moved(*months(book, {"items": [ASBESTOS | {"currency": "USD"}]}))
    expected = {"expected_payments": -500 * 0.9, "exchange_rates": 9500 * (0.9 - 0.8)}
    assert steps(tables, "asbestos") == pytest.approx(expected)


def test_an_amount_with_no_timing_has_no_discounted_steps(book):
    indexed = POOL | {"name": "indexed", "index": 0.12, "since": NOVEMBER}
    tables = moved(*months(book, {"items": [POOL, indexed]}))
    (row,) = [row for row in tables["liability_movements"].to_pylist() if row["item"] == "pool"]
    assert (row["gross"], row["gross_discounted"], row["net_discounted"]) == (0, None, None)
    assert steps(tables, "indexed") == pytest.approx({"indexation": 700 * (1.12 ** (1 / 12) - 1)})


def test_changed_terms_are_valued_apart_from_the_month(book):
    changed = WHOLE | {"ulae": ULAE | {"paid_to_paid": 0.15}, "probability": 0.04}
    changed["margin"] = [SHARE | {"share": 0.2}]
    then, now = months(book, WHOLE, changed)
    _, unchanged = months(book, WHOLE)
    tables, plain = moved(then, now), moved(then, unchanged)
    for item in ("handling_costs", "reinsurer_default", "margin"):
        effect = held(now, item, "net") - held(unchanged, item, "net")
        expected = steps(plain, item, "net") | {"changed_assumptions": effect}
        assert steps(tables, item, "net") == pytest.approx(expected, abs=1e-3)
    assert steps(tables, "handling_costs")["changed_assumptions"] == pytest.approx(
        held(now, "handling_costs") / 3
    )
    # Without the ledger the steps still add up, and say what they hold.
    rows = moved(then, replace(now, ledger=lambda: None))["liability_movements"].to_pylist()
    assert any(row["note"] for row in rows if row["item"] == "handling_costs")


def test_a_portfolio_that_is_renamed_changes_no_scope(book):
    then, now = months(book, WHOLE)
    gone, come = (
        moved(then, None, of_former_portfolio(then)),
        moved(None, now, of_new_portfolio(now)),
    )
    plain = moved(then, now)
    for item in ("handling_costs", "asbestos", "margin"):
        opening = held(then, item)
        assert steps(gone, item) == pytest.approx({"change_of_scope": -opening})
        expected = steps(plain, item) | {"change_of_scope": opening}
        assert steps(come, item) == pytest.approx(expected, abs=1e-3)


def test_a_line_that_joins_brings_its_items(book):
    keys = {"ulae": ULAE, "margin": [SHARE]}
    alone = extract(lines=["a"]).valued("p", NOVEMBER, under=settings(**keys, lines=["a"]))
    then = Month.of(alone.valuation)
    _, now = months(book, keys)
    tables = moved(then, now)
    for item in ("handling_costs", "margin"):
        # The two lines have the same claims.
        expected = steps(tables, item) | {"change_of_scope": held(then, item)}
        assert steps(tables, item, line="b") == pytest.approx(expected, abs=1e-3)


def test_a_month_without_the_table_still_gives_the_claims_their_steps(book):
    then, now = months(book, {"reinsurance": [QUOTA | {"lag_months": 0}]})
    earlier = replace(then, table=lambda name: None if "liabilit" in name else then.table(name))
    expected = steps(moved(then, now), "claims", "net_discounted")
    assert "unwinding" in expected
    assert steps(compare(earlier, now), "claims", "net_discounted") == pytest.approx(expected)


def test_another_currency_converts_last_month_and_restates_what_names_none(book):
    keys = {"items": [ASBESTOS | {"currency": "EUR"}], "margin": WHOLE["margin"][1:]}
    then, _ = months(book, keys)
    _, now = months(extract(currency="USD"), keys | {"currency": "USD"})
    tables = compare(then, now)
    expected = {"expected_payments": -500 / 0.9, "exchange_rates": 9500 / 0.9 - 9500 / 0.8}
    assert steps(tables, "asbestos") == pytest.approx(expected)
    assert steps(tables, "margin") == pytest.approx({"changed_assumptions": 500 - 500 / 0.8})
