"""A run keeps its ledger and its terms, so that it can be opened and valued again."""

import shutil
import tomllib

import duckdb
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from reserving_jobs._config import load_config
from reserving_jobs._notebook import open_close, value_tables
from reserving_jobs._review.actions import Action
from reserving_jobs._review.review import Review
from reserving_jobs._tables import BY_NAME
from reserving_lib._movements import revaluing
from tests.support.whole_book import claims, put, random_claims, row, total

FEBRUARY, MARCH = "2025-02-28", "2025-03-31"
SETTINGS = """
[portfolios.motor]
lines = ["motor"]
largest_claims = 0
hold = { from = 2024-12-31, keep = "pattern" }
parts.expenses.where = { kind = "expense" }
reinsurance = [{ kind = "excess_of_loss", retention = 2000 }]
"""
ROWS = random_claims(3)
CHANGED = "changed_assumptions"


def frame(rows):
    return pd.DataFrame(rows).assign(payment_id=lambda rows: rows.index.astype(str))


def step(book, name):
    return total(book, "movements", "amount", MARCH, step=name)


def test_a_published_month_opens_as_it_was_made_whatever_has_changed_since(book):
    put(book, "claim_payments", ROWS)
    book.configure(SETTINGS)
    book.close(FEBRUARY)
    book.close(MARCH)
    put(book, "claim_payments", ROWS[::2])
    book.configure('[portfolios.other]\nlines = ["motor"]')
    book.run("prune", "--older-than", "0")

    opened = open_close(book.config, MARCH, "motor")
    by_period = opened.result.payments_by_period.sum(axis=(0, 1))
    flows = book.rows(
        f"SELECT payments FROM reserving.cashflows WHERE valuation_date = '{MARCH}' "
        "AND level = 'portfolio' ORDER BY periods_ahead"
    )
    assert_allclose(by_period[: len(flows)], [each["payments"] for each in flows])
    error = total(book, "msep", "se", MARCH, level="portfolio")
    assert opened.result.total()["se"][0].as_py() == pytest.approx(error)
    assert list(opened.parts) == ["rest", "expenses"]
    for name, part in opened.parts.items():
        assert part.payments.sum() == pytest.approx(
            total(book, "reserves_by_part", day=MARCH, part=name)
        )

    # The same rows in memory give every view, down to its columns.
    terms = tomllib.loads(SETTINGS)["portfolios"]["motor"]
    february = value_tables(terms, FEBRUARY, payments=frame(ROWS))
    trial = value_tables(terms, MARCH, payments=frame(ROWS), earlier=[february])
    for name in BY_NAME.keys() - {"checks"}:
        view = pd.DataFrame(
            book.rows(f"SELECT * FROM reserving.{name} WHERE valuation_date = '{MARCH}'")
        )
        for close in (opened, trial):
            rows = close.table(name)
            assert rows.schema == BY_NAME[name].schema
            assert rows.num_rows == len(view), name
            for column in (field.name for field in rows.schema if field.type == "double"):
                expected = view[column].astype(float).sum() if len(view) else 0
                assert rows[column].to_pandas().sum() == pytest.approx(expected, abs=1e-6), name

    with pytest.raises(rl.ReservingError, match="Did you mean 'motor'"):
        open_close(book.config, MARCH, "motr")
    with pytest.raises(rl.ReservingError, match="nothing is published on 2025-04-30"):
        open_close(book.config, "2025-04-30", "motor")
    shutil.rmtree(book.folder / "runs")
    without_ledger = open_close(book.config, MARCH, "motor")
    assert without_ledger.table("reserves").num_rows == opened.table("reserves").num_rows
    with pytest.raises(rl.ReservingError, match="holds no ledger"):
        _ = without_ledger.result


def test_last_month_is_valued_again_from_its_ledger_while_the_warehouse_is_free(
    embedded, monkeypatch
):
    rows = [*ROWS, *claims(900, "new", first_year=2024, line="young", kind="indemnity")]
    rows = [{"booked_date": each["payment_date"]} | each for each in rows]
    lender = '[portfolios.old]\nlines = ["motor"]\nparts.none.where = { kind = "expense" }\n'
    young = '[portfolios.young]\nlines = ["young"]\nparts.none.where = { kind = "expense" }\n'
    borrowing = lender + young + 'pattern_from = { young = "motor" }'
    put(embedded, "claim_payments", rows)
    embedded.configure(lender + young)
    embedded.close(FEBRUARY)
    published = total(embedded, "reserves", line="young")
    embedded.run("prune", "--older-than", "0")
    reserves, fits = revaluing.reserves, []

    def watched(result):
        # DuckDB refuses a reader while this process has the file open for writing.
        duckdb.connect(embedded.folder / "warehouse.duckdb", read_only=True).close()
        fits.append(result)
        return reserves(result)

    monkeypatch.setattr(revaluing, "reserves", watched)
    # With the history restated too, only a fit can tell the two changes apart.
    missed = row("x", "2024-02-01", "2024-05-10", 900, "young", kind="indemnity")
    put(embedded, "claim_payments", [*rows, missed])
    embedded.configure(borrowing)
    embedded.close(MARCH)
    assert len(fits) == 1
    portfolios = tomllib.loads(borrowing)["portfolios"]
    borrowed = value_tables(
        portfolios["young"], FEBRUARY, payments=frame(rows), lenders={"old": portfolios["old"]}
    )
    change = borrowed.result.payments.sum() - published
    assert abs(change) > 100
    assert step(embedded, "changed_assumptions") == pytest.approx(change)
    assert step(embedded, "restated_history") > 100
    assert embedded.value("SELECT count(note) FROM reserving.movements") == 0


def test_without_its_ledger_last_month_is_approximated_and_says_so(embedded):
    put(embedded, "claim_payments", ROWS)
    plain = '[portfolios.motor]\nlines = ["motor"]\n'
    embedded.configure(plain)
    embedded.close(FEBRUARY)
    ultimate = total(embedded, "reserves", "ultimate")
    newest = total(embedded, "reserves", "ultimate", origin="2025")
    shutil.rmtree(embedded.folder / "runs")
    put(embedded, "claim_payments", [*ROWS, row("x", "2023-02-01", "2024-05-10", 900)])
    embedded.configure(plain + "options.tail = { factor = 1.1 }")
    embedded.close(MARCH)
    # As booked, the newest origin is too young to be developed, so the tail does not multiply it.
    with_tail = {"lines": ["motor"], "options": {"tail": {"factor": 1.1}}}
    exact = value_tables(with_tail, FEBRUARY, payments=frame(ROWS)).result.by_origin()["ultimate"][
        -1
    ]
    of_newest = total(embedded, "movements", "amount", MARCH, step=CHANGED, origin="2025")
    assert of_newest == pytest.approx(exact.as_py() - newest, abs=1)
    assert step(embedded, CHANGED) - of_newest == pytest.approx(0.1 * (ultimate - newest))
    assert "approximate" in embedded.value("SELECT max(note) FROM reserving.movements")


def test_the_review_does_not_save_what_the_close_would_refuse(embedded):
    put(embedded, "claim_payments", claims(1000))
    embedded.configure('[checks]\nimplausible = "block"\n[portfolios.motor]\nlines = ["motor"]\n')
    embedded.close()
    before = embedded.config.read_text()
    session = Review.of_closes(embedded.config, None).seat("me").session
    place = session.place(None, None, None)
    session.change(place, Action(kind="factor", age=12, number="0.2"))
    with pytest.raises(rl.ReservingError, match="would not publish 'motor': check negative_res"):
        session.save(session.filing(), "a slip", "me")
    assert embedded.config.read_text() == before
    session.change(place, Action(kind="factor", age=12, number="1.8"))
    session.save(session.filing(), "sound", "me")
    assert load_config(embedded.config).portfolios["motor"].options
    embedded.close()
