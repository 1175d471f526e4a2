"""The Spark job: it reads the plan's views, and writes what each of the plan's queries gives.

It imports only PySpark and runs no Python on the executors, so that a cluster needs nothing
installed. No row is collected to the driver.
"""

import json
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

# The line by which the job tells the process that submitted it that it has a worker.
HAS_WORKER = "reserving: a worker is there"
_SETTINGS = {
    # Overflow checks double the scan's time, and the reconciliation would find any overflow.
    "spark.sql.ansi.enabled": "false",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.sources.partitionColumnTypeInference.enabled": "false",
    "spark.sql.legacy.parquet.nanosAsLong": "true",
    # A line's name may hold ${…}, which is text.
    "spark.sql.variable.substitute": "false",
}


@dataclass(frozen=True)
class View:
    """Parquet files under a name. The columns in `timestamps` may be in nanoseconds."""

    name: str
    uris: list[str]
    root: str = ""
    schema: str = ""
    timestamps: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Step:
    """A query, whose rows go to the folder of this name. Later steps see them as a view."""

    name: str
    sql: str
    partition_by: str | None = None


@dataclass(frozen=True)
class Plan:
    folder: str
    views: list[View]
    steps: list[Step]

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Plan":
        plan = json.loads(text)
        views = [View(**view) for view in plan["views"]]
        steps = [Step(**step) for step in plan["steps"]]
        return cls(plan["folder"], views, steps)


def _read(spark: Any, uris: list[str], schema: Any, root: str = "") -> Any:
    """Spark reads a path as a pattern, so its special characters are escaped."""
    escaped = ("".join(f"\\{c}" if c in "\\*?[]{}" else c for c in uri) for uri in uris)
    reader = spark.read.option("basePath", root) if root else spark.read
    return (reader.schema(schema) if schema else reader).parquet(*escaped)


def _opened(spark: Any, view: View) -> Any:
    from pyspark.sql import functions as f

    rows = _read(spark, view.uris, view.schema, view.root)
    for name in view.timestamps:
        if dict(rows.dtypes)[name] == "bigint":
            nanoseconds = f.col("`" + name.replace("`", "``") + "`").cast("decimal(19, 0)")
            rows = rows.withColumn(
                name, f.timestamp_micros(f.floor(nanoseconds / 1000).cast("long"))
            )
    return rows


def build(spark: Any, plan: Plan) -> None:
    for name, value in _SETTINGS.items():
        spark.conf.set(name, value)
    for view in plan.views:
        _opened(spark, view).createOrReplaceTempView(view.name)
    for step in plan.steps:
        rows = spark.sql(step.sql)
        uri = f"{plan.folder}/{step.name}"
        rows.write.parquet(uri, "overwrite", partitionBy=step.partition_by)
        if step is not plan.steps[-1]:
            _read(spark, [uri], rows.schema).createOrReplaceTempView(step.name)


@contextmanager
def reporting_workers(spark: Any, report: Callable[[], object]) -> Iterator[None]:
    """Calls `report` twice a second, for as long as the job has a worker."""
    context = spark.sparkContext._jsc.sc()
    finished = threading.Event()

    def look() -> None:
        while not finished.wait(0.5):
            # The driver is listed too.
            if context.isLocal() or len(context.statusTracker().getExecutorInfos()) > 1:
                report()

    thread = threading.Thread(target=look, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


if __name__ == "__main__":
    from pyspark.sql import SparkSession

    session = SparkSession.builder.getOrCreate()
    with reporting_workers(session, lambda: print(HAS_WORKER, flush=True)):
        build(session, Plan.from_json(Path(sys.argv[1]).read_text()))
