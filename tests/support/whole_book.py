"""Books of single claims with further columns, for parts, reinsurance and currencies."""

from datetime import date
from decimal import Decimal

import numpy as np
import pyarrow as pa

from reserving_lib._triangles.calendar import month_number, month_start

# What each claim pays in the month of its accident and in each later one, in per cent.
PATTERN = [10, 15, 10, 10, 8, 8, 6, 6, 5, 4, 4, 3, 3, 2, 2, 2, 1, 1]
_KINDS = {date: pa.date32(), Decimal: pa.decimal128(18, 3), int: pa.int64()}
_SQL_TYPES = {
    pa.date32(): "DATE",
    pa.decimal128(18, 3): "DECIMAL(18, 3)",
    pa.int64(): "BIGINT",
    pa.string(): "TEXT",
}


def row(claim, accident, paid, amount, line="motor", **others):
    accident, paid = (date.fromisoformat(d) if isinstance(d, str) else d for d in (accident, paid))
    return {
        "claim_id": claim,
        "line": line,
        "accident_date": accident,
        "payment_date": paid,
        "amount": Decimal(f"{amount:.3f}"),
    } | others


def claims(size, name="c", first_year=2020, last_year=2025, day=15, pattern=PATTERN, **others):
    """One claim of this size in every month, each paid by the pattern, with its whole future."""
    return [
        row(
            f"{name}{month}",
            month_start(month).replace(day=day),
            month_start(month + lag).replace(day=28),
            size * share / 100,
            **others,
        )
        for month in range(12 * first_year, 12 * (last_year + 1))
        for lag, share in enumerate(pattern)
    ]


def unpaid(rows, day, amount=lambda row: row["amount"]):
    """The true reserve: what is paid later on accidents up to the day."""
    day = date.fromisoformat(day)
    return float(sum(amount(r) for r in rows if r["accident_date"] <= day < r["payment_date"]))


def random_claims(seed, count=300, lines=("motor",), first=date(2020, 1, 1), days=2190):
    """Claims of very different sizes, with recoveries, late bookings and a few events."""
    random, rows = np.random.default_rng(seed), []
    for number in range(count):
        accident = date.fromordinal(first.toordinal() + int(random.integers(days)))
        size, line = random.lognormal(7, 1.3), lines[number % len(lines)]
        event = f"e{month_number(accident)}" if random.random() < 0.3 else None
        for _ in range(1 + random.poisson(3)):
            paid = accident.toordinal() + int(random.exponential(200))
            amount = round(size * random.uniform(-0.1, 0.6), 2)
            others = {
                "booked_date": date.fromordinal(paid + int(random.integers(50))),
                "event": event,
                "kind": "expense" if random.random() < 0.15 else "indemnity",
            }
            rows.append(row(f"c{number}", accident, date.fromordinal(paid), amount, line, **others))
    return rows


def as_table(rows):
    """With the columns that any row has. A column of nothing but nulls is text."""
    kinds = {}
    for each in rows:
        for name, value in each.items():
            if value is not None or name not in kinds:
                kinds[name] = _KINDS.get(type(value), pa.string())
    return pa.Table.from_pylist(rows, pa.schema(kinds))


def numbered(payments):
    return [{"payment_id": str(number)} | each for number, each in enumerate(payments)]


def put(book, table, rows):
    """Replaces a table of the book by these rows."""
    rows = as_table(numbered(rows) if table == "claim_payments" else rows)
    columns = ", ".join(f"{field.name} {_SQL_TYPES[field.type]}" for field in rows.schema)
    book.execute(f"DROP TABLE IF EXISTS {table}")
    book.execute(f"CREATE TABLE {table} ({columns})")
    with book.connect() as database:
        database.insert("main" if book.is_embedded else "public", table, rows)


def total(book, view, column="reserve", day=None, **equal):
    equal |= {"valuation_date": day} if day else {}
    where = " AND ".join(["true", *(f"{name} = '{value}'" for name, value in equal.items())])
    return book.value(f"SELECT sum({column}) FROM reserving.{view} WHERE {where}")


def notes(book):
    return {each["code"]: each["message"] for each in book.rows("SELECT * FROM reserving.notes")}
