from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from benchmarks import schedule_p, steadiness
from tests.support.books import Claims, triangle
from tests.support.data import codes, column, published, total, upper

DECEMBER, JANUARY, MAY = date(2024, 12, 31), date(2025, 1, 31), date(2025, 5, 31)
YEARS = np.arange(12)


def parameter(result, name):
    rows = result.table("parameters").to_pandas()
    return rows["value"][rows["name"] == name].to_numpy()


def even_book(mean_term, by_origin=1.0, by_calendar=None):
    """Twelve years without noise, which pay by a gamma curve."""
    due = (YEARS + 0.5) * np.exp(-2 * (YEARS + 0.5) / mean_term)
    payments = 1000 * np.outer(by_origin * np.ones(12), due)
    if by_calendar is not None:
        payments = payments * by_calendar[np.add.outer(YEARS, YEARS).clip(0, 11)]
    return rl.Triangle.from_cumulative(upper(payments.cumsum(axis=1)[None]))


def test_the_past_results_are_those_of_a_plain_loop():
    paid = published("wm")
    amounts, size = paid.cumulative[0], len(paid.origins)
    volume = np.linspace(1, 1.2, size)
    result = rl.blend(paid, exposure=rl.Exposure(volume=volume))
    parts = result.table("components").to_pandas()
    weight_by_age = parts["weight"][parts["component"] == "paid_chain_ladder"].to_numpy()[::-1]

    def ultimates(years):
        share = np.ones(size)
        for age in range(size - 1, 0, -1):
            rows = (years if age < years else size) - age
            recency = 0.8 ** np.arange(rows)[::-1]
            before, after = (amounts[:rows, a] @ recency for a in (age - 1, age))
            share[age - 1] = share[age] * before / after
        origins = np.arange(years)
        ages = origins[::-1]
        latest, to_date, weight = amounts[origins, ages], share[ages], weight_by_age[ages]
        near = 0.95 ** np.abs(origins - origins[:, None])
        level = near @ latest / (near @ (volume[:years] * to_date)) * volume[:years]
        return weight * latest / to_date + (1 - weight) * (latest + level * (1 - to_date))

    # The oldest origin's step had no factor at the time, so it does not count.
    expected = [(ultimates(n) - ultimates(n + 1)[:n])[1:].sum() for n in range(size - 1, 1, -1)]
    assert_allclose(column(result.table("record"), "cdr"), expected)


def test_the_record_is_near_what_refits_would_have_stated_and_shown():
    data = schedule_p.squares(1992, odd_only=True)

    def fit(years, origins):
        known = np.add.outer(range(10), range(10)) < years
        paid = np.where(known, data.paid.cumulative, np.nan)[:, :origins, :origins]
        return rl.blend(rl.Triangle.from_cumulative(paid), independent=True)

    then, now = fit(9, 9), fit(10, 9)
    record = fit(10, 10).table("record").to_pandas().query("years_back == 1")
    stated = column(then.by_line(), "cdr_se") / parameter(then, "error_scale")
    shown = column(then.by_line(), "ultimate") - column(now.by_line(), "ultimate")
    stated, shown = (
        each[np.isin(then.by_line()["line"], record["line"])] for each in (stated, shown)
    )
    assert np.median(record["cdr_se"] / stated) == pytest.approx(1, abs=0.1)
    assert np.median(np.abs(record["standardised"] - shown / stated)) < 0.15


def test_the_scale_follows_from_the_published_record():
    result = rl.blend(published("seventeen_years"))
    record = result.table("record").to_pandas()
    credibility = record["weight"].sum() / (record["weight"].sum() + 0.7)
    own = np.average(record["miss"], weights=record["weight"]) / 0.67
    assert parameter(result, "error_credibility") == pytest.approx(credibility)
    assert parameter(result, "error_scale") == pytest.approx(credibility * own + 1 - credibility)


@pytest.mark.parametrize("day", [DECEMBER, JANUARY, MAY], ids=str)
@pytest.mark.parametrize("calendar", [(12, 12), (12, 3), (3, 3), (1, 1)], ids=str)
def test_a_calm_line_earns_a_smaller_error_as_it_ages_but_keeps_one(calendar, day):
    old, young, new = (
        rl.blend(triangle(day, *calendar, book=Claims(first_year=year)))
        for year in (2012, 2021, day.year)
    )
    assert_allclose(column(old.table("record"), "standardised"), 0, atol=1e-3)
    assert 0.3 < parameter(old, "error_scale") < parameter(young, "error_scale") < 1
    assert total(old)["cdr_se"] > 0.3 * 0.085 * total(old)["reserve"]
    assert parameter(new, "error_scale") == 1
    assert new.table("record").num_rows == 0


def test_the_next_year_takes_the_scale_and_later_years_its_fourth_root():
    """With next to no noise there are only the calendar shocks and the model's error."""
    result = rl.blend(even_book(3), exposure=rl.Exposure(volume=np.ones(12)))
    scale, newest = parameter(result, "error_scale")[0], result.by_origin().to_pylist()[-1]
    by_year = np.array([scale, *[scale**0.25] * 10])
    payments = result.payments[0, -1, 1:]
    calendar = 0.085 * by_year * payments[::-1].cumsum()[::-1]
    next_year = (newest["cdr_se"] ** 2 - calendar[0] ** 2) ** 0.5 / scale
    later = (newest["se"] ** 2 - newest["cdr_se"] ** 2 - calendar[1:] @ calendar[1:]) ** 0.5
    of_model = np.hypot(next_year, later / scale**0.25)
    assert scale < 0.5
    assert of_model == pytest.approx(np.hypot(0.053, 0.122) * newest["reserve"])


def test_a_line_whose_forecasts_were_far_out_gets_a_larger_error():
    ever_faster_inflation = even_book(3, by_calendar=np.exp(0.025 * YEARS**2))
    assert parameter(rl.blend(ever_faster_inflation), "error_scale") > 1


def test_no_record_narrows_the_error_of_a_tail():
    found = rl.blend(even_book(3), tail=1.1).by_origin().to_pylist()[0]
    assert found["se"] >= np.hypot(0.085, 0.133) * found["reserve"]


def test_an_excluded_diagonal_leaves_the_record():
    paid = replace(published("wm"), origins=tuple(map(str, range(2015, 2025))))
    result = rl.blend(paid, selection={"exclude": [{"diagonal": 2022}]})
    assert column(result.table("record"), "years_back").tolist() == [1, 2, 4, 5, 6, 7, 8]


def test_a_line_of_recoveries_has_the_mirrored_record():
    paid = published("wm")
    plain, mirrored = (rl.blend(replace(paid, cumulative=s * paid.cumulative)) for s in (1, -1))
    assert_allclose(column(mirrored.table("record"), "cdr"), -column(plain.table("record"), "cdr"))
    assert total(mirrored)["cdr_se"] == pytest.approx(total(plain)["cdr_se"])


@pytest.mark.parametrize("grain", [(12, 12), (3, 3)], ids=str)
def test_the_scale_moves_little_from_month_to_month_even_over_a_year_end(grain):
    books = steadiness.simulated(10, 200)
    fits = (
        rl.blend(steadiness._triangle(books.paid, now, *grain), independent=True)
        for now in range(105, 111)
    )
    scales = np.array([parameter(each, "error_scale") for each in fits])
    assert np.abs(np.diff(np.log(scales), axis=0)).mean(axis=1).max() < 0.08


@pytest.mark.parametrize(("trend", "warns"), [(0.05, True), (0, False), (-0.05, False)])
def test_a_long_tail_warns_if_rising_loss_ratios_leave_it_low(trend, warns):
    even = even_book(5, by_origin=(1 + trend) ** YEARS)
    noise = np.random.default_rng(0).normal(1, 0.1, even.cumulative.shape)
    paid = replace(even, cumulative=(np.diff(even.cumulative, prepend=0) * noise).cumsum(axis=2))
    result = rl.blend(paid, exposure=rl.Exposure(volume=np.ones(12)))
    truth = total(rl.chain_ladder(even))["reserve"]
    assert (total(result)["reserve"] < 0.95 * truth) == warns
    assert ("forecasts_ran_low" in codes(result)) == warns
