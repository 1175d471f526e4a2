"""The view `liabilities` reconciles with the tables that its rows come from."""

import pandas as pd
import pytest

from reserving_jobs import value_tables
from tests.support.whole_book import claims

DAY = "2025-05-31"
PAYMENTS = pd.DataFrame(
    {"payment_id": n} | each for n, each in enumerate(claims(1000, first_year=2022))
).astype({"amount": float})
CURVE = pd.DataFrame({"curve_date": DAY, "maturity": [1, 10], "rate": [0.02, 0.04]})
QUOTA = {"reinsurance": [{"kind": "quota_share", "share": 0.3}]}


def valued(payments=PAYMENTS, curve=CURVE, **terms):
    return value_tables({"lines": ["motor"]} | terms, DAY, payments=payments, yield_curve=curve)


def rows(close, table, **where):
    found = close.table(table).to_pandas()
    for column, wanted in where.items():
        found = found[found[column] == wanted]
    return found


def cents(amounts):
    return pytest.approx(list(amounts), abs=0.005)


@pytest.mark.parametrize("terms", [{}, QUOTA])
def test_the_claims_rows_are_the_reserves(terms):
    close = valued(**terms)
    found = rows(close, "liabilities", item="claims")
    assert list(found.gross) == cents(rows(close, "reserves").reserve)
    assert list(found.net) == cents(rows(close, "net_reserves").reserve)
    for column, table in ("gross", "discounted"), ("net", "net_discounted"):
        present = rows(close, table, level="origin").discounted_reserve
        assert list(found[f"{column}_discounted"]) == cents(present)
    flows = rows(close, "liability_cashflows")
    assert [flows.gross.sum(), flows.net.sum()] == cents([found.gross.sum(), found.net.sum()])
