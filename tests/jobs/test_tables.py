"""A table's declaration gives the same view in the warehouse and in memory."""

import pytest

from reserving_jobs._tables import BY_NAME, KEYS, PUBLISHED, view_rows
from reserving_jobs._warehouse import published
from tests.support.book import yearly
from tests.support.data import random_triangle

INCREMENTS = random_triangle(3, 2, 7).incremental.round(2)
CEDING = 'reinsurance = [{ kind = "quota_share", share = 0.25 }]'


@pytest.mark.parametrize("settings", ["", CEDING], ids=["plain", "ceding"])
def test_a_view_in_memory_has_the_rows_of_the_warehouses(book, settings):
    book.load(yearly("a", INCREMENTS[0]))
    book.configure(f'[portfolios.p]\nlines = ["a"]\n{settings}')
    book.close()
    with book.connect() as database:
        written = {name: published.read(database, f"{name}_history") for name in BY_NAME}
        views = {name: published.read(database, name) for name in BY_NAME}
    keys = {key.name: written["reserves"][key.name][0].as_py() for key in KEYS}
    bare = {name: rows.drop_columns(list(keys)) for name, rows in written.items()}
    for table in PUBLISHED:
        expected = sorted(views[table.name].to_pylist(), key=repr)
        for rows in (view_rows(table, written), view_rows(table, bare, keys)):
            assert rows.schema == table.schema
            assert sorted(rows.to_pylist(), key=repr) == expected, table.name
    by_part = view_rows(BY_NAME["reserves_by_part"], bare, keys).to_pylist()
    assert {(row["part"], row["part_method"]) for row in by_part} == {("rest", "chain_ladder")}
    assert views["fits"].drop_columns(list(keys)).to_pylist() == [
        {
            "line": "a",
            "part": "rest",
            "part_method": "chain_ladder",
            "developed": "paid",
            "restated": False,
            "lender": None,
        }
    ]
