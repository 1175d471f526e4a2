"""What a whole close publishes and prints beside the booked method."""

from tests.valuation.test_extras import (
    SETTINGS,
    assert_extras_stand_beside_the_booked_method,
    odd_lines,
    reported_claims,
)


def test_counts_ulae_and_comparisons_are_published_beside_the_booked_method(book):
    book.load(reported_claims())
    book.configure(SETTINGS)
    assert "exposure" in book.close().err
    assert_extras_stand_beside_the_booked_method(book)


def test_diagnostics_warn_and_a_line_without_a_factor_is_named_once(embedded):
    settings, payments = odd_lines()
    embedded.load(payments)
    embedded.configure(settings)
    done = embedded.close(status=1)
    assert "warning: check calendar_effects" in done.err
    assert done.err.count("has no factor") == 1
    shown = embedded.rows("SELECT DISTINCT portfolio FROM reserving.reserves")
    assert {row["portfolio"] for row in shown} == {"shocked", "slow"}
