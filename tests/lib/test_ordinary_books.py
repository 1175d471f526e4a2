"""Books that grow, shrink, start, migrate or recover, at any month end. Their truth is known."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from benchmarks.schedule_p import KNOWN, all_squares
from tests.support.books import DECAY, SLOW, Claims, month_end, triangle
from tests.support.data import codes, column, parameter, published, random_triangle, total
from tests.support.methods import OF_TRIANGLES, counts_for, exposure_for, fit, incurred_for

DECEMBER, JANUARY, MAY = date(2024, 12, 31), date(2025, 1, 31), date(2025, 5, 31)
STEADY, NEW, LATE = Claims(), Claims(first_year=2024), Claims((0,) * 7 + tuple(DECAY))
each_day = pytest.mark.parametrize("day", [DECEMBER, JANUARY, MAY], ids=str)
MULTIPLYING = [
    *("chain_ladder", "lognormal", "lognormal_trend", "multivariate_chain_ladder", "bootstrap"),
    *("enhanced_chain_ladder", "glm", "poisson", "munich_chain_ladder"),
]


def reserve(result, line=0):
    return result.by_line()["reserve"][line].as_py()


def test_lognormal_trend_fits_all_of_schedule_p_untouched():
    paid = all_squares(1988)[1]
    paid = np.where(KNOWN, paid, np.nan)[(paid[:, KNOWN] <= 0).any(axis=1)]
    for shift in (None, "auto"):
        result = rl.lognormal_trend(
            rl.Triangle.from_cumulative(paid), shift=shift, independent=True
        )
        assert len(paid) > 370
        assert np.isfinite(column(result.by_line(), "reserve")).all()


def test_a_positive_triangle_at_a_year_end_gets_no_shift():
    assert total(rl.lognormal_trend(published("wm"))) == total(
        rl.lognormal_trend(published("wm"), shift=0)
    )


@each_day
@pytest.mark.parametrize("length", [12, 3])
@pytest.mark.parametrize("growth", [-0.2, 0.0, 0.18, 0.3])
@pytest.mark.parametrize("method", [rl.lognormal, rl.lognormal_trend])
def test_the_automatic_shift_follows_growth(method, growth, length, day):
    for book in (Claims(growth=growth), replace(LATE, growth=growth)):
        result = method(triangle(day, length, book=book), shift="auto")
        assert reserve(result) == pytest.approx(book.paid_within(day), rel=0.02)


def test_a_closed_line_gets_no_reserve_for_the_years_after():
    values = random_triangle(0, 1, 8).cumulative.copy()
    values[0, 5:] *= 0
    rows = rl.lognormal_trend(rl.Triangle.from_cumulative(values), shift="auto").by_origin()
    assert rows["reserve"].to_pylist()[5:] == [0, 0, 0]


@pytest.mark.parametrize("shift", ["auto", 5e6])
@pytest.mark.parametrize("method", [rl.lognormal, rl.lognormal_trend])
def test_a_tail_multiplies_the_real_amounts_alone(method, shift):
    wm, certain = published("wm"), {"factor": 1.05, "sigma": 0, "se": 0}
    plain, result = (method(wm, shift=shift, tail=tail).table() for tail in (None, certain))
    for name in ("ultimate", "se"):
        assert_allclose(column(result, name), 1.05 * column(plain, name), rtol=1e-4, atol=1e-3)
    curves = (method(wm, shift=each, tail="exponential") for each in (0, shift))
    assert parameter(next(curves), "tail") - 1 == pytest.approx(
        parameter(next(curves), "tail") - 1, rel=0.05
    )


@each_day
@pytest.mark.parametrize("name", MULTIPLYING)
def test_a_young_line_borrows_a_pattern(name, day):
    paid = triangle(day, new=NEW, steady=STEADY)
    given = {"incurred": incurred_for(paid)} if rl.METHODS[name].incurred else {}
    assert "implausible" in codes(rl.book(paid.select("new")))
    result = rl.book(paid, name, pattern_from={"new": "steady"}, **given)
    assert reserve(result) == pytest.approx(NEW.paid_within(day), rel=1e-6)
    assert not [
        n
        for n in result.table("notes").to_pylist()
        if n["line"] == "new" and n["code"] == "implausible"
    ]


def test_a_borrower_has_its_lenders_errors_and_tail():
    old = random_triangle(2, 1, 8).cumulative[0]
    young = np.where(np.arange(8)[:, None] == 7, old, np.nan)
    paid = rl.Triangle.from_cumulative([old, young], lines=["old", "young"])
    tail = {"factor": 1.03, "lines": ["old"]}
    result = rl.book(paid, options={"tail": tail}, pattern_from={"young": "old"})
    theirs, ours = result.by_origin().to_pylist()[-2:]
    for name in ("reserve", "process_se", "estimation_se"):
        assert ours[name] == pytest.approx(theirs[name])
    with pytest.raises(rl.ReservingError, match=r"unknown line 'odl'\. Did you mean 'old'"):
        rl.book(paid, pattern_from={"young": "odl"})
    with pytest.raises(rl.ReservingError, match="take no pattern_from"):
        rl.book(paid, "clark_ldf", pattern_from={"young": "old"})


@each_day
def test_a_line_with_a_premium_and_no_payment_gets_a_reserve(day):
    paid = triangle(day, monthly=True, new=replace(NEW, size=0), steady=STEADY)
    given = {"exposure": rl.Exposure(prior_ultimate=np.full(paid.cumulative.shape[:2], 1.2e6))}
    result = rl.book(paid, "bornhuetter_ferguson", pattern_from={"new": "steady"}, **given)
    assert reserve(result) == pytest.approx(NEW.paid_within(day), rel=1e-6)
    row = rl.book(paid, "bornhuetter_ferguson", **given).by_line().to_pylist()[0]
    assert row["reserve"] is None and "pattern_from" in row["note"]


@each_day
@pytest.mark.parametrize("length", [12, 3])
@pytest.mark.parametrize(
    "name", ["chain_ladder", "lognormal", "glm", "bootstrap", "cape_cod", "additive"]
)
def test_a_migrated_history_uses_the_increments_that_are_known(name, length, day):
    book = Claims(known_from=2021)
    paid = triangle(day, length, book=book)
    exposure = rl.Exposure(volume=np.ones(len(paid.origins)))
    result = rl.book(paid, name, history_starts=date(2021, 1, 1), exposure=exposure)
    assert reserve(result) == pytest.approx(STEADY.paid_within(day), rel=1e-5)
    assert total(result)["latest"] == pytest.approx(np.nansum(paid.incremental))


def test_a_migration_keeps_case_reserves_and_follows_growth():
    book = Claims(growth=0.2, known_from=2021)
    paid, whole = (triangle(DECEMBER, book=each) for each in (book, replace(book, known_from=0)))
    case = (
        0.5 * (np.nanmax(whole.cumulative, axis=2, keepdims=True) > 0) * 1.2e6 * 0.3 ** np.arange(7)
    )
    case = case * 1.2 ** np.arange(7)[:, None]
    found, expected = (
        total(
            rl.book(t, basis="incurred", incurred=replace(t, cumulative=t.cumulative + case), **o)
        )
        for t, o in ((paid, {"history_starts": "2021-01-01"}), (whole, {}))
    )
    for name in ("reserve", "case_reserve"):
        assert found[name] == pytest.approx(expected[name], rel=1e-5)
    with pytest.raises(rl.ReservingError, match="no payment is known yet"):
        rl.book(paid, history_starts=date(2025, 1, 1))


@pytest.mark.parametrize("name", rl.METHODS)
def test_recoveries_are_the_mirror_image(name):
    # Clark's curves fit no triangle whose first five months pay as much as a year would.
    calendar = rl.Calendar(first_age=12 if name.startswith("clark") else 5)
    paid = replace(random_triangle(1, 1, 8), calendar=calendar)
    plain = fit(name, paid).table()
    recoveries = replace(paid, cumulative=-paid.cumulative)
    mirrored = fit(name, recoveries, exposure_for(paid)).table()
    for figure, sign in (("latest", -1), ("reserve", -1), ("se", 1), ("cdr_se", 1)):
        assert_allclose(column(mirrored, figure), sign * column(plain, figure), atol=1e-6)


def test_recoveries_that_follow_payments_lower_the_joint_error():
    paid = random_triangle(1, 1, 8).cumulative[0]
    both = rl.Triangle.from_cumulative([paid, -0.1 * paid])
    gross, _ = column(rl.bootstrap(both).by_line(), "se")
    assert total(rl.bootstrap(both))["se"] == pytest.approx(0.9 * gross)


@pytest.mark.parametrize("calendar", [(12, 12), (12, 3), (3, 3), (1, 1)])
@pytest.mark.parametrize("name", [*MULTIPLYING, "paid_incurred_chain"])
def test_a_slow_line_gets_a_reserve_in_january(name, calendar):
    paid = triangle(JANUARY, *calendar, book=replace(LATE, first_year=2019))
    if name == "paid_incurred_chain":
        result = rl.paid_incurred_chain(paid, incurred=paid)
    else:
        result = fit(name, paid)
    newest = result.by_origin().to_pylist()[-1]
    assert newest["latest"] == 0
    assert newest["reserve"] == pytest.approx(100_000, rel=0.02)
    assert reserve(result) == pytest.approx(LATE.paid_within(JANUARY), rel=0.02)


def test_a_stray_payment_in_january_is_not_multiplied():
    paid = triangle(JANUARY, book=LATE)
    values = paid.cumulative.copy()
    values[0, 2] += 3.0
    values[0, -1] += 900.0
    result = rl.chain_ladder(replace(paid, cumulative=values))
    assert result.by_origin()["reserve"][-1].as_py() == pytest.approx(100_000, rel=1e-3)
    assert "too_young" in codes(result)
    by_hand = rl.chain_ladder(replace(paid, cumulative=values), selection={"factors": {1: 50}})
    assert "too_young" not in codes(by_hand)


class TestAMethodByOrigin:
    PAID, PRIORS = triangle(DECEMBER), rl.Exposure(prior_ultimate=[1.2e6] * 7)

    def booked(self, main, **override):
        newest = {"newest": 2, "method": "bornhuetter_ferguson"} | override
        return rl.book(self.PAID, options=main, by_origin=[newest], exposure=self.PRIORS)

    def test_keeps_the_tail_unless_it_gives_its_own(self):
        assert reserve(self.booked({"tail": 1.1})) == pytest.approx(1_898_850, abs=1)
        own = self.booked({"tail": 1.1}, options={"tail": 1.0})
        assert reserve(own) == pytest.approx(1_776_528, abs=1)
        later = self.booked({"tail": 1.1}, options={"tail": {"factor": 1, "since": "2025-12-31"}})
        assert reserve(later) == pytest.approx(1_898_850, abs=1)

    def test_keeps_the_selection_and_the_inflation(self):
        options = {"selection": {"factors": {12: 3.0}}, "inflation": {"rate": 0.05}}
        alone = rl.bornhuetter_ferguson(self.PAID, exposure=self.PRIORS, **options)
        found = self.booked(options).by_origin()
        assert_allclose(column(found, "reserve")[-2:], column(alone.by_origin(), "reserve")[-2:])

    @pytest.mark.parametrize("name", OF_TRIANGLES)
    def test_says_what_it_cannot_keep(self, name):
        paid = random_triangle(1, 1, 8)
        selection = {"factors": {12: 1.7}, "average": "simple", "latest": 6}
        options = {"selection": selection, "tail": 1.02, "inflation": {"rate": 0.02}}
        given = {"exposure": exposure_for(paid), "incurred": incurred_for(paid)}
        given["counts"] = counts_for(paid)
        result = rl.book(paid, options=options, by_origin=[{"newest": 1, "method": name}], **given)
        try:
            fit(name, paid, **options)
        except rl.ReservingError:
            assert "not_inherited" in codes(result)
        else:
            assert "not_inherited" not in codes(result)


@pytest.mark.parametrize("number", range(1, 13))
def test_year_end_factors_and_patterns_hold_at_every_month_end(number):
    day, factors = (
        month_end(2025, number),
        column(rl.chain_ladder(triangle(DECEMBER)).table("factors"), "factor"),
    )
    truth, paid = STEADY.paid_within(day), triangle(day, monthly=True)
    same = {"factors": {12: factors[0], 36: factors[2]}}
    assert reserve(rl.chain_ladder(paid, selection=same)) == pytest.approx(truth, rel=1e-6)
    assert reserve(rl.chain_ladder(triangle(day), selection=same)) == pytest.approx(truth, rel=0.04)
    # An origin that is younger than twelve months takes the whole of a higher factor.
    higher = rl.chain_ladder(paid, selection={"factors": {12: 1.1 * factors[0]}}).by_origin()
    assert higher["ultimate"][-1].as_py() == pytest.approx(1.1 * 100_000 * number, rel=1e-6)

    pattern = column(rl.chain_ladder(triangle(DECEMBER)).table("factors"), "pattern")
    priors = rl.Exposure(prior_ultimate=[1.2e6] * 8)
    for given in (pattern, {12 * n: share for n, share in enumerate(pattern, start=1)}):
        result = rl.bornhuetter_ferguson(paid, exposure=priors, pattern=given)
        assert reserve(result) == pytest.approx(truth, rel=1e-6)


@each_day
@pytest.mark.parametrize("pattern", [DECAY, SLOW, LATE.pattern], ids=["decay", "slow", "late"])
@pytest.mark.parametrize("calendar", [(12, 12), (12, 3), (3, 3)])
def test_the_next_months_follow_the_monthly_pattern(calendar, pattern, day):
    book = Claims(tuple(pattern))
    result = rl.chain_ladder(triangle(day, *calendar, monthly=True, book=book))
    for months in (1, 5, 12, 24):
        found = result.payments_within(months)[0]
        assert found.sum() == pytest.approx(book.paid_within(day, months), rel=1e-5)
        if calendar[0] == 12:
            assert found[-1] == pytest.approx(
                book.paid_within(day, months, day.year), rel=1e-4, abs=1
            )


@each_day
def test_on_the_incurred_basis_the_payments_have_their_own_tail(day):
    book = Claims(tuple(0.985 ** np.arange(600)), first_year=2019)
    paid = triangle(day, monthly=True, book=book)
    incurred = replace(triangle(day, book=Claims((1,), first_year=2019)), lines=paid.lines)
    result = rl.book(paid, basis="incurred", incurred=incurred)
    curve = rl.YieldCurve(maturity=[1], rate=[0.04])
    by_year = np.diff([book.paid_within(day, 12 * year) for year in range(52)])
    years = np.arange(51) + 0.5
    values, found = by_year * 1.04**-years, rl.discount(result, curve).to_pylist()[-1]
    assert found["discounted_reserve"] == pytest.approx(values.sum(), rel=0.005)
    assert found["duration"] == pytest.approx(values @ years / values.sum(), rel=0.02)
