import os
import shutil
import subprocess
import sys

import duckdb
import pytest

from reserving_jobs._config import load_config
from reserving_jobs._demo.build import build_demo
from reserving_jobs._demo.large import LAYER_PART_AND_ALLOCATION, large_config
from tests.support.book import run

TABLE_4 = (7_533_921, 843_029, 620_545)


def liability(folder):
    with duckdb.connect(str(folder / "warehouse.duckdb"), read_only=True) as database:
        where = "WHERE portfolio = 'liability' AND valuation_date = '2025-12-31'"
        return database.sql(
            f"SELECT (SELECT sum(reserve) FROM reserving.reserves {where}), "
            f"(SELECT se FROM reserving.msep {where} AND level = 'portfolio'), "
            f"(SELECT cdr_se FROM reserving.cdr {where} AND level = 'portfolio')"
        ).fetchall()[0]


def test_the_demo_gives_the_published_figures_on_a_machine_without_java(tmp_path):
    tools = tmp_path / "bin"
    tools.mkdir()
    for name in ("bash", "sh", "env", "dirname", "uname", "ps", "grep", "tr", "chmod", "ls", "rm"):
        if found := shutil.which(name):
            (tools / name).symlink_to(found)
    environment = {k: v for k, v in os.environ.items() if k != "JAVA_HOME"} | {"PATH": str(tools)}
    command = os.path.join(os.path.dirname(sys.executable), "reserving")
    done = subprocess.run(
        [command, "demo"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "no Java was found, so Spark uses" in done.stderr
    assert liability(tmp_path / "demo") == pytest.approx(TABLE_4, rel=3e-4)
    assert "Why the reserve moved" in (tmp_path / "demo/reports/2025-12-31.html").read_text("utf-8")
    with duckdb.connect(str(tmp_path / "demo" / "warehouse.duckdb"), read_only=True) as database:
        assert not database.sql("FROM reserving.notes WHERE code = 'implausible'").fetchall()
        for view in ("ceded_by_treaty", "largest_claims", "largest_movements", "exchange_rates"):
            assert database.sql(f"FROM reserving.{view} WHERE portfolio = 'motor'").fetchall()
        assert database.sql("FROM reserving.reserves_by_part WHERE part = 'storm'").fetchall()
        assert database.sql("FROM reserving.allocated_reserves WHERE segment_1 = 'Bern'").fetchall()
        totals = "SELECT currency, complete, net_reserve < reserve FROM reserving.company"
        assert set(database.sql(totals).fetchall()) == {("EUR", True, True)}
    suggested = done.stdout.split("Try:")[1]
    shown = subprocess.run(suggested, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert "mtpl" in shown.stdout, shown.stderr


def test_the_demo_leaves_a_users_files_alone(tmp_path):
    (tmp_path / "reserving.toml").write_text("mine")
    assert "not the demo's" in run("demo", "--dir", tmp_path).err
    assert (tmp_path / "reserving.toml").read_text() == "mine"


def test_the_large_book_is_seeded_and_realistic(tmp_path):
    found = []
    for name in ("first", "second"):
        config = build_demo(tmp_path / name, 100_000)
        with duckdb.connect(str(config.with_name("warehouse.duckdb"))) as database:
            found += database.sql(
                "SELECT sum(amount), count(*), count(DISTINCT line), avg((amount < 0)::INT), "
                "avg((booked_date > payment_date + 19)::INT) FROM claim_payments"
            ).fetchall()
    assert found[0] == found[1]
    assert found[0][1:] == pytest.approx((100_000, 200, 0.04, 0.02), rel=0.1)
    assert len(load_config(config).portfolios) == 20


def test_the_large_book_has_what_a_layer_a_part_and_an_allocation_need(tmp_path):
    config = build_demo(tmp_path, 100_000)
    with duckdb.connect(str(tmp_path / "warehouse.duckdb")) as database:
        database.execute("DELETE FROM claim_payments WHERE line >= 'line_010'")
    config.write_text(large_config(10, LAYER_PART_AND_ALLOCATION), "utf-8")
    done = run("close", "--as-of", "2025-12-31", "--engine", "warehouse", "--config", config)
    assert done.status == 0, done.err
    with duckdb.connect(str(tmp_path / "warehouse.duckdb")) as database:
        for rows in (
            "reserves_by_part WHERE part = 'storm' AND latest > 0",
            "allocated_reserves WHERE segment_1 = 'north' AND reserve > 0",
            "ceded_by_treaty",
        ):
            assert database.sql(f"FROM reserving.{rows}").fetchall(), rows
