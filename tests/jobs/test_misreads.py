"""What a source says is read as it is meant, or a check says that it was not."""

import random
import re
from contextlib import closing
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reserving_jobs._aggregation.query.dialects import DIALECTS, SPARK, select, verbatim
from reserving_jobs._aggregation.query.types import UNREADABLE, Types
from reserving_jobs._aggregation.spark import job
from reserving_jobs._aggregation.spark.session import run_job
from reserving_jobs._config import load_config
from reserving_jobs._storage.files import SourceColumn
from reserving_jobs._warehouse.duckdb import DuckDB
from tests.support.book import SCHEMA, Book, payment, yearly
from tests.support.whole_book import claims, put, total

ROWS = yearly("motor", [[400, 300, 100], [420, 330], [450]])
MOTOR = '[portfolios.p]\nlines = ["motor"]\n'
SPACES = " \t\r\n\u00a0"


def findings(book):
    rows = book.rows("SELECT check_name, detail FROM reserving.checks WHERE status <> 'passed'")
    return {row["check_name"]: row["detail"] for row in rows}


def with_columns(**columns):
    """The setting for payments with further or other columns, each given as SQL."""
    names = "payment_id", "claim_id", "line", "accident_date", "payment_date", "amount"
    chosen = {name: name for name in names} | columns
    listed = ", ".join(f"{value} AS {name}" for name, value in chosen.items())
    return f'payments.query = "SELECT {listed} FROM claim_payments"'


@pytest.mark.parametrize("engine", ["warehouse", "spark"])
@pytest.mark.parametrize("column", ["booked_date", "report_date"])
def test_an_unreadable_date_is_a_fault_and_a_blank_one_is_none(embedded, column, engine):
    embedded.engine = engine
    embedded.load([*ROWS, payment("motor", "2025-03-01", "2025-12-30", 77)])
    written = "CASE amount WHEN 77 THEN '05.01.2026' WHEN 400 THEN ' ' END"
    limit = "[checks]\nquarantine = { amount = 80 }"
    embedded.configure(MOTOR + limit, with_columns(**{column: written}))
    embedded.close()
    assert total(embedded, "reserves", "latest") == 2000
    (aside,) = embedded.rows("SELECT * FROM reserving.quarantine")
    assert (aside["amount"], aside["booked_date"]) == (77, None)
    assert f"unreadable_{column}" in findings(embedded)


def test_a_booking_at_infinity_is_a_fault(book):
    book.load(ROWS)
    book.execute("UPDATE claim_payments SET booked_date = 'infinity' WHERE amount = 450")
    book.configure(MOTOR)
    assert "booked_before_accident" in book.close(status=1).err


def test_a_decimal_of_many_places_holds_a_large_amount(book):
    book.load([*ROWS, payment("motor", "2025-03-01", "2025-12-30", 150_000_000.5)])
    wide = "CAST(amount + 0.005 AS DECIMAL(18, 8))"
    book.configure(MOTOR, with_columns(amount=wide, ceded_amount=wide, currency="'EUR'"))
    book.close()
    assert round(100 * total(book, "reserves", "latest")) == 15_000_200_050 + 7


@pytest.mark.parametrize("engine", ["warehouse", "spark"])
def test_a_where_picks_a_number_or_a_truth_however_it_is_stored(embedded, engine):
    stored = {
        "double": (pa.array([12.0, 12.5]), "12"),
        "large": (pa.array([12e6, 12.0]), "12_000_000"),
        "decimal": (pa.array([Decimal(0), Decimal(1)], pa.decimal128(18, 8)), "0"),
        "tiny": (pa.array([1, 0], pa.int8()), "true"),
        "truth": (pa.array([False, True]), "false"),
        "word": (pa.array(["True", "False"]), "true"),
        "code": (pa.array(["12", "12.0"]), '"12"'),
    }
    table = pa.Table.from_pylist(ROWS).append_column("payment_id", pa.array(range(len(ROWS))))
    parts = ""
    for place, (name, (values, wanted)) in enumerate(stored.items()):
        chosen = [int(row != place) for row in range(len(ROWS))]
        table = table.append_column(name, values.take(chosen))
        parts += (
            f'parts.{name} = {{ where = {{ {name} = {wanted} }}, method = "no_development" }}\n'
        )
    table = pa.concat_tables([table, unpicked(table, stored)])
    pq.write_table(table, embedded.folder / "rows.parquet")
    embedded.engine = engine
    embedded.configure(MOTOR + parts, 'payments.parquet = "rows.parquet"')
    embedded.close()
    paid = [total(embedded, "reserves_by_part", "latest", part=name) for name in stored]
    assert paid == [400, 300, 100, 420, 330, 450, 0]
    assert re.findall(r"part '(\w+)'", findings(embedded)["where_picks"]) == ["code"]


def unpicked(table, stored):
    """The same payments under other ids, with the value that no part wants."""
    rows = table.to_pylist()
    others = {name: values[1].as_py() for name, (values, _) in stored.items()}
    renamed = [row | others | {"payment_id": -1 - row["payment_id"]} for row in rows]
    return pa.Table.from_pylist(renamed, table.schema)


def test_files_may_spell_a_column_in_two_ways(embedded):
    late = payment("motor", "2025-03-01", "2025-12-30", 77, booked_date=date(2026, 1, 5))
    rows = [row | {"payment_id": n} for n, row in enumerate([late, *ROWS, late])]
    table = pa.Table.from_pylist(rows, SCHEMA)
    lake = embedded.folder / "lake"
    lake.mkdir()
    pq.write_table(table[:3], lake / "a.parquet")
    pq.write_table(table[3:].rename_columns({"booked_date": "Booked_Date"}), lake / "b.parquet")
    embedded.configure(MOTOR, 'payments.parquet = "lake"')
    embedded.close()
    assert total(embedded, "reserves", "latest") == 2000
    pq.write_table(table[:0].append_column("AMOUNT", table["amount"][:0]), lake / "c.parquet")
    assert "both the columns 'amount' and 'AMOUNT'" in embedded.close(status=1).err


def test_a_sort_spills_into_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # No folder can be made where a file is, whoever runs the test.
    (tmp_path / ".tmp").touch()
    with closing(DuckDB.over("memory")) as database:
        database.execute("SET memory_limit = '20MB'; SET threads = 1")
        database.execute("CREATE TEMP TABLE t AS SELECT hash(range) AS n FROM range(5000000)")
        (spilt, *_) = database.rows("SELECT path FROM duckdb_temporary_files()")
    assert not Path(spilt["path"]).parent.exists()


def case_reserves(*lines):
    day = {"accident_date": date(2025, 3, 1), "reserve_date": date(2025, 12, 31)}
    amount = {"case_reserve": Decimal("500.000")}
    return [{"claim_id": f"c{n}", "line": line} | day | amount for n, line in enumerate(lines)]


def test_case_reserves_in_a_line_of_their_own_are_reported(embedded):
    embedded.load([*ROWS, payment("boats", "2025-03-01", "2025-04-01", 5)])
    source = 'case_reserves = "cases"\ncase_reserve_rows = "levels"'
    put(embedded, "cases", case_reserves("motor", "MOTOR", "boats", "cyber"))
    embedded.configure(MOTOR + 'basis = "incurred"', source)
    assert "case_reserves_spelling" in embedded.close(status=1).err
    embedded.configure(MOTOR, source)
    embedded.close()
    found = findings(embedded)
    assert "'MOTOR'" in found["case_reserves_spelling"]
    assert re.findall(r"line '(\w+)'", found["lines_known"]) == ["cyber"]


def test_exposure_in_a_line_of_its_own_is_reported(embedded):
    embedded.load(ROWS)
    embedded.execute(
        "CREATE TABLE exposure AS SELECT * FROM (VALUES ('motor', '2023', 900), "
        "('motor', '2024', 900), ('motor', '2025', 900), ('Motor ', '2025', 70), "
        "('cyber', '2025', 5)) AS t(line, origin, volume)"
    )
    embedded.configure(MOTOR + 'method = "cape_cod"')
    assert "exposure_spelling" in embedded.close(status=1).err
    embedded.execute("DELETE FROM exposure WHERE volume = 70")
    embedded.close()
    assert "'cyber'" in findings(embedded)["lines_known"]


def test_a_treaty_that_covers_nothing_is_reported_but_no_renewal(embedded):
    put(embedded, "claim_payments", claims(100))
    spans = {
        "ancient": "accidents_until = 2019-12-31",
        "oldest": "accidents_until = 2020-01-31",
        "next": "accidents_from = 2026-01-01, accidents_until = 2027-12-31",
        "renewed": "accidents_from = 2028-01-01, accidents_until = 2028-12-31",
        "mistyped": "accidents_from = 2052-01-01",
    }
    treaties = ", ".join(
        f'{{ kind = "quota_share", share = 0.1, name = "{name}", {span} }}'
        for name, span in spans.items()
    )
    embedded.configure(f"{MOTOR}reinsurance = [{treaties}]")
    embedded.close()
    assert re.findall(r"'(\w+)'", findings(embedded)["treaty_covers"]) == ["ancient", "mistyped"]


def odd_texts(count):
    """Dates and numbers, most of them with a few characters added, changed or dropped."""
    draw = random.Random(0)
    sound = ["2024-02-29", "2023/2/28", "1999-12-31T23:30:00+02:00", "2024-01-05 10:00"]
    sound += ["1234.565", "-0.005", "+.5", "7.", "1.5e3", "25E-3", "99999999999999"]
    odd = [*SPACES * 3, *"0123456789" * 2, *"-/.,+eETZdf_:", *"\v\f\x1f\x7f\x85\u2028\u2029"]
    odd += [*"\u2003\u202f\u3000\ufeff\u2212\u0663\uff11", "\r\n", " BC"]
    texts = {"", "NaN", "Infinity", "epoch", "today", "0x10", "1e99", "1e-99", "0e99", *sound}
    while len(texts) < count:
        text = draw.choice(sound)
        for _ in range(draw.randint(1, 3)):
            place = draw.choice([0, len(text), draw.randint(0, len(text))])
            text = text[:place] + draw.choice([*odd, ""]) + text[place + draw.randint(0, 1) :]
        texts.add(text)
    return sorted(texts)


def read_literally(text):
    text = text.strip(SPACES)
    day = cents = None
    if found := re.match(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(\Z|[ T])", text, re.ASCII):
        try:
            day = date(*map(int, found.groups()[:3]))
        except ValueError:
            day = None
    is_number = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?", text, re.ASCII)
    if is_number and abs(float(text)) <= 10**14 - 1:
        exact = Decimal(text).quantize(Decimal("1e-8"), ROUND_HALF_UP)
        cents = int((100 * exact).quantize(1, ROUND_HALF_UP))
    optional = (day or UNREADABLE) if text else None
    return {"dated": day, "optional": optional, "cents": cents, "blank": not text}


@pytest.mark.parametrize("engine", ["duckdb", "postgresql", "spark"])
def test_every_engine_reads_each_text_as_the_rules_say(engine, tmp_path, request):
    texts = odd_texts(8000)
    table = pa.table({"n": range(len(texts)), "written": texts})
    dialect = DIALECTS[engine.removesuffix("ql")]
    types = Types(dialect, "UTC")
    column = SourceColumn("written", "text")
    query = select(
        verbatim("texts"),
        n="n",
        dated=types.date(column),
        optional=types.optional_date(column),
        cents=types.cents(column),
        blank=types.blank("written", column),
    )
    url = request.getfixturevalue("postgres").new_database() if engine == "postgresql" else None
    book = Book(tmp_path, url)
    if dialect is SPARK:
        pq.write_table(table, tmp_path / "texts.parquet")
        book.configure(MOTOR)
        view = job.View("texts", [str(tmp_path / "texts.parquet")])
        plan = job.Plan(str(tmp_path), [view], [job.Step("found", dialect.render(query))])
        run_job(load_config(book.config).spark, plan, len(texts))
        rows = pq.read_table(tmp_path / "found").to_pylist()
    else:
        book.execute("CREATE TABLE texts (n BIGINT, written TEXT)")
        with book.connect() as database:
            database.insert("public" if url else "main", "texts", table)
            rows = database.rows(dialect.render(query))
    found = {texts[row.pop("n")]: row for row in rows}
    expected = {text: read_literally(text) for text in texts}
    assert {text: found[text] for text in texts if found[text] != expected[text]} == {}
    for name in ("dated", "cents"):
        assert sum(row[name] is not None for row in rows) > 500
