"""Young, migrated, slow and shocked books through a whole close, and in its report."""

import pytest

from tests.support.whole_book import put, total
from tests.valuation.test_ordinary_books import (
    DECEMBER,
    EXPOSURE,
    FEBRUARY,
    JANUARY,
    PRIOR,
    RIGHT,
    SETTINGS,
    payments,
)


def test_borrowers_are_published_and_doubts_lead_the_report(embedded):
    embedded.load(payments())
    put(embedded, "exposure", EXPOSURE)
    embedded.configure(SETTINGS)
    done = embedded.run("backfill", "--from", JANUARY, "--to", FEBRUARY)
    assert done.status == 0, done.err
    for line in ("borrower", "quarterly", "unpaid"):
        truth = RIGHT[line][2].paid_within(FEBRUARY)
        assert total(embedded, "reserves", day=FEBRUARY, line=line) == pytest.approx(
            truth, rel=1e-3
        )
    page = (embedded.folder / "reports" / f"{FEBRUARY}.html").read_text("utf-8")
    rows = page.split("Needs attention")[1].split("<tr")[2:5]
    assert all("Implausible: " in row for row in rows)


def test_a_first_close_of_a_line_without_any_payment(embedded):
    embedded.execute(
        "CREATE TABLE exposure AS SELECT 'a' AS line, '2024' AS origin, 1000 AS prior_ultimate"
    )
    embedded.configure(f'[portfolios.p]\nlines = ["a"]\n{PRIOR}options.pattern = [0.25, 1]')
    embedded.close(DECEMBER)
    assert embedded.value("SELECT reserve FROM reserving.reserves") == pytest.approx(750)
