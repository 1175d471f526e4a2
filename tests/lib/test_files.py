from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reserving_lib as rl
from tests.support.data import codes, published, total

NAN = np.nan
CELLS = np.array([[1234.5, 2500, 2400], [-1100, 1300.25, NAN], [999, NAN, NAN]])
WIDE = "origin,12,24,36\n2021,1234.5,2500,2400\n2022,-1100,1300.25,\n2023,999,,\n"
ROWS = [(2021 + i, j, CELLS[i, j]) for i in range(3) for j in range(3 - i)]


def long(development, origin=str, header="origin,development,cumulative", rows=ROWS):
    return "\n".join([header, *(f"{origin(i)},{development(i, j)},{v}" for i, j, v in rows)])


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return rl.read_triangle(tmp_path / "t.csv", **options)


SAME = {
    "wide": WIDE,
    "from zero": long(lambda i, j: j),
    "from one": long(lambda i, j: j + 1),
    "months": long(lambda i, j: 12 * j + 12),
    "years": long(lambda i, j: i + j),
    "dates": long(lambda i, j: f"{i + j}-12-31", lambda i: f"{i}-01-01"),
    "first days": long(lambda i, j: f"{i + j}-01-01", lambda i: f"{i}-01-01"),
    "US dates": long(lambda i, j: f"12/31/{i + j}", lambda i: f"1/1/{i}"),
    "serial dates": long(lambda i, j: 44561 + 365 * (i + j - 2021), lambda i: 365 * i - 693468),
    "reversed": long(lambda i, j: j, rows=ROWS[::-1]),
    "aliases": long(lambda i, j: j, header="Accident Year, DEV_LAG ,Paid").replace("DEV_", ""),
    "semicolons": "AY;1;2;3\n2021;1.234,5;2.500;2.400\n2022;(1.100);1.300,25\n2023;999",
    "thousands": 'AY,1,2,3\n2021,"1,234.5","2,500","2,400"\n2022,"-1,100","1,300.25"\n2023,999',
    "Swiss": "AY\t0\t1\t2\n2021\t1'234.5\t2’500\tCHF 2'400\n2022\t1'100-\t1'300.25\n2023\t999",
    "dressed": "Paid, 2023\n\n" + WIDE + ",,,\nTotal,1133.5,3800.25,2400\nSource: the ledger\n",
    "bare total": WIDE + ",1133.5,3800.25,2400\n",
    "margin": "".join(f",{row}\n" for row in WIDE.splitlines()),
    "zero future": WIDE.replace("25,", "25,0").replace("999,,", "999,0,0"),
    "dashed future": WIDE.replace("25,", "25,-").replace("999,,", "999,-,-"),
    "carried future": WIDE.replace("25,", "25,1300.25").replace("999,,", "999,999,999"),
    "by year": ",2021,2022,2023\n2021,1234.5,2500,2400\n2022,0,-1100,1300.25\n2023,,,999",
    "transposed": "dev,2021,2022,2023\n1,1234.5,-1100,999\n2,2500,1300.25\n3,2400",
    "columns swapped": "36,origin,12,24\n2400,2021,1234.5,2500\n,2022,-1100,1300.25\n,2023,999",
}


@pytest.mark.parametrize("name", SAME)
def test_every_form_gives_the_same_triangle(tmp_path, name):
    found = read(tmp_path, SAME[name], cumulative=True)
    assert_array_equal(found.cumulative[0], CELLS)
    assert (found.origins, found.ages) == (("2021", "2022", "2023"), (12, 24, 36))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(tmp_path, encoding):
    text = "line,origin,age,cumulative\r\nSchäden €,2021,12,5\r\n007,2021,12,6"
    assert read(tmp_path, text, encoding).lines == ("Schäden €", "007")


def test_one_damaged_byte_does_not_change_the_encoding(tmp_path):
    rows = "line,origin,age,cumulative\nÄÖÜä,2021,12,5\nÄÖÜä".encode() + b"\xff,2021,12,6"
    (tmp_path / "t.csv").write_bytes(rows)
    with pytest.raises(rl.ReservingError, match="row 3: a byte is not UTF-8"):
        rl.read_triangle(tmp_path / "t.csv")


def test_a_named_code_page_and_mapped_columns(tmp_path):
    dialect = rl.Dialect(
        encoding="cp1250", columns={"line": "Větev", "origin": "Rok", "incremental": "b"}
    )
    text = "Větev,Rok,lag,a,b\nMajetek ř,2021,0,1,2\nMajetek ř,2021,1,1,3"
    found = read(tmp_path, text, "cp1250", dialect=dialect)
    assert (found.lines, found.cumulative.tolist()) == (("Majetek ř",), [[[2, 5]]])


@pytest.mark.parametrize(
    ("text", "options", "origins", "ages", "grain"),
    [
        ("origin,1,2\n2021Q4,1,2\n2022Q1,1", {}, ("2021Q4", "2022Q1"), (3, 6), "quarter"),
        ("origin,0,1\n2021-07,1,2\n2021-08,1", {}, ("2021-07", "2021-08"), (1, 2), "month"),
        ("origin,1,2,3\n2021,1,2,3\n2022,1", {}, ("2021", "2022"), (6, 12, 18), "year"),
        ("origin,5,17\n2021,1,2\n2022,1", {}, ("2021", "2022"), (5, 17), "year"),
        ("origin,3,6\n0,1,2\n1,1", {}, ("0", "1"), (3, 6), "quarter"),
        ("origin,1,2\n0,1,2\n1,1", {"grain": "month"}, ("0", "1"), (1, 2), "month"),
        ("origin,1,2\n2010/11,1,2\n2011/12,1", {}, ("2010/11", "2011/12"), (12, 24), "year"),
        ("origin,1,2\n2021,1,2\n2023,1", {}, ("2021", "2022", "2023"), (12, 24), "year"),
        (
            "origin,1,2\n2021,1,2\n2022,1",
            {"valuation_date": date(2022, 5, 31)},
            ("2021", "2022"),
            (5, 17),
            "year",
        ),
        (
            "origin,2021-06-30,2022-06-30\nFY2021,1,2\nFY2022,,1",
            {"year_end_month": 6},
            ("FY2021", "FY2022"),
            (12, 24),
            "year",
        ),
    ],
)
def test_calendars(tmp_path, text, options, origins, ages, grain):
    found = read(tmp_path, text, cumulative=True, **options)
    assert (found.origins, found.ages, found.calendar.grain) == (origins, ages, grain)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE, "--cumulative or --incremental"),
        ("origin;lag;cumulative\n2021;0;1,234", r"row 2, column 'cumulative'.*--decimal"),
        ("origin;lag;cumulative\n2021;0;1,5\n2021;1;1.5", "decimal point, but .* decimal comma"),
        ("origin,lag,cumulative\n01/02/2021,0,1\n01/03/2021,0,1", "--date-order"),
        ("origin,lag,cumulative\n2021,0,1,234", "row 2: a value stands under no column"),
        ("origin,lag,cumulative\n2021,0,1\n2021,0,2", "row 3.*repeats .* of row 2"),
        ("origin,lag,cumulative\n2021,0,#REF!", "'#REF!' is not a number"),
        ("origin,lag,cumulative\n2021,0,1e999", "not finite"),
        ('origin,lag,cumulative\n2021,0,"1\n2022,0,1', "row 2: a quote"),
        ("origin,lag,cumulative\n2020,0,1\n0219,0,1\n2021,0,1", "row 3.*'0219' is more than ten"),
        ("origin,lag,cumulative\nPrior,0,1\n2021,0,1", "'Prior' is not an origin"),
        ("origin,valuation,cumulative\n2021,2020,1", "is before the origin"),
        ("origin,lag,cumulative\n2021,0,1\n2021,1,1\n2021,1700,1", "1,701 ages; the limit"),
        ("origin,lag,a,b\n2021,0,1,2", "--column amount=NAME"),
        ("Cumulative\norigin,l2,24,36\n2021,1,2,3\n2022,1,2\n2023,1", "first development period"),
        ("x,y\n1,2", "--column origin=NAME"),
        ("2021,5,6,7\n2022,5,6\n2023,5", "--column origin=NAME"),
        ("line,origin,lag,cumulative\n,2021,0,1", "no name for a line"),
        ("incremental,1,2,3\n2021,1,,3\n2022,1,1", "no increment at .* 24 months"),
        ("origin,lag,cumulative\n", "no rows"),
        ("", "is empty"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, message):
    with pytest.raises(rl.ReservingError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("kind", ["cumulative", "incremental"])
def test_a_plain_shape_says_whether_amounts_are_cumulative(kind):
    expected = published("wm")
    frame = pd.DataFrame(getattr(expected, kind)[0], index=range(2001, 2011))
    found = rl.read_triangle(frame)
    assert_allclose(found.cumulative, expected.cumulative)
    assert f"read as {kind}" in str(rl.chain_ladder(found).table("notes")["message"])


def test_a_sparse_list_of_increments_and_a_line_of_totals(tmp_path):
    rows = ["a,2021,0,5", "a,2021,2,1", "a,2023,0,4", "Total,2021,0,5", "Total,2021,2,1"]
    found = read(tmp_path, "\n".join(["line,origin,lag,incremental", *rows, "Total,2023,0,4"]))
    assert_array_equal(found.cumulative, [[[5, 5, 6], [0, 0, NAN], [4, NAN, NAN]]])
    assert "file" in codes(rl.chain_ladder(found))


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("Paid")
    for row in (["Cumulative paid"], [], [None, 12, 24], [2021, 1.234, "2"], [2022, 3]):
        sheet.append(row)
    book.save(path)
    assert_array_equal(rl.read_triangle(path).cumulative, [[[1.234, 2], [3, NAN]]])
    book.copy_worksheet(sheet)["B5"] = "=1+2"
    book.save(path)
    assert rl.read_triangle(f"{path}#Paid").origins == ("2021", "2022")
    with pytest.raises(rl.ReservingError, match="B5: the formula has no stored value"):
        rl.read_triangle(f"{path}#Paid Copy")


@pytest.mark.parametrize("kind", ["arrow", "pandas", "polars", "parquet"])
def test_tables(tmp_path, kind):
    expected = published("braun")
    table = expected.to_arrow()
    pq.write_table(table, tmp_path / "t.parquet")
    source = {
        "arrow": table,
        "pandas": table.to_pandas(),
        "polars": pl.from_arrow(table),
        "parquet": tmp_path / "t.parquet",
    }[kind]
    found = rl.read_triangle(source)
    assert_array_equal(found.cumulative, expected.cumulative)
    assert (found.lines, found.origins) == (expected.lines, expected.origins)


@pytest.mark.parametrize(
    "text",
    [
        "LoB;AY;Earned premium\na;2022;2.000,5\na;2021;1.000\nTotal;;3.000,5",
        "line,2021,2022\na,1000,2000.5",
    ],
)
def test_exposure(tmp_path, text):
    (tmp_path / "e.csv").write_text(text)
    found = rl.read_exposure(tmp_path / "e.csv")
    assert (found.lines, found.origins) == (("a",), ("2021", "2022"))
    assert found.volume.tolist() == [[1000, 2000.5]]
    with pytest.raises(rl.ReservingError, match="repeats the line and origin"):
        rl.read_exposure(pa.table({"origin": [2021, 2021], "volume": [1, 2]}))


@pytest.mark.parametrize(("name", "column"), [("raa", None), ("quarterly", "paid")])
def test_to_and_from_chainladder(name, column):
    import chainladder

    theirs = chainladder.load_sample(name)
    ours = rl.Triangle.from_chainladder(theirs, column)
    theirs = theirs[column] if column else theirs
    assert_array_equal(ours.cumulative, theirs.values[:, 0])
    assert list(ours.ages) == list(theirs.development)
    assert_array_equal(ours.to_chainladder().values, theirs.values)
    if name == "raa":
        assert total(rl.chain_ladder(ours))["reserve"] == pytest.approx(52_135.23, abs=0.005)


def test_blanks_are_zero_only_in_a_list_that_also_leaves_rows_out(tmp_path):
    header = "origin,lag,incremental,claims\n"
    sparse = header + "2021,0,5,1\n2021,1,,1\n2021,2,1,1\n2022,0,3,1\n2023,0,4,1"
    found = read(tmp_path, sparse)
    assert_array_equal(found.cumulative, [[[5, 5, 6], [3, 3, NAN], [4, NAN, NAN]]])
    assert "2 past cells have no amount" in str(rl.chain_ladder(found).table("notes")["message"])
    for text in (sparse + "\n2022,1,2,1", sparse.replace("2022,0,3", "2022,0,0")):
        with pytest.raises(rl.ReservingError, match=r"no increment at .* 2021 at 24 months"):
            read(tmp_path, text)


@pytest.mark.parametrize(
    ("header", "row", "count", "message"),
    [
        ("origin," + ",".join(map(str, range(3000))), "{}" + ",1" * 3000, 2, "in its header"),
        ("origin,0,1", "{},1,1", 3000, "in 'origin'"),
        ("origin,lag,amount", "2021,{},1", 3000, "in 'lag'"),
        ("origin,lag,amount", "{},0,1", 3000, "in 'origin'"),
    ],
    ids=["wide ages", "wide origins", "long ages", "long origins"],
)
def test_a_file_past_the_limits_is_refused_for_its_size(tmp_path, header, row, count, message):
    text = "\n".join([header, *map(row.format, range(count))])
    with pytest.raises(rl.ReservingError, match=f"3,000 periods or more {message}; the limit is"):
        read(tmp_path, text, cumulative=True)


@pytest.mark.slow
def test_a_file_past_the_limits_is_not_read_to_its_end(tmp_path):
    rows = (f"{origin},{lag},1" for lag in range(1300) for origin in range(160))
    with pytest.raises(rl.ReservingError, match="1,250 periods or more in 'lag'"):
        read(tmp_path, "\n".join(["origin,lag,cumulative", *rows, '0,0,"never closed']))


@pytest.mark.parametrize("header", ["rate", "Rate (%)"])
@pytest.mark.parametrize("rates", [None, "percent"])
def test_a_workbooks_percentages_are_divided_once(tmp_path, header, rates):
    book = openpyxl.Workbook()
    for row in (["maturity", header], [1, 0.01234], [], [2, 0.03]):
        book.active.append(row)
    for cell in ("B2", "B4"):
        book.active[cell].number_format = "0.00%"
    book.save(tmp_path / "c.xlsx")
    curve = rl.read_yield_curve(tmp_path / "c.xlsx", dialect=rl.Dialect(rates=rates))
    assert_allclose(curve.rate, [0.01234, 0.03], rtol=1e-15)


@pytest.mark.parametrize("shown", ['0.0"%"', r"0.0\%"])
def test_a_per_cent_sign_that_is_only_text_scales_nothing(tmp_path, shown):
    book = openpyxl.Workbook()
    for row in (["maturity", "rate (%)"], [1, 3]):
        book.active.append(row)
    book.active["B2"].number_format = shown
    book.save(tmp_path / "c.xlsx")
    assert list(rl.read_yield_curve(tmp_path / "c.xlsx").rate) == [0.03]


@pytest.mark.parametrize("spelling", ["eur", "Eur.", "\uff25\uff35\uff32"])
def test_a_point_stays_in_its_curve_however_its_currency_is_spelled(spelling):
    points = {"currency": [spelling, "EUR", "USD"], "maturity": [1, 2, 1], "rate": [0.01] * 3}
    assert list(rl.read_yield_curve(pa.table(points), currency="EUR").maturity) == [1, 2]


@pytest.mark.parametrize("spelling", ["MOTOR TPL", "Motor-TPL", "Motor_TPL", "Motor TPL."])
def test_two_spellings_of_a_line_are_named_by_each_reader(spelling):
    keys = {"line": ["Motor TPL", spelling], "origin": [2021, 2022]}
    with pytest.raises(rl.ReservingError, match="differ only in their spelling"):
        rl.read_exposure(pa.table(keys | {"volume": [1, 2]}))
    with pytest.raises(rl.ReservingError, match="differ only in their spelling"):
        rl.read_triangle(pa.table(keys | {"lag": [0, 0], "cumulative": [1, 2]}))


def test_what_is_assumed_about_an_exposure_is_said(tmp_path, caplog):
    text = "line,origin,volume\nSchäden,2021,5\nSchäden,average,5"
    (tmp_path / "e.csv").write_text(text, encoding="cp1252")
    with caplog.at_level("INFO", logger="reserving"):
        rl.read_exposure(tmp_path / "e.csv")
    assert "is read as windows-1252" in caplog.text
    assert "'average' are no origins" in caplog.text
