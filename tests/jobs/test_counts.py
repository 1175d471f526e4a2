"""Reported, closed and open claims, against a loop over the claims one at a time."""

from collections import defaultdict
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reserving_jobs._aggregation.query import counts as queries
from reserving_jobs._base.months import month_end, month_number
from tests.support.book import payment

JANUARY, MAY = date(2025, 1, 31), date(2025, 5, 31)
GRAINS = {"year": 12, "quarter": 3}
PORTFOLIOS = "\n".join(
    f'[portfolios.{grain}]\nlines = ["{grain}"]\ngrain = "{grain}"\nclaim_counts = true'
    for grain in GRAINS
)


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


def assert_counted(book, claims, rule, kind, days=(JANUARY, MAY)):
    for day in days:
        rows = book.rows("SELECT * FROM reserving.count_triangles WHERE valuation_date = $1", day)
        found = {(row["line"], row["origin"], row["age"]): row for row in rows}
        expected = looped(claims, rule, kind, day)
        assert {place for place, cell in expected.items() if cell[0]} <= found.keys()
        assert len(found) == len(rows) > 150
        for place, row in found.items():
            reported, closed, cases = expected[place]
            assert (row["reported"], row["closed"]) == (reported, closed), (day, place)
            assert row["open"] == reported - closed
            assert row["settlement_rate"] == (closed / reported if reported else None)
            averaged = rule is by_case_reserves and row["open"]
            assert row["average_case_reserve"] == (cases / row["open"] if averaged else None)


@pytest.fixture(scope="module")
def claims():
    return [claim for grain in GRAINS for claim in simulated(grain)]


def backfill(book):
    done = book.run("backfill", "--from", JANUARY, "--to", MAY)
    assert done.status == 0, done.err


@pytest.mark.parametrize("kind", ["levels", "snapshots", "movements"])
def test_a_backfill_counts_from_case_reserves_as_known_on_each_date(embedded, claims, kind):
    embedded.configure(PORTFOLIOS, load(embedded, claims, kind))
    backfill(embedded)
    assert_counted(embedded, claims, by_case_reserves, kind)


def test_a_backfill_counts_from_closed_dates_as_known_on_each_date(book, claims):
    payments, _ = tables(claims, "levels")
    store(book, "paid", payments.rename_columns({"closed_date": "settled"}))
    book.configure(PORTFOLIOS, 'payments = "paid"\ncolumns = { closed_date = "settled" }')
    backfill(book)
    assert_counted(book, claims, by_closed_dates, None)


def test_the_two_sources_may_be_in_different_places(embedded, claims):
    source = load(embedded, claims).replace('"paid"', '{ parquet = "paid.parquet" }')
    pq.write_table(tables(claims, "levels")[0], embedded.folder / "paid.parquet")
    embedded.configure(PORTFOLIOS, source)
    embedded.close(MAY)
    assert_counted(embedded, claims, by_case_reserves, "levels", [MAY])
    page = (embedded.folder / "reports" / f"{MAY}.html").read_text("utf-8")
    newest = embedded.rows("SELECT * FROM reserving.count_triangles WHERE origin = '2025'")[0]
    assert f">{newest['settlement_rate']:.1%}</td>" in page
    assert f">{newest['average_case_reserve']:,.0f}</td>" in page


def test_closed_dates_may_be_chosen_over_case_reserves(embedded, claims):
    chosen = PORTFOLIOS.replace("claim_counts = true", 'counts_from = "payments"')
    embedded.configure(chosen, load(embedded, claims))
    embedded.close(MAY)
    assert_counted(embedded, claims, by_closed_dates, None, [MAY])


def test_case_reserves_leave_the_projected_counts_and_ulae_as_they_are(embedded, claims):
    portfolio = '[portfolios.p]\nlines = ["year"]\nclaim_counts = true\nulae.paid_to_paid = 0.1'
    query = (
        "SELECT reported, unreported, ulae_reserve FROM reserving.claim_counts "
        "JOIN reserving.ulae USING (origin) ORDER BY origin"
    )
    found = []
    for source in (load(embedded, claims), 'payments = "paid"'):
        embedded.configure(portfolio, source)
        embedded.close(MAY)
        found.append(embedded.rows(query))
    assert found[0] == found[1]
    paid = [claim for claim in claims if claim["line"] == "year" and known_payments(claim, MAY)]
    assert sum(row["reported"] for row in found[0]) == len(paid)


def test_a_portfolio_that_needs_no_counts_runs_no_query_for_them(embedded, claims, monkeypatch):
    for name in ("_paid_claims", "_closings", "case_events"):
        monkeypatch.delattr(queries, name)
    embedded.configure('[portfolios.p]\nlines = ["year"]', load(embedded, claims))
    embedded.close(MAY)
    assert embedded.value("SELECT count(*) FROM reserving.count_triangles") == 0


def test_counts_are_unknown_between_snapshots_and_before_a_migration(embedded, claims):
    source = load(embedded, claims, "snapshots")
    embedded.execute("DELETE FROM cases WHERE reserve_date < '2022-06-01'")
    embedded.execute("DELETE FROM cases WHERE reserve_date = '2024-05-31'")
    portfolio = '[portfolios.p]\nlines = ["year"]\nclaim_counts = true\n'
    query = "SELECT origin, age FROM reserving.count_triangles ORDER BY ALL"
    since_2023 = [("2023", 5), ("2023", 29), ("2024", 17), ("2025", 5)]
    for more, expected in (
        ("", [("2021", 29), ("2021", 53), ("2022", 17), ("2022", 41), *since_2023]),
        ("history_starts = 2022-06-01", since_2023),
    ):
        embedded.configure(portfolio + more, source)
        embedded.close(MAY)
        assert [tuple(row.values()) for row in embedded.rows(query)] == expected


@pytest.mark.parametrize("written", ["31.12.2024", "1900-01-01"])
def test_a_closed_date_that_cannot_be_right_is_not_taken_for_an_open_claim(
    embedded, claims, written
):
    load(embedded, claims)
    embedded.execute("ALTER TABLE paid ALTER closed_date TYPE TEXT")
    embedded.execute(f"UPDATE paid SET closed_date = '{written}' WHERE payment_id = 0")
    embedded.configure(PORTFOLIOS, 'payments = "paid"')
    assert "check closed_date_valid" in embedded.close(MAY).err
    closed = "SELECT DISTINCT line FROM reserving.count_triangles WHERE closed IS NOT NULL"
    assert embedded.value(closed) == "quarter"


def test_ids_that_differ_between_the_sources_are_noticed(embedded, claims):
    embedded.configure(PORTFOLIOS, load(embedded, claims))
    embedded.execute("UPDATE cases SET claim_id = '0' || claim_id WHERE line = 'year'")
    embedded.close(MAY)
    query = "SELECT portfolio FROM reserving.checks WHERE check_name = $1 AND status = 'warning'"
    assert embedded.value(query, "claim_ids_match") == "year"
