"""The errors of methods with a prior, and of mixed bookings, beside simulated truth."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import codes, column, published, published_exposure, total
from tests.support.methods import incurred_for
from tests.support.simulated import by_line, known, mack_squares, stated_over_true

BOOKS, YEARS, PRIOR_CV = 1500, 10, 0.05
PATTERN = np.diff(1 - np.exp(-((np.arange(85) / 22) ** 1.4)))
NEWEST = [rl.Override(newest=2, method="bornhuetter_ferguson", options={"prior_cv": PRIOR_CV})]
HALF = [rl.Override(weight=0.5, method="cape_cod", options={"prior_cv": PRIOR_CV})]
CASES = {
    name: {"method": name, "options": {"prior_cv": PRIOR_CV}}
    for name in ("bornhuetter_ferguson", "benktander", "cape_cod", "expected_loss")
} | {
    "decay": {"method": "cape_cod", "options": {"prior_cv": PRIOR_CV, "decay": 0.6}},
    "estimated ratio": {
        "method": "bornhuetter_ferguson",
        "options": {"prior_cv": PRIOR_CV, "loss_ratio": "estimate"},
    },
    "estimated cv": {"method": "bornhuetter_ferguson"},
    "latest": {
        "method": "bornhuetter_ferguson",
        "options": {"prior_cv": PRIOR_CV, "selection": {"latest": 4}},
    },
    "newest two": {"by_origin": NEWEST},
    "weights": {"by_origin": HALF + NEWEST},
}


@dataclass(frozen=True)
class Books:
    """Today's triangle and next year's, the priors, and each origin's true reserve."""

    today: rl.Triangle
    next_year: rl.Triangle
    priors: np.ndarray
    reserve: np.ndarray
    elapsed: np.ndarray


@cache
def books(month, step=12, correlation=0.0):
    """Accident months pay independent gamma amounts, around a mean that the prior misses."""
    random, now = np.random.default_rng(month), 12 * (YEARS - 1) + month - 1
    priors = 12_000 * np.ones((BOOKS, YEARS + 1))
    errors = np.sqrt(1 - correlation) * random.standard_normal(priors.shape)
    errors += np.sqrt(correlation) * random.standard_normal((BOOKS, 1))
    means = priors * (1 + PRIOR_CV * errors) / 12
    ages = (now + 12) // step + 1
    amounts, reserve = np.zeros((BOOKS, YEARS + 1, ages)), np.zeros((BOOKS, YEARS))
    for accident in range(now + 13):
        origin, due = accident // 12, accident + np.arange(len(PATTERN))
        age = (now + 12 - 12 * origin) // step - (now + 12 - due) // step
        shares = np.bincount(age, PATTERN / PATTERN.sum())
        paid = random.gamma(means[:, origin, None] * shares / 20 + 1e-12, 20.0)
        amounts[:, origin, : len(shares)] += paid[:, :ages]
        if accident <= now:
            reserve[:, origin] += paid[:, (now - 12 * origin) // step + 1 :].sum(axis=1)
    grain = {12: "year", 3: "quarter"}[step]
    calendar = rl.Calendar(development_grain=grain, first_age=now % step + 1)

    def as_at(end):
        last_age = (end - 12 * np.arange(end // 12 + 1)) // step
        values = amounts.cumsum(axis=2)[:, : len(last_age), : last_age[0] + 1]
        past = np.arange(values.shape[2]) <= last_age[:, None]
        return rl.Triangle.from_cumulative(np.where(past, values, np.nan), calendar=calendar)

    elapsed = np.append(np.ones(YEARS - 1), month / 12)
    return Books(as_at(now), as_at(now + 12), priors, reserve, elapsed)


def booked(triangle, priors, settings):
    priors = priors[:, : len(triangle.origins)]
    exposure = rl.Exposure(prior_ultimate=priors, volume=priors / 0.7)
    return rl.book(triangle, exposure=exposure, **settings)


def by_origin(result, name):
    return column(result.by_origin(), name).reshape(BOOKS, -1)


def ratios(simulated, settings):
    """Stated over true: of the whole reserve, of the newest origin's, and of the year's CDR."""
    today = booked(simulated.today, simulated.priors, settings)
    errors = simulated.reserve - by_origin(today, "reserve")
    later = dict(settings)
    if "by_origin" in later:
        # A year on, the same origins keep their methods.
        later["by_origin"] = [
            rl.Override(**vars(each) | {"newest": 3}) if each.newest else each
            for each in later["by_origin"]
        ]
    found = [
        stated_over_true(by_line(today, "se"), errors.sum(axis=1)),
        stated_over_true(by_origin(today, "se")[:, -1], errors[:, -1]),
    ]
    if simulated.elapsed[-1] == 1 and settings.get("method") != "expected_loss":
        closing = by_origin(booked(simulated.next_year, simulated.priors, later), "ultimate")
        cdr = (by_origin(today, "ultimate") - closing[:, :-1]).sum(axis=1)
        found.append(stated_over_true(by_line(today, "cdr_se"), cdr))
    return found


@pytest.mark.parametrize("month", [12, 1, 5])
@pytest.mark.parametrize("case", CASES)
def test_the_errors_are_within_a_tenth_of_the_truth(case, month):
    assert_allclose(ratios(books(month), CASES[case]), 1, atol=0.1)


@pytest.mark.parametrize("case", ["bornhuetter_ferguson", "cape_cod", "newest two"])
@pytest.mark.slow
def test_with_quarterly_development(case):
    assert_allclose(ratios(books(12, 3), CASES[case]), 1, atol=0.1)


@pytest.mark.parametrize("options", [{"prior_cv": PRIOR_CV, "prior_correlation": 0.6}, {}])
def test_with_correlated_priors(options):
    settings = {"method": "bornhuetter_ferguson", "options": options}
    assert_allclose(ratios(books(12, 12, 0.6), settings), 1, atol=0.1)


@pytest.mark.slow
def test_with_a_fitted_tail_on_books_of_macks_model():
    excess = 0.9 * 0.62 ** np.arange(24)
    squares = mack_squares(BOOKS, 1 + excess, 6 * np.sqrt(excess), origins=8)
    priors = np.full((BOOKS, 8), 10_000 * np.prod(1 + excess))
    settings = {"method": "benktander", "options": {"tail": "exponential"}}
    result = booked(known(squares), priors, settings)
    errors = squares[..., -1].sum(axis=1) - by_line(result, "ultimate")
    assert stated_over_true(by_line(result, "se"), errors) == pytest.approx(1, abs=0.1)


def test_near_the_figures_of_alai_merz_and_wuthrich():
    """Their model has one dispersion for all ages, where ours has a variance for each."""
    result = rl.bornhuetter_ferguson(
        published("wm"), exposure=published_exposure("wm"), prior_cv=0.05
    )
    exact = rl.bornhuetter_ferguson(published("wm"), exposure=published_exposure("wm"), prior_cv=0)
    from_priors = np.sqrt(total(result)["se"] ** 2 - total(exact)["se"] ** 2)
    assert from_priors == pytest.approx(
        0.05 * np.linalg.norm(column(result.by_origin(), "reserve"))
    )
    assert from_priors == pytest.approx(249_828, rel=1e-4)
    assert total(result)["se"] == pytest.approx(471_971, rel=0.1)


def test_many_iterations_have_the_errors_of_the_chain_ladder():
    simulated = books(12).today
    limit = booked(
        simulated, books(12).priors, {"method": "benktander", "options": {"iterations": 400}}
    )
    for name in ("se", "cdr_se"):
        mack = by_line(rl.chain_ladder(simulated), name)
        assert stated_over_true(by_line(limit, name), mack) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("method", ["bornhuetter_ferguson", "cape_cod"])
def test_with_exact_priors_the_years_cdrs_add_up_to_the_msep(method):
    """A prior's error would show in every year alike, and make the years correlated."""
    settings = {"by_origin": [rl.Override(newest=4, method=method, options={"prior_cv": 0})]}
    result = booked(books(12).today.select(["0"]), books(12).priors[:1], settings)
    rows = result.table("cdr_runoff").to_pylist()
    years = [row["cdr_se"] for row in rows if row["line"] is None and row["origin"] is None]
    assert np.linalg.norm(years) == pytest.approx(total(result)["se"], rel=0.1)


def test_benktanders_later_cdrs_have_their_true_error():
    """It follows a surprise too far and then takes that back, so its years do not add up."""
    simulated, settings = books(12), CASES["benktander"]
    today = booked(simulated.today, simulated.priors, settings)
    later = booked(simulated.next_year, simulated.priors, settings)
    rows = today.table("cdr_runoff").to_pylist()
    stated = [r["cdr_se"] for r in rows if r["years_ahead"] == 2 and r["line"] and not r["origin"]]
    old_origins = later.covariance(cdr=True)[:, 0, :-1, 0, :-1].sum(axis=(1, 2))
    assert stated_over_true(stated, old_origins**0.5) == pytest.approx(1, abs=0.1)


def test_the_next_years_payments_have_their_true_error():
    simulated = books(12)
    result = booked(simulated.today, simulated.priors, CASES["cape_cod"])
    rows = [r for r in result.table("cashflows").to_pylist() if r["periods_ahead"] == 1][:-1]
    latest = np.nanmax(simulated.next_year.cumulative[:, :-1], axis=2).sum(axis=1)
    errors = latest - by_line(result, "latest") - [row["payments"] for row in rows]
    assert stated_over_true([row["se"] for row in rows], errors) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", ["chain_ladder", "lognormal_trend", "multivariate_chain_ladder"])
def test_a_method_mixed_with_itself_keeps_its_reserve_and_its_errors_by_origin(method):
    plain = rl.book(published("braun"), method)
    mixed = rl.book(published("braun"), method, by_origin=[rl.Override(method=method, weight=0.3)])
    for name in ("reserve", "se", "cdr_se"):
        assert_allclose(column(mixed.by_origin(), name), column(plain.by_origin(), name), atol=1e-6)


def test_joined_lines_stay_joined_under_a_method_by_origin():
    paid, exposure = published("braun"), published_exposure("braun")
    settings = {"method": "lognormal", "options": {"rho": 0.5}, "exposure": exposure}
    plain = rl.book(paid, **settings)
    mixed = rl.book(paid, by_origin=[rl.Override(newest=3, method="cape_cod")], **settings)
    implied = [column(r.table("diversification"), "implied_correlation") for r in (plain, mixed)]
    assert implied[0].min() > 0.2
    assert_allclose(*implied)
    assert np.linalg.eigvalsh(mixed.covariance().reshape(28, 28)).min() > -1e-3
    spread = mixed.simulate(draws=20_000).outstanding.std(axis=0)
    assert_allclose(spread, by_line(mixed, "se"), rtol=0.05)


def test_half_paid_and_half_incurred():
    paid = published("wm")
    incurred = incurred_for(paid)
    each = [rl.book(paid, basis=basis, incurred=incurred) for basis in ("paid", "incurred")]
    half = rl.book(paid, incurred=incurred, by_origin=[rl.Override(basis="incurred", weight=0.5)])
    assert_allclose(
        column(half.by_origin(), "reserve"), sum(column(r.by_origin(), "reserve") for r in each) / 2
    )
    errors = [total(result)["se"] for result in each]
    assert np.hypot(*errors) / 2 < total(half)["se"] <= sum(errors) / 2
    names = set(half.by_origin()["origin_method"].to_pylist())
    assert names == {"0.5 chain_ladder + 0.5 chain_ladder (incurred)"}
    with pytest.raises(rl.ReservingError, match=r"add up to 1\.2"):
        rl.book(paid, by_origin=[rl.Override(method="glm", weight=0.6)] * 2)


def test_a_method_without_errors_takes_the_chain_ladders_coefficient_of_variation():
    paid = published("wm")
    override = rl.Override(newest=2, method="poisson", options={"tail": 1.0})
    mixed, plain = rl.book(paid, by_origin=[override]), rl.chain_ladder(paid)
    assert "errors_borrowed" in codes(mixed)
    assert total(mixed)["se"] == pytest.approx(total(plain)["se"], rel=0.03)
