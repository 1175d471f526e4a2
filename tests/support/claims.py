"""Single claims with payments and case reserves, and their counts by a plain loop."""

from collections import defaultdict
from datetime import date, timedelta

import numpy as np
import pyarrow as pa

from reserving_lib._triangles.calendar import month_end, month_number
from tests.support.book import payment

# A line is named after its grain.
GRAINS = {"year": 12, "quarter": 3}


def simulated(line, number=240):
    """Claims that are nil, paid without a reserve, reopened and booked late, among others.

    A claim's `levels` are its case reserve from each day on.
    """
    random, claims = np.random.default_rng(len(line)), []

    def after(day, mean):
        return day + timedelta(1 + int(random.exponential(mean)))

    for n in range(number):
        accident = date(2021, 1, 1) + timedelta(n * 1600 // number)
        days = [after(accident, 40) if n else accident]
        for _ in range(4):
            days.append(after(days[-1], 150))
        amounts = [900, 400, 0, *([250, 0] if n % 4 == 0 else [])]
        claim = {"id": f"{line}{n}", "line": line, "accident": accident, "payments": []}
        claim["levels"] = [] if n % 7 == 3 else list(zip(days, amounts, strict=False))
        # Each payment's day and closed_date: on all rows, on the last, or as known at the time.
        for paid, closed in (
            [],
            [(days[1], days[2]), (days[2], days[2])],
            [(days[1], None), (days[2], days[2])],
            [(days[1], days[1]), (days[3], None), (days[4], days[4])],
            [(days[0], days[1]), (days[2], days[3]), (days[4], days[3])],
        )[n % 5]:
            booked = max(accident, paid + timedelta(int(random.choice([0, 0, 50, 200, -40]))))
            others = {"claim_id": claim["id"], "booked_date": booked, "closed_date": closed}
            row = payment(line, accident, paid, 100 + n, report_date=days[0], **others)
            claim["payments"].append(row)
        claims.append(claim)
    return claims


def level_on(claim, day):
    return next((amount for since, amount in claim["levels"][::-1] if since <= day), 0)


def case_rows(claim, kind):
    levels = claim["levels"]
    if kind == "snapshots":
        days = map(month_end, range(2021 * 12, 2026 * 12))
        levels = [(day, level_on(claim, day)) for day in days if level_on(claim, day)]
    if kind == "movements":
        levels = [(day, amount - level_on(claim, day - timedelta(1))) for day, amount in levels]
    place = {"claim_id": claim["id"], "line": claim["line"], "accident_date": claim["accident"]}
    return [place | {"reserve_date": day, "case_reserve": amount} for day, amount in levels]


def tables(claims, kind):
    rows = [row for claim in claims for row in claim["payments"]]
    payments = pa.Table.from_pylist([row | {"payment_id": n} for n, row in enumerate(rows)])
    cases = pa.Table.from_pylist([row for claim in claims for row in case_rows(claim, kind)])
    return payments, cases


def store(book, name, rows):
    kinds = {pa.string(): "TEXT", pa.date32(): "DATE", pa.int64(): "BIGINT"}
    columns = ", ".join(f"{f.name} {kinds.get(f.type, 'DECIMAL(18, 2)')}" for f in rows.schema)
    book.execute(f"CREATE TABLE {name} ({columns})")
    with book.connect() as database:
        database.insert("main" if book.is_embedded else "public", name, rows)


def load(book, claims, kind="levels"):
    """Gives the keys of the table `warehouse`."""
    for name, rows in zip(("paid", "cases"), tables(claims, kind), strict=True):
        store(book, name, rows)
    return f'payments = "paid"\ncase_reserves = "cases"\ncase_reserve_rows = "{kind}"'


def seen_on(row):
    return min(row["payment_date"], row["booked_date"])


def known_payments(claim, day):
    known = [row for row in claim["payments"] if row["booked_date"] <= day]
    return sorted(known, key=lambda row: (row["booked_date"], row["payment_date"]))


def by_case_reserves(claim, kind, day, end):
    """Whether the claim was reported and was closed at `end`, as known on `day`."""
    dates = [row["reserve_date"] for row in case_rows(claim, kind) if row["reserve_date"] <= day]
    reported_on = min(dates, default=date.max)
    for row in known_payments(claim, day)[:1]:
        if month_end(month_number(row["booked_date"])) < reported_on:
            reported_on = min(reported_on, seen_on(row))
    reported = reported_on <= end
    return reported, reported and not level_on(claim, end)


def by_closed_dates(claim, _, day, end):
    rows = known_payments(claim, day)
    if not rows or seen_on(rows[0]) > end:
        return False, False
    statements = []
    for row in rows:
        closed, booked = row["closed_date"], row["booked_date"]
        if closed is None or closed > seen_on(row):
            statements.append((booked, seen_on(row), False))
        if closed is not None and closed <= day:
            statements.append((max(closed, booked), closed, True))
    holding, was_closed = (date.min, False), False
    for _, about, closes in sorted(statements):
        if (about, closes) > holding:
            holding = about, closes
            was_closed = closes if about <= end else was_closed
    return True, was_closed


def looped(claims, rule, kind, day):
    """Reported claims, closed claims and case reserves, by line, origin and age."""
    cells, now = defaultdict(lambda: np.zeros(3)), month_number(day)
    for claim in claims:
        months, accident = GRAINS[claim["line"]], claim["accident"]
        start = month_number(accident) // months * months
        origin = f"{accident.year}" + (f"Q{start % 12 // 3 + 1}" if months == 3 else "")
        for month in range(now, start - 1, -months):
            end = month_end(month)
            state = *rule(claim, kind, day, end), level_on(claim, end)
            cells[claim["line"], origin, month - start + 1] += state
    return cells
