"""A real Spark master: the site's own settings, and a cluster without workers."""

import os
import subprocess
import time
from pathlib import Path

import pytest

from reserving_jobs._aggregation.spark.session import prepare_environment, settings_for
from reserving_jobs._config import Spark
from tests.support.book import Book, yearly
from tests.support.data import random_triangle
from tests.support.postgres import free_port
from tests.support.servers import listening

ONE = '[portfolios.p]\nlines = ["a"]\n'


@pytest.fixture
def book(tmp_path):
    book = Book(tmp_path, engine="spark")
    book.load(yearly("a", random_triangle(0, 1, 4).incremental[0]))
    return book


def test_the_sites_defaults_hold_under_spark_submit(book, monkeypatch):
    events = book.folder / "events"
    events.mkdir()
    (book.folder / "spark-defaults.conf").write_text(
        f"spark.eventLog.enabled true\nspark.eventLog.dir {events.as_uri()}\n"
        "spark.eventLog.compress false\nspark.eventLog.rolling.enabled false\n"
        "spark.authenticate=true\nspark.driver.memory 1g\nspark.app.name site"
    )
    monkeypatch.setenv("SPARK_CONF_DIR", str(book.folder))
    assert "spark.driver.memory" not in settings_for(Spark(), 0)
    book.configure(ONE + '[spark]\nsubmit = true\nsettings = { "spark.app.name" = "mine" }')
    book.close()
    (log,) = (path.read_text() for path in events.glob("local-*"))
    for setting in ('authenticate":"true"', 'driver.memory":"1g"', 'app.name":"mine"'):
        assert f'"spark.{setting}' in log


def test_a_cluster_without_workers_is_named_and_given_up(book):
    prepare_environment(Spark())
    port = free_port()
    command = [Path(os.environ["SPARK_HOME"], "bin", "spark-class")]
    command += ["org.apache.spark.deploy.master.Master", "--host", "127.0.0.1", "--port", str(port)]
    options = {
        "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
        "SPARK_LOCAL_IP": "127.0.0.1",
    }
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen(
        [*command, "--webui-port", "0"], env=os.environ | options, **quiet
    ) as master:
        try:
            while not listening(port):
                assert master.poll() is None
                time.sleep(0.2)
            book.configure(
                f'{ONE}[spark]\nmaster = "spark://127.0.0.1:{port}"\nworker_wait_seconds = 20'
            )
            error = book.close(status=1).err
        finally:
            master.kill()
    assert "Spark has no worker yet" in error
    assert "Spark got no worker in 20 s" in error
