from datetime import date
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.book import Book

HEADER = "payment_id,claim_id,line,accident_date,payment_date,amount\n"
CLEAN = HEADER + "01,c1,007,2024-02-13,2024-03-04,1234.50\n02,c2,007,2025-01-02,2025-01-05,-0.07\n"
EXPECTED = [
    ("01", "c1", "007", date(2024, 2, 13), date(2024, 3, 4), Decimal("1234.5")),
    ("02", "c2", "007", date(2025, 1, 2), date(2025, 1, 5), Decimal("-0.07")),
]


@pytest.fixture
def book(tmp_path):
    book = Book(tmp_path)
    book.configure('[portfolios.p]\nlines = ["007"]', 'payments = "paid"\ntime_zone = "CET"')
    return book


def load(book, text, *flags, status=0):
    (book.folder / "file.csv").write_text(text, encoding="utf-16")
    done = book.run("load", book.folder / "file.csv", *flags)
    assert done.status == status, done.err
    return done.err


def held(book):
    return [tuple(row.values()) for row in book.rows("SELECT * FROM paid ORDER BY 1")]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "Zahlungen\n\nAMOUNT;Payment ID;Claim;LoB;Loss date;Payment Date\n"
        "1.234,50;01;c1;007;13.02.2024;04.03.2024\n;;;;;\n(0,07);02;c2;007;2.1.25;5.1.25\n"
        "1.234,43;Total;;;;\n",
        HEADER + '01,c1,007,2/13/2024,3/4/2024,"$1,234.50"\n02,c2,007,1/2/2025,1/5/2025,-.07',
        CLEAN.replace("2024-03-04", "2024-03-03T23:30:00Z"),
    ],
)
def test_every_form_loads_the_same_rows(book, text):
    load(book, text)
    assert held(book) == EXPECTED


def test_a_new_warehouse_is_made_loaded_and_closed(book):
    (book.folder / "warehouse.duckdb").unlink()
    rows = [dict(zip(HEADER.strip().split(","), row, strict=True)) for row in EXPECTED]
    pq.write_table(pa.Table.from_pylist(rows), book.folder / "p.parquet")
    assert book.run("load", book.folder / "p.parquet").status == 0
    load(book, "line,AY,premium\n007,2024,10\nTotal,,10", "--into", "exposure")
    assert book.value("SELECT volume FROM exposure") == 10
    book.close()
    assert book.value("SELECT sum(latest) FROM reserving.reserves") == pytest.approx(1234.43)


def test_a_second_load_adds_only_what_is_new(book):
    load(book, CLEAN)
    assert '1 rows into "paid"; 2 were there' in load(
        book, CLEAN + "03,c,x,2025-01-01,2025-01-01,1"
    )
    assert len(held(book)) == 3
    load(book, CLEAN, "--replace")
    assert held(book) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("1234.50", "9"), 'row 2: "paid" holds this payment_id with other values'),
        (CLEAN + "02,c,x,2025-01-01,2025-01-01,1", "rows 3 and 4 have the same payment_id"),
        (CLEAN + "03,c,x,2025-02-30,2025-03-01,1", "row 4, column 'accident_date'"),
        (CLEAN + "03,c,x,2025-02-01,2025-03-01,", "row 4, column 'amount': '' is empty"),
        (CLEAN + "03,c,x,01/02/2025,2025-03-01,1", "--date-order"),
        (CLEAN.replace("claim_id", "file"), "--column claim_id=NAME"),
    ],
)
def test_a_bad_file_loads_nothing(book, text, message):
    load(book, CLEAN)
    assert message in load(book, text, status=1)
    assert held(book) == EXPECTED
