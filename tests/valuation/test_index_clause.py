"""The index clause, beside figures worked by hand and a plain loop over payments."""

from collections import defaultdict
from datetime import date
from decimal import Decimal

import pytest

from tests.support.valued import refusal, valued
from tests.support.whole_book import notes, random_claims, row, total
from tests.valuation.test_reinsurance import (
    CASES,
    LARGE,
    LAYER,
    MOTOR,
    STEADY,
    assert_gross_is_ceded_plus_net,
    ceded,
    programme,
)

INDEX = {"2022": 100, "2023": 104, "2024": 112, "2025": 120}
INDEXED = LAYER | {"retention": 1000, "limit": 2000, "index": INDEX}
PAID = [row("a", "2022-03-01", "2023-05-01", 600), row("a", "2022-03-01", "2025-05-01", 1200)]


def by_month(rate, years=range(2019, 2026)):
    months = [(year, month) for year in years for month in range(1, 13)]
    return {f"{y}-{m:02}": (1 + rate) ** (y - 2019 + m / 12) for y, m in months}


def plain_loop(rows, treaty):
    """What the layer recovers of these payments."""
    index = treaty["index"]
    first = treaty.get("accidents_from", date(2000, 1, 1))
    paid, adjusted = defaultdict(float), defaultdict(float)
    for each in rows:
        accident = each["accident_date"]
        if accident < first:
            continue
        year = accident.year - (accident.month < first.month)
        rise = index[f"{each['payment_date']:%Y-%m}"] / index[f"{year}-{first.month:02}"]
        loss = (treaty.get("by") == "event" and each["event"]) or each["claim_id"]
        paid[loss] += float(each["amount"])
        adjusted[loss] += float(each["amount"]) / (
            rise if rise > 1 + treaty.get("index_franchise", 0) else 1
        )
    recovered = 0.0
    for loss, amount in paid.items():
        factor = amount / adjusted[loss]
        recovered += min(max(amount - factor * treaty["retention"], 0), factor * treaty["limit"])
    return recovered * treaty.get("share", 1)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"index_franchise": 0.1}, 1800 - 1000 * 1800 / 1600),
        ({"index_franchise": 0.2}, 800),
        ({}, 1800 - 1000 * 1800 / (600 / 1.04 + 1000)),
        ({"index_franchise": 0.1, "limit": 400}, 400 * 1800 / 1600),
        ({"index": {"2022": 100, "2023": 90, "2025": 80}}, 800),
    ],
)
def test_the_retention_and_the_limit_rise_with_the_payments_dates(terms, expected):
    book = valued(MOTOR + programme(INDEXED | terms), PAID)
    assert ceded(book)[0] == pytest.approx(expected, abs=0.005)
    assert "index_incomplete" not in notes(book)


@pytest.mark.parametrize("by", ["claim", "event"])
def test_a_case_reserve_is_indexed_as_if_it_were_paid_with_the_latest_movement(by):
    place = {"claim_id": "a", "line": "motor", "accident_date": date(2022, 3, 1), "event": "e"}
    # The payment of 2025 leaves the incurred amount as it is, and yet moves the retention.
    levels = {date(2023, 5, 1): 2400, date(2025, 5, 1): 1200}
    cases = [place | {"reserve_date": d, "case_reserve": Decimal(x)} for d, x in levels.items()]
    treaty = INDEXED | {"index_franchise": 0.1, "by": by}
    settings = f'{MOTOR}method = "no_development"\n{programme(treaty)}'
    book = valued(settings, [each | {"event": "e"} for each in PAID], warehouse=CASES, cases=cases)
    assert sum(ceded(book)) == pytest.approx(3000 - 1000 * 3000 / 2600, abs=0.005)


@pytest.mark.parametrize(
    ("terms", "parts"),
    [
        ({}, ""),
        ({"by": "event", "share": 0.6}, ""),
        ({"accidents_from": date(2021, 7, 1), "index_franchise": 0.05}, LARGE),
    ],
)
def test_recoveries_equal_a_plain_loop(terms, parts):
    rows = [each for each in random_claims(5, 500) if each["amount"] > 0]
    rows = [each | {"booked_date": each["payment_date"]} for each in rows]
    treaty = INDEXED | {"index": by_month(0.08)} | terms
    book = valued(MOTOR + parts + programme(treaty), rows)
    known = [each for each in rows if each["payment_date"].year <= 2025]
    assert ceded(book)[0] == pytest.approx(plain_loop(known, treaty), abs=0.05)
    assert_gross_is_ceded_plus_net(book)


@pytest.mark.parametrize("day", ["2025-01-31", "2025-05-31", "2025-12-31"])
def test_the_reserve_allows_for_the_index_that_is_still_to_come(day):
    treaty = LAYER | {"limit": 50_000, "index": by_month(0.08)}
    book = valued(MOTOR + programme(treaty), STEADY, day)
    past = [each for each in STEADY if each["accident_date"] <= date.fromisoformat(day)]
    true = plain_loop(past, treaty | {"index": by_month(0.08, range(2019, 2028))})
    assert sum(ceded(book)) == pytest.approx(true, abs=0.002 * total(book, "net_reserves"))


@pytest.mark.parametrize("index", [{"2023": 100, "2025": 120}, {"2022": 100, "2023": 104}])
def test_an_index_that_lacks_months_is_flagged(index):
    assert "index_incomplete" in notes(valued(MOTOR + programme(INDEXED | {"index": index}), PAID))


def test_a_tail_is_flagged_and_a_severity_refused():
    treaty = programme(LAYER | {"index": by_month(0.08)})
    assert "index_in_tail" in notes(valued(f"{MOTOR}options.tail = 1.05\n{treaty}", STEADY))
    part = f'{LARGE}method = "frequency_severity"\noptions.severity.kind = "empirical"\n'
    assert "an index needs the payments' dates" in refusal(MOTOR + part + treaty, STEADY)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"index_franchise": 0.1}, "needs an index"),
        ({"index": {}}, "is empty"),
        ({"index": {"soon": 1}}, "'soon'"),
        ({"index": {"2024": 0}}, "index"),
        ({"index": {"2024": 1, "2024Q2": 2}}, "overlap"),
    ],
)
def test_a_faulty_index_is_refused(terms, message):
    assert message in refusal(MOTOR + programme(LAYER | terms), STEADY[:1])
