"""Loss ratios in a close's view and its report."""

from tests.support.whole_book import put
from tests.valuation.test_loss_ratios import (
    EARNED_BY_AUGUST,
    EXPOSURE,
    PAYMENTS,
    PORTFOLIO,
    assert_each_origin_has_its_ratios,
)


def test_the_report_shows_each_origins_loss_ratio_and_the_total(embedded):
    embedded.load(PAYMENTS)
    put(embedded, "exposure", EXPOSURE)
    embedded.configure(PORTFOLIO + 'compare = ["cape_cod"]')
    embedded.close("2025-08-31")
    booked = assert_each_origin_has_its_ratios(embedded)
    page = (embedded.folder / "reports" / "2025-08-31.html").read_text("utf-8")
    for origin, earned in EARNED_BY_AUGUST.items():
        assert f">{booked[origin] / earned:.1%}</td>" in page
    assert f">{sum(booked.values()) / sum(EARNED_BY_AUGUST.values()):.1%}</td>" in page
