"""The Spark job: payments in; triangles, fault counts and a few faulty rows out.

It imports only PySpark and runs no Python on the executors, so that a cluster needs nothing
installed. No row is collected to the driver. Months are numbers: year * 12 + month - 1.

Reads, in the run folder:  grids.parquet, and payments.parquet unless the source is Parquet
Writes:                    triangles/line=…/, counts/line=…/, faults/, samples/
"""

import json
import sys
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession, Window
from pyspark.sql import functions as f

SAMPLE_ROWS = 5
_TEXTS = ("payment_id", "claim_id", "line", "currency")
_DATES = ("accident_date", "payment_date", "booked_date", "report_date")
_SETTINGS = {
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.sources.partitionColumnTypeInference.enabled": "false",
    "spark.sql.legacy.parquet.nanosAsLong": "true",
}
_SHOWN = ("payment_id", "claim_id", "accident_date", "payment_date", "booked_date", "cents")


def _month(column: Column | str) -> Column:
    return f.year(column) * 12 + f.month(column) - 1


def _blank(payments: DataFrame, name: str) -> Column:
    if dict(payments.dtypes)[name] != "string":
        return f.col(name).isNull()
    return f.coalesce(f.btrim(f.col(name), f.lit(" \t\r\n\u00a0")), f.lit("")) == ""


def _faults(payments: DataFrame, earliest: str) -> dict[str, Column]:
    accident = f.col("accident_date")
    faults = {
        f"missing_{name}": _blank(payments, name) for name in ("payment_id", "claim_id", "line")
    }
    faults |= {
        "missing_accident_date": accident.isNull(),
        "missing_payment_date": f.col("payment_date").isNull(),
        "missing_amount": f.col("cents").isNull(),
        "paid_before_accident": f.col("payment_date") < accident,
        "booked_before_accident": f.col("booked_date") < accident,
        "accident_too_early": accident < f.lit(earliest).cast("date"),
    }
    return {name: f.coalesce(fault, f.lit(False)) for name, fault in faults.items()}


def _origin_start(month: Column) -> Column:
    return month - f.pmod(month - f.col("anchor"), f.col("origin_months"))


def _monthly(payments: DataFrame, grids: DataFrame, faults: dict[str, Column]) -> DataFrame:
    """One scan for both the cells and the fault counts. A faulty payment is in no origin."""
    # Origins that stay put from date to date are summed at once; rolling ones need the month.
    lines = grids.groupBy("line").agg(
        f.min("anchor").alias("anchor"),
        f.when(f.min("anchor") == f.max("anchor"), f.min("origin_months"))
        .otherwise(1)
        .alias("origin_months"),
    )
    flags = [fault.cast("int") * 2**bit for bit, fault in enumerate(faults.values())]
    return (
        payments.join(f.broadcast(lines), "line", "left")
        .withColumn("faults", reduce(Column.__add__, flags))
        .groupBy(
            "line",
            "currency",
            "visible",
            "faults",
            f.when(f.col("faults") == 0, _origin_start(_month("accident_date"))).alias("accident"),
            _month("payment_date").alias("paid"),
        )
        .agg(f.count("*").alias("payments"), f.sum("cents").alias("cents"))
    )


def _duplicates(payments: DataFrame, missing_id: Column) -> DataFrame:
    """The payments that share an id, each visible from when both it and a twin are."""
    named = payments.where(~missing_id)
    twice = named.groupBy("payment_id").count().where("count > 1").select("payment_id").cache()
    if not twice.count():
        return named.limit(0)
    twins = Window.partitionBy("payment_id").orderBy("visible")
    second = f.nth_value("visible", 2).over(
        twins.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    )
    return named.join(twice, "payment_id").withColumn("visible", f.greatest("visible", second))


def _triangles(monthly: DataFrame, grids: DataFrame) -> DataFrame:
    """Every cell from each line's first origin to the valuation date, in cents."""
    now, step = f.col("valuation"), f.col("development_months")
    known = (
        monthly.where(f.col("accident").isNotNull())
        .join(f.broadcast(grids), "line")
        .where(f.col("visible") <= now)
        .withColumn("start", _origin_start(f.col("accident")))
    )
    # Diagonals count back from the valuation date. What is booked ahead falls on the last one.
    paid = f.least("paid", now)
    age = paid + f.pmod(now - paid, step) - f.col("start") + 1
    keys = ["line", "valuation", "start"]
    cells = known.select(*keys, age.alias("age"), "cents", "payments")
    starts = f.sequence("first", now, "origin_months")
    ages = f.sequence(f.pmod(now - f.col("start"), step) + 1, now - f.col("start") + 1, step)
    empty = (
        known.groupBy("line", "valuation", "origin_months", "development_months")
        .agg(f.min("start").alias("first"))
        .withColumn("start", f.explode(starts))
        .select(*keys, f.explode(ages).alias("age"))
    )
    start = f.col("start")
    return (
        cells.unionByName(empty, allowMissingColumns=True)
        .repartition("line")
        .groupBy(*keys, "age")
        .agg(*(f.coalesce(f.sum(name), f.lit(0)).alias(name) for name in ("cents", "payments")))
        .select(
            "line",
            f.last_day(_first_day(now)).alias("valuation_date"),
            _first_day(start).alias("origin_start"),
            "age",
            f.col("cents").alias("incremental_cents"),
            f.sum("cents").over(Window.partitionBy(*keys).orderBy("age")).alias("cumulative_cents"),
            "payments",
        )
    )


def _claims(payments: DataFrame) -> DataFrame:
    """Each claim once, as its first known payment has it; `cents` is 100 for a claim."""
    order = f.struct(f.coalesce("booked_date", "payment_date"), "payment_date", "payment_id")
    reported = f.greatest("accident_date", f.coalesce("report_date", "payment_date"))
    first = f.struct(
        "visible", _month("accident_date").alias("accident"), _month(reported).alias("paid")
    )
    return (
        payments.groupBy("line", "claim_id")
        .agg(f.min_by(first, order).alias("first"))
        .groupBy("line", "first.visible", "first.accident", "first.paid")
        .agg(f.count("*").alias("payments"), (f.count("*") * 100).alias("cents"))
        .toDF("line", "visible", "accident", "paid", "payments", "cents")
    )


def _first_day(month: Column) -> Column:
    return f.make_date(f.floor(month / 12).cast("int"), f.pmod(month, f.lit(12)) + 1, f.lit(1))


def _samples(payments: DataFrame, duplicates: DataFrame, faults: dict[str, Column]) -> DataFrame:
    names = f.array_compact(f.array(*(f.when(fault, name) for name, fault in faults.items())))
    rows = payments.where(reduce(or_, faults.values())).withColumn("fault", f.explode(names))
    rows = rows.unionByName(duplicates.withColumn("fault", f.lit("duplicate_payment_id")))
    rank = f.row_number().over(Window.partitionBy("fault", "line").orderBy("visible", "payment_id"))
    shown = (f.col(name).cast("string") for name in _SHOWN)
    return (
        rows.withColumn("rank", rank)
        .where(f"rank <= {SAMPLE_ROWS}")
        .select("fault", "line", "visible", *shown)
    )


def _read(spark: SparkSession, *uris: str, **options: Any) -> DataFrame:
    """Spark reads a path as a pattern, so its special characters are escaped."""
    escaped = ("".join(f"\\{c}" if c in "\\*?[]{}" else c for c in uri) for uri in uris)
    return spark.read.options(**options).parquet(*escaped)


def _in_place(spark: SparkSession, source: dict[str, Any], zone: str) -> DataFrame:
    """A user's own Parquet files, in the columns and types of an extract."""
    rows = _read(
        spark, *source["files"], **({"basePath": source["root"]} if source["root"] else {})
    )
    kinds, columns = dict(rows.dtypes), []
    for ours in (*_TEXTS, *_DATES, "amount"):
        given = source["columns"].get(ours, {"name": None, "instant": False})
        name, kind = given["name"], kinds.get(given["name"], "string")
        column = f.lit(None) if name is None else f.col("`" + name.replace("`", "``") + "`")
        if ours == "amount":
            cents = f.round(column.try_cast("decimal(24, 8)") * 100)
            columns.append(f.when(f.abs(cents) < 10**16, cents.cast("long")).alias("cents"))
        elif ours in _DATES:
            if kind == "bigint":  # nanoseconds
                column = f.timestamp_micros(
                    f.floor(column.cast("decimal(19, 0)") / 1000).cast("long")
                )
            elif kind == "string":
                column = f.substring(column.cast("string"), 1, 10)
            local = f.from_utc_timestamp(column, zone) if given["instant"] else column
            columns.append(local.try_cast("date").alias(ours))
        else:
            whole = ours.endswith("_id") and kind.endswith("int")
            columns.append(column.cast("long" if whole else "string").alias(ours))
    payments = rows.select(columns)
    return (
        payments.replace(source["misread"], subset=list(_TEXTS)) if source["misread"] else payments
    )


def build(spark: SparkSession, plan: dict[str, Any]) -> None:
    for name, value in _SETTINGS.items():
        spark.conf.set(name, value)
    folder, source = plan["folder"], plan["source"]
    grids = _read(spark, f"{folder}/grids.parquet")
    known = f.coalesce(_month(f.coalesce("booked_date", "payment_date")), f.lit(0))
    if source is None:
        payments = _read(spark, f"{folder}/payments.parquet")
    else:
        payments = _in_place(spark, source, plan["time_zone"]).where(known <= plan["last_month"])
    payments = payments.withColumn("visible", f.greatest(known, f.lit(plan["first_month"])))
    faults = _faults(payments, plan["earliest_accident_date"])

    def write(name: str, months: DataFrame) -> None:
        cells = _triangles(months, grids).withColumn(
            "format_version", f.lit(plan["format_version"])
        )
        cells.write.parquet(f"{folder}/{name}", "overwrite", partitionBy="line")

    try:
        monthly = _monthly(payments, grids, faults).cache()
        duplicates = _duplicates(payments, faults["missing_payment_id"])
        flagged = (
            f.when(f.col("faults").bitwiseAND(2**bit) > 0, f.col("payments")).alias(name)
            for bit, name in enumerate(faults)
        )
        keys = ["line", "currency", "visible"]
        counts = monthly.select(*keys, "payments", *flagged).unionByName(
            duplicates.select(*keys, f.lit(1).alias("duplicate_payment_id")),
            allowMissingColumns=True,
        )
        totals = (f.sum(name).alias(name) for name in counts.columns if name not in keys)
        counts.groupBy(*keys).agg(*totals).coalesce(1).write.parquet(
            f"{folder}/faults", "overwrite"
        )
        write("triangles", monthly)
        if plan["counted_lines"]:
            sound = payments.where(~reduce(or_, faults.values()))
            write("counts", _claims(sound.where(f.col("line").isin(plan["counted_lines"]))))
        if not (monthly.where("faults > 0").isEmpty() and duplicates.isEmpty()):
            samples = _samples(payments, duplicates, faults)
            samples.coalesce(1).write.parquet(f"{folder}/samples", "overwrite")
    finally:
        spark.catalog.clearCache()


if __name__ == "__main__":
    build(SparkSession.builder.getOrCreate(), json.loads(Path(sys.argv[1]).read_text()))
