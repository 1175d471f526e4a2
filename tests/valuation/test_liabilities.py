"""The claims, the handling costs and the margin in the view `liabilities`."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import reserving_lib as rl
from reserving_jobs._notebook import value_tables
from reserving_lib._terms.stored import StoredSettings
from tests.support.valued import Extract, configured
from tests.support.whole_book import claims, notes, random_claims, unpaid

MAY, DECEMBER = "2025-05-31", "2025-12-31"
CURVE = pa.table(
    {"curve_date": [date(2025, 5, 31)] * 2, "maturity": [1.0, 10.0], "rate": [0.04, 0.04]}
)
QUOTA = {"kind": "quota_share", "share": 0.3}
LAYER = {"kind": "excess_of_loss", "retention": 4000}
TERMS = {
    "lines": ["motor", "home"],
    "reinsurance": [LAYER, QUOTA],
    "ulae": {"paid_to_paid": 0.1, "growth_correction": False},
}


def extract(payments, days=MAY, **terms):
    settings = {"portfolios": {"p": {"lines": ["motor"]} | terms}}
    return Extract(settings, payments, days, {"yield_curve": "curve"}, curve=CURVE)


@pytest.fixture(scope="module")
def noisy():
    return extract(random_claims(1, 500, ("motor", "home")), [MAY, DECEMBER], **TERMS)


@pytest.fixture(scope="module")
def steady():
    return extract(claims(1000), DECEMBER, ulae={"paid_to_paid": 0.1})


def under(book, day=MAY, **terms):
    return book.valued(day=day, under={"portfolios": {"p": TERMS | terms}})


def rows(close, table, **where):
    found = close.table(table).to_pandas()
    for column, wanted in where.items():
        found = found[found[column] == wanted]
    return found


def cents(amounts):
    return pytest.approx(list(amounts), abs=0.005, nan_ok=True)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"reinsurance": []},
        {"method": "lognormal", "reinsurance": [QUOTA]},
        {"method": "blend"},
        {"options": {"tail": 1.1}},
        {"parts": {"large": {"excess_over": 5000}}},
        {"hold": {"from": MAY, "keep": "ultimates"}},
        {"adjustments": [{"line": "home", "origin": 2024, "amount": 5000, "reason": "a fire"}]},
    ],
    ids=str,
)
def test_the_claims_rows_are_the_reserves_and_the_cash_flows_sum_to_the_rows(noisy, terms):
    close = under(noisy, **terms)
    found = rows(close, "liabilities", item="claims")
    assert list(found.gross) == cents(rows(close, "reserves").reserve)
    assert list(found.net) == cents(rows(close, "net_reserves").reserve)
    for column, table in ("gross", "discounted"), ("net", "net_discounted"):
        present = rows(close, table, level="origin").discounted_reserve
        assert list(found[f"{column}_discounted"]) == cents(present)
    costs = rows(close, "liabilities", item="handling_costs")
    assert list(costs.gross) == cents(rows(close, "ulae").ulae_reserve)

    place = ["line", "origin", "item"]
    whole = rows(close, "liabilities").set_index(place)
    flows = rows(close, "liability_cashflows").groupby(place)[["gross", "net"]].sum()
    flows = flows.reindex(whole.index, fill_value=0.0)
    assert [*flows.gross, *flows.net] == cents([*whole.gross, *whole.net])


def test_without_a_curve_nothing_has_a_present_value():
    terms = {"lines": ["motor"], "margin": [{"amount": 5, "reason": "prudence"}]}
    found = rows(Extract({"portfolios": {"p": terms}}, claims(1000)).valued(), "liabilities")
    assert found.gross.sum() == pytest.approx(unpaid(claims(1000), DECEMBER) + 5)
    assert found.filter(like="_discounted").isna().all(axis=None)


# Handling costs


def test_handling_costs_fall_as_claims_are_reported_and_paid(steady):
    """By a loop over the payments. The last claims are reported after the last is paid."""
    reported = [0.6, 0.8, 0.9, 0.9, 0.9, 0.9, 0.95, 1.0]
    options = rl.UlaeOptions(paid_to_paid=0.1, registration_share=0.3, reporting=reported)
    close = steady.valued(ulae=replace(options, growth_correction=False))
    due = np.zeros(7)
    for payment in claims(1000):
        if (year := payment["payment_date"].year) > 2025:
            due[year - 2026] += 0.1 * 0.7 * float(payment["amount"])
    for origin in range(2020, 2026):
        for lag in range(2026 - origin, 8):
            due[origin + lag - 2026] += 0.1 * 0.3 * 12_000 * (reported[lag] - reported[lag - 1])

    flows = rows(close, "liability_cashflows", item="handling_costs").groupby("period_end").gross
    assert list(flows.sum()) == cents(due)
    assert list(flows.groups) == [date(year, 12, 31) for year in range(2026, 2033)]
    costs = rows(close, "liabilities", item="handling_costs")
    present = sum(amount / 1.04 ** (year + 0.5) for year, amount in enumerate(due))
    assert [costs.net.sum(), costs.net_discounted.sum()] == cents([due.sum(), present])


def test_without_report_dates_a_claim_is_reported_by_its_first_payment(steady):
    costs = rows(steady.valued(), "liabilities", item="handling_costs")
    assert costs.gross.sum() == pytest.approx(0.05 * unpaid(claims(1000), DECEMBER))


@pytest.mark.parametrize(
    ("columns", "origin", "costs", "codes"),
    [
        # A tenth of the newest origin is unreported.
        (["paid", "incurred"], "accident", 0.05 * (100 + 700), {"reporting_by_incurred"}),
        (["paid"], "accident", 0.1 * 700, {"reporting_as_paid"}),
        (["paid"], "report", 0.05 * 700, set()),
    ],
)
def test_triangles_have_handling_costs_by_a_stated_rule(columns, origin, costs, codes):
    cells = pd.DataFrame(
        {
            "line": "motor",
            "origin": str(year),
            "valuation_date": date(year + lag, 12, 31),
            "paid": [500, 800, 1000, 1000][lag],
            "incurred": [900, 1000, 1000, 1000][lag],
        }
        for year in range(2022, 2026)
        for lag in range(2026 - year)
    )[["line", "origin", "valuation_date", *columns]]
    terms = {"lines": ["motor"], "source": "triangles", "origin": origin}
    close = value_tables(terms | {"ulae": {"paid_to_paid": 0.1}}, DECEMBER, triangles=cells)
    for table in "liabilities", "liability_cashflows":
        assert rows(close, table, item="handling_costs").gross.sum() == pytest.approx(costs)
    assert {code for code in rows(close, "notes").code if code.startswith("reporting")} == codes


def test_accidents_that_have_not_happened_have_no_handling_costs():
    """Policies of every month have one accident half a year later, which is paid from then on."""
    payments = [
        row
        | {"inception_date": (pd.Timestamp(row["accident_date"]) - pd.DateOffset(months=6)).date()}
        for row in claims(1000, last_year=2026)
        if row["accident_date"] >= date(2020, 7, 1)
    ]
    close = extract(payments, DECEMBER, origin="underwriting", ulae=TERMS["ulae"]).valued()
    costs = rows(close, "liabilities", item="handling_costs").gross.sum()
    assert costs == pytest.approx(0.05 * unpaid(payments, DECEMBER))
    assert rows(close, "ulae").ulae_reserve.sum() == pytest.approx(costs)


# The margin


def margins(close):
    return dict(rows(close, "liabilities", item="margin")[["line", "gross"]].to_numpy())


def test_a_margin_changes_no_other_figure_and_is_neither_ceded_nor_discounted(noisy):
    plain = under(noisy).valuation.tables
    close = under(noisy, margin=[{"line": "home", "amount": 500_000, "reason": "prudence"}])
    tables = dict(close.valuation.tables)
    *others, margin = tables.pop("liabilities").to_pylist()
    assert others == plain["liabilities"].to_pylist()
    assert tables == {name: table for name, table in plain.items() if name != "liabilities"}
    assert (margin["item"], margin["line"], margin["origin"]) == ("margin", "home", None)
    for suffix in "", "_discounted":
        amounts = [margin[column + suffix] for column in ("gross", "ceded", "net")]
        assert amounts == [500_000, 0, 500_000]


def test_margins_are_dated_and_add_up(noisy):
    entries = [
        {"lines": ["motor", "home"], "amount": 100, "until": MAY, "reason": "old"},
        {"line": "home", "amount": 30, "reason": "always"},
        {"line": "motor", "share": 0.05, "since": "2025-06-30", "reason": "new"},
    ]
    assert margins(under(noisy, MAY, margin=entries)) == {"motor": 100, "home": 130}
    close = under(noisy, DECEMBER, margin=entries)
    whole = rows(close, "reserves", line="motor").reserve.sum()
    whole += rows(close, "ulae", line="motor").ulae_reserve.sum()
    assert margins(close) == pytest.approx({"motor": 0.05 * whole, "home": 30})


def test_a_new_margin_is_stored_and_is_no_changed_assumption(noisy):
    margin = [{"share": 0.1, "since": DECEMBER, "reason": "new"}]
    before, after = (
        StoredSettings.of(under(noisy, margin=m).valuation.terms) for m in ([], margin)
    )
    assert [entry.since for entry in after.portfolio.margin] == [date(2025, 12, 31)]
    assert before.same_as(after)


def lognormal_margin(mean, error, level):
    spread = np.log1p((error / mean) ** 2) ** 0.5
    return stats.lognorm(spread, scale=mean * np.exp(-(spread**2) / 2)).ppf(level) - mean


def test_a_confidence_level_is_each_lines_own_quantile(noisy):
    close = under(noisy, margin=[{"confidence": 0.8, "reason": "policy"}])
    lines = close.valuation.fitted.booked.by_line().to_pylist()
    expected = {row["line"]: lognormal_margin(row["reserve"], row["se"], 0.8) for row in lines}
    assert margins(close) == pytest.approx(expected)
    # The median is below the mean.
    median = under(noisy, margin=[{"confidence": 0.5, "reason": "policy"}])
    assert margins(median) == {"motor": 0, "home": 0}


def test_a_confidence_level_covers_the_lines_items(noisy):
    margin = [{"line": "home", "confidence": 0.8, "reason": "policy"}]
    item = {"name": "asbestos", "line": "home", "amount": 50_000, "reason": "a study"}
    close = under(noisy, margin=margin, items=[item | {"cv": 0.4, "correlation": 0.25}])
    (home,) = (
        r for r in close.valuation.fitted.booked.by_line().to_pylist() if r["line"] == "home"
    )
    a, b = lognormal_margin(home["reserve"], home["se"], 0.8), lognormal_margin(50_000, 20_000, 0.8)
    assert margins(close) == pytest.approx({"home": (a * a + b * b + 2 * 0.25 * a * b) ** 0.5})
    assert "'asbestos' has no cv" in under(noisy, margin=margin, items=[item]).failure


def test_a_confidence_level_is_refused_without_an_error():
    margin = [{"confidence": 0.8, "reason": "policy"}]
    too_young = extract(claims(1000, first_year=2024), margin=margin)
    assert "confidence level on line 'motor' needs an error" in too_young.valued().failure


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{"line": "motor"}], "exactly one of"),
        ([{"line": "motor", "amount": 1, "share": 0.1}], "exactly one of"),
        ([{"amount": 1}], "needs a line"),
        ([{"line": "motr", "amount": 1}], "Did you mean 'motor'"),
        ([{"line": "motor", "lines": ["home"], "amount": 1}], "either line or lines"),
        ([{"lines": [], "share": 0.1}], "at least one"),
        ([{"line": "motor", "amount": -1}], "amount"),
        ([{"share": 5}], "share"),
        ([{"confidence": 75}], "confidence"),
        ([{"share": 0.1, "reason": " "}], "needs a reason"),
        (
            [{"confidence": 0.7}, {"line": "home", "confidence": 0.8, "since": MAY}],
            "two confidence",
        ),
    ],
)
def test_a_margin_that_is_unclear_is_refused(entries, message):
    margin = [{"reason": "prudence"} | entry for entry in entries]
    with pytest.raises(rl.ReservingError, match=message):
        configured({"portfolios": {"p": TERMS | {"margin": margin}}})


@pytest.mark.parametrize(("origin", "status"), [(2020, "warning"), (2025, "passed")])
def test_an_adjustment_on_a_settled_origin_warns(steady, origin, status):
    close = steady.valued(adjustments=[rl.Adjustment(origin=origin, amount=9000, reason="latent")])
    assert list(rows(close, "checks", check_name="adjustment_on_settled").status) == [status]
    assert ("adjustment_on_settled" in notes(close)) == (status == "warning")
