"""Portfolios whose source is aggregate triangles: reading, checking, exporting and loading."""

from datetime import date

import pyarrow as pa
import pyarrow.dataset as ds
import pytest

from reserving_jobs import tasks
from reserving_jobs._aggregation.source_triangles import dated_cells, typed
from reserving_jobs._checks.triangle_faults import incurred_faults, line_faults
from reserving_jobs._config import Config
from reserving_jobs._notebook import open_close, value_tables
from reserving_jobs._review import panels
from reserving_jobs._review.requests import _view
from reserving_jobs._review.review import Review
from reserving_lib import ReservingError, checked
from tests.support.book import Book, payment, yearly

CUMULATIVE = [[100, 150, 180, 189], [200, 300, 360], [300, 450], [400]]
INCREMENTS = [[100, 50, 30, 9], [200, 100, 60], [300, 150], [400]]
# By the factors 1.5, 1.2 and 1.05.
RESERVE = 360 * 0.05 + 450 * 0.26 + 400 * 0.89
DELEGATED = '[portfolios.delegated]\nlines = ["mga"]\nsource = "triangles"\n'
MOTOR = '[portfolios.motor]\nlines = ["mtpl"]\n'
TABLE = 'triangles = "bordereaux"'
WIDE = "origin,12,24,36,48\n2022,100,150,180,189\n2023,200,300,360,\n2024,300,450,,\n2025,400,,,\n"


def cells(amounts=CUMULATIVE, line="mga"):
    return [
        {"line": line, "origin": str(2022 + i), "valuation_date": date(2022 + i + j, 12, 31)}
        | {"paid": str(amount)}
        for i, row in enumerate(amounts)
        for j, amount in enumerate(row)
    ]


def as_csv(rows):
    return "\n".join([",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows)])


def load(book, text, *flags):
    path = book.folder / "bordereau.csv"
    path.write_text(text)
    return book.run("load", path, "--into", "triangles", *flags)


def reserves(book):
    query = "SELECT portfolio, sum(reserve) AS r FROM reserving.reserves GROUP BY 1"
    return {row["portfolio"]: row["r"] for row in book.rows(query)}


def doubts(book):
    query = "SELECT check_name FROM reserving.checks WHERE status <> 'passed' "
    query += "AND suite <> 'plausibility'"
    return {row["check_name"] for row in book.rows(query)}


def exported(book, line):
    """By origin and age, on the last date of the last run."""
    folder = max((book.folder / "runs").iterdir(), key=lambda path: path.stat().st_mtime_ns)
    rows = ds.dataset(folder / "triangles", partitioning="hive").to_table().to_pylist()
    return {
        (row["origin_start"].year, row["age"]): row["cumulative_cents"] / 100
        for row in rows
        if row["line"] == line and row["valuation_date"] == date(2025, 12, 31)
    }


EXPORTED = {
    (2022 + i, 12 + 12 * j): amount
    for i, row in enumerate(CUMULATIVE)
    for j, amount in enumerate(row)
}


def changed(position, **values):
    return [row | values if n == position else row for n, row in enumerate(cells())]


def without(*positions):
    return [row for n, row in enumerate(cells()) if n not in positions]


def found(rows, **checks):
    settings = {"warehouse": {"url": "", "triangles": "t"}, "checks": checks}
    portfolios = {"p": {"lines": ["mga"], "source": "triangles"}}
    config = checked(settings | {"portfolios": portfolios}, Config, "")
    dated = dated_cells(typed(rows), config.portfolios["p"])
    of_incurred = incurred_faults(dated) if "incurred" in rows[-1] else []
    return [*line_faults(config, dated), *of_incurred]


@pytest.mark.parametrize(
    ("rows", "check", "place"),
    [
        (changed(5, paid="n/a"), "cell_unreadable", "origin 2023 on 2024-12-31"),
        (changed(5, paid=None), "cell_unreadable", "origin 2023 on 2024-12-31"),
        (changed(5, origin="soon"), "cell_unreadable", "origin soon"),
        (changed(5, valuation_date=None), "cell_unreadable", "origin 2023"),
        (changed(9, valuation_date=date(2024, 12, 31)), "cell_misdated", "origin 2025"),
        (changed(9, valuation_date=date(2025, 12, 1)), "cell_misdated", "2025-12-01"),
        (changed(0, origin="22"), "cell_misdated", "origin 22"),
        ([*cells(), cells()[5]], "cell_repeated", "origin 2023 on 2024-12-31"),
        ([*cells(), cells()[5] | {"origin": "2023Q2"}], "cell_repeated", "2023Q2"),
        (without(5), "cell_missing", "origin 2023 on 2024-12-31"),
        (without(6), "origin_vanishes", "origin 2023"),
        (without(3), "origin_retired", "origin 2022"),
        (without(4), "origin_starts_late", "origin 2023"),
        (without(4, 5, 6), "origin_starts_late", "between 2022 and 2024"),
        (without(9), "origin_starts_late", "after 2024"),
        (cells(INCREMENTS), "paid_is_cumulative", "6 of 6"),
        (
            [row | {"incurred": "x" if n == 5 else "500"} for n, row in enumerate(cells())],
            "incurred_present",
            "origin 2023 on 2024-12-31",
        ),
    ],
)
def test_one_fault_gives_one_finding_that_names_its_place(rows, check, place):
    ((name, words),) = found(rows)
    assert name == check
    assert place in words


def test_recoveries_are_not_taken_for_increments():
    assert found(cells([[100, 110, 98, 95], [200, 215, 190], [300, 290], [400]])) == []
    overrule = [{"line": "mga", "month": date(2025, 12, 31), "reason": "subrogation"}]
    assert [name for name, _ in found(cells(INCREMENTS), overrule=overrule)] == ["paid_falls"]


def test_a_trial_needs_no_payments():
    terms = {"lines": ["mga"], "source": "triangles"}
    trial = value_tables(terms, "2025-12-31", triangles=pa.Table.from_pylist(cells()))
    assert sum(trial.table("reserves")["reserve"].to_pylist()) == pytest.approx(RESERVE)
    with pytest.raises(ReservingError, match="give payments"):
        value_tables({"lines": ["mga"]}, "2025-12-31", triangles=pa.Table.from_pylist(cells()))
    with pytest.raises(ReservingError, match="incurred_present"):
        value_tables(
            terms | {"basis": "incurred"}, "2025-12-31", triangles=pa.Table.from_pylist(cells())
        )


def test_triangles_alone_need_neither_payments_nor_java(book, monkeypatch):
    monkeypatch.setenv("JAVA_HOME", str(book.folder / "no-java"))
    book.execute("DROP TABLE claim_payments")
    book.engine = "spark"
    book.configure(DELEGATED, TABLE)
    assert load(book, as_csv(cells())).status == 0
    assert book.run("check").status == 0
    assert tasks.awaited(str(book.config), "2025-12-31") == []
    book.close()
    assert reserves(book) == {"delegated": pytest.approx(RESERVE)}
    assert book.value("SELECT paid_cents FROM reserving.runs") == 100 * (189 + 360 + 450 + 400)
    assert doubts(book) == set()
    assert exported(book, "mga") == EXPORTED

    book.close("2026-01-31")
    session = Review.of_closes(str(book.config), None).seat("me").session
    view = _view(session, session.place("delegated", None, None))
    assert "2025-12-31" in panels.of_the_judgement(view)["warnings"]
    assert "<button" not in panels.of_the_place(session, view)["triangles"]

    book.execute("DELETE FROM bordereaux WHERE valuation_date < '2024-01-01'")
    assert open_close(
        book.config, "2025-12-31", "delegated"
    ).result.payments.sum() == pytest.approx(RESERVE)
    failed = book.close("2026-01-31", status=1).err
    assert "feed_arrived" in failed
    assert "2022-12-31" in failed


def test_spark_sums_the_payments_beside_a_file_of_triangles(tmp_path):
    book = Book(tmp_path, engine="spark", migrated=True)
    moved = (
        '[portfolios.moved]\nlines = ["old"]\nsource = "triangles"\npayments_from = 2025-01-01\n'
    )
    broken = '[portfolios.broken]\nlines = ["garbled"]\nsource = "triangles"\n'
    book.configure(MOTOR + DELEGATED + moved + broken, 'triangles = { file = "cells.csv" }')
    garbled = [row | {"line": "garbled"} for row in changed(5, paid="oops")]
    rows = [*cells(), *cells(line="old"), *garbled, *cells(line="stray"), *cells(line="mtpl")]
    (tmp_path / "cells.csv").write_text(as_csv(rows))
    ignored = payment("mga", "2025-01-05", "2025-02-01", 77)
    book.load([*yearly("mtpl", INCREMENTS), *yearly("old", INCREMENTS), ignored])
    failed = book.close(status=1).err
    assert "line 'garbled', origin 2023 on 2024-12-31" in failed
    assert reserves(book) == dict.fromkeys(("motor", "delegated", "moved"), pytest.approx(RESERVE))
    assert doubts(book) >= {
        "payments_unread",
        "diagonals_unread",
        "lines_known",
        "triangles_unread",
    }
    assert exported(book, "mga") == exported(book, "old") == exported(book, "mtpl") == EXPORTED


def test_payments_must_follow_the_last_diagonal_at_once():
    terms = {"lines": ["mga"], "source": "triangles", "payments_from": date(2025, 4, 1)}
    payments = pa.Table.from_pylist(
        [row | {"payment_id": n} for n, row in enumerate(yearly("mga", INCREMENTS))]
    )
    with pytest.raises(ReservingError, match="payments_join"):
        value_tables(
            terms, "2025-12-31", triangles=pa.Table.from_pylist(cells()), payments=payments
        )


def held(book):
    rows = book.rows("SELECT * FROM bordereaux ORDER BY origin, valuation_date")
    return [row | {"paid": f"{row['paid']:.0f}"} for row in rows]


def test_load_dates_the_cells_of_a_printed_triangle(embedded):
    embedded.configure(DELEGATED, TABLE)
    assert load(embedded, WIDE, "--cumulative").status == 0
    assert held(embedded) == cells()
    steps = "AY;1;2;3;4\n2022;100;50;30;9\n2023;200;100;60\n2024;300;150\n2025;400\n"
    assert load(embedded, steps, "--incremental", "--as-of", "2025-05-31", "--replace").status == 0
    in_may = [row | {"valuation_date": row["valuation_date"].replace(month=5)} for row in cells()]
    assert held(embedded) == in_may
    incurred = embedded.folder / "incurred.csv"
    incurred.write_text(WIDE.replace("400", "700"))
    assert load(embedded, WIDE, "--cumulative", "--incurred", incurred, "--replace").status == 0
    assert embedded.value("SELECT sum(incurred - paid) FROM bordereaux") == 300


def test_load_refuses_what_no_close_could_use(embedded):
    embedded.configure(DELEGATED, TABLE)
    for rows, cause in (
        (cells(INCREMENTS), "paid_is_cumulative"),
        ([*cells(), cells()[5]], "cell_repeated"),
        (cells(line="MGA"), "spelt 'mga'"),
        ([row | {"incurred": "x"} for row in cells()], "incurred"),
    ):
        done = load(embedded, as_csv(rows))
        assert done.status == 1
        assert cause in done.err
    assert load(embedded, as_csv(cells(INCREMENTS)), "--incremental").status == 0
    assert held(embedded) == cells()
    assert "--into triangles" in embedded.run("load", "any.csv", "--cumulative").err


def test_check_asks_for_a_rate_of_each_currency_and_not_for_a_current_one(embedded):
    rate = "SELECT DATE '2025-12-31' AS rate_date, 'GBP' AS currency, 1.2 AS rate"
    sources = f'{TABLE}\nexchange_rates = {{ query = "{rate}" }}'
    embedded.configure(f'[company]\ncurrency = "EUR"\n{DELEGATED}{MOTOR}', sources)
    embedded.load([payment("mtpl", "2025-01-05", "2025-02-01", 77, currency="GBP")])
    for currency, status in (("GBP", 0), ("USD", 1)):
        load(embedded, as_csv([row | {"currency": currency} for row in cells()]), "--replace")
        done = embedded.run("check")
        assert done.status == status, done.err
    assert "'USD'" in done.err
