"""What a close adds to a method keeps the one-year error within the whole, and makes no jumps."""

import csv
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from tests.support.data import column
from tests.support.valued import Extract
from tests.support.whole_book import row

PAYMENTS = Path(__file__).parents[2] / "docs" / "tutorial" / "payments.csv"
DECEMBER, MAY = date(2024, 12, 31), date(2025, 5, 31)
LINES = ["mtpl", "casco"]
LAYER = {"kind": "excess_of_loss", "retention": 8000, "limit": 50_000}
FEATURES = {
    "mixed": {"by_origin": [{"newest": 3, "method": "cape_cod", "weight": 0.5}]},
    "held": {"hold": {"from": DECEMBER, "keep": "pattern"}},
    "parts": {"parts": {"large": {"excess_over": 5000}}},
    "net": {"reinsurance": [LAYER, {"kind": "quota_share", "share": 0.3}]},
}


@cache
def payments():
    with PAYMENTS.open(encoding="utf-8") as file:
        return [
            row(r["claim_id"], r["accident_date"], r["payment_date"], float(r["amount"]), r["line"])
            for r in csv.DictReader(file)
            if r["accident_date"] <= r["payment_date"]
        ]


@pytest.mark.parametrize("grain", ["year", "quarter"])
@pytest.mark.parametrize("feature", FEATURES)
def test_the_errors_of_a_close(feature, grain):
    premiums = [
        {"line": line, "origin": str(year), "volume": 400_000}
        for line in LINES
        for year in range(2018, 2026)
    ]
    portfolio = {"lines": LINES, "method": "blend", "grain": grain} | FEATURES[feature]
    book = Extract({"portfolios": {"motor": portfolio}}, payments(), MAY, exposure=premiums)
    prefix = "net_" if feature == "net" else ""
    found = []
    for latest in (7, 6) if grain == "year" else (20, 19):
        settings = portfolio | {"options": {"selection": {"latest": latest}}}
        valued = book.valued(under={"portfolios": {"motor": settings}})
        rows = valued.table(f"{prefix}msep")
        whole = column(rows, "se")
        assert (column(valued.table(f"{prefix}cdr"), "cdr_se") <= whole * (1 + 1e-9) + 1e-6).all()
        is_settled = [
            each["line"] == "casco" and (each["origin"] or "total") < "2023"
            for each in rows.to_pylist()
        ]
        # The large part is sparse, so its still ages prove nothing.
        if feature != "parts":
            assert whole[is_settled].max() < 1e-3 * whole.max()
        found.append(whole)
    assert np.abs(found[1] - found[0]).max() < 0.15 * found[0].max()
