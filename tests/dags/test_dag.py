import subprocess
import sys

import pytest

from reserving_jobs._demo.build import build_demo
from tests.jobs.test_demo import TABLE_4, compared_with_the_paper
from tests.support.airflow import DAGS, Airflow

pytestmark = pytest.mark.slow


def test_the_dag_loads_the_published_figures(tmp_path):
    airflow = Airflow(tmp_path / "airflow", RESERVING_CONFIG=str(build_demo(tmp_path / "demo")))
    parameters = '{"valuation_date": "2025-12-31", "portfolios": ["liability"]}'
    airflow.run("dags", "test", "reserving_close", "--conf", parameters)
    assert compared_with_the_paper(tmp_path / "demo") == pytest.approx(TABLE_4, rel=3e-4)


def test_the_dag_file_parses_without_the_product(tmp_path, monkeypatch):
    monkeypatch.setenv("AIRFLOW_HOME", str(tmp_path))
    program = (
        f"import runpy, sys; runpy.run_path({str(DAGS / 'reserving_close.py')!r}); "
        "print([name for name in sys.modules if name.startswith(('reserving_', 'pyspark', "
        "'great_expectations', 'duckdb', 'adbc'))])"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == "[]", done.stderr


def test_every_task_has_a_time_limit(tmp_path, monkeypatch):
    monkeypatch.setenv("AIRFLOW_HOME", str(tmp_path))
    program = (
        f"import runpy; dag = runpy.run_path({str(DAGS / 'reserving_close.py')!r})"
        "['reserving_close'](); print({str(task.execution_timeout) for task in dag.tasks})"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == "{'6:00:00'}", done.stderr
