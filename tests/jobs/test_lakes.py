"""Parquet as other programs write it, table formats on top of it, and storage by URI."""

import os
import subprocess
import sys
import uuid
from datetime import UTC, datetime, time
from pathlib import Path

import deltalake
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import fs

from reserving_jobs._aggregation.spark import session
from reserving_jobs._config import Spark
from reserving_jobs._storage.folder import Folder
from tests.support.book import SCHEMA, yearly
from tests.support.data import random_triangle
from tests.support.servers import s3

INCREMENTS = random_triangle(0, 1, 4).incremental[0].round(2)
ROWS = pa.Table.from_pylist(
    [row | {"payment_id": n} for n, row in enumerate(yearly("007", INCREMENTS))], SCHEMA
)
ONE, LAKE = '[portfolios.p]\nlines = ["007"]', 'payments.parquet = "lake"\n'
both_engines = pytest.mark.parametrize("engine", ["spark", "warehouse"])


def changed(table, **columns):
    return pa.table({name: table[name] for name in table.column_names} | columns)


def closes_rightly(book, engine="warehouse"):
    book.close("2025-12-31", "--engine", engine)
    rows = book.rows("SELECT origin, latest FROM reserving.reserves ORDER BY origin")
    assert [row["origin"] for row in rows] == ["2022", "2023", "2024", "2025"]
    assert [row["latest"] for row in rows] == pytest.approx(np.nansum(INCREMENTS, axis=1))


def in_two(folder, first=lambda rows: rows, second=lambda rows: rows):
    folder.mkdir()
    pq.write_table(first(ROWS.slice(0, 6)), folder / "a.parquet")
    pq.write_table(second(ROWS.slice(6)), folder / "b.parquet")


def with_uuids(rows):
    ids = [uuid.UUID(int=number).bytes for number in rows["payment_id"].to_pylist()]
    return changed(rows, payment_id=pa.array(ids, pa.uuid()))


def with_a_time(rows):
    return changed(rows, entered=pa.repeat(time(9), len(rows)))


LAKES = {
    "polars": lambda to: pl.from_arrow(ROWS).write_parquet(to, partition_by="line"),
    "large text": lambda to: in_two(
        to, second=lambda rows: changed(rows, line=rows["line"].cast(pa.large_string()))
    ),
    "added column": lambda to: in_two(to, first=lambda rows: rows.drop_columns("booked_date")),
    "unused column": lambda to: in_two(to, with_a_time, with_a_time),
    "unused column of two types": lambda to: in_two(
        to, with_a_time, lambda rows: changed(rows, entered=rows["line"])
    ),
    "wider types": lambda to: in_two(
        to, second=lambda rows: changed(rows, amount=rows["amount"].cast(pa.decimal128(20, 4)))
    ),
    "uuids": lambda to: in_two(to, with_uuids, with_uuids),
}


@both_engines
@pytest.mark.parametrize("name", LAKES)
def test_valid_parquet_passes_the_check_and_closes(embedded, name, engine):
    LAKES[name](embedded.folder / "lake")
    embedded.configure(ONE, LAKE)
    done = embedded.run("check")
    assert done.status == 0, done.err
    closes_rightly(embedded, engine)


def test_types_that_have_nothing_in_common_are_named(embedded):
    in_two(embedded.folder / "lake", second=lambda rows: changed(rows, amount=rows["line"]))
    embedded.configure(ONE, LAKE)
    error = embedded.run("check").err
    assert "'amount' holds decimal128(18, 2) in" in error
    assert "b.parquet" in error


@both_engines
def test_the_instants_that_spark_writes_fall_on_their_day_in_the_zone(embedded, engine):
    eves = [datetime(d.year - 1, 12, 31, 23, tzinfo=UTC) for d in ROWS["accident_date"].to_pylist()]
    pq.write_table(changed(ROWS, accident_date=pa.array(eves)), embedded.folder / "plain.parquet")
    spark = session._session(Spark(), 0)
    spark.read.parquet(str(embedded.folder / "plain.parquet")).write.parquet(
        str(embedded.folder / "lake")
    )
    (written,) = (embedded.folder / "lake").glob("*.parquet")
    assert pq.ParquetFile(written).schema.column(3).physical_type == "INT96"
    embedded.configure(ONE, LAKE + 'time_zone = "Europe/Zurich"')
    closes_rightly(embedded, engine)


@both_engines
def test_an_old_timestamp_that_arrow_recorded_without_a_zone_stays_as_written(embedded, engine):
    days = [datetime(day.year, 1, 1) for day in ROWS["accident_date"].to_pylist()]
    rows = changed(ROWS, accident_date=pa.array(days))
    pq.write_table(rows, embedded.folder / "lake", use_deprecated_int96_timestamps=True)
    embedded.configure(ONE, LAKE + 'time_zone = "America/New_York"')
    closes_rightly(embedded, engine)


def write_delta(uri, **options):
    """With a row that is deleted again, whose file stays in the folder."""
    wrong = changed(ROWS.slice(0, 1), payment_id=pa.array([99]))
    deltalake.write_deltalake(uri, pa.concat_tables([ROWS, wrong]), partition_by="line", **options)
    deltalake.DeltaTable(uri, **options).delete("payment_id = 99")


@both_engines
def test_a_delta_table_is_read_without_its_deleted_rows(embedded, engine):
    write_delta(embedded.folder / "lake")
    assert len(list((embedded.folder / "lake").glob("line=007/*.parquet"))) == 2
    embedded.configure(ONE, LAKE)
    closes_rightly(embedded, engine)
    embedded.configure(ONE, 'payments.parquet = "lake/line=007"')
    assert "a part of the Delta table" in embedded.close(status=1).err


@pytest.mark.parametrize("place", ["lake", "lake/data"])
@pytest.mark.parametrize(
    ("name", "mark"), [("Iceberg", "metadata/v1.metadata.json"), ("Hudi", ".hoodie/properties")]
)
def test_other_table_formats_are_refused_by_name(embedded, name, mark, place):
    (embedded.folder / "lake" / mark).parent.mkdir(parents=True)
    (embedded.folder / "lake" / mark).write_text("{}")
    in_two(embedded.folder / "lake" / "data")
    embedded.configure(ONE, f'payments.parquet = "{place}"')
    assert f"Apache {name}" in embedded.run("check").err


@both_engines
def test_a_uri_may_have_a_query(embedded, engine):
    in_two(embedded.folder / "lake")
    lake, runs = (f"{(embedded.folder / name).as_uri()}?use_mmap" for name in ("lake", "my runs"))
    embedded.configure(ONE, f'payments.parquet = "{lake}"', f'folder = "{runs}"')
    closes_rightly(embedded, engine)
    assert list((embedded.folder / "my runs").glob("*/triangles/line=007"))


def test_a_close_on_an_s3_server(embedded, monkeypatch):
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "test")
    # The client would otherwise ask a cloud's metadata service for its region.
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    with s3(embedded.folder) as query:
        store, _ = fs.FileSystem.from_uri(f"s3://books?{query}&allow_bucket_creation=true")
        store.create_dir("books")
        endpoint = "http://" + query.split("&")[0].partition("=")[2]
        options = {"endpoint": endpoint, "allow_http": "true", "region": "us-east-1"}
        write_delta("s3://books/delta", storage_options=options)
        pq.write_table(ROWS, "books/plain/rows.parquet", filesystem=store)
        for source in ("plain", "delta"):
            embedded.configure(
                f'{ONE}\n[report]\nfolder = "s3://books/reports?{query}"',
                f'payments.parquet = "s3://books/{source}?{query}"',
                f'folder = "s3://books/runs?{query}"',
            )
            closes_rightly(embedded)
        assert store.get_file_info("books/reports/2025-12-31.html").size > 0


def test_a_key_in_a_storage_uri_is_never_shown(embedded, monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    with s3(embedded.folder) as query:
        bucket = "s3://me:hunter2@books"
        store, _ = fs.FileSystem.from_uri(f"{bucket}?{query}&allow_bucket_creation=true")
        store.create_dir("books/empty")
        pq.write_table(ROWS, "books/plain/rows.parquet", filesystem=store)

        def said(source, *command):
            embedded.configure(
                f'{ONE}\n[report]\nfolder = "{bucket}/reports?{query}"',
                f'payments.parquet = "{bucket}/{source}"',
                f'folder = "{bucket}/runs?{query}"',
            )
            done = embedded.run(*command)
            assert "hunter2" not in done.out + done.err
            return done.out + done.err

        assert "written to s3://books/runs" in said(f"plain?{query}", "check")
        assert "wrote s3://books/reports" in said(
            f"plain?{query}", "close", "--as-of", "2025-12-31"
        )
        assert f"s3://books/empty?{query} holds no Parquet" in said(f"empty?{query}", "check")
        assert "cannot use the folder s3://books/a b" in said(f"a b?{query}", "check")
    assert b"hunter2" not in (embedded.folder / "warehouse.duckdb").read_bytes()


@pytest.mark.parametrize(
    ("uri", "shown"),
    [
        ("s3://me:hun/ter2@books/a@b?region=x", "s3://books/a@b?region=x"),
        ("abfs://books@us.example/a?sv=1&sig=hunter2", "abfs://books@us.example/a?sv=1&sig=***"),
        ("hdfs://node:8020/a@b", "hdfs://node:8020/a@b"),
        ("file:///data/a:b@c", "file:///data/a:b@c"),
    ],
)
def test_a_folders_name_loses_its_key_and_nothing_else(uri, shown):
    assert str(Folder(uri)) == shown


def test_duckdb_1_opens_the_warehouse_that_we_create(embedded):
    (embedded.folder / "warehouse.duckdb").unlink()
    in_two(embedded.folder / "lake")
    embedded.configure(ONE, LAKE)
    closes_rightly(embedded)
    program = (
        "import duckdb, sys; c = duckdb.connect(sys.argv[1], read_only=True); "
        "print(duckdb.__version__, c.sql('SELECT count(*) FROM reserving.reserves').fetchone()[0])"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, embedded.folder / "warehouse.duckdb"],
        env=os.environ | {"PYTHONPATH": str(Path(sys.prefix, "duckdb-1"))},
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == ["1.0.0", "4"], done.stderr


@pytest.mark.unmigrated
def test_a_damaged_warehouse_is_not_called_locked(embedded):
    embedded.configure(ONE, "lock_wait_seconds = 0")
    with open(embedded.folder / "warehouse.duckdb", "r+b") as file:
        file.seek(3 * 4096)
        file.write(b"\xff" * 4096)
    error = embedded.run("check").err
    assert "block" in error
    assert "cannot open the warehouse" in error
    assert "another program" not in error
