import pytest

from reserving_jobs._demo.build import build_demo
from tests.jobs.test_demo import TABLE_4, liability
from tests.support.airflow import Airflow


def test_the_dag_loads_the_published_figures(tmp_path):
    airflow = Airflow(tmp_path / "airflow", build_demo(tmp_path / "demo"))
    airflow.run("dags", "test", "reserving_close", "--conf", '{"valuation_date": "2025-12-31"}')
    assert liability(tmp_path / "demo") == pytest.approx(TABLE_4, rel=3e-4)
