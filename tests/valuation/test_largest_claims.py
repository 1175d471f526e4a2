"""The largest claims and movements of simulated books, against a plain loop over their rows."""

from collections import defaultdict
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pytest

from tests.support.valued import Extract, valued
from tests.support.whole_book import claims, random_claims, row

MOST = 4
LINES = ("motor", "home")
DOLLAR = {date(2025, 9, 30): 2, date(2025, 10, 31): 0.5, date(2025, 11, 30): 3}
DOLLAR |= {date(2025, 12, 31): 0.25}
DAYS = list(DOLLAR)[1:]
MOTOR = '[portfolios.motor]\nlines = ["motor"]\n'
CASES = 'case_reserves = "cases"\ncase_reserve_rows = "levels"\n'


def two_currencies():
    """Every third claim is in dollars, and some claims are in both currencies."""
    payments = random_claims(3, count=400, lines=LINES)
    for place, each in enumerate(payments):
        number = int(each["claim_id"][1:])
        in_dollars = place % 2 if number % 7 == 0 else number % 3 == 0
        each["currency"] = "USD" if in_dollars else "EUR"
    odd = [
        # It is the largest until it is recovered, and its second payment is booked late.
        ("recovered", "2024-01-05", "2024-01-05", 900_000, "EUR"),
        ("recovered", "2024-02-05", "2025-11-05", -899_999, "EUR"),
        ("negative", "2025-10-05", "2025-10-05", -70_000, "EUR"),
        # Neither half would be listed by itself.
        ("halves", "2024-01-05", "2024-01-05", 59_000, "EUR"),
        ("halves", "2024-01-05", "2024-01-05", 59_000, "USD"),
        *((f"euros {n}", "2024-01-05", "2024-01-05", 60_000 + n, "EUR") for n in range(MOST)),
        *((f"dollars {n}", "2024-01-05", "2024-01-05", 60_000 + n, "USD") for n in range(MOST)),
    ]
    return payments + [
        row(claim, "2023-05-01", paid, amount, booked_date=date.fromisoformat(booked), currency=c)
        for claim, paid, booked, amount, c in odd
    ]


def case_levels(payments):
    random, levels = np.random.default_rng(4), []
    unpaid = row("unpaid", "2025-08-01", "2025-08-01", 0, currency="USD")
    for claim in [*{each["claim_id"]: each for each in payments}.values(), unpaid]:
        keys = {key: claim[key] for key in ("claim_id", "line", "accident_date", "currency")}
        day, size = claim["accident_date"], 50 if claim is unpaid else 1
        for share in (1, random.uniform(0, 2), 0):
            day += timedelta(days=int(random.integers(1, 150)))
            amount = Decimal(f"{size * share * random.lognormal(8, 1):.2f}")
            levels.append(keys | {"reserve_date": day, "case_reserve": amount})
    return levels


def by_loop(payments, levels, day):
    """By line and claim: what is paid, and the case reserve, in each currency."""
    found = defaultdict(lambda: defaultdict(Decimal))
    for each in payments:
        if each["booked_date"] <= day:
            found[each["line"], each["claim_id"]]["paid", each["currency"]] += each["amount"]
    for each in levels:
        if each["reserve_date"] <= day:
            found[each["line"], each["claim_id"]]["case", each["currency"]] = each["case_reserve"]
    return found


def expected(payments, levels, day, *, moved):
    now = by_loop(payments, levels, day)
    before = by_loop(
        payments, levels, day.replace(day=1) - timedelta(days=1) if moved else date.min
    )
    rate, rows = {"EUR": 1, "USD": Decimal(DOLLAR[day])}, []
    for (line, claim), amounts in now.items():
        sums = {"paid": 0, "case": 0}
        for (kind, currency), amount in amounts.items():
            sums[kind] += (amount - before[line, claim][kind, currency]) * rate[currency]
        if size := abs(sums["paid"] + sums["case"]):
            rows.append((line, -size, claim, float(sums["paid"]), float(sums["case"])))
    return [
        (line, rank, claim, pytest.approx(paid), pytest.approx(case), pytest.approx(paid + case))
        for name in sorted(LINES)
        for rank, (line, _, claim, paid, case) in enumerate(
            sorted(each for each in rows if each[0] == name)[:MOST], start=1
        )
    ]


def listed(book, view, columns, day="2025-12-31"):
    query = f"SELECT {columns} FROM reserving.{view} WHERE valuation_date = '{day}'"
    return [tuple(each.values()) for each in book.rows(f"{query} ORDER BY line, rank")]


def check_each_date(backfilled, *, with_cases):
    """`backfilled` takes the arguments of `Extract`."""
    payments = two_currencies()
    levels = case_levels(payments) if with_cases else []
    rates = [{"rate_date": d, "currency": "USD", "rate": Decimal(r)} for d, r in DOLLAR.items()]
    book = backfilled(
        f'[company]\ncurrency = "EUR"\n[portfolios.p]\nlines = {list(LINES)}\n'
        f"largest_claims = {MOST}",
        payments,
        DAYS,
        'exchange_rates = "rates"\n' + CASES * with_cases,
        rates=rates,
        **({"cases": levels} if with_cases else {}),
    )
    for day in DAYS:
        for view, paid, case, total in (
            ("largest_claims", "latest", "case_reserve", "amount"),
            ("largest_movements", "paid", "case_change", "movement"),
        ):
            columns = f"line, rank, claim_id, {paid}, coalesce({case}, 0) AS reserved, {total}"
            wanted = expected(payments, levels, day, moved=view == "largest_movements")
            assert listed(book, view, columns, day) == wanted, (view, day)
    basis = "incurred" if with_cases else "paid"
    assert set(listed(book, "largest_claims", "basis")) == {(basis,)}


@pytest.mark.parametrize("with_cases", [False, True])
def test_the_claims_are_listed_as_each_date_knew_them(with_cases):
    check_each_date(Extract, with_cases=with_cases)


def check_ties(backfilled):
    tied = [row(name, "2024-03-01", "2025-12-01", 5000) for name in ("b", "é", "a'; --", "Z", "_")]
    book = backfilled(f"{MOTOR}largest_claims = 3", claims(100) + tied, DAYS[-1:])
    first = [(name, "2024", date(2024, 3, 1), 5000) for name in ("Z", "_", "a'; --")]
    for view in ("largest_claims", "largest_movements"):
        assert listed(book, view, "claim_id, origin, accident_date, amount") == first


def test_ties_fall_by_the_bytes_of_the_id():
    check_ties(Extract)


def test_faulty_case_reserves_leave_the_ranking_to_payments():
    rows = [*claims(100), row("paid", "2024-03-01", "2024-04-01", 500)]
    level = {"line": "motor", "accident_date": date(2024, 3, 1), "case_reserve": Decimal(9000)}
    levels = [
        level | {"claim_id": "open", "reserve_date": date(2024, 4, 1)},
        level | {"claim_id": "misdated", "reserve_date": date(2023, 4, 1)},
    ]
    book = valued(f"{MOTOR}largest_claims = 1", rows, warehouse=CASES, cases=levels)
    found = listed(book, "largest_claims", "claim_id, basis, case_reserve, amount")
    assert found == [("paid", "paid", None, 500)]
    book = valued(f"{MOTOR}largest_claims = 1", rows, warehouse=CASES, cases=levels[:1])
    found = listed(book, "largest_claims", "claim_id, basis, case_reserve, amount")
    assert found == [("open", "incurred", 9000, 9000)]


def test_a_quiet_month_lists_no_movements_and_a_plain_portfolio_no_claims():
    rows = claims(100, last_year=2022) + claims(100, line="home")
    motor = {"lines": ["motor"], "largest_claims": 2}
    unstated = {"lines": ["home"], "largest_claims": None}
    book = Extract({"portfolios": {"motor": motor, "home": unstated}}, rows)
    assert listed(book, "largest_claims", "line") == [("motor",)] * 2
    assert not listed(book, "largest_movements", "line")
