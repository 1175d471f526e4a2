"""A Poisson number of large claims times a severity: closed forms, and a simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import reserving_lib as rl
from reserving_lib._methods.claims.sizes import sizes_of
from reserving_lib._triangles.single_claims import SingleClaims
from reserving_lib._triangles.triangle import with_provenance

NAN = np.nan
NUMBERS = np.array([[2, 5, 6], [4, 5, NAN], [0, NAN, NAN]])
COUNTS = rl.Counts(rl.Triangle.from_cumulative(NUMBERS))
INCURRED = rl.Triangle.from_cumulative(100 * NUMBERS)
# Two claims at the second age, and one at the third: the second origin has 1 to come, the third 3.
TO_COME = 4
# Those rest on two origins and on one, and the third age serves twice.
COUNT_VARIANCE = 2 / 2 + 2**2 * 1 / 1


def total(severity, triangle=INCURRED, counts=COUNTS):
    return rl.frequency_severity(triangle, counts=counts, severity=severity).total().to_pylist()[0]


@pytest.mark.parametrize(
    ("severity", "law", "limit"),
    [
        ({"kind": "pareto", "alpha": 2.5, "threshold": 300}, stats.lomax(2.5, scale=300), None),
        ({"kind": "pareto", "alpha": 0.9, "threshold": 300}, stats.lomax(0.9, scale=300), 5000),
        (
            {"kind": "lognormal", "mean": 200, "cv": 3**0.5},
            stats.lognorm(np.log(4) ** 0.5, 0, 100),
            None,
        ),
    ],
)
def test_the_reserve_and_its_errors_are_those_of_a_compound_poisson(severity, law, limit):
    mean, square = (
        law.expect(lambda x, n=n: x**n, ub=limit) + limit**n * law.sf(limit)
        if limit
        else law.moment(n)
        for n in (1, 2)
    )
    found = total(rl.Severity(**severity, limit=limit, mean_error=0.1))
    assert found["reserve"] == pytest.approx(TO_COME * mean, rel=1e-4)
    assert found["process_se"] ** 2 == pytest.approx(TO_COME * square, rel=1e-4)
    estimation = COUNT_VARIANCE * mean**2 + (0.1 * TO_COME * mean) ** 2
    assert found["estimation_se"] ** 2 == pytest.approx(estimation, rel=1e-4)


def test_the_years_errors_add_up_to_the_whole():
    severity = rl.Severity(kind="lognormal", mean=100, cv=1)
    result = rl.frequency_severity(INCURRED, counts=COUNTS, severity=severity)
    rows = [
        row
        for row in result.table("cdr_runoff").to_pylist()
        if row["origin"] == result.triangle.origins[2]
    ]
    rows = [row for row in rows if row["line"]]
    whole = result.by_origin()["se"][2].as_py()
    assert sum(row["cdr_se"] ** 2 for row in rows) == pytest.approx(whole**2)


def test_a_tail_multiplies_each_ultimate():
    severity = rl.Severity(kind="lognormal", mean=100, cv=1)
    result = rl.frequency_severity(INCURRED, counts=COUNTS, severity=severity, tail=1.1)
    assert result.by_origin()["ultimate"].to_pylist() == pytest.approx([660, 660, 330], rel=1e-4)


def test_on_payments_the_known_claims_have_their_unpaid_share_to_come():
    new = np.diff(NUMBERS, prepend=0)
    paid = 100 * (NUMBERS - 0.6 * new)
    severity = rl.Severity(kind="lognormal", mean=100, cv=0)
    found = total(severity, rl.Triangle.from_cumulative(paid))
    assert found["reserve"] == pytest.approx(100 * (6 + 6 + 3) - paid[[0, 1, 2], [2, 1, 0]].sum())


def test_paretos_alpha_is_fitted_without_bias_and_with_its_error_also_when_censored():
    random = np.random.default_rng(5)
    for most in np.inf, 1500.0:
        fits = [
            sizes_of(rl.Severity(kind="pareto"), 1000 * random.pareto(4, 80), 1000, most)
            for _ in range(500)
        ]
        assert np.mean([fit.alpha for fit in fits]) == pytest.approx(4, rel=0.02)
        means = [fit.weights @ fit.amounts for fit in fits]
        errors = [fit.weights @ (fit.shifted - fit.amounts) for fit in fits]
        assert np.mean(errors) == pytest.approx(np.std(means), rel=0.1)


@pytest.mark.parametrize("kind", ["pareto", "empirical"])
@pytest.mark.parametrize("retention", [None, 400])
def test_a_fitted_severity_predicts_simulated_outcomes_within_its_error(kind, retention):
    random = np.random.default_rng(11)
    is_past = np.add.outer(np.arange(5), np.arange(5)) < 5
    severity = rl.Severity(kind=kind, limit=6000)
    misses, variances = [], []
    for _ in range(300):
        new = random.poisson([8, 5, 3, 1, 1], (5, 5))
        origin, age = (np.repeat(index.ravel(), new.ravel()) for index in np.indices(new.shape))
        sizes = (1000 * random.pareto(3, len(origin))).clip(max=6000)
        kept = sizes.clip(max=retention or np.inf)
        amounts = np.zeros((5, 5))
        np.add.at(amounts, (origin, age), kept)
        is_known = is_past[origin, age]
        claims = SingleClaims(sizes[is_known, None], origin[is_known], np.full(5, 1000.0))
        if retention:
            knots = np.array([0, retention, 1e5])
            claims = replace(claims, retained=(knots, np.tile(knots.clip(max=retention), (5, 1))))
        triangle, numbers = (
            rl.Triangle.from_cumulative(np.where(is_past, each.cumsum(axis=1), NAN))
            for each in (amounts, new)
        )
        triangle = with_provenance(triangle, claims={triangle.lines[0]: claims})
        found = total(severity, triangle, rl.Counts(numbers))
        misses.append(found["reserve"] - kept[~is_known].sum())
        variances.append(found["se"] ** 2)
    assert abs(np.mean(misses)) < 3 * np.std(misses) / len(misses) ** 0.5
    assert np.mean(variances) ** 0.5 == pytest.approx(np.std(misses), rel=0.12)


def test_a_pareto_without_a_variance_has_a_reserve_and_no_error():
    found = total(rl.Severity(kind="pareto", alpha=1.5, threshold=100))
    assert found["reserve"] == pytest.approx(TO_COME * 200, rel=1e-4)
    assert found["se"] is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"severity": {"kind": "empirical"}}, "no single claims"),
        ({"severity": {"kind": "pareto", "alpha": 2}}, "needs its threshold"),
        ({"severity": {"kind": "pareto", "alpha": 1, "threshold": 5}}, "a limit"),
        ({"severity": {"kind": "pareto", "mean": 5}}, "no use for mean"),
        ({"severity": {"kind": "lognormal", "mean": 5}}, "needs mean and cv"),
        (
            {"severity": {"kind": "lognormal", "mean": 5, "cv": 1}, "severity_trend": 0},
            "severity_trend",
        ),
    ],
)
def test_a_severity_that_cannot_be_honoured_is_refused(options, message):
    with pytest.raises(rl.ReservingError, match=message):
        rl.frequency_severity(INCURRED, counts=COUNTS, **options)
