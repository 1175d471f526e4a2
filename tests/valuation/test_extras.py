"""Counts, ULAE, comparisons and diagnostics, beside the booked method."""

from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.book import payment, yearly
from tests.support.data import column, random_triangle, total
from tests.support.valued import Extract, valued

SETTINGS = (
    '[portfolios.p]\nlines = ["a"]\nulae = { paid_to_paid = 0.1 }\n'
    'compare = ["kalman", "cape_cod", { name = "tail", options.tail = 1.1 }]'
)


def reported_claims():
    rows = []
    for year in range(2022, 2026):
        for claim in range(5):
            reported = date(year + (claim == 4), 4, 1)
            for lag, amount in ((claim == 3, 60 + year % 3), (2, 40)):
                paid = date(reported.year + lag, 5, 1)
                rows.append(
                    payment(
                        "a",
                        date(year, 2, 1),
                        paid,
                        amount,
                        claim_id=f"{year}-{claim}",
                        report_date=reported,
                    )
                )
    return rows


def assert_extras_stand_beside_the_booked_method(book):
    counts = book.rows("SELECT * FROM reserving.claim_counts ORDER BY origin")
    # In 2025 one reported claim has no payment yet. Nor had it in the other years, which had five.
    assert [row["reported"] for row in counts] == [5, 5, 5, 3]
    assert counts[-1]["ultimate"] == pytest.approx(5)

    cells = book.rows("SELECT * FROM reserving.triangles")
    values = np.full((4, 4), np.nan)
    for cell in cells:
        values[int(cell["origin"]) - 2022, cell["age"] // 12 - 1] = cell["cumulative"]
    booked = rl.chain_ladder(rl.Triangle.from_cumulative(values))
    expected = rl.ulae(booked, paid_to_paid=0.1, reporting=[0.8, 1])
    found = [
        row["ulae_reserve"] for row in book.rows("SELECT * FROM reserving.ulae ORDER BY origin")
    ]
    assert_allclose(found, column(expected, "ulae_reserve")[:4])

    compared = book.rows("SELECT * FROM reserving.method_comparison WHERE level = 'portfolio'")
    compared = {row["name"]: row for row in compared}
    assert [name for name, row in compared.items() if row["booked"]] == ["chain_ladder"]
    assert compared["kalman"]["method"] == "kalman"
    assert compared["kalman"]["reserve"] == pytest.approx(
        total(rl.kalman(booked.triangle))["reserve"]
    )
    assert compared["kalman"]["cdr_se"] is None
    assert "no one-year CDR" in compared["kalman"]["note"]
    assert compared["tail"]["ultimate"] == pytest.approx(1.1 * total(booked)["ultimate"])
    assert compared["cape_cod"]["reserve"] is None
    assert "exposure" in compared["cape_cod"]["note"]
    assert book.value("SELECT sum(reserve) FROM reserving.reserves") == pytest.approx(
        total(booked)["reserve"]
    )


def test_counts_ulae_and_comparisons_stand_beside_the_booked_method():
    book = valued(SETTINGS, reported_claims())
    assert book.rows("FROM reserving.checks WHERE suite = 'exposure' AND status = 'warning'")
    assert_extras_stand_beside_the_booked_method(book)


def odd_lines():
    """The settings and the payments."""
    increments = random_triangle(0, 1, 10).incremental[0]
    diagonal = np.add(*np.indices(increments.shape))
    payments = yearly("shocked", increments * np.where(diagonal % 2, 3, 1))
    payments += yearly("slow", [[0, 5], [1, np.nan]])
    payments += yearly("refunded", [[5, -5, 3], [5, 4, np.nan], [2, np.nan, np.nan]])
    names = ("shocked", "slow", "refunded")
    return "\n".join(f'[portfolios.{n}]\nlines = ["{n}"]' for n in names), payments


def test_diagnostics_warn_and_a_line_without_a_factor_blocks():
    book = Extract(*odd_lines())
    status = "SELECT status FROM reserving.checks WHERE check_name = 'calendar_effects'"
    assert book.valued("shocked").value(status) == "warning"
    assert book.valued("refunded").failure.count("has no factor") == 1
    assert book.valued("shocked").failure is None
    assert book.valued("slow").failure is None
