"""Starts Spark in this process."""

import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pyspark
from pyspark.sql import SparkSession

from reserving_jobs._config import Spark
from reserving_jobs._spark.java import ensure_java


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """TOML reads an unquoted `spark.driver.memory` as nested tables."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, str(value).lower() if isinstance(value, bool) else str(value)


def settings_for(spark: Spark) -> dict[str, str]:
    logging = Path(__file__).with_name("log4j2.properties").as_uri()
    settings = {
        "spark.master": spark.master,
        "spark.app.name": "reserving",
        "spark.driver.memory": "4g",
        "spark.driver.defaultJavaOptions": f"-Dlog4j2.configurationFile={logging}",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
    }
    if spark.master.startswith("local"):
        settings["spark.sql.shuffle.partitions"] = str(2 * (os.cpu_count() or 2))
    return settings | dict(_flat(spark.settings))


def prepare_environment(spark: Spark) -> None:
    ensure_java()
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    os.environ.setdefault("SPARK_HOME", str(Path(pyspark.__file__).parent))
    os.environ.setdefault("SPARK_SCALA_VERSION", "2.13")
    if spark.master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    # Java writes file names in the locale's encoding, and line names are part of them.
    if sys.platform == "linux":
        os.environ["LC_ALL"] = "C.UTF-8"


def start(spark: Spark) -> SparkSession:
    """The session of this process. It ends when the process does."""
    prepare_environment(spark)
    return SparkSession.builder.config(map=dict(settings_for(spark))).getOrCreate()
