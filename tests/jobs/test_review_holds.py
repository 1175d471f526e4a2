"""What the review page's buttons do to the list of holds."""

import tomllib
from datetime import date

import pytest

from reserving_jobs._review import holds
from reserving_jobs._review.toml_text import with_value
from reserving_lib import checked
from reserving_lib._terms.portfolio import Portfolio

DECEMBER, JANUARY, FEBRUARY = date(2024, 12, 31), date(2025, 1, 31), date(2025, 2, 28)
MARCH, APRIL = date(2025, 3, 31), date(2025, 4, 30)
FIRST = {"from": DECEMBER, "keep": "ultimates"}
SECOND = {"from": MARCH, "keep": "ultimates"}


def held(entries):
    """What February, March and April keep."""
    portfolio = checked({"lines": ["a"], "hold": entries}, Portfolio, "")
    found = map(portfolio.hold_on, (FEBRUARY, MARCH, APRIL))
    return [hold and (hold.from_, hold.keep) for hold in found]


@pytest.mark.parametrize("saved", [[FIRST], [FIRST, SECOND], [FIRST | {"until": FEBRUARY}]])
def test_a_review_changes_no_earlier_month(saved):
    february = DECEMBER, "ultimates"
    assert held(holds.started(saved, MARCH, "pattern")) == [february, None, (MARCH, "pattern")]
    assert held(holds.ended(saved, MARCH)) == [february, None, None]


def test_a_hold_can_be_ended_in_its_first_month():
    assert held(holds.ended([FIRST], JANUARY)) == [None, None, None]


def test_a_single_hold_in_the_file_becomes_a_list():
    text = '[portfolios.a]\nhold = { from = 2024-12-31, keep = "ultimates" }  # why\n'
    edited = with_value(text, ("portfolios", "a", "hold"), [FIRST, SECOND])
    assert tomllib.loads(edited)["portfolios"]["a"]["hold"] == [FIRST, SECOND]
    assert "# why" in edited
