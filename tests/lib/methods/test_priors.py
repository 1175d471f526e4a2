"""Where priors come from, the expected loss method, and the table of loss ratios."""

from datetime import date

import chainladder
import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.books import Claims, triangle
from tests.support.data import codes, column, published, published_exposure, total

AUTO = chainladder.load_sample("friedland_us_industry_auto")
PAID, REPORTED = (rl.Triangle.from_chainladder(AUTO, f"{n} Claims") for n in ("Paid", "Reported"))
PREMIUM = AUTO["Earned Premium"].latest_diagonal
VOLUMES = rl.Exposure(volume=PREMIUM.values.ravel())
# Friedland's selections for this book: three-year simple averages, and her ratios by year.
# She rounds each factor to three places, which moves her figures by up to 0.5 %.
THREE_YEARS = rl.Selection(latest=3, average="simple")
RATIOS = dict.fromkeys(map(str, range(1998, 2003)), 0.75) | dict.fromkeys(
    map(str, range(2003, 2008)), 0.65
)


def test_friedlands_expected_claims():
    options = {"loss_ratio": RATIOS}
    found = total(
        rl.book(PAID, "expected_loss", options=options, exposure=VOLUMES, incurred=REPORTED)
    )
    assert (found["ultimate"], found["ibnr"]) == pytest.approx((569_281_839, 25_800_252), rel=0.005)


@pytest.mark.parametrize(
    ("amounts", "tail", "ultimate"), [(REPORTED, None, 569_091_348), (PAID, 1.002, 570_568_198)]
)
def test_friedlands_bornhuetter_ferguson(amounts, tail, ultimate):
    result = rl.bornhuetter_ferguson(
        amounts, exposure=VOLUMES, loss_ratio=RATIOS, selection=THREE_YEARS, tail=tail
    )
    assert total(result)["ultimate"] == pytest.approx(ultimate, rel=0.005)


def test_friedlands_cape_cod():
    result = rl.cape_cod(REPORTED, exposure=VOLUMES, selection=THREE_YEARS)
    assert total(result)["ultimate"] == pytest.approx(570_800_677, rel=0.005)
    assert_allclose(column(result.table("loss_ratios"), "prior_loss_ratio"), 0.695, rtol=0.005)


def test_cape_cod_with_a_trend_and_a_decay_equals_the_package_chainladder():
    theirs = chainladder.CapeCod(trend=0.04, decay=0.8).fit(
        AUTO["Paid Claims"], sample_weight=PREMIUM
    )
    ours = rl.cape_cod(PAID, exposure=VOLUMES, trend=0.04, decay=0.8)
    assert_allclose(
        column(ours.by_origin(), "ultimate"), theirs.ultimate_.values.ravel(), rtol=1e-4
    )


@pytest.mark.parametrize("method", ["expected_loss", "bornhuetter_ferguson", "benktander"])
@pytest.mark.parametrize("length", [12, 3])
@pytest.mark.parametrize("day", [date(2024, 12, 31), date(2025, 1, 31), date(2025, 5, 31)])
def test_an_estimated_ratio_with_a_trend_and_a_rate_index_finds_the_truth(method, length, day):
    # Claims rise by 6 % a year on the same risks, and the rates jump in 2023.
    claims = Claims(growth=0.06)
    values = triangle(day, length, monthly=True, a=claims)
    starts = np.arange(len(values.origins)) * length
    names = [rl.Period(12 * 2018 + start, length).label for start in starts.tolist()]
    values = rl.Triangle(values.cumulative, ("a",), names, values.calendar)
    exposure = rl.Exposure(volume=np.where(starts >= 60, 1.3e6, 1e6))
    rates = {str(year): 130 if year >= 2023 else 100 for year in range(2018, 2026)}
    options = {"loss_ratio": "estimate", "trend": 0.06, "rate_index": rates}
    result = rl.book(values, method, options=options, exposure=exposure)
    # The elapsed share takes accidents as even over the origin, which they nearly are.
    assert total(result)["reserve"] == pytest.approx(claims.paid_within(day), rel=0.01)


def test_loss_ratios_by_line_and_origin_and_their_table():
    paid, exposure = published("braun"), published_exposure("braun")
    ratios = {"gl": 0.5, "mtpl": {name: 0.6 + n / 100 for n, name in enumerate(paid.origins)}}
    result = rl.expected_loss(paid, exposure=exposure, loss_ratio=ratios)
    expected = np.append(np.full(14, 0.5), 0.6 + np.arange(14) / 100)
    rows = result.table("loss_ratios")
    assert_allclose(column(rows, "premium")[:28], exposure.volume.ravel())
    for name in ("prior_loss_ratio", "ultimate_loss_ratio"):
        assert_allclose(column(rows, name)[:28], expected)
        assert column(rows, name)[-1] == pytest.approx(
            np.average(expected, weights=exposure.volume.ravel())
        )
    assert rl.chain_ladder(paid).table("loss_ratios").num_rows == 0
    plain = rl.book(paid, exposure=exposure).table("loss_ratios")
    assert_allclose(
        column(plain, "ultimate_loss_ratio"), column(plain, "ultimate") / column(plain, "premium")
    )


def test_expected_loss_needs_no_history_and_reserves_the_elapsed_months():
    young = rl.Triangle.from_cumulative([[10.0]], calendar=rl.Calendar(first_age=5))
    result = rl.expected_loss(young, exposure=rl.Exposure(volume=[1200]), loss_ratio=0.6)
    assert total(result)["reserve"] == pytest.approx(290)
    assert (total(result)["se"], "implausible" in codes(result)) == (None, False)
    assert result.table("loss_ratios").to_pylist()[0]["premium"] == pytest.approx(500)
    spent = rl.expected_loss(young, exposure=rl.Exposure(volume=[12]), loss_ratio=0.6)
    assert "prior_exceeded" in codes(spent)


def test_a_method_by_origin_needs_ratios_only_for_its_origins():
    override = rl.Override(newest=1, method="expected_loss", options={"loss_ratio": {"2007": 0.7}})
    rows = rl.book(PAID, by_origin=[override], exposure=VOLUMES).by_origin()
    assert column(rows, "ultimate")[-1] == pytest.approx(0.7 * VOLUMES.volume[0, -1])
    assert column(rows, "se")[-1] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss_ratio": {"2007": 0.7}}, "loss_ratio has no value for the origin .origin 1999"),
        ({"loss_ratio": {"moter": 0.7}}, "'moter' is not like the other keys"),
        ({"loss_ratio": 0.7, "trend": 0.03}, 'need loss_ratio = "estimate"'),
        ({"loss_ratio": "estimate", "older_than": 10}, "no origin with a volume is 10 years older"),
        ({"loss_ratio": "estimate", "rate_index": {"2007": 1}}, "rate_index has no value"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(rl.ReservingError, match=message):
        rl.bornhuetter_ferguson(PAID, exposure=VOLUMES, **options)
