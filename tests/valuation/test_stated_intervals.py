"""The intervals that `realised_cdr` quotes are those of the close a year before."""

import math

import pytest
from scipy.stats import lognorm

from tests.support.book import yearly
from tests.support.valued import Extract

INCREMENTS = [
    [100, 55, 22, 9, 3, 1],
    [110, 52, 27, 8, 4],
    [95, 60, 19, 11],
    [120, 58, 30],
    [105, 70],
    [130],
]


def test_they_are_the_ends_of_last_years_distribution():
    settings = {"portfolios": {"p": {"lines": ["motor"]}}}
    extract = Extract(settings, yearly("motor", INCREMENTS), ["2024-12-31", "2025-12-31"])
    reserve = extract.valued(day="2024-12-31").value("SELECT sum(reserve) FROM reserving.reserves")
    for row in extract.valued().rows("SELECT * FROM reserving.realised_cdr"):
        if row["origin"]:
            assert row["lowest_50"] is row["highest_90"] is None
            continue
        growth = 1 + (row["cdr_se"] / reserve) ** 2
        loss = lognorm(math.sqrt(math.log(growth)), scale=reserve / math.sqrt(growth))
        for interval in 50, 90:
            least, most = loss.interval(interval / 100)
            assert row[f"lowest_{interval}"] == pytest.approx(reserve - most)
            assert row[f"highest_{interval}"] == pytest.approx(reserve - least)
