"""The exposure table in a whole close, on each database."""

from tests.valuation.test_exposure import (
    FAULTS,
    PAYMENTS,
    ROWS,
    SETTINGS,
    assert_every_table_is_that_of_the_combined_method,
)


def test_a_close_uses_the_exposure_table_and_publishes_every_table(book):
    book.execute('CREATE TABLE exposure ("Line" TEXT, origin TEXT, volume DECIMAL(18, 2))')
    book.execute(f"INSERT INTO exposure VALUES {', '.join(map(str, ROWS))}")
    book.load(PAYMENTS)
    book.configure(SETTINGS)
    book.close(status=1)
    failed = book.rows("SELECT portfolio, message FROM reserving.runs WHERE status = 'failed'")
    assert {row["portfolio"]: row["message"].split()[1] for row in failed} == FAULTS
    assert_every_table_is_that_of_the_combined_method(book)

    book.execute("DROP TABLE exposure")
    assert "exposure" in book.close("2025-12-31", "--portfolio", "p", status=1).err
