"""Annuities against closed forms, and the items' risk against simulations of its model."""

from statistics import NormalDist

import numpy as np
import pytest

from tests.valuation.test_items import DATED, DECEMBER, MAY, book, codes, flows, on, risk, row

__all__ = ["book"]
DRAWS = 400_000
# De Moivre's law: of those aged 60, the same number die in each of the next 40 years.
TABLES = {"uniform": {"first_age": 60, "qx": [1 / left for left in range(40, 0, -1)]}}


def annuity(name="smith", **keys):
    terms = {"amount": 1200, "age": 60, "life_table": "uniform"} | keys
    return {"name": name, "annuity": terms, "since": DECEMBER}


def test_a_yearly_annuity_has_the_closed_form_of_de_moivres_law(book):
    valued = on(book, DECEMBER, annuity(paid="yearly"), life_tables=TABLES)
    certain_due = (1 - 1.03**-40) / (1 - 1 / 1.03)
    assert row(valued)["gross_discounted"] == pytest.approx(1200 * (40 - certain_due) / (40 * 0.03))
    # The number of payments is uniform on 0 to 39.
    assert row(valued)["gross"] == pytest.approx(1200 * 19.5)
    assert row(valued)["se"] == pytest.approx(1200 * ((40**2 - 1) / 12) ** 0.5)
    assert not codes(valued)


def test_an_annuity_without_a_life_is_certain(book):
    certain = {"name": "a", "annuity": {"amount": 100, "years": 10, "paid": "yearly"}}
    valued = on(book, DECEMBER, certain | {"since": DECEMBER})
    assert row(valued)["gross_discounted"] == pytest.approx(100 * (1 - 1.03**-10) / 0.03)


def test_an_indexed_annuity_is_the_literal_sum_for_someone_still_alive(book):
    may = on(book, MAY, annuity(age=70.5, years=20) | {"index": 0.02}, life_tables=TABLES)
    left = 12 * (100 - 70.5)
    payments = {m: 100 * 1.02 ** (m / 12) * (left - m) / (left - 5) for m in range(6, 241)}
    assert row(may)["gross"] == pytest.approx(sum(payments.values()))
    worth = sum(amount / 1.03 ** ((m - 5) / 12) for m, amount in payments.items())
    # Each year's payments are discounted from their mean date, which is good to (0.03²/12)/2.
    assert row(may)["gross_discounted"] == pytest.approx(worth, rel=4e-5)


def test_the_errors_of_an_annuity_are_those_of_simulated_deaths(book):
    valued = on(book, DECEMBER, annuity(age=90), life_tables=TABLES)
    instalments = np.floor(np.random.default_rng(2).uniform(0, 120, DRAWS))
    assert row(valued)["se"] == pytest.approx(100 * instalments.std(), rel=0.01)
    survives = instalments >= 12
    after_a_year = np.where(survives, instalments[survives].mean(), instalments)
    assert row(valued)["cdr_se"] == pytest.approx(100 * after_a_year.std(), rel=0.01)
    in_ninth_year = (instalments - 96).clip(0, 12)
    assert flows(valued, "se")[8] == pytest.approx(100 * in_ninth_year.std(), rel=0.01)


@pytest.mark.parametrize(("lives", "tolerance"), [(1, 0.01), (300, 0.1)])
def test_the_reserve_risk_of_lives_is_that_of_simulated_deaths(book, lives, tolerance):
    """The normal quantile ignores the skew of 30 expected deaths."""
    items = [annuity(f"life {n}", age=90, paid="yearly") for n in range(lives)]
    claims_alone = risk(on(book, DECEMBER))["reserve_risk"]
    joint = risk(on(book, DECEMBER, *items, life_tables=TABLES))["reserve_risk"]
    # A survivor has had one payment, and expects four more.
    losses = 1200 * (5 * np.random.default_rng(3).binomial(lives, 0.9, DRAWS) - 4.5 * lives)
    own = (joint**2 - claims_alone**2) ** 0.5
    assert own == pytest.approx(np.quantile(losses, 0.995), rel=tolerance)


def test_an_annuitant_past_the_life_table_stops_the_close(book):
    valued = on(book, MAY, annuity(age=99.9), life_tables=TABLES)
    assert "past the end of life table" in valued.failure


def test_the_one_year_error_is_that_of_independent_yearly_payments(book):
    """Gamma payments of one scale have variances in proportion to their means."""
    means = 15000 * np.array(DATED["payout"])
    scale = 6000**2 / 15000
    paid = np.random.default_rng(4).gamma(means / scale, scale, (DRAWS, 3))
    item = row(on(book, DECEMBER, DATED))
    assert item["se"] == pytest.approx(paid.sum(axis=1).std(), rel=0.01)
    assert item["cdr_se"] == pytest.approx(paid[:, 0].std(), rel=0.01)


def lognormal(mean, se, normal):
    spread = np.log1p((se / mean) ** 2) ** 0.5
    return mean * np.expm1(spread * normal - spread**2 / 2)


@pytest.mark.parametrize("correlation", [None, 0.0, 1.0])
def test_the_joint_risk_is_near_that_of_correlated_lognormals(book, correlation):
    """The square-root formula is exact only for normal losses, or fully dependent ones."""
    items = [
        DATED | {"name": name, "amount": amount, "cv": 0.15, "correlation": correlation}
        for name, amount in (("asbestos", 9000), ("pool", 6000))
    ]
    valued = on(book, DECEMBER, *items)
    rho = 0.5 if correlation is None else correlation
    common, *own = np.random.default_rng(5).standard_normal((3, DRAWS))
    normals = [common, *(rho * common + (1 - rho**2) ** 0.5 * each for each in own)]
    means = [valued.value("SELECT SUM(reserve) FROM reserving.reserves"), 9000, 6000]
    for measure, view, error, share, level in (
        ("reserve_risk", "cdr", "cdr_se", 0.5, 0.995),
        ("risk_adjustment", "msep", "se", 1.0, 0.75),
    ):
        of_claims = valued.value(f"SELECT {error} FROM reserving.{view} WHERE level = 'portfolio'")
        errors = [of_claims, *(0.15 * mean * share**0.5 for mean in means[1:])]
        losses = sum(map(lognormal, means, errors, normals))
        assert risk(valued)[measure] == pytest.approx(np.quantile(losses, level), rel=0.04)


def test_the_risk_margin_is_the_cost_of_each_years_capital(book):
    claims_alone = risk(on(book, DECEMBER))["risk_margin"]
    joint = risk(on(book, DECEMBER, DATED | {"correlation": 1.0}))["risk_margin"]
    capital = lognormal(15000, 6000 * 0.5**0.5, NormalDist().inv_cdf(0.995))
    held = (capital * (s / 0.5) ** 0.5 / 1.03**year for year, s in enumerate(DATED["payout"], 1))
    assert joint - claims_alone == pytest.approx(0.06 * sum(held))


def test_an_item_split_by_origin_is_no_less_risky(book):
    halves = [DATED | {"amount": 7500, "origin": origin} for origin in (1985, 1986)]
    whole = risk(on(book, DECEMBER, DATED))["reserve_risk"]
    assert risk(on(book, DECEMBER, *halves))["reserve_risk"] == pytest.approx(whole)
