"""Needs no warehouse, so that the lower bounds of deltalake and pyarrow are tested together."""

import deltalake
import pyarrow as pa

from reserving_jobs import tasks
from tests.support.steady import steady


def test_a_delta_table_gives_its_rows_to_the_query(tmp_path):
    rows = [row | {"payment_id": number} for number, row in enumerate(steady("a"))]
    deltalake.write_deltalake(tmp_path / "lake", pa.Table.from_pylist(rows))
    deltalake.DeltaTable(tmp_path / "lake").delete("payment_date >= '2025-11-01'")
    config = tmp_path / "reserving.toml"
    config.write_text(
        'warehouse.url = "duckdb:///w.duckdb"\nwarehouse.payments.parquet = "lake"\n'
        'portfolios.p.lines = ["a"]'
    )
    assert tasks.awaited(str(config), "2025-10-31") == []
    (finding,) = tasks.awaited(str(config), "2025-12-31")
    assert "November 2025" in finding
