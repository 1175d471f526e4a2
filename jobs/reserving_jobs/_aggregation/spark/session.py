"""Runs the job: in this process, or under spark-submit."""

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from reserving_jobs._aggregation.spark import job
from reserving_jobs._aggregation.spark.java import ensure_java
from reserving_jobs._aggregation.spark.site import site_defaults, site_keys
from reserving_jobs._aggregation.spark.workers import watching_workers
from reserving_jobs._base.errors import InternalError, TransientError
from reserving_jobs._config import Spark
from reserving_jobs._config.secrets import expand
from reserving_lib import ReservingError

# Below this, Java's optimising compiler costs more time than it saves.
_FEW_PAYMENTS = 5_000_000
# From there on, it is kept for the loops over rows, and off the code that only plans a query.
_HOT_CODE_ONLY = [
    "-XX:Tier3InvocationThreshold=2000",
    "-XX:Tier3MinInvocationThreshold=1000",
    "-XX:Tier3CompileThreshold=10000",
    "-XX:Tier4InvocationThreshold=200000",
    "-XX:Tier4MinInvocationThreshold=50000",
    "-XX:Tier4CompileThreshold=300000",
    "-XX:Tier4BackEdgeThreshold=200000",
]
_PAYMENTS_PER_PARTITION = 5_000_000
_STARTING = threading.Lock()
_IN_THE_DATA = ("FAILED_READ_FILE", "CANNOT_READ_FILE", "ARITHMETIC_OVERFLOW", "PARQUET_TYPE_")
_IN_OUR_SQL = (
    "PARSE_SYNTAX_ERROR",
    "UNRESOLVED_",
    "DATATYPE_MISMATCH",
    "AMBIGUOUS_",
    "MISSING_AGG",
)
_IN_THE_SETTINGS = ("Could not parse Master URL", "Master must either be", "No FileSystem for")


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """TOML reads an unquoted `spark.driver.memory` as nested tables."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, str(value).lower() if isinstance(value, bool) else str(value)


def settings_for(spark: Spark, payments: int) -> dict[str, str]:
    """Spark's settings. The configuration overrides the site's spark-defaults.conf, and it ours."""
    of_the_site = site_keys()
    ours = {key: value for key, value in _tuned(spark, payments).items() if key not in of_the_site}
    configured = {key: expand(value) for key, value in _flat(spark.settings)}
    return ours | {"spark.master": expand(spark.master)} | configured


def _tuned(spark: Spark, payments: int) -> dict[str, str]:
    logging = Path(__file__).with_name("log4j2.properties").as_uri()
    java = [f"-Dlog4j2.configurationFile={logging}", "-XX:+UseParallelGC"]
    if payments < _FEW_PAYMENTS:
        compiler = ["-XX:TieredStopAtLevel=1"]
    else:
        compiler = _HOT_CODE_ONLY
        # A heap that starts small is collected in full each time that it grows.
        java.append("-XX:InitialRAMPercentage=15")
    settings = {
        "spark.app.name": "reserving",
        "spark.driver.memory": "4g",
        "spark.driver.defaultJavaOptions": " ".join(java + compiler),
        "spark.executor.defaultJavaOptions": " ".join(compiler),
        "spark.python.sql.dataFrameDebugging.enabled": "false",
        # Spark's first, small table of groups holds too few of ours to be worth a look.
        "spark.sql.codegen.aggregate.map.twolevel.enabled": "false",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
    }
    if spark.master.startswith("local"):
        partitions = max(os.cpu_count() or 2, payments // _PAYMENTS_PER_PARTITION)
        settings["spark.sql.shuffle.partitions"] = str(partitions)
        settings["spark.sql.adaptive.enabled"] = "false"
        settings["spark.sql.artifact.isolation.enabled"] = "false"
        settings["spark.shuffle.compress"] = "false"
        settings["spark.shuffle.checksum.enabled"] = "false"
        # Without native Hadoop, each file's and each checksum's permissions cost a process.
        settings["spark.hadoop.fs.file.impl"] = "org.apache.hadoop.fs.RawLocalFileSystem"
    return settings


def prepare_environment(spark: Spark) -> None:
    ensure_java()
    if not ((package := find_spec("pyspark")) and package.origin):
        raise ModuleNotFoundError(name="pyspark")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    os.environ.setdefault("SPARK_HOME", str(Path(package.origin).parent))
    os.environ.setdefault("SPARK_SCALA_VERSION", "2.13")
    if spark.master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    # Java writes file names in the locale's encoding, and line names are part of them.
    if sys.platform == "linux":
        os.environ["LC_ALL"] = "C.UTF-8"


def _session(spark: Spark, payments: int) -> Any:
    """The Spark session, which ends when the process does."""
    from pyspark.sql import SparkSession

    with _STARTING:
        prepare_environment(spark)
        return SparkSession.builder.config(map=dict(settings_for(spark, payments))).getOrCreate()


def warm_up(spark: Spark, payments: int) -> None:
    """Starts Spark ahead of the job, which meets any failure again and reports it."""
    if not spark.submits:
        _session(spark, payments)


def run_job(spark: Spark, plan: job.Plan, payments: int) -> None:
    if spark.submits:
        prepare_environment(spark)
        _submit(spark, plan, payments)
        return
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException

    try:
        session = _session(spark, payments)
        with (
            watching_workers(spark, session.sparkContext.cancelAllJobs) as watch,
            job.reporting_workers(session, watch.saw_worker),
        ):
            job.build(session, plan)
    except (PySparkException, Py4JError, ConnectionError) as error:
        raise _failure(str(error)) from error


def _submit(spark: Spark, plan: job.Plan, payments: int) -> None:
    """Settings go through a private file, since a command line would show their secrets."""
    with tempfile.TemporaryDirectory(prefix="reserving-") as folder:
        properties = Path(folder, "spark.conf")
        plan_file = Path(folder, "plan.json")
        settings = settings_for(spark, payments)
        escaped = ((key, json.dumps(value)[1:-1]) for key, value in settings.items())
        lines = "".join(f"{key}={value}\n" for key, value in escaped)
        # Spark reads this file in place of the site's. Of two values, the later one holds.
        properties.write_bytes(site_defaults() + b"\n\n" + lines.encode())
        plan_file.write_text(plan.to_json())
        submit = Path(os.environ["SPARK_HOME"], "bin", "spark-submit")
        status, output = _run(
            spark, [submit, "--properties-file", properties, job.__file__, plan_file]
        )
    if status:
        raise _failure(f"spark-submit ended with status {status}.\n{output}")


def _run(spark: Spark, command: Sequence[str | Path]) -> tuple[int, str]:
    """The exit status and the output of spark-submit."""
    output = []
    with subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        try:
            with watching_workers(spark, process.terminate) as watch:
                for line in process.stdout or ():
                    if line.strip() == job.HAS_WORKER:
                        watch.saw_worker()
                    else:
                        output.append(line)
        except BaseException:
            # Such as a scheduler's time limit: the job must not run on without us.
            process.terminate()
            raise
    return process.returncode, "".join(output)


def _failure(text: str) -> Exception:
    """The causes in a stack trace, without its frames."""
    frames = ("\t", " ", "Traceback", "WARNING: Using incubator")
    lines = [line.strip() for line in text.splitlines() if not line.startswith(frames)]
    message = "Spark failed: " + " ".join(dict.fromkeys(filter(None, lines)))[:1500]
    if any(code in text for code in _IN_OUR_SQL):
        return InternalError(message)
    if any(code in text for code in _IN_THE_DATA + _IN_THE_SETTINGS):
        return ReservingError(message)
    return TransientError(message)
