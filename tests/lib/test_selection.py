from datetime import date

import chainladder
import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import codes, column, random_triangle, sample, total
from tests.support.methods import fit
from tests.support.rereserving import matched_normals, ultimate_by_line
from tests.support.simulated import monthly_books

RAA = chainladder.load_sample("raa")
OURS = rl.Triangle.from_chainladder(RAA)
AFTER = {"count_latest": "after_exclusions"}


def factors(result):
    return column(result.table("factors"), "factor")[:9]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"average": "simple"}, {"average": "simple"}),
        ({"average": "regression"}, {"average": "regression"}),
        ({"latest": 3}, {"n_periods": 3}),
        (
            {"latest": {12: 3, 24: 5, 48: 2, 72: 1}},
            {"n_periods": [3, 5, -1, 2, -1, 1, -1, -1, -1]},
        ),
        (
            [{"latest": 4, "average": "simple"}, {"latest": {12: 2, 36: 6}}],
            {"n_periods": [2, 4, 6, 4, 4, 4, 4, 4, 4], "average": "simple"},
        ),
        ([{"latest": {12: 2}}, {"latest": 4}], {"n_periods": 4}),
        (
            {"latest": 3, "exclude": [{"origin": 1988, "age": 12}]},
            {"n_periods": 3, "drop": ("1988", 12)},
        ),
        (
            {"latest": 3, "exclude": [{"origin": 1988, "age": 12}]} | AFTER,
            {"n_periods": [4, 3, 3, 3, 3, 3, 3, 3, 3], "drop": ("1988", 12)},
        ),
        ({"latest": 5, "average": "simple"}, {"n_periods": 5, "average": "simple"}),
        ({"drop_high": True}, {"drop_high": True}),
        ({"drop_low": 2}, {"drop_low": 2}),
        ({"drop_high": 1, "drop_low": 1}, {"drop_high": 1, "drop_low": 1}),
        ({"drop_high": 1, "latest": 4}, {"drop_high": 1, "n_periods": 4}),
        ({"exclude": [{"origin": 1982, "age": 12}]}, {"drop": ("1982", 12)}),
        # That package names a diagonal by the year that its steps start from.
        ({"exclude": [{"diagonal": 1987}]}, {"drop_valuation": "1986"}),
        (
            {"exclude": [{"origin": 1984}]},
            {"drop": [("1984", age) for age in range(12, 84, 12)]},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_factors_agree_with_chainladder(ours, theirs):
    expected = chainladder.Development(**theirs).fit(RAA).ldf_.values.ravel()
    assert_allclose(factors(rl.chain_ladder(OURS, selection=ours)), expected)


@pytest.mark.parametrize("average", ["simple", "regression"])
def test_errors_of_other_averages_agree_with_chainladder(average):
    developed = chainladder.Development(average=average, sigma_interpolation="mack")
    expected = chainladder.MackChainladder().fit(developed.fit_transform(RAA))
    found = total(rl.chain_ladder(OURS, selection={"average": average}))["se"]
    assert found == pytest.approx(expected.total_mack_std_err_.to_numpy().item())


def test_the_error_without_the_highest_matches_r():
    selection = {"drop_high": True, "sigma_from": "kept"}
    found = total(rl.chain_ladder(sample("genins"), selection=selection))
    assert found["se"] == pytest.approx(1_870_474, abs=0.5)


def test_the_steps_apply_in_the_documented_order():
    ratios = np.array([9, 1.2, 1.4, 8, 3, 1.6])
    triangle = rl.Triangle.from_cumulative(np.c_[np.ones(7), np.append(ratios, np.nan)])
    selection = {"exclude": [{"origin": 3}], "latest": 5, "drop_high": 1}
    result = rl.chain_ladder(triangle, selection=selection)
    assert factors(result)[0] == pytest.approx(1.4)
    assert result.table("residuals")["selected"].to_pylist() == [0, 1, 1, 0, 0, 1]
    by_hand = rl.chain_ladder(triangle, selection=selection | {"factors": {"12": 2.0}})
    assert total(by_hand)["reserve"] == pytest.approx(1)


def origins_that_count(seen, excluded, latest, refill):
    """Of the origins that have a link ratio at one age, walking back from the newest."""
    kept, places = [], 0
    for origin in sorted(seen, reverse=True):
        if places == latest:
            break
        if origin not in excluded:
            kept.append(origin)
        if origin not in excluded or not refill:
            places += 1
    return kept


@pytest.mark.parametrize("refill", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_factors_and_errors_by_age_agree_with_a_literal_version(seed, refill):
    random = np.random.default_rng(seed)
    values = random_triangle(seed, 2, 12, 6).cumulative.copy()
    values[0, 7, 2] = np.nan
    latest = {12 * (age + 1): int(random.integers(4, 7)) for age in (0, 1, 3)}
    excluded = {age: random.choice(range(4, 11 - age), 2, replace=False) for age in range(5)}
    exclusions = [
        {"origin": int(origin), "age": 12 * (age + 1)}
        for age, origins in excluded.items()
        for origin in origins
    ]
    selection = {"latest": latest, "exclude": exclusions, "lines": ["0"]}
    triangle = rl.Triangle.from_cumulative(values)
    table = rl.chain_ladder(triangle, selection=selection | (AFTER if refill else {})).table(
        "factors"
    )
    for line in (0, 1):
        rows = [row for row in table.to_pylist() if row["line"] == str(line)]
        for age in range(5):
            kept = np.flatnonzero(np.isfinite(values[line, :, age] + values[line, :, age + 1]))
            if line == 0:
                kept = origins_that_count(kept, excluded[age], latest.get(12 * (age + 1)), refill)
            before, after = values[line, kept, age], values[line, kept, age + 1]
            factor = after.sum() / before.sum()
            variance = (before * (after / before - factor) ** 2).sum() / (len(kept) - 1)
            assert_allclose(
                [rows[age][name] for name in ("factor", "sigma", "factor_se")],
                [factor, np.sqrt(variance), np.sqrt(variance / before.sum())],
            )


@pytest.mark.parametrize(
    ("calendar", "latest", "expected"),
    [
        ({"first_age": 1}, {12: 2, 24: 3}, [2, 2, 3, 8]),
        ({"first_age": 5}, {12: 2, 24: 3}, [2, 2, 3, 8]),
        ({"first_age": 6}, {12: 2, 24: 3}, [2, 2, 3, 8]),
        ({"first_age": 7}, {12: 2, 24: 3}, [2, 3, 9, 8]),
        ({"first_age": 11}, {12: 2, 24: 3}, [2, 3, 9, 8]),
        ({"first_age": 5}, {17: 4, 12: 2}, [2, 4, 9, 8]),
        ({"grain": "quarter"}, {3: 2, 12: 3}, [2, 10, 9, 3]),
        ({"grain": "quarter", "first_age": 1}, {3: 2, 9: 3}, [2, 2, 9, 3]),
        ({"grain": "month"}, {2: 4}, [11, 4, 9, 8]),
    ],
)
def test_latest_by_age_holds_at_every_month_end_and_grain(calendar, latest, expected):
    values = random_triangle(1, 1, 12).cumulative
    triangle = rl.Triangle.from_cumulative(values, calendar=rl.Calendar(**calendar))
    found = factors(rl.chain_ladder(triangle, selection={"latest": latest}))
    for age, count in enumerate(expected):
        newest = values[0, 11 - age - count : 11 - age]
        assert found[age] == pytest.approx(newest[:, age + 1].sum() / newest[:, age].sum())


def test_latest_at_an_age_that_is_not_reached_is_noted():
    assert "latest_unused" in codes(rl.chain_ladder(OURS, selection={"latest": {120: 3}}))
    assert "latest_unused" not in codes(rl.chain_ladder(OURS, selection={"latest": {108: 3}}))


def test_a_selection_holds_from_its_date_and_is_recorded():
    later = rl.Selection(latest=3, since=date(1991, 12, 31), comment="new claims system")
    now = rl.Selection(latest=5, since=date(1990, 12, 31), comment="faster settlement")
    result = rl.chain_ladder(OURS, selection=[later, now])
    assert total(result) == total(rl.chain_ladder(OURS, selection={"latest": 5}))
    (note,) = (n for n in result.table("notes").to_pylist() if n["code"] == "selection")
    assert "faster settlement" in note["message"]


# Their reserves do not rest on the link ratios of the amounts.
WITHOUT_LINK_RATIOS = {
    *("additive", "bayesian_poisson_gamma", "expected_loss"),
    *("no_development", "case_outstanding", "frequency_severity", "fisher_lange", "claim_runoff"),
}


@pytest.mark.parametrize("name", sorted(set(rl.METHODS) - WITHOUT_LINK_RATIOS))
def test_every_method_with_link_ratios_follows_an_exclusion(name):
    triangle, selection = random_triangle(3, 1, 8), {"exclude": [{"origin": 2, "age": 24}]}
    options = {"additive_lines": []} if name == "combined" else {}
    chosen = fit(name, triangle, selection=selection, **options)
    assert "ratio_excluded" in codes(chosen)
    assert total(chosen)["reserve"] != total(fit(name, triangle, **options))["reserve"]


@pytest.mark.parametrize(
    "selection",
    [
        {"latest": 3},
        {"latest": {12: 2, 24: 4, 48: 3}},
        {"latest": 3, "exclude": [{"origin": 2}]},
        {"latest": 3, "exclude": [{"origin": 2}]} | AFTER,
        {"latest": {24: 2, 36: 3, 48: 2}, "exclude": [{"origin": 2}]} | AFTER,
        {"average": "simple"},
        {"exclude": [{"origin": 1}]},
    ],
)
def test_the_cdr_follows_the_selection(selection):
    """Against re-reserving after a simulated diagonal, with true factors around the estimates."""
    triangle = random_triangle(4, 1, 8, 6)
    result, values = rl.chain_ladder(triangle, selection=selection), triangle.cumulative[0]
    factor, sigma = (column(result.table("factors"), name) for name in ("factor", "sigma"))
    power = 1.0 if "average" in selection else 0.5
    latest, refill = selection.get("latest"), "count_latest" in selection
    excluded = [exclusion["origin"] for exclusion in selection.get("exclude", ())]
    before, after = [], []
    for normals in matched_normals(200, (8, 5)) * 0.01:
        # The whole triangle is redrawn around its factors, so that estimation error enters.
        base = np.nan_to_num(values)
        for age in range(5):
            seen = np.isfinite(values[:, age + 1])
            base[~seen, age + 1] = base[~seen, age] * factor[age]
        ratio = base[:, 1:] / base[:, :-1] + sigma[:5] * base[:, :-1] ** (power - 1) * normals
        for ultimates, diagonals in ((before, 8), (after, 9)):
            known = np.add(*np.indices((8, 5))) + 1 < diagonals
            used = np.zeros_like(known)
            for age in range(5):
                count = latest.get(12 * (age + 1)) if isinstance(latest, dict) else latest
                seen = np.flatnonzero(known[:, age])
                used[origins_that_count(seen, excluded, count, refill), age] = True
            weight = base[:, :-1] ** (2 - 2 * power) * used
            centred = ratio - base[:, 1:] / base[:, :-1] + factor[:5]
            estimate = (weight * centred).sum(axis=0) / weight.sum(axis=0)
            future = np.isnan(values[:, 1:])
            steps = np.where(future, np.where(known, centred, estimate), 1.0)
            ultimates.append((np.nanmax(values, axis=1) * steps.prod(axis=1)).sum())
    assert np.mean(before) == pytest.approx(ultimate_by_line(result)[0], rel=1e-6)
    simulated = np.std(np.subtract(before, after)) * 100
    assert total(result)["cdr_se"] == pytest.approx(simulated, rel=0.002)


def test_a_wrong_selection_is_refused_by_name():
    with pytest.raises(rl.ReservingError, match="unknown origin '1892'"):
        rl.chain_ladder(OURS, selection={"exclude": [{"origin": 1892}]})
    with pytest.raises(rl.ReservingError, match="no step leads on from 1 months"):
        rl.chain_ladder(OURS, selection={"factors": {"1": 2}})
    for age in (1, 18, "first"):
        with pytest.raises(rl.ReservingError, match=f"latest: no step leads on from {age} months"):
            rl.chain_ladder(OURS, selection={"latest": {age: 2}})
    with pytest.raises(rl.ReservingError, match=r"latest\.12 must be a whole number of at least 1"):
        rl.chain_ladder(OURS, selection={"latest": {12: 0}})


@pytest.mark.parametrize("month", [1, 6, 12])
def test_a_selection_of_may_holds_at_other_month_ends(month):
    """On a steady book, May's own factors change nothing, whichever steps they overlap."""
    pattern = 0.9 ** np.arange(60)

    def steady(month):
        book, _ = monthly_books(1, month, pattern, dispersion=1e-12)
        day = date(2025, month, 30 if month == 6 else 31)
        calendar = rl.Calendar(first_age=month, valuation_date=day)
        return rl.Triangle.from_cumulative(book.cumulative, calendar=calendar)

    def reserve(**selection):
        result = rl.chain_ladder(steady(month), selection=rl.Selection(**selection))
        return result.total()["reserve"][0].as_py()

    of_may = rl.chain_ladder(steady(5)).table("factors")["factor"][1].as_py()
    as_at = date(2025, 5, 31)
    assert reserve(factors={17: of_may}, as_at=as_at) == pytest.approx(reserve(), rel=0.04)
    assert reserve(factors={17: of_may * 1.2}, as_at=as_at) > 1.1 * reserve()
    excluded = [rl.Exclusion(origin=steady(month).origins[2], age=5)]
    assert reserve(exclude=excluded, as_at=as_at) == pytest.approx(reserve())
    for wrong in ({"factors": {17: of_may}}, {"factors": {16: of_may}, "as_at": as_at}):
        with pytest.raises(rl.ReservingError, match="no step leads on"):
            reserve(**wrong)
