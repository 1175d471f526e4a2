"""The query's sums for `claim_runoff` equal those of NumPy, on every engine and every date."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reserving_jobs import value_tables
from reserving_jobs._aggregation.extract import extract
from reserving_jobs._aggregation.triangles import build_triangles
from reserving_jobs._config import load_config
from reserving_jobs._storage.ledger import LEDGER_FILES, unchecked_ledger
from reserving_jobs._storage.run import Run
from reserving_lib import ReservingError
from reserving_lib._methods.runoff.moments import OPEN_CLAIMS, joined
from tests.support.book import Book
from tests.support.claim_sums import (
    FEATURES,
    as_movements,
    as_snapshots,
    assert_same_sums,
    dirty_claims,
    literal_moments,
)

DATES = date(2025, 1, 31), date(2025, 5, 31)
REVIEWED = date(2024, 9, 30)
DOLLAR = {REVIEWED: 0.8, date(2024, 12, 31): 0.85, DATES[0]: 0.9, date(2025, 4, 30): 1, DATES[1]: 2}
PORTFOLIOS = """
[company]
currency = "EUR"

[portfolios.yearly]
lines = ["motor", "bare"]
method = "claim_runoff"
options = { features = ["cause", "injury"] }
parts.storm = { where = { event = "hail" } }
hold = { from = 2024-09-30, keep = "ultimates" }

[portfolios.quarterly]
lines = ["O'Neil ${x}", "slow"]
grain = "quarter"
compare = ["claim_runoff"]
"""
_TYPES = {pa.date32(): "DATE", pa.string(): "TEXT", pa.int64(): "BIGINT", pa.float64(): "FLOAT8"}


def put(book, name, rows):
    """As a table, and as a Parquet file."""
    table = pa.Table.from_pylist(rows)
    money = pa.decimal128(18, 2)
    fields = (f.with_type(money) if pa.types.is_decimal(f.type) else f for f in table.schema)
    table = table.cast(pa.schema(fields))
    pq.write_table(table, book.folder / f"{name}.parquet")
    columns = (f"{f.name} {_TYPES.get(f.type, 'DECIMAL(18, 2)')}" for f in table.schema)
    book.execute(f"DROP TABLE IF EXISTS {name}")
    book.execute(f"CREATE TABLE {name} ({', '.join(columns)})")
    with book.connect() as database:
        database.insert("main" if book.is_embedded else "public", name, table)


def summed(book, payments, cases=None, kind="levels", portfolios=PORTFOLIOS, dates=DATES, apart=0):
    """Gives a function from a portfolio's name and a date to its sums."""
    put(book, "paid", payments)
    put(
        book,
        "rates",
        [{"rate_date": d, "currency": "USD", "rate": 1.0 * DOLLAR[d]} for d in DOLLAR],
    )
    source = 'payments = "paid"\nexchange_rates = "rates"\n'
    if cases:
        put(book, "cases", cases)
        place = '{ parquet = "cases.parquet" }' if apart else '"cases"'
        source += f'case_reserves = {place}\ncase_reserve_rows = "{kind}"'
    book.configure(portfolios, source)
    config = load_config(book.config)
    run = Run.start(config, dates, None, None)
    extract(config, run)
    build_triangles(config, run)
    # What `prune` leaves must do.
    for name in set(run.folder.names()) - set(LEDGER_FILES):
        (run.folder / name).remove()
    ledger = unchecked_ledger(run.folder)

    def sums(name, day, **changes):
        terms = config.terms(name)
        terms = replace(terms, portfolio=replace(terms.portfolio, **changes))
        conversion = ledger.conversion(terms.portfolio, terms.company, day).required()
        return ledger.claim_sums(terms, day, conversion)

    return sums


def assert_literal(sums, day, payments, levels, line, part, step, features, evidence):
    def of(rows, currency):
        rows = [row for row in rows if (row["line"], row["currency"]) == (line, currency)]
        return [r for r in rows if part is None or (r["event"] == "hail") == (part == "storm")]

    expected = joined(
        [
            literal_moments(
                of(payments, currency), of(levels, currency), day, step, evidence, features
            ).converted(rate)
            for currency, rate in {"EUR": 1.0, "USD": DOLLAR[day]}.items()
        ]
    )
    found = sums.moments(line, part, features)
    assert (found.evidence, found.step) == (evidence, step)
    assert expected.steps.num_rows > 5
    for name in ("steps", "arrivals", "states"):
        assert_same_sums(getattr(found, name), getattr(expected, name))
    batches = [rows for of_line, rows in sums.open_claims(part, features) if of_line == line]
    assert_same_sums(pa.concat_tables([OPEN_CLAIMS.empty_table(), *batches]), expected.open_claims)


def assert_all_literal(sums, payments, levels, days=DOLLAR):
    without_cases = "closed_dates" if "closed_date" in payments[0] else "payments"
    for day in days:
        yearly, quarterly = sums("yearly", day), sums("quarterly", day)
        for its_sums, line, *choices in (
            (yearly, "motor", "rest", 12, sorted(FEATURES)),
            (yearly, "motor", "storm", 12, ()),
            (yearly, "bare", None, 12, ["cause"]),
            (quarterly, "O'Neil ${x}", None, 3, ()),
            (quarterly, "slow", None, 3, ()),
        ):
            evidence = "case_reserves" if levels and line != "bare" else without_cases
            assert_literal(its_sums, day, payments, levels, line, *choices, evidence)


def without(column, rows):
    return [{name: value for name, value in row.items() if name != column} for row in rows]


@pytest.mark.parametrize("place", ["duckdb", "postgresql", "postgresql and a file", "spark"])
def test_each_engine_equals_numpy_on_a_dirty_book(place, tmp_path, request):
    url = request.getfixturevalue("postgres").new_database() if "postgresql" in place else None
    book = Book(tmp_path, url, "spark" if place == "spark" else "warehouse")
    payments, levels = dirty_claims(0)
    sums = summed(book, payments, levels, apart="file" in place)
    assert_all_literal(sums, payments, levels, DOLLAR if place == "duckdb" else DATES)


def test_movements_give_the_sums_of_their_levels(embedded):
    payments, levels = dirty_claims(1)
    payments = without("closed_date", payments)
    sums = summed(embedded, payments, as_movements(levels), "movements")
    assert_all_literal(sums, payments, levels, DATES[:1])


def test_a_claim_that_leaves_the_snapshots_is_closed(embedded):
    payments, levels = dirty_claims(2)
    snapshots, levels = as_snapshots(levels, DATES[-1])
    sums = summed(embedded, payments, snapshots, "snapshots")
    assert_all_literal(sums, payments, levels, DATES[1:])


def test_without_case_reserves_or_closed_dates_a_claim_is_open_while_it_is_paid(book):
    payments = without("closed_date", dirty_claims(3)[0])
    assert_all_literal(summed(book, payments), payments, [], DATES[1:])


def test_changing_the_future_changes_nothing(embedded):
    day = DATES[0]
    payments, levels = dirty_claims(4)
    before = summed(embedded, payments, levels)
    other = {"cause": "later", "currency": "USD", "accident_date": date(2019, 1, 1)}

    def changed(row):
        if row["booked_date"] > day:
            return row | other | {"amount": Decimal(77), "closed_date": date(2024, 1, 1)}
        return row | {"closed_date": None} if (row["closed_date"] or day) > day else row

    levels = [row | other if row["reserve_date"] > day else row for row in levels]
    # The line gets its first case reserve.
    levels.append(levels[0] | {"line": "bare", "reserve_date": DATES[1]})
    after = summed(embedded, list(map(changed, payments)), levels)
    for name in ("yearly", "quarterly"):
        for line in before(name, day).portfolio.lines:
            one, another = (sums(name, day).moments(line) for sums in (before, after))
            assert one.evidence == another.evidence
            for table in ("steps", "arrivals", "states"):
                assert_same_sums(getattr(one, table), getattr(another, table))
    assert after("yearly", DATES[1]).moments("bare").evidence == "case_reserves"


def test_case_reserves_without_a_currency_stay_with_their_claims(embedded):
    payments, levels = ([row | {"currency": "USD"} for row in rows] for rows in dirty_claims(5))
    stated = PORTFOLIOS.replace("\nlines", '\ncurrency = "EUR"\nlines')
    sums = summed(embedded, payments, without("currency", levels), portfolios=stated)
    assert_all_literal(sums, payments, levels, DATES[1:])


def test_what_cannot_be_summed_is_refused(embedded):
    payments, levels = dirty_claims(6, 600)
    levels = [row | {"claim_id": f"other {row['claim_id']}"} for row in levels]
    sums = summed(embedded, payments, without("injury", levels))
    with pytest.raises(ReservingError, match="joins the two by claim_id"):
        sums("quarterly", DATES[0]).moments("slow")
    with pytest.raises(ReservingError, match="'injury' in the case reserves"):
        sums("yearly", DATES[0]).moments("motor", features=["injury"])
    with pytest.raises(ReservingError, match="without the feature 'cause'"):
        sums("quarterly", DATES[0]).moments("slow", features=["cause"])
    for change in ({"grain": "year"}, {"use_case_reserves": False}):
        with pytest.raises(ReservingError, match="under these settings"):
            sums("quarterly", DATES[0], **change)


@pytest.mark.parametrize(("day", "warns"), [("2024-12-31", False), ("2025-05-31", True)])
def test_periods_that_end_without_a_snapshot_are_warned_of(day, warns):
    payments, levels = (
        [
            row | {"currency": "EUR"}
            for row in rows
            if row["line"] == "motor" and row.get("amount", 1)
        ]
        for rows in dirty_claims(8, 400)
    )
    snapshots = as_snapshots(levels, DATES[-1])[0]
    kept = [r for r in snapshots if r["reserve_date"].month == 12 or r["reserve_date"].year > 2023]
    close = value_tables(
        {"lines": ["motor"], "method": "claim_runoff"},
        day,
        payments=pa.Table.from_pylist(without("closed_date", payments)),
        case_reserves=pa.Table.from_pylist(kept),
        case_reserve_rows="snapshots",
    )
    assert ("claims_stale_snapshots" in close.table("notes")["code"].to_pylist()) == warns


def test_a_close_without_the_method_reads_no_single_claims(embedded):
    summed(embedded, *dirty_claims(7), portfolios=PORTFOLIOS.partition("method")[0])
    assert list(embedded.folder.glob("runs/*/sums"))
    assert not list(embedded.folder.glob("runs/*/claim_*"))
