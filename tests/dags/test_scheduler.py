"""A real scheduler, api-server and dag-processor, on the DAG file that `reserving init` writes."""

import json
import os
import re
import signal
import subprocess
import time
from contextlib import ExitStack, closing, suppress
from datetime import UTC, date, datetime

import pytest

from reserving_jobs._warehouse.postgres import Postgres
from reserving_jobs.tasks import month_before
from tests.support.airflow import Airflow
from tests.support.book import Book, payment, run, yearly
from tests.support.data import random_triangle
from tests.support.postgres import PASSWORD, free_port
from tests.support.servers import listening
from tests.support.steady import TRUE_RESERVE, steady

INCREMENTS = random_triangle(0, 2, 5).incremental.round(2)
LOADER = """
from airflow.sdk import Asset, dag, task

@dag(schedule=None)
def loader():
    @task(outlets=[Asset("claims_loaded")])
    def load(*, outlet_events, dag_run):
        outlet_events[Asset("claims_loaded")].extra = dict(dag_run.conf)

    load()

loader()
"""


def stop(process):
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(15)
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def add_a_dag_on_an_asset(folder, config):
    """A copy of the DAG file with a user's edits, and the DAG that loads its data."""
    text = (folder / "reserving_close.py").read_text().replace("reserving_close", "on_asset")
    settings = {
        "CONFIG": repr(str(config)),
        "SCHEDULE": '[Asset("claims_loaded")]',
        "WAIT_LIMIT": "timedelta(seconds=40)",
        "LOOK_EVERY": "timedelta(seconds=40)",
    }
    for name, value in settings.items():
        text, count = re.subn(rf"(?m)^{name} = .*", f"{name} = {value}", text)
        assert count == 1
    (folder / "on_asset.py").write_text(text)
    (folder / "loader.py").write_text(LOADER)


def until_november(line):
    return [row for row in steady(line) if row["payment_date"] < date(2025, 11, 1)]


@pytest.fixture(scope="module")
def late(tmp_path_factory, postgres):
    book = Book(tmp_path_factory.mktemp("late"), postgres.new_database())
    book.load(steady("ready") + until_november("slow") + until_november("dead"))
    names = ("ready", "slow", "dead")
    book.configure("\n".join(f'[portfolios.{name}]\nlines = ["{name}"]' for name in names))
    return book


@pytest.fixture(scope="module")
def deployed(tmp_path_factory, postgres, late):
    tmp_path = tmp_path_factory.mktemp("deployed")
    assert run("init", "--dir", tmp_path).status == 0
    add_a_dag_on_an_asset(tmp_path / "dags", late.config)
    book = Book(tmp_path, postgres.new_database())
    book.load(yearly("a", INCREMENTS[0]) + yearly("b", INCREMENTS[1]))
    # A fault that only the manual run and the scheduled one can see.
    book.load([payment("b", "2025-11-01", "2025-12-01", None)])
    book.config.write_text(
        '[warehouse]\nurl = "airflow://books"\n'
        '[portfolios.good]\nlines = ["a"]\n[portfolios.bad]\nlines = ["b"]'
    )
    port, state = free_port(), postgres.new_database()
    airflow = Airflow(
        tmp_path / "airflow",
        tmp_path / "dags",
        AIRFLOW__DATABASE__SQL_ALCHEMY_CONN=state.replace("postgresql:", "postgresql+psycopg2:"),
        AIRFLOW__API__HOST="127.0.0.1",
        AIRFLOW__API__PORT=str(port),
        AIRFLOW__API__BASE_URL=f"http://127.0.0.1:{port}",
        AIRFLOW__CORE__EXECUTION_API_SERVER_URL=f"http://127.0.0.1:{port}/execution/",
        AIRFLOW__API_AUTH__JWT_SECRET=os.urandom(64).hex(),
        AIRFLOW__CORE__PARALLELISM="3",
        AIRFLOW__CORE__MAX_MAP_LENGTH="2",
        AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION="false",
    )
    airflow.run("connections", "add", "books", "--conn-uri", book.url)
    with ExitStack() as stack:
        for command in (["api-server"], ["dag-processor"], ["scheduler", "--skip-serve-logs"]):
            log = stack.enter_context(open(tmp_path / f"{command[0]}.log", "w"))
            process = subprocess.Popen(
                ["airflow", *command],
                env=airflow.environment,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
            stack.callback(stop, process)
            while command == ["api-server"] and not listening(port):
                assert process.poll() is None, (tmp_path / "api-server.log").read_text()
                time.sleep(0.5)
        yield book, airflow, stack.enter_context(closing(Postgres(state, wait=30)))


def wait_for(state, count, query):
    deadline = time.monotonic() + 600
    while len(rows := state.rows(query)) < count:
        assert time.monotonic() < deadline, state.rows("SELECT task_id, state FROM task_instance")
        time.sleep(1)
    return sorted(tuple(row.values()) for row in rows)


def ended(dag):
    return (
        f"SELECT run_type, state FROM dag_run WHERE dag_id = '{dag}' "
        "AND state IN ('success', 'failed')"
    )


def logs(airflow, dag, task):
    paths = airflow.home.glob(f"logs/dag_id={dag}/*/task_id={task}/**/*.log")
    return "".join(path.read_text() for path in paths)


def test_an_asset_starts_a_run_that_waits_and_then_closes_what_has_arrived(deployed, late):
    _, airflow, state = deployed
    wait_for(state, 2, "SELECT dag_id FROM serialized_dag WHERE dag_id IN ('loader', 'on_asset')")
    wait_for(state, 1, "SELECT name FROM asset_active WHERE name = 'claims_loaded'")
    airflow.run("dags", "trigger", "loader", "--conf", '{"valuation_date": "2025-12-31"}')
    tasks = "SELECT task_id, state FROM task_instance WHERE dag_id = 'on_asset'"
    # In this state a task has no process.
    waiting = wait_for(state, 1, f"{tasks} AND state IN ('up_for_reschedule', 'failed', 'success')")
    assert waiting == [("wait_for_data", "up_for_reschedule")]
    late.load([row for row in steady("slow") if row["payment_date"] >= date(2025, 11, 1)])

    assert wait_for(state, 1, ended("on_asset")) == [("asset_triggered", "failed")]
    # Three portfolios share the two tasks that Airflow allows.
    assert wait_for(state, 1, f"{tasks} AND task_id IN ('wait_for_data', 'reserve')") == [
        ("reserve", "failed"),
        ("reserve", "success"),
        ("wait_for_data", "failed"),
    ]
    published = late.rows(
        "SELECT portfolio, sum(reserve) AS reserve FROM reserving.reserves "
        "WHERE valuation_date = '2025-12-31' GROUP BY portfolio"
    )
    assert {row["portfolio"]: row["reserve"] for row in published} == pytest.approx(
        {"ready": TRUE_RESERVE, "slow": TRUE_RESERVE}
    )
    assert "November 2025" in logs(airflow, "on_asset", "wait_for_data")
    assert "November 2025" in logs(airflow, "on_asset", "reserve")
    assert "November 2025" in (late.folder / "reports" / "2025-12-31.html").read_text()


def test_a_scheduled_run_a_manual_run_and_a_backfill(deployed):
    book, airflow, state = deployed
    wait_for(state, 1, "SELECT state FROM dag_run WHERE dag_id = 'reserving_close'")
    # A backfill passes over this month.
    book.config.with_name("direct.toml").write_text(
        book.config.read_text().replace("airflow://books", book.url)
    )
    direct = "--config", book.config.with_name("direct.toml"), "--as-of", "2025-06-30"
    assert run("close", *direct, "--engine", "warehouse").status == 0
    assert run("lock", *direct).status == 0
    airflow.run("dags", "trigger", "reserving_close", "--conf", '{"valuation_date": "2025-12-31"}')
    # Airflow's form fills in a logical date, which must not choose the month to restate.
    undated = ("--logical-date", "2025-11-15", "--conf", '{"restate": "a missed batch"}')
    airflow.run("dags", "trigger", "reserving_close", *undated)
    months = ("--from-date", "2025-06-01", "--to-date", "2025-09-01")
    airflow.run("backfill", "create", "--dag-id", "reserving_close", *months)
    assert wait_for(state, 7, ended("reserving_close")) == [
        *[("backfill", "success")] * 4,
        *[("manual", "failed")] * 2,
        ("scheduled", "failed"),
    ]
    assert "needs the parameter valuation_date" in logs(airflow, "reserving_close", "start")
    backfilled = [date(2025, 6, 30), date(2025, 7, 31), date(2025, 8, 31), date(2025, 9, 30)]
    later = [date(2025, 12, 31), date.fromisoformat(month_before(datetime.now(UTC)))]
    query = "SELECT DISTINCT valuation_date AS day FROM reserving.reserves WHERE portfolio = $1"
    assert {row["day"] for row in book.rows(query, "good")} == {*backfilled, *later}
    assert {row["day"] for row in book.rows(query, "bad")} == set(backfilled)
    assert (
        book.value("SELECT count(*) FROM reserving.runs WHERE valuation_date = '2025-06-30'") == 2
    )
    failed = state.rows(
        "SELECT try_number, rendered_map_index FROM task_instance WHERE state = 'failed' "
        "AND task_id = 'reserve' AND dag_id = 'reserving_close'"
    )
    assert failed == [{"try_number": 1, "rendered_map_index": "bad"}] * 2
    assert "missing_amount" in (book.folder / "reports" / "2025-12-31.html").read_text()
    query = "SELECT extra::text AS e FROM asset_event WHERE source_dag_id = 'reserving_close'"
    events = [json.loads(row["e"]) for row in state.rows(query)]
    assert len(events) == 8
    assert {"valuation_date": "2025-12-31", "portfolios": ["good"]} in events
    for path in [*(airflow.home / "logs").rglob("*.log"), *book.folder.glob("runs/*/*.json")]:
        assert PASSWORD[:6] not in path.read_text(), path
