"""A real scheduler, api-server and dag-processor, on the DAG file that `reserving init` writes."""

import json
import os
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

INCREMENTS = random_triangle(0, 2, 5).incremental.round(2)


def stop(process):
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(15)
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@pytest.fixture
def deployed(tmp_path, postgres):
    assert run("init", "--dir", tmp_path).status == 0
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


def wait_for(state, count, condition):
    deadline = time.monotonic() + 600
    while len(rows := state.rows(f"SELECT run_type, state FROM dag_run WHERE {condition}")) < count:
        assert time.monotonic() < deadline, state.rows("SELECT task_id, state FROM task_instance")
        time.sleep(1)
    return sorted((row["run_type"], row["state"]) for row in rows)


def test_a_scheduled_run_a_manual_run_and_a_backfill(deployed):
    book, airflow, state = deployed
    wait_for(state, 1, "true")
    # A backfill passes over this month.
    book.config.with_name("direct.toml").write_text(
        book.config.read_text().replace("airflow://books", book.url)
    )
    direct = "--config", book.config.with_name("direct.toml"), "--as-of", "2025-06-30"
    assert run("close", *direct, "--engine", "warehouse").status == 0
    assert run("lock", *direct).status == 0
    airflow.run("dags", "trigger", "reserving_close", "--conf", '{"valuation_date": "2025-12-31"}')
    months = ("--from-date", "2025-06-01", "--to-date", "2025-09-01")
    airflow.run("backfill", "create", "--dag-id", "reserving_close", *months)
    assert wait_for(state, 6, "state IN ('success', 'failed')") == [
        *[("backfill", "success")] * 4,
        ("manual", "failed"),
        ("scheduled", "failed"),
    ]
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
        "AND task_id = 'reserve'"
    )
    assert failed == [{"try_number": 1, "rendered_map_index": "bad"}] * 2
    assert "missing_amount" in (book.folder / "reports" / "2025-12-31.html").read_text()
    events = [
        json.loads(row["e"]) for row in state.rows("SELECT extra::text AS e FROM asset_event")
    ]
    assert len(events) == 8
    assert {"valuation_date": "2025-12-31", "portfolios": ["good"]} in events
    for path in [*(airflow.home / "logs").rglob("*.log"), *book.folder.glob("runs/*/*.json")]:
        assert PASSWORD[:6] not in path.read_text(), path
