"""Scenarios, beside figures worked by hand. tests/oracle inflates single claims under treaties."""

from datetime import date

import pyarrow as pa
import pytest

from reserving_jobs._notebook import value_tables
from reserving_lib import ReservingError
from reserving_lib._portfolio.scenarios.tables import CHANGES
from reserving_lib._terms.scenarios import Scenario
from reserving_lib._terms.stored import StoredSettings
from tests.support.valued import Extract, configured, valued
from tests.support.whole_book import notes, row

YEARS = range(2020, 2026)
CURVE = [{"curve_date": date(2025, 12, 31), "maturity": 1.0, "rate": 0.04}]
WITH_CURVE = {"warehouse": {"yield_curve": "curve"}, "curve": pa.Table.from_pylist(CURVE)}
REINSURERS = {"alpha": {"default_probability": 0.01, "recovery_rate": 0.4}}
SHARE = {"kind": "quota_share", "share": 0.25, "reinsurers": {"alpha": 0.8}}
UNCHANGED = dict.fromkeys(CHANGES, 0.0)


def claims(size=1000, name="c", **columns):
    """One claim a year, which pays 50 %, 30 % and 20 %. So 50 % and 20 % of one fall due."""
    return [
        row(f"{name}{year}", f"{year}-01-10", f"{year + age}-01-20", size * share, **columns)
        for year in YEARS
        for age, share in enumerate((0.5, 0.3, 0.2))
    ]


def settings(scenarios, tables=None, **terms):
    portfolios = {"motor": {"lines": ["motor"], **terms}}
    return {"portfolios": portfolios, "scenarios": scenarios, "reinsurers": REINSURERS} | (
        tables or {}
    )


def changes(book, scenario, prefix=""):
    (found,) = (
        each for each in book.table("scenarios").to_pylist() if each["scenario"] == scenario
    )
    return {name: found[prefix + name] for name in CHANGES}


def liability(book):
    rows = [each for each in book.table("liabilities").to_pylist() if each["kind"] != "margin"]
    return {name: sum(each[name.removesuffix("_change")] for each in rows) for name in CHANGES}


def worth(flows, growth=1.0, interest=1.0):
    return sum(amount * (growth / interest) ** (year + 0.5) for year, amount in enumerate(flows))


SCENARIOS = {
    "inflation": {"excess_inflation": 0.1},
    "rates": {"curve_shift": -0.01},
    "failure": {"failed_reinsurers": ["alpha"]},
    "all": {"excess_inflation": 0.1, "curve_shift": -0.01, "failed_reinsurers": ["alpha"]},
    "tail": {"set": {"motor": {"options": {"tail": 1.05}}}},
    "zero": {"excess_inflation": 0.0, "curve_shift": 0.0},
    "same": {"set": {"motor": {"method": "chain_ladder"}}},
}
WHOLE = {
    "reinsurance": [SHARE],
    "ulae": {"paid_to_paid": 0.1, "registration_share": 0.0},
    "margin": [{"share": 0.5, "reason": "prudence"}],
    "items": [
        {"name": "latent", "cv": 0.3, "reason": "a study"}
        | {"payments": [{"date": "2028-06-30", "amount": 400}]}
    ],
}


@pytest.fixture(scope="module")
def whole():
    return Extract(settings(SCENARIOS, **WHOLE), claims(), **WITH_CURVE)


def by_hand(growth=1.0, interest=1.04, default=0.01):
    def figures(interest):
        gross = worth([550, 220], growth, interest) + worth([0, 0, 400], growth, interest)
        ceded = 0.25 * worth([500, 200], growth, interest)
        sound = 0.25 * worth([500, 200], growth * (1 - default), interest)
        return gross, gross - ceded + 0.8 * 0.6 * (ceded - sound)

    return dict(zip(CHANGES, (*figures(1.0), *figures(interest)), strict=True))


@pytest.mark.parametrize(
    ("scenario", "shocked"),
    [
        ("inflation", by_hand(growth=1.1)),
        ("rates", by_hand(interest=1.03)),
        ("failure", by_hand(default=1.0)),
        ("all", by_hand(1.1, 1.03, 1.0)),
    ],
)
def test_a_shock_moves_claims_costs_items_and_default_but_no_margin(whole, scenario, shocked):
    expected = {name: shocked[name] - booked for name, booked in by_hand().items()}
    assert changes(whole.valued(), scenario) == pytest.approx(expected, abs=0.005)


def test_changed_terms_give_what_booking_them_would(whole):
    booked, tailed = liability(whole.valued()), liability(whole.valued(options={"tail": 1.05}))
    found = changes(whole.valued(), "tail")
    assert found == pytest.approx({name: tailed[name] - booked[name] for name in CHANGES})
    assert found["gross_change"] == pytest.approx(1.1 * 0.05 * 6000)


@pytest.mark.parametrize("scenario", ["zero", "same"])
def test_a_shock_of_zero_changes_nothing_exactly(whole, scenario):
    assert changes(whole.valued(), scenario) == UNCHANGED


def test_no_booked_figure_and_no_setting_is_touched(whole):
    shocked = whole.valued().valuation
    plain = whole.valued(under=settings({}, **WHOLE)).valuation
    assert shocked.tables.keys() - plain.tables.keys() == {"scenarios"}
    assert all(rows.equals(shocked.tables[name]) for name, rows in plain.tables.items())
    stored = StoredSettings.of(shocked.terms)
    assert stored.same_as(StoredSettings.of(plain.terms))
    assert stored.terms.scenarios == shocked.terms.scenarios


def layer(**terms):
    return {"reinsurance": [{"kind": "excess_of_loss", **terms}]}


# What inflation of 10 % adds to the claims of 2024 and 2025.
MORE = [worth(flows, 1.1) - sum(flows) for flows in ([200], [300, 200])]


@pytest.mark.parametrize(
    ("terms", "ceded"),
    [
        ({"retention": 900}, sum(MORE)),
        ({"retention": 900, "lag_months": 5}, sum(MORE)),
        ({"retention": 600, "limit": 300}, 0.0),
        ({"retention": 900, "limit": 120}, MORE[0] + 20),
        # The booked close does not read these claims, since they never reach the layer.
        ({"retention": 1020}, MORE[1] - 20),
        ({"retention": 900, "aggregate_deductible": 120}, MORE[1] - 20),
        ({"retention": 900, "index": {"2020": 1, "2025": 1}}, sum(MORE) / 10),
    ],
)
def test_a_layer_takes_what_the_inflated_claims_have_in_it(terms, ceded):
    book = valued(settings({"x": {"excess_inflation": 0.1}}, **layer(**terms)), claims())
    found = changes(book, "x")
    assert found["gross_change"] == pytest.approx(sum(MORE))
    assert found["net_change"] == pytest.approx(sum(MORE) - ceded, abs=0.005)
    assert found["net_discounted_change"] is None


def test_inflation_falls_to_the_part_above_a_threshold_and_so_to_its_share():
    terms = {
        "parts": {"large": {"excess_over": 700}},
        "reinsurance": [{"kind": "quota_share", "share": 0.5, "parts": ["large"]}],
    }
    book = valued(settings({"x": {"excess_inflation": 0.1}}, **terms), claims())
    assert changes(book, "x")["net_change"] == pytest.approx(sum(MORE) / 2)


def test_the_users_ceded_amounts_grow_in_proportion_whatever_their_lag():
    rows = [each | {"ceded_amount": each["amount"] / 5} for each in claims()]
    terms = settings({"x": {"excess_inflation": 0.1}}, ceded_amount={"lag_months": 12})
    assert changes(valued(terms, rows), "x")["net_change"] == pytest.approx(0.8 * sum(MORE))


def test_changed_terms_get_the_smaller_claims_and_the_exposure_that_they_need():
    prior = {"method": "bornhuetter_ferguson", "options": {"loss_ratio": 1.0}}
    scenarios = {"layer": layer(retention=900), "prior": prior, "origin": {"origin": "report"}}
    exposure = [{"line": "motor", "origin": str(year), "volume": 1100.0} for year in YEARS]
    terms = settings({name: {"set": {"motor": each}} for name, each in scenarios.items()})
    book = valued(
        terms, claims(), warehouse={"exposure": "exposure"}, exposure=pa.Table.from_pylist(exposure)
    )
    assert changes(book, "layer")["net_change"] == pytest.approx(-200)
    assert changes(book, "prior")["gross_change"] == pytest.approx(70)
    # What cannot be valued is null, and holds nothing back.
    assert changes(book, "origin") == dict.fromkeys(CHANGES)
    assert "scenario_not_valued" in notes(book)
    assert book.failure is None


def test_a_tail_passes_through_a_hold_a_part_and_a_layer_as_a_booked_one_does():
    terms = layer(retention=900) | {
        "hold": {"from": "2025-09-30", "keep": "pattern"},
        "parts": {"large": {"excess_over": 700}},
    }
    extract = Extract(settings({"tail": SCENARIOS["tail"]}, **terms), claims(), **WITH_CURVE)
    booked, tailed = liability(extract.valued()), liability(extract.valued(options={"tail": 1.05}))
    expected = {name: tailed[name] - booked[name] for name in CHANGES}
    assert expected["net_change"] < expected["gross_change"]
    assert changes(extract.valued(), "tail") == pytest.approx(expected, abs=1e-9)


def test_changed_terms_under_a_hold_have_their_effect_or_are_refused():
    late = {"factor": 1.05, "since": "2025-11-30"}
    scenarios = {
        "undated": {"options": {"tail": 1.05}},
        "dated": {"options": {"tail": late}},
        "partly": {"options": {"tail": late, "selection": {"factors": {12: 1.7}}}},
        "released": {"options": {"tail": late}, "hold": []},
    }
    shocks = {name: {"set": {"motor": each}} for name, each in scenarios.items()}
    hold = {"from": "2025-09-30", "keep": "ultimates"}
    book = valued(settings(shocks, hold=hold), claims())
    found = {name: changes(book, name)["gross_change"] for name in scenarios}
    tail = pytest.approx(0.05 * 6000)
    assert found == {"undated": tail, "dated": None, "partly": None, "released": tail}


RATES = {
    "warehouse": {"exchange_rates": "rates"},
    "rates": pa.table({"rate_date": [date(2025, 12, 31)], "currency": ["USD"], "rate": [0.8]}),
}
IN_EUROS = {"company": {"currency": "EUR"}}


def test_a_currency_moves_its_own_amounts_and_the_companys_view_of_a_portfolio():
    shocks = {
        "usd": {"currency_shifts": {"USD": 0.1}},
        "both": {"currency_shifts": {"USD": 0.1}, "excess_inflation": 0.1},
        "zero": {"currency_shifts": {"USD": 0.0, "GBP": 0.2}},
    }
    dollars = claims(currency="USD")
    wholly = valued(settings(shocks, IN_EUROS), dollars, **RATES)
    assert changes(wholly, "usd")["gross_change"] == 0.0
    assert changes(wholly, "usd", "company_")["gross_change"] == pytest.approx(0.08 * 700)
    both = 0.88 * (700 + sum(MORE)) - 0.8 * 700
    assert changes(wholly, "both", "company_")["gross_change"] == pytest.approx(both)
    rows = dollars + claims(name="e", currency="EUR")
    mixed = valued(settings(shocks, IN_EUROS), rows, **RATES)
    assert changes(mixed, "usd")["gross_change"] == pytest.approx(0.08 * 700)
    assert changes(mixed, "zero")["gross_change"] == 0.0
    # In a portfolio in dollars it is the euros that move, and the company sees the same.
    in_dollars = valued(settings(shocks, IN_EUROS, currency="USD"), rows, **RATES)
    assert changes(in_dollars, "usd")["gross_change"] == pytest.approx(700 / 0.88 - 700 / 0.8)
    assert changes(in_dollars, "usd", "company_")["gross_change"] == pytest.approx(0.08 * 700)


def test_an_amount_without_timing_has_no_inflation_but_can_default():
    pool = {"name": "pool", "amount": 1000, "ceded": 0.5, "reinsurers": {"alpha": 1.0}}
    book = valued(settings(SCENARIOS, items=[pool | {"reason": "advice"}]), claims(), **WITH_CURVE)
    assert changes(book, "inflation") == dict.fromkeys(CHANGES)
    assert changes(book, "rates")["gross_discounted_change"] is None
    assert "scenario_in_doubt" in notes(book)
    assert changes(book, "failure")["net_change"] == pytest.approx(500 * 0.6)
    assert changes(book, "tail")["gross_discounted_change"] > 0
    assert changes(book, "zero") == UNCHANGED


@pytest.mark.parametrize(
    ("scenario", "named"),
    [
        ({"inflation": 0.02}, "'inflation'"),
        ({"excess_inflation": 2}, "excess_inflation must be"),
        ({"curve_shift": 0.01}, "needs warehouse.yield_curve"),
        ({"failed_reinsurers": ["beta"]}, "'beta'"),
        ({"currency_shifts": {"UDS": 0.1}}, "'UDS'"),
        ({"currency_shifts": {"EUR": 0.1}}, "the company's own"),
        ({"currency_shifts": {"USD": 0.1}}, "needs warehouse.exchange_rates"),
        ({"set": {"moter": {}}}, "'moter'"),
        ({"set": {"motor": {"tale": 1.1}}}, "'tale'"),
        ({"set": {"motor": {"options": {"tale": 1.1}}}}, "'tale'"),
        ({"set": {"motor": {"lines": ["home"]}}}, "cannot change lines"),
        ({"set": {"motor": {"basis": "incurred"}}}, "needs warehouse.case_reserves"),
        ({"set": {"motor": {"reinsurance": [SHARE | {"reinsurers": {"beta": 1}}]}}}, "'beta'"),
    ],
)
def test_what_is_unknown_is_refused_by_name_when_the_file_is_read(scenario, named):
    with pytest.raises(ReservingError, match=rf"scenarios\.x.*{named}"):
        configured(settings({"x": scenario}, IN_EUROS))


def test_a_line_of_items_alone_has_its_row():
    items = [WHOLE["items"][0] | {"line": "latent"}]
    terms = settings(SCENARIOS, lines=["latent", "motor"], items=items, **layer(retention=900))
    rows = valued(terms, claims(), **WITH_CURVE).table("scenarios").to_pylist()
    found = {(each["scenario"], each["line"]): each["net_change"] for each in rows}
    assert found["inflation", "latent"] == pytest.approx(400 * (1.1**2.5 - 1), abs=0.5)
    assert found["inflation", "motor"] == pytest.approx(0, abs=0.005)
    assert found["tail", "latent"] == 0.0


def test_a_layer_that_no_older_claim_has_reached_is_ceded_in_proportion_and_says_so():
    storm = {"where": {"event": ["hail"]}, "method": "chain_ladder", "options": {"tail": 1.5}}
    rows = [each | {"event": None} for each in claims()]
    rows.append(row("big", "2025-01-10", "2025-01-20", 5000, event="hail"))
    terms = settings(
        {"x": {"excess_inflation": 0.1}}, parts={"hail": storm}, **layer(retention=2000)
    )
    book = valued(terms, rows)
    assert changes(book, "x")["net_change"] < changes(book, "x")["gross_change"]
    assert "scenario_in_doubt" in notes(book)


def test_a_notebook_warns_of_the_claims_that_the_close_did_not_read():
    what_if = valued(settings({}, **layer(retention=1020)), claims()).valuation.what_if
    assert what_if.change(Scenario(excess_inflation=0.1)).doubts
    assert not what_if.change(Scenario(excess_inflation=-0.1)).doubts


def test_a_notebook_values_a_scenario_that_no_configuration_names():
    rows = pa.Table.from_pylist([each | {"payment_id": n} for n, each in enumerate(claims())])
    named = {"x": {"excess_inflation": 0.1}}
    trial = value_tables({"lines": ["motor"]}, "2025-12-31", payments=rows, scenarios=named)
    assert changes(trial, "x")["gross_change"] == pytest.approx(sum(MORE))
    tail = trial.scenario({"set": {"trial": {"options": {"tail": 1.05}}}})
    assert tail["gross_change"].to_pylist() == [pytest.approx(300)]
    with pytest.raises(ReservingError, match="'motor'"):
        trial.scenario({"set": {"motor": {"options": {"tail": 1.05}}}})
    with pytest.raises(ReservingError, match="did not read"):
        trial.scenario({"set": {"trial": layer(retention=900)}})
