"""What the table `fits` says, against the link ratios that a fit really used."""

from datetime import date

import numpy as np
import pyarrow as pa
import pytest

import reserving_lib as rl
from reserving_lib._booking.fitted import fits_table
from tests.support.data import random_triangle

YEARS = range(2019, 2026)
PAID = random_triangle(3, 2, 7).cumulative
AGES = np.arange(7)
KNOWN = np.where(np.isnan(PAID), np.nan, 1.0)
# Later origins close their claims sooner, so there is something to restate.
CLOSED = 100 * KNOWN * (1 - (0.6 - 0.02 * AGES[:, None]) ** (AGES + 1))
SPEED = rl.BerquistSherman(settlement_speed=True, lines=["a"])
ADEQUACY = rl.BerquistSherman(case_adequacy=True, severity_trend=0.05)


def triangle(values):
    return rl.Triangle.from_cumulative(values, lines=["a", "b"], origins=YEARS)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"basis": "incurred"},
        {"method": "blend"},
        {"method": "munich_chain_ladder", "basis": "incurred"},
        {"method": "paid_incurred_chain"},
        {"method": "case_outstanding"},
        {"method": "no_development"},
        {"pattern_from": {"b": "a"}},
        {"options": {"inflation": {"rate": 0.05}}},
        {"history_starts": date(2019, 1, 1)},
        {"history_starts": date(2021, 1, 1)},
        {"berquist_sherman": SPEED},
        {"berquist_sherman": SPEED, "method": "munich_chain_ladder", "basis": "incurred"},
        {"berquist_sherman": ADEQUACY, "basis": "incurred"},
        {"berquist_sherman": ADEQUACY, "method": "blend"},
    ],
    ids=lambda settings: "-".join(settings) or "plain",
)
def test_the_link_ratios_are_those_of_the_developed_triangle_unless_it_is_restated(settings):
    amounts = {"paid": PAID, "incurred": PAID + 900 * 0.5**AGES}
    booking = rl.Booking(**settings)
    counts = rl.Counts(reported=triangle(100 * KNOWN), closed=triangle(CLOSED))
    result = booking.apply(triangle(PAID), None, triangle(amounts["incurred"]), counts=counts)
    ratios = result.table("residuals").to_pylist()
    reserves = pa.table({"line": ["a", "b"], "origin_start": [date(2019, 1, 1)] * 2})
    fits = fits_table({"rest": booking}, reserves).to_pylist()
    for line, fit in enumerate(fits):
        own = [row for row in ratios if row["line"] == fit["line"]]
        recorded = amounts[fit["developed"]][line]
        steps = [recorded[int(row["origin"]) - 2019, row["age"] // 12 - 1 :] for row in own]
        expected = [step[1] / step[0] for step in steps]
        assert own
        assert np.allclose([row["link_ratio"] for row in own], expected) is not fit["restated"]
        assert fit["restated"] in (True, False)
    assert [fit["lender"] for fit in fits] == [None, "a" if "pattern_from" in settings else None]
