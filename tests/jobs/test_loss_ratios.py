"""Premium and loss ratios in a close."""

import pytest

from tests.support.book import yearly
from tests.support.data import random_triangle

INCREMENTS = random_triangle(1, 1, 5).incremental[0].round(2)
PREMIUM = {str(year): 1000.0 * (year - 2018) for year in range(2021, 2026)}


def prepared(book, settings):
    book.load(yearly("a", INCREMENTS))
    rows = ", ".join(f"('a', '{origin}', {v}, {0.7 * v})" for origin, v in PREMIUM.items())
    book.execute(
        f"CREATE TABLE exposure AS SELECT * FROM (VALUES {rows}) "
        "AS t(line, origin, volume, prior_ultimate)"
    )
    book.configure(f'[portfolios.p]\nlines = ["a"]\n{settings}')


@pytest.mark.parametrize(
    "settings", ["loss_ratios = true", 'method = "bornhuetter_ferguson"', 'compare = ["cape_cod"]']
)
def test_each_origin_has_one_row_and_an_unfinished_one_its_elapsed_premium(embedded, settings):
    prepared(embedded, settings)
    embedded.close("2025-08-31")
    rows = embedded.rows("SELECT * FROM reserving.loss_ratios")
    booked = {r["origin"]: r["ultimate"] for r in embedded.rows("FROM reserving.reserves")}
    earned = PREMIUM | {"2025": PREMIUM["2025"] * 8 / 12}
    assert sorted(row["origin"] for row in rows) == list(PREMIUM)
    page = (embedded.folder / "reports" / "2025-08-31.html").read_text("utf-8")
    for row in rows:
        ratio = booked[row["origin"]] / earned[row["origin"]]
        assert row["premium"] == pytest.approx(earned[row["origin"]])
        assert row["ultimate_loss_ratio"] == pytest.approx(ratio)
        assert row["prior_loss_ratio"] == pytest.approx(0.7)
        assert f">{ratio:.1%}</td>" in page
    assert f">{sum(booked.values()) / sum(earned.values()):.1%}</td>" in page


@pytest.mark.parametrize(
    ("damage", "check", "premiums"),
    [
        ("DROP TABLE exposure", "exposure_present", 0),
        ("INSERT INTO exposure VALUES ('a', '2024Q1', 5, 5)", "exposure_unique", 0),
        ("UPDATE exposure SET volume = NULL", "premium_present", 0),
        ("UPDATE exposure SET volume = -volume WHERE origin = '2023'", "exposure_volume", 4),
    ],
)
def test_faulty_exposure_only_warns_where_no_method_needs_it(embedded, damage, check, premiums):
    prepared(embedded, "loss_ratios = true")
    embedded.execute(damage)
    assert f"warning: check {check}" in embedded.close().err
    assert embedded.value("SELECT sum(reserve) FROM reserving.reserves") > 0
    assert embedded.value("SELECT count(premium) FROM reserving.loss_ratios") == premiums
