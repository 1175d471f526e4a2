"""The tests of arrival on simulated lines: how seldom they are wrong, and what they find."""

from datetime import date

import numpy as np
import pytest

from benchmarks.arrival import DAYS, KINDS, alarms, simulated
from reserving_lib._ledger.arrival import Arrivals, doubled, shortfall

MONTHS = range(2018 * 12, 2026 * 12)
RECENT = range(2023 * 12, 2026 * 12)


def arrivals(days, day, rows=20, repeats=0):
    return Arrivals.of(days, np.full(len(days), rows), np.zeros(len(days)) + repeats, day)


def test_complete_months_raise_under_one_alarm_in_500():
    found = [
        alarm
        for a_month in (0.5, 3, 10, 30, 100)
        for kind in KINDS
        for seed in (11, 12)
        for alarm in alarms(simulated(kind, a_month, seed), MONTHS, "False alarms")
    ]
    assert np.mean(found) < 1 / 500


@pytest.mark.parametrize("kind", ["steady", "working days, and a quiet December"])
@pytest.mark.parametrize(
    ("a_month", "load", "least"),
    [
        (100, "Loaded up to the 15th", 0.95),
        (30, "Two months late", 0.95),
        (1000, "Every other row", 0.6),
    ],
)
def test_an_incomplete_month_is_found(kind, a_month, load, least):
    assert np.mean(list(alarms(simulated(kind, a_month, 11), RECENT, load))) > least


def test_one_missing_day_is_found_in_a_line_that_pays_every_day():
    day = date(2025, 5, 31)
    assert shortfall(arrivals(DAYS, day), day) is None
    late = DAYS[np.datetime64(day) > DAYS]
    assert "2025-05-30" in shortfall(arrivals(late, day), day)


def test_a_line_that_has_worked_over_christmas_is_expected_to_again():
    day = date(2025, 12, 31)
    working = DAYS[np.is_busday(DAYS)]
    until_christmas = working[working <= np.datetime64("2025-12-22")]
    assert shortfall(arrivals(until_christmas, day), day)
    day_of_year = (until_christmas - until_christmas.astype("datetime64[Y]")).astype(int)
    assert shortfall(arrivals(until_christmas[day_of_year < 356], day), day) is None


def test_repeats_are_a_batch_only_beyond_the_lines_habit():
    day = date(2025, 5, 31)
    batch = np.where(np.datetime64("2025-04-10") == DAYS, 10, 0)
    assert list(doubled(arrivals(DAYS, day, repeats=batch), day)) == [2025 * 12 + 3]
    assert doubled(arrivals(DAYS, day, repeats=10), day) == {}
