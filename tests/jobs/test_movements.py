"""The tables that join months, through closes in any order, restatements and a restore."""

import pytest

from tests.valuation.test_movements import (
    BACKDATED,
    LAST_YEAR,
    NOVEMBER,
    OCTOBER,
    VIEWS,
    WITH_TAIL,
    history,
    payments_of,
    settings_of,
)

PORTFOLIOS = ("month", "rolling", "restated", "changed", "adjusted")


@pytest.fixture(scope="module")
def in_memory():
    return history(PORTFOLIOS)


def assert_published(book, expected):
    for view in VIEWS:
        query = f"SELECT * FROM reserving.{view}"
        found, wanted = (in_order(each.rows(query)) for each in (book, expected))
        assert len(found) == len(wanted) > 0, view
        for row, wanted_row in zip(found, wanted, strict=True):
            assert row == {name: about(x) for name, x in wanted_row.items()}, view


def about(value):
    return pytest.approx(value, abs=1e-6) if isinstance(value, float) else value


def in_order(rows):
    """Without the runs' ids, which valuations in memory lack."""
    kept = [{name: x for name, x in row.items() if not name.endswith("run_id")} for row in rows]
    return sorted(kept, key=lambda row: [str(x) for x in row.values() if not isinstance(x, float)])


def test_each_step_of_a_history_publishes_the_comparisons_of_its_current_runs(book, in_memory):
    book.load(payments_of(PORTFOLIOS))
    book.configure(settings_of(PORTFOLIOS))
    book.close()
    assert not book.rows("SELECT * FROM reserving.movements")

    assert book.run("backfill", "--from", OCTOBER, "--to", NOVEMBER).status == 0
    book.close(LAST_YEAR)
    assert_published(book, in_memory["backfilled"])
    november = book.value(
        "SELECT max(run_id) FROM reserving.runs WHERE valuation_date = $1", NOVEMBER
    )

    book.load([BACKDATED])
    book.configure(settings_of(PORTFOLIOS, changed=WITH_TAIL))
    book.close()
    assert_published(book, in_memory["changed"])

    book.close(NOVEMBER)
    assert_published(book, in_memory["restated"])

    done = book.run("restore", "--run", november, "--as-of", NOVEMBER)
    assert done.status == 0, done.err
    assert_published(book, in_memory["changed"])
