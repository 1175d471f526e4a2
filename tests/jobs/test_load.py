from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

HEADER = "payment_id,claim_id,line,accident_date,payment_date,amount\n"
CLEAN = HEADER + "01,c1,007,2024-02-13,2024-03-04,1234.50\n02,c2,007,2025-01-02,2025-01-05,-0.07\n"
EXPECTED = [
    ("01", "c1", "007", date(2024, 2, 13), date(2024, 3, 4), Decimal("1234.5")),
    ("02", "c2", "007", date(2025, 1, 2), date(2025, 1, 5), Decimal("-0.07")),
]


@pytest.fixture
def book(book):
    book.configure('[portfolios.p]\nlines = ["007"]', 'payments = "paid"\ntime_zone = "CET"')
    return book


def load(book, text, *flags, status=0):
    (book.folder / "file.csv").write_text(text, encoding="utf-16")
    done = book.run("load", book.folder / "file.csv", *flags)
    assert done.status == status, done.err
    return done.err


def held(book):
    rows = book.rows("SELECT * FROM paid ORDER BY 1")
    return [tuple((row | {"amount": Decimal(row["amount"])}).values()) for row in rows]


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
    (book.folder / "warehouse.duckdb").unlink(missing_ok=True)
    rows = [dict(zip(HEADER.strip().split(","), row, strict=True)) for row in EXPECTED]
    pq.write_table(pa.Table.from_pylist(rows), book.folder / "p.parquet")
    assert book.run("load", book.folder / "p.parquet").status == 0
    load(book, "line,AY,premium\n007,2024,10\nTotal,,10", "--into", "exposure")
    assert Decimal(book.value("SELECT volume FROM exposure")) == 10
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


def test_one_column_may_be_both_ids(book):
    text = CLEAN.replace("payment_id,claim_id", "ClaimNo").replace(",c1", "").replace(",c2", "")
    load(book, text, "--column", "payment_id=ClaimNo", "--column", "claim_id=ClaimNo")
    assert held(book) == [(row[0], row[0], *row[2:]) for row in EXPECTED]


def test_a_spreadsheets_numbers_for_days(book):
    assert "read as a spreadsheet's dates" in load(book, HEADER + "1,1,motor,44624,44687,100")
    assert held(book)[0][3:5] == (date(2022, 3, 4), date(2022, 5, 6))


@pytest.mark.parametrize(
    ("zone", "store_schema", "day"),
    [
        (UTC, False, date(2024, 1, 1)),
        (UTC, True, date(2024, 1, 1)),
        (None, True, date(2023, 12, 31)),
    ],
    ids=["as Spark writes", "Arrow's instant", "Arrow's local time"],
)
def test_int96_instants_fall_on_their_day_in_the_time_zone(book, zone, store_schema, day):
    book.configure('[portfolios.p]\nlines = ["a"]', 'payments = "paid"\ntime_zone="Europe/Zurich"')
    midnight = datetime(2023, 12, 31, 23, tzinfo=zone)
    row = dict(zip(HEADER.strip().split(","), ("1", "c", "a", midnight, midnight, 5), strict=True))
    pq.write_table(
        pa.Table.from_pylist([row]),
        path := book.folder / "p.parquet",
        use_deprecated_int96_timestamps=True,
        store_schema=store_schema,
    )
    assert pq.ParquetFile(path).schema.column(3).physical_type == "INT96"
    assert book.run("load", path).status == 0
    assert held(book)[0][3:5] == (day, day)


def test_update_corrects_rows_and_keeps_the_others(book):
    load(book, CLEAN)
    text = HEADER + "01,c1,007,2024-02-13,2024-03-05,9\n03,c,x,2025-01-01,2025-01-01,1"
    assert "--update corrects" in load(book, text, status=1)
    assert "1 were updated" in load(book, text, "--update")
    assert held(book)[:2] == [(*EXPECTED[0][:4], date(2024, 3, 5), 9), EXPECTED[1]]
    assert 'loaded 0 rows into "paid"; 2 were there already\n' in load(book, text, "--update")
    assert len(held(book)) == 3


def with_column(name, *values):
    rows = zip(CLEAN.splitlines(), (name, *values), strict=True)
    return "\n".join(f"{row},{value}" for row, value in rows)


def test_further_columns_are_kept_as_text(book):
    load(book, CLEAN)
    assert "kept as text: the columns 'Post code'" in load(book, with_column("Post code", "08", ""))
    assert held(book) == [(*EXPECTED[0], "08"), (*EXPECTED[1], None)]
    load(book, CLEAN)
    assert "with other values" in load(book, with_column("post CODE", "09", ""), status=1)
    load(book, with_column("post CODE", "09", "1"), "--update")
    assert [row[-1] for row in held(book)] == ["09", "1"]


@pytest.fixture
def typed(book):
    book.execute(
        "CREATE TABLE paid (payment_id TEXT, claim_id TEXT, line TEXT, accident_date DATE, "
        "payment_date DATE, amount DECIMAL(18, 2), Deductible INTEGER)"
    )
    return book


def test_a_further_column_takes_the_type_of_the_users_table(typed):
    text = with_column("deductible", "500", "")
    load(typed, text)
    assert "2 were there already" in load(typed, text)
    assert held(typed) == [(*EXPECTED[0], 500), (*EXPECTED[1], None)]


@pytest.mark.parametrize("value", ["high", "12.5"])
def test_a_value_that_the_users_column_cannot_hold_loads_nothing(typed, value):
    message = load(typed, with_column("deductible", "500", value), status=1)
    assert "row 3" in message
    assert "would change a value" in message
    assert held(typed) == []


@pytest.mark.parametrize(("kind", "amounts"), [("levels", [200, 50]), ("movements", [1100, 50])])
def test_several_case_reserves_of_a_claim_on_one_day(book, kind, amounts):
    settings = f'case_reserves = "cases"\ncase_reserve_rows = "{kind}"'
    book.configure('[portfolios.p]\nlines = ["a"]', settings)
    rows = [("03", 100), ("04", 50), ("03", 800), ("03", 200)]
    text = "line,claim_id,accident_date,reserve_date,case_reserve\n" + "".join(
        f"a,c,2025-01-01,2025-02-{day},{amount}\n" for day, amount in rows
    )
    for _ in range(2):
        load(book, text, "--into", "case_reserves")
        found = book.rows("SELECT case_reserve FROM cases ORDER BY reserve_date")
        assert [Decimal(row["case_reserve"]) for row in found] == amounts
