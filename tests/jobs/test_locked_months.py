"""What was signed stays as it was, and the movements of all months still add up."""

import re
from datetime import date

import openpyxl
import pytest

from reserving_jobs._report import write
from reserving_jobs._tables import VIEWS
from tests.support.book import payment, yearly

NOV, DEC, JAN, FEB = "2025-11-30", "2025-12-31", "2026-01-31", "2026-02-28"
CURVE = (
    "yield_curve.query = \"SELECT DATE '2024-01-31' AS curve_date, 1 AS maturity, 0.03 AS rate\""
)
P = """
[portfolios.p]
lines = ["a"]
reinsurance = [{ kind = "quota_share", share = 0.4 }]
margin = [{ line = "a", amount = %s, reason = "x" }]
"""
Q = '[portfolios.q]\nlines = ["b"]\n'
# Each column of movements, and the amounts that it leads between.
SUMS = {
    "amount FROM reserving.movements": "reserve FROM reserving.reserves",
    "amount FROM reserving.net_movements": "reserve FROM reserving.net_reserves",
    "amount FROM reserving.discounted_movements": "discounted_reserve FROM "
    "(SELECT * FROM reserving.discounted WHERE level = 'line') d",
    **{
        f"{column} FROM reserving.liability_movements": f"{column} FROM reserving.liabilities"
        for column in ("gross", "ceded", "net_discounted")
    },
}


@pytest.fixture(autouse=True)
def ann(monkeypatch):
    monkeypatch.setenv("RESERVING_USER", "ann")


def load(book):
    increments = [[900, 500, 100, 20], [1000, 700, 90], [1200, 640], [1100]]
    book.load(
        [
            *yearly("a", increments),
            *yearly("b", [increments[0], [800, 300, 70], [950, 500], [700]]),
        ]
    )


def adjusted(amount, until):
    entry = f'line = "a", origin = 2025, amount = {amount}, reason = "x", until = {until}'
    return f"adjustments = [{{ {entry} }}]\n"


def succeeds(book, *command):
    done = book.run(*command)
    assert done.status == 0, done.err


def views(book, day):
    with book.connect() as database:
        sql = "SELECT * FROM reserving.{} WHERE valuation_date = '{}'"
        return {name: sorted(map(repr, database.rows(sql.format(name, day)))) for name in VIEWS}


def files(book, day):
    return [(book.folder / "reports" / f"{day}.{end}").read_bytes() for end in ("html", "xlsx")]


def asked_for(book, *arguments):
    paths = [book.folder / f"asked.{ending}" for ending in ("html", "xlsx")]
    for path in paths:
        succeeds(book, "report", *arguments, "--output", path)
    return [path.read_bytes() for path in paths]


def by_line(book, amounts, where="true"):
    column, source = amounts.split(" ", 1)
    rows = book.rows(f"SELECT line, sum({column}) AS amount {source} WHERE {where} GROUP BY line")
    return {line: 0.0 for line in "ab"} | {row["line"]: row["amount"] for row in rows}


def assert_adds_up(book, first, last):
    for moved, held in SUMS.items():
        opening, closing = (by_line(book, held, f"valuation_date = '{d}'") for d in (first, last))
        change = {line: closing[line] - opening[line] for line in "ab"}
        assert by_line(book, moved) == pytest.approx(change, abs=1e-6), moved


def carried(book, view="movements", column="amount"):
    rows = book.rows(
        f"SELECT valuation_date, sum({column}) AS amount FROM reserving.{view} "
        "WHERE step = 'change_after_lock' GROUP BY 1"
    )
    return {str(row["valuation_date"]): round(row["amount"], 6) for row in rows}


def run_of(book, day):
    return book.value(
        f"SELECT run_id FROM reserving.current_runs WHERE valuation_date = '{day}' "
        "AND portfolio = 'p'"
    )


def test_a_signed_month_stays_and_a_restatement_keeps_it(book, monkeypatch):
    def configure(margin=50, more="", correlation=0):
        company = f"[company]\ncorrelation = {correlation}\n[report]\nworkbook = true\n"
        book.configure(company + Q + P % margin + more, CURVE)

    load(book)
    configure()
    succeeds(book, "backfill", "--from", NOV, "--to", JAN)
    first = run_of(book, DEC)
    succeeds(book, "lock", "--as-of", DEC, "--reason", "board")
    signed, signed_files = views(book, DEC), files(book, DEC)
    person = "ann" if book.is_embedded else book.value("SELECT CAST(session_user AS TEXT)")
    assert re.search(f"Locked on .* UTC by {person}: board", signed_files[0].decode())

    # November changes under December, and so does the file.
    configure(80, adjusted(700, NOV), correlation=1)
    book.close(NOV)
    assert (views(book, DEC), files(book, DEC)) == (signed, signed_files)
    assert carried(book) == {JAN: -700}
    assert carried(book, "net_movements") == {JAN: -420}
    assert carried(book, "liability_movements", "gross") == {JAN: -730}
    assert_adds_up(book, NOV, JAN)
    assert "hold −700 as a change after a lock" in files(book, JAN)[0].decode()

    # Another program, on a machine without the folder.
    with monkeypatch.context() as patch:
        patch.setattr(write, "page", lambda pack: "another layout")
        assert asked_for(book, "--as-of", DEC) == signed_files

    # A restatement in which one portfolio fails is only logged, and has a report of its own.
    book.load([payment("a", "2024-05-01", "2024-01-01", 1)])
    refusal = book.close(DEC, "--restate", "a bad file", status=1).err
    assert "portfolio 'q' on 2025-12-31 was not published" in refusal
    after = views(book, DEC)
    assert set(after.pop("runs")) > set(signed["runs"])
    assert after.items() <= signed.items()
    assert files(book, DEC) == signed_files
    (failure,) = (book.folder / "reports").glob(f"{DEC}-*.html")
    assert "The close failed" in failure.read_text(encoding="utf-8")
    book.execute("DELETE FROM claim_payments WHERE payment_date < accident_date")

    # December is restated under a locked January, which waits for February to show it.
    succeeds(book, "lock", "--as-of", JAN)
    january = views(book, JAN), files(book, JAN)
    configure(more=adjusted(200, DEC))
    book.close(DEC, "--portfolio", "p", "--restate", "a large claim")
    book.close(FEB)
    # December now starts from the new November, so January's -700 is taken back.
    assert carried(book) == {JAN: -700, FEB: 700 - 200}
    assert_adds_up(book, NOV, FEB)
    (row,) = book.rows("SELECT * FROM reserving.restatements")
    assert (row["portfolio"], row["signed_run_id"]) == ("p", first)
    assert (row["reason"], row["person"]) == ("a large claim", person)
    assert (row["reserve_difference"], row["net_reserve_difference"]) == pytest.approx((200, 120))
    total = f"SELECT reserve FROM reserving.{{}} WHERE valuation_date = '{DEC}'"
    difference = book.value(total.format("company")) - book.value(total.format("signed_company"))
    assert difference == pytest.approx(200)
    page = files(book, DEC)[0].decode().partition('id="restatement"')[2].partition("</table>")[0]
    shown = (
        f"{row['signed_reserve']:,.0f}",
        f"{row['reserve']:,.0f}",
        "+200",
        f"{person}: a large",
    )
    assert all(text in page for text in shown)
    summary = openpyxl.load_workbook(book.folder / "reports" / f"{DEC}.xlsx")["Summary"]
    assert any(f"{person}: a large claim" in cells for cells in summary.values)
    assert asked_for(book, "--as-of", DEC, "--run", first) == signed_files

    # Restoring the signed run brings back the very rows that were signed.
    succeeds(book, "restore", "--run", first, "--as-of", DEC, "--restate", "it was a duplicate")
    after = views(book, DEC)
    changed = {name for name in VIEWS if after[name] != signed[name]}
    assert changed <= {"runs", "events", "signed_reports", "seals"}
    assert carried(book) == {JAN: -700}
    assert_adds_up(book, NOV, FEB)
    assert (views(book, JAN), files(book, JAN)) == january


def test_months_before_a_locked_one_are_closed_for_the_first_time(embedded):
    load(embedded)
    embedded.configure(P % 50, CURVE)
    succeeds(embedded, "backfill", "--from", DEC, "--to", JAN)
    succeeds(embedded, "lock", "--as-of", DEC)
    signed = views(embedded, DEC)
    embedded.load([payment("a", "2025-02-01", "2025-03-01", 300)])
    # November has a portfolio that December lacks.
    embedded.configure(Q + P % 50, CURVE)
    embedded.close(NOV)
    embedded.close("2024-12-31")
    assert views(embedded, DEC) == signed
    assert carried(embedded).keys() == {JAN}
    assert_adds_up(embedded, NOV, JAN)


def test_a_restatement_moves_a_line_to_another_portfolio_and_is_undone(embedded):
    def kept():
        return set(map(repr, embedded.rows("FROM reserving.movements_history")))

    load(embedded)
    embedded.configure(Q + P % 50, CURVE)
    succeeds(embedded, "backfill", "--from", NOV, "--to", DEC)
    first = run_of(embedded, DEC)
    succeeds(embedded, "lock", "--as-of", DEC)
    signed = kept()
    embedded.configure(Q.replace(".q", ".r") + P % 50, CURVE)
    embedded.close(DEC, "--restate", "renamed")
    assert_adds_up(embedded, NOV, DEC)
    rows = embedded.rows("FROM reserving.restatements ORDER BY portfolio")
    moved = rows[1]["signed_reserve"]
    assert moved > 0
    assert {row["portfolio"]: row["reserve_difference"] for row in rows} == pytest.approx(
        {"p": 0, "q": -moved, "r": moved}
    )
    restated = kept()
    succeeds(embedded, "restore", "--run", first, "--as-of", DEC, "--restate", "undone")
    assert_adds_up(embedded, NOV, DEC)
    assert signed < restated <= kept()


def test_the_files_of_a_month_that_an_earlier_release_locked_are_kept(embedded):
    load(embedded)
    embedded.configure(P % 50)
    embedded.close(DEC)
    first = run_of(embedded, DEC)
    embedded.execute(
        "INSERT INTO reserving.events BY NAME SELECT *, 'locked' AS event, "
        "TIMESTAMP '2020-01-01' AS happened_at FROM reserving.current_runs"
    )
    path = embedded.folder / "reports" / f"{DEC}.html"
    path.write_bytes(b"as signed then")
    succeeds(embedded, "report")
    assert path.read_bytes() == b"as signed then"
    embedded.close(DEC, "--restate", "late")
    assert b"Restated" in path.read_bytes()
    assert asked_for(embedded, "--run", first)[0] == b"as signed then"
    assert embedded.value("SELECT valuation_date FROM reserving.signed_company") == date(
        2025, 12, 31
    )
