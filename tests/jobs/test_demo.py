import json
import os
import shlex
import shutil
import subprocess
import sys
from collections import Counter

import duckdb
import pyarrow.compute as pc
import pytest

from reserving_jobs._config import load_config
from reserving_jobs._demo.build import VALUATION_DATE, build_demo, delegated_run_off, whole_run_off
from reserving_jobs._demo.large import LAYER_PART_AND_ALLOCATION, large_config
from tests.support.book import run
from tests.support.pinned import PINNED, digests

pytestmark = pytest.mark.slow
TABLE_4 = (7_533_921, 843_029, 620_545)


def query(folder, sql):
    with duckdb.connect(str(folder / "warehouse.duckdb"), read_only=True) as database:
        return database.sql(sql).fetchall()


def compared_with_the_paper(folder):
    (figures,) = query(
        folder,
        "SELECT reserve, se, cdr_se FROM reserving.method_comparison WHERE name = 'paper_table_4' "
        "AND level = 'portfolio' AND valuation_date = '2025-12-31'",
    )
    return figures


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo's folder and its process, on a machine without Java."""
    tmp_path = tmp_path_factory.mktemp("demo")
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
    return tmp_path / "demo", done


def test_the_demo_gives_the_published_figures_on_a_machine_without_java(demo):
    folder, done = demo
    assert "no Java was found, so Spark uses" in done.stderr
    assert compared_with_the_paper(folder) == pytest.approx(TABLE_4, rel=3e-4)
    assert "Why the reserve moved" in (folder / "reports/2025-12-31.html").read_text("utf-8")
    with duckdb.connect(str(folder / "warehouse.duckdb"), read_only=True) as database:
        assert not database.sql("FROM reserving.notes WHERE code = 'implausible'").fetchall()
        for view in ("ceded_by_treaty", "largest_claims", "largest_movements", "exchange_rates"):
            assert database.sql(f"FROM reserving.{view} WHERE portfolio = 'motor'").fetchall()
        assert database.sql("FROM reserving.reserves_by_part WHERE part = 'storm'").fetchall()
        assert database.sql("FROM reserving.allocated_reserves WHERE segment_1 = 'Bern'").fetchall()
        kinds = database.sql("SELECT DISTINCT item FROM reserving.liabilities").fetchall()
        assert {"handling_costs", "latent claims", "margin", "reinsurer_default"} < {
            item for (item,) in kinds
        }
        assert database.sql("FROM reserving.scenarios WHERE net_change > 0").fetchall()
        totals = "SELECT currency, complete, net_reserve < reserve FROM reserving.company"
        assert set(database.sql(totals).fetchall()) == {("EUR", True, True)}
    suggested = done.stdout.split("Try:")[1]
    shown = subprocess.run(suggested, shell=True, cwd=folder.parent, capture_output=True, text=True)
    assert "mtpl" in shown.stdout, shown.stderr


def test_the_demos_tables_are_as_pinned(demo):
    """If a change is meant to move them, see tests/support/pinned.py."""
    pinned = json.loads(PINNED.read_text("utf-8"))
    found = digests(demo[0] / "warehouse.duckdb", pinned)
    for view, by_portfolio in pinned.items():
        assert found[view].keys() == by_portfolio.keys(), view
        for portfolio, columns in by_portfolio.items():
            expected = pytest.approx(columns, rel=1e-7, abs=1e-3)
            assert found[view][portfolio] == expected, (view, portfolio)


def test_the_demo_names_the_review(demo):
    (line,) = (line for line in demo[1].stdout.splitlines() if " review " in line)
    program, *arguments = shlex.split(line)
    assert shutil.which(program)
    assert arguments == ["review", "--config", "demo/reserving.toml"]


def test_no_month_of_the_demo_warns_of_its_settings_or_its_data(demo):
    """The tests on link ratios are left: one sound line in twenty fails each."""
    folder, _ = demo
    assert not query(folder, "FROM reserving.notes WHERE severity != 'info'")
    assert not query(
        folder, "FROM reserving.checks WHERE status != 'passed' AND suite != 'diagnostics'"
    )
    assert not query(folder, "FROM reserving.method_comparison WHERE reserve IS NULL")
    estimates = "SELECT count(DISTINCT component) FROM reserving.components GROUP BY line"
    # The delegated line has no incurred amounts.
    assert sorted(query(folder, estimates)) == [(2,)] + [(4,)] * 8
    counted = "SELECT count(DISTINCT line) FROM reserving.count_triangles WHERE closed > 0"
    assert query(folder, counted) == [(6,)]


def test_the_demos_reserves_are_close_to_what_its_claims_go_on_to_pay(demo):
    folder, _ = demo
    of_december = "WHERE valuation_date = '2025-12-31'"
    rates = dict(
        query(folder, f"SELECT currency, rate FROM reserving.exchange_rates {of_december}")
    )
    unpaid = Counter()
    for payments in (*whole_run_off(), delegated_run_off()):
        for row in payments.filter(pc.field("booked_date") > VALUATION_DATE).to_pylist():
            unpaid[row["line"]] += float(row["amount"]) * rates.get(row["currency"], 1)
    booked = query(
        folder,
        f"SELECT line, reserve, se FROM reserving.method_comparison {of_december} "
        "AND booked AND level = 'line'",
    )
    assert len(booked) == 9
    for line, reserve, error in booked:
        assert abs(reserve - unpaid[line]) < error, line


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
