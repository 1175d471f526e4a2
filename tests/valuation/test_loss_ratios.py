"""Premium and loss ratios."""

from decimal import Decimal

import pytest

from tests.support.book import yearly
from tests.support.data import random_triangle
from tests.support.valued import valued

PAYMENTS = yearly("a", random_triangle(1, 1, 5).incremental[0].round(2))
PREMIUM = {str(year): 1000.0 * (year - 2018) for year in range(2021, 2026)}
EARNED_BY_AUGUST = PREMIUM | {"2025": PREMIUM["2025"] * 8 / 12}
PORTFOLIO = '[portfolios.p]\nlines = ["a"]\n'
EXPOSURE = [
    {"line": "a", "origin": origin, "volume": volume, "prior_ultimate": volume * Decimal("0.7")}
    for origin, volume in zip(PREMIUM, map(Decimal, PREMIUM.values()), strict=True)
]


def assert_each_origin_has_its_ratios(book):
    """Gives the booked ultimates."""
    rows = book.rows("SELECT * FROM reserving.loss_ratios")
    booked = {r["origin"]: r["ultimate"] for r in book.rows("FROM reserving.reserves")}
    assert sorted(row["origin"] for row in rows) == list(PREMIUM)
    for row in rows:
        earned = EARNED_BY_AUGUST[row["origin"]]
        assert row["premium"] == pytest.approx(earned)
        assert row["ultimate_loss_ratio"] == pytest.approx(booked[row["origin"]] / earned)
        assert row["prior_loss_ratio"] == pytest.approx(0.7)
    return booked


@pytest.mark.parametrize(
    "settings", ["loss_ratios = true", 'method = "bornhuetter_ferguson"', 'compare = ["cape_cod"]']
)
def test_each_origin_has_one_row_and_an_unfinished_one_its_elapsed_premium(settings):
    assert_each_origin_has_its_ratios(
        valued(PORTFOLIO + settings, PAYMENTS, "2025-08-31", exposure=EXPOSURE)
    )


QUARTER = {"line": "a", "origin": "2024Q1", "volume": Decimal(5), "prior_ultimate": Decimal(5)}
NEGATIVE = [
    row | {"volume": -row["volume"]} if row["origin"] == "2023" else row for row in EXPOSURE
]


@pytest.mark.parametrize(
    ("tables", "check", "premiums"),
    [
        ({}, "exposure_present", 0),
        ({"exposure": [*EXPOSURE, QUARTER]}, "exposure_unique", 0),
        ({"exposure": [row | {"volume": None} for row in EXPOSURE]}, "premium_present", 0),
        ({"exposure": NEGATIVE}, "exposure_volume", 4),
    ],
)
def test_faulty_exposure_only_warns_where_no_method_needs_it(tables, check, premiums):
    book = valued(PORTFOLIO + "loss_ratios = true", PAYMENTS, **tables)
    assert (
        book.value("SELECT status FROM reserving.checks WHERE check_name = $1", check) == "warning"
    )
    assert book.value("SELECT sum(reserve) FROM reserving.reserves") > 0
    assert book.value("SELECT count(premium) FROM reserving.loss_ratios") == premiums
