from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import reserving_lib as rl
from benchmarks import schedule_p, steadiness
from tests.support.books import DECAY, Claims, triangle
from tests.support.data import (
    codes,
    column,
    published,
    random_square,
    random_triangle,
    total,
    upper,
)
from tests.support.methods import counts_for, exposure_for, incurred_for

DECEMBER, JANUARY, MAY = date(2024, 12, 31), date(2025, 1, 31), date(2025, 5, 31)
each_day = pytest.mark.parametrize("day", [DECEMBER, JANUARY, MAY], ids=str)
PAID = random_triangle(1, 3, 8)
INCURRED, EXPOSURE = incurred_for(PAID), exposure_for(PAID)


def reserves(result):
    return column(result.by_line(), "reserve")


def factors(result):
    return column(result.table("factors"), "factor")


@each_day
@pytest.mark.parametrize("calendar", [(12, 12), (12, 3), (3, 3), (1, 1)], ids=str)
@pytest.mark.parametrize("book", [Claims(), Claims((0,) * 7 + tuple(DECAY))], ids=["quick", "late"])
def test_every_component_hits_a_noise_free_book(book, calendar, day):
    paid = triangle(day, *calendar, book=book)
    incurred = triangle(day, *calendar, book=Claims((1,)))
    exposure = rl.Exposure(volume=np.ones(len(paid.origins)))
    for given in ((), (None, exposure), (incurred,), (incurred, exposure)):
        assert total(rl.blend(paid, *given))["reserve"] == pytest.approx(
            book.paid_within(day), rel=1e-4
        )


@each_day
@pytest.mark.parametrize("growth", [-0.2, 0.3])
def test_a_book_that_grows_needs_no_premium(growth, day):
    """Without noise the chain ladder is right, and sizes that lagged would pull away from it."""
    paid = triangle(day, book=Claims(growth=growth))
    assert_allclose(reserves(rl.blend(paid)), reserves(rl.chain_ladder(paid)), rtol=1e-5)


def test_the_published_components_add_up_to_the_reserve():
    result = rl.blend(PAID, INCURRED, EXPOSURE, pool=True, tail=1.05)
    parts = result.table("components").to_pandas()
    parts["weighted"] = parts["weight"] * parts["reserve"]
    sums = parts.groupby(["line", "origin"], observed=True)[["weight", "weighted"]].sum()
    assert parts["component"].nunique() == 4
    assert_allclose(sums["weight"], 1)
    assert_allclose(sums["weighted"], result.payments.sum(axis=2).ravel())


def test_the_paid_components_are_those_of_a_plain_loop():
    paid = published("wm")
    amounts, size = paid.cumulative[0], len(paid.origins)
    volume = np.linspace(1, 2, size)
    share = np.ones(size)
    for age in range(size - 1, 0, -1):
        weight = 0.8 ** np.arange(size - age)[::-1]
        before, after = (amounts[: size - age, a] @ weight for a in (age - 1, age))
        share[age - 1] = share[age] * before / after
    latest, to_date = np.fliplr(amounts).diagonal(), share[::-1]
    cape_cod = []
    for origin in range(size):
        near = 0.95 ** np.abs(np.arange(size) - origin)
        loss_ratio = near @ latest / (near @ (volume * to_date))
        cape_cod.append(loss_ratio * volume[origin] * (1 - to_date[origin]))
    parts = rl.blend(paid, exposure=rl.Exposure(volume=volume)).table("components").to_pandas()
    found = {name: rows["reserve"] for name, rows in parts.groupby("component", observed=True)}
    assert_allclose(found["paid_chain_ladder"], latest / to_date - latest, atol=1e-6)
    assert_allclose(found["paid_cape_cod"], cape_cod, atol=1e-6)


def test_erratic_case_reserves_lose_their_weight():
    noise = np.random.default_rng(0).lognormal(0, 1.5, PAID.cumulative.shape)
    case = INCURRED.cumulative - PAID.cumulative
    weights = []
    for factor in (1, noise):
        incurred = replace(PAID, cumulative=PAID.cumulative + case * factor)
        parts = rl.blend(PAID, incurred, EXPOSURE).table("components").to_pandas()
        is_chosen = parts["component"].str.startswith("incurred") & (parts["reserve"] != 0)
        weights.append(parts["weight"][is_chosen].mean())
    assert weights[1] < 0.7 * weights[0]


def test_a_pool_brings_noisy_lines_nearer_their_outcomes():
    square = random_square(0, 200, 6)
    paid, truth = rl.Triangle.from_cumulative(upper(square)), square[..., -1].sum(axis=1)
    alone, pooled = (
        np.abs(column(rl.blend(paid, pool=p, independent=True).by_line(), "ultimate") / truth - 1)
        for p in (False, True)
    )
    assert pooled.mean() < alone.mean()


@each_day
def test_a_young_line_develops_on_by_its_pool_its_lender_or_a_benchmark(day):
    new = Claims(first_year=2024)
    paid = triangle(day, monthly=True, new=new, old=Claims())
    pattern = column(rl.chain_ladder(triangle(DECEMBER)).table("factors"), "pattern").tolist()
    for result, within in (
        (rl.blend(paid, pool=True), 1e-4),
        (rl.book(paid, "blend", pattern_from={"new": "old"}), 1e-4),
        # Between year ends the yearly shares are interpolated.
        (rl.blend(paid.select("new"), benchmark=pattern), 1e-4 if day == DECEMBER else 0.04),
    ):
        assert reserves(result)[0] == pytest.approx(new.paid_within(day), rel=within)


@each_day
def test_a_migrated_history_uses_the_increments_that_are_known(day):
    paid = triangle(day, book=Claims(known_from=2021))
    result = rl.book(paid, "blend", history_starts=date(2021, 1, 1))
    assert reserves(result)[0] == pytest.approx(Claims().paid_within(day), rel=1e-4)


def test_selections_and_tails_are_honoured():
    paid = published("wm")
    assert factors(rl.blend(paid, selection={"factors": {12: 1.7}}))[0] == pytest.approx(1.7)
    newest = {"latest": 1}
    assert_allclose(
        factors(rl.blend(paid, selection=newest)), factors(rl.chain_ladder(paid, selection=newest))
    )
    plain, longer = (total(rl.blend(paid, tail=tail)) for tail in (None, 1.05))
    assert longer["ultimate"] == pytest.approx(1.05 * plain["ultimate"])
    assert longer["se"] > plain["se"]


@pytest.mark.parametrize("seed", range(5))
def test_sparse_lines_with_recoveries_get_sound_figures(seed):
    random = np.random.default_rng(seed)
    paid = random.lognormal(0, 1.5, (200, 7, 7)) * random.choice([0, 0, 0, 1, 1, -0.3], (200, 7, 7))
    paid = rl.Triangle.from_cumulative(upper(paid.cumsum(axis=2)))
    case = random.lognormal(0, 1, (200, 7, 7)) * random.choice([0, 1], (200, 7, 7))
    for incurred in (None, replace(paid, cumulative=paid.cumulative + case)):
        for pool in (False, True):
            rows = rl.blend(paid, incurred, pool=pool, independent=True).by_origin()
            reserve, se, cdr_se = (column(rows, name) for name in ("reserve", "se", "cdr_se"))
            assert np.isfinite(reserve + se).all()
            assert (cdr_se <= se * (1 + 1e-9)).all()


def test_the_lines_correlation_joins_only_the_errors():
    apart, unrelated, usual, close = (
        total(rl.blend(PAID, **options))
        for options in ({"independent": True}, *({"line_correlation": r} for r in (0, 0.5, 0.9)))
    )
    assert apart["reserve"] == close["reserve"]
    assert apart["se"] == pytest.approx(unrelated["se"])
    assert unrelated["se"] < usual["se"] < close["se"]
    assert unrelated["cdr_se"] < usual["cdr_se"] < close["cdr_se"]


def test_the_quantiles_are_johnsons_with_the_stated_mean_and_error():
    result = rl.blend(published("wm"))
    found, levels = total(result), [0.05, 0.5, 0.995]
    doubt = found["se"] / (found["se"] + found["reserve"])
    shape = stats.johnsonsu(-(0.82 - 0.76 * doubt), 1.6 - 1.18 * doubt)
    scale = found["se"] / shape.std()
    rows = result.quantiles(levels).slice(0, 3)
    assert set(rows["distribution"].to_pylist()) == {"johnson_su"}
    assert_allclose(column(rows, "value_at_risk"), scale * (shape.ppf(levels) - shape.mean()))
    beyond = [shape.expect(lb=shape.ppf(level), conditional=True) for level in levels]
    assert_allclose(column(rows, "tail_value_at_risk"), scale * (beyond - shape.mean()), rtol=1e-5)


def test_a_booking_gives_it_the_case_reserves_unless_there_is_inflation():
    assert total(rl.book(PAID, "blend", incurred=INCURRED)) == total(rl.blend(PAID, INCURRED))
    options = {"inflation": {"rate": 0.03}}
    priced = rl.book(PAID, "blend", options=options, incurred=INCURRED)
    assert_allclose(reserves(priced), reserves(rl.blend(PAID, **options)))
    assert "incurred_unused" in codes(priced)


def test_restated_case_reserves_reach_it():
    given = {"incurred": INCURRED, "counts": counts_for(PAID)}
    restating = {"case_adequacy": True, "severity_trend": 0.05}
    plain, restated = (
        rl.book(PAID, "blend", berquist_sherman=b, **given) for b in (None, restating)
    )
    assert total(plain)["reserve"] != pytest.approx(total(restated)["reserve"], rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"basis": "incurred"}, "weighs paid and incurred amounts itself"),
        ({"options": {"pool": [[PAID.lines[0]]]}}, "needs several lines"),
        ({"options": {"pool": [[PAID.lines[0], "other"]]}}, "unknown line 'other'"),
        ({"options": {"pool": [PAID.lines[:2], PAID.lines[1:]]}}, "named twice"),
        ({"options": {"independent": True, "line_correlation": 0.2}}, "no use for"),
    ],
)
def test_what_cannot_be_honoured_is_refused(settings, message):
    with pytest.raises(rl.ReservingError, match=message):
        rl.book(PAID, "blend", incurred=INCURRED, **settings)


@pytest.mark.parametrize("grain", [(12, 12), (3, 3)], ids=str)
def test_it_is_unbiased_and_steadier_than_the_chain_ladder_on_simulated_claims(grain):
    books, months = steadiness.simulated(40, 50, growth=0.2), (107, 108, 112)
    found = [steadiness.reserves(books, now, *grain) for now in months]
    truth = np.array([books.unpaid(now) for now in months])
    errors = {name: np.array([each[name] for each in found]) / truth - 1 for name in found[0]}
    assert np.abs(errors["all"].mean(axis=1)).max() < 0.03
    assert np.abs(errors["paid alone"].mean(axis=1)).max() < 0.06
    year_end = {name: np.abs(each[1] - each[0]).mean() for name, each in errors.items()}
    assert year_end["all"] < year_end["paid alone"] < year_end["chain ladder"]


def test_it_beats_the_chain_ladder_on_real_outcomes_and_its_intervals_hold():
    data = schedule_p.squares(1992, sparse_too=True)
    options = {"pool": data.pools, "independent": True}
    bookings = {
        "blend": rl.Booking(method="blend", options=options, use_exposure=True),
        "mack": rl.Booking(),
    }
    test = rl.backtest(data.paid, bookings, exposure=data.exposure, incurred=data.case_incurred)
    ours, macks = (
        row
        for row in test.summary.to_pylist()
        if (row["view"], row["level"]) == ("ultimate", "line")
    )
    assert ours["scored"] >= 0.98 * len(data.paid.lines)
    assert ours["median_error"] < 0.8 * macks["median_error"]
    assert ours["median_crps"] < macks["median_crps"]
    assert 0.84 <= ours["inside_90"] <= 0.96


@pytest.mark.parametrize("first", [1988, 1989, 1998])
def test_steps_from_next_to_nothing_blow_up_no_real_line(first):
    data = schedule_p.squares(first, sparse_too=True)
    paid, incurred = (
        replace(each, cumulative=upper(each.cumulative)) for each in (data.paid, data.case_incurred)
    )
    size = np.nanmax(np.abs([paid.cumulative, incurred.cumulative]), axis=(0, 3)).sum(axis=1)
    for given in ((), (incurred, data.exposure)):
        rows = rl.blend(paid, *given, independent=True).by_line()
        scale = np.maximum(column(rows, "se"), np.abs(column(rows, "reserve"))) / size
        assert scale.max() < 1000
        assert all("implausible" in note for note in rows["note"].filter(scale > 25).to_pylist())
