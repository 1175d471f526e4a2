"""`blend` in a whole close. tests/valuation has its formulas."""

import pytest

from tests.support.whole_book import put, total, unpaid
from tests.valuation.test_blend import DAYS, HOME, MOTOR, PREMIUMS, ROWS, SETTINGS, TRAVEL, UNSOUND


def test_unsound_case_reserves_hold_back_one_portfolio_until_it_does_without(embedded):
    book, day = embedded, DAYS[1]
    put(book, "claim_payments", ROWS)
    put(book, "case_reserves", UNSOUND)
    put(book, "exposure", PREMIUMS)
    book.configure(SETTINGS)
    assert "travel" in book.close(day, status=1).err
    assert book.value("SELECT DISTINCT portfolio FROM reserving.reserves") == "yearly"
    weighted = total(book, "components", "weight * reserve")
    assert weighted == pytest.approx(unpaid(MOTOR + HOME, day), rel=1e-4)

    book.execute("DELETE FROM case_reserves WHERE line = 'travel'")
    book.configure(SETTINGS + "use_case_reserves = false\nclaim_counts = true")
    assert "warning" not in book.close(day).err
    assert total(book, "reserves", line="travel") == pytest.approx(unpaid(TRAVEL, day), rel=1e-4)
