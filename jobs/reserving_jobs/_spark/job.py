"""The Spark job: payments in; triangles, fault counts and a few faulty rows out.

It imports only PySpark and runs no Python on the executors, so that a cluster needs nothing
installed. No row is collected to the driver. Months are numbers: year * 12 + month - 1.
Each action costs a cold JVM seconds, so a sound book takes only two.

Reads, in the run folder:  grids.parquet, and payments.parquet unless the source is Parquet
Writes:                    sums/, triangles/line=…/, counts/line=…/, repeated_ids/
On a second call, for a faulty book:  samples/, duplicates/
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
    # Overflow checks double the scan's time, and the reconciliation would find any overflow.
    "spark.sql.ansi.enabled": "false",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.sources.partitionColumnTypeInference.enabled": "false",
    "spark.sql.legacy.parquet.nanosAsLong": "true",
}
_SHOWN = ("payment_id", "claim_id", "accident_date", "payment_date", "booked_date", "cents")
_GRIDS = "line STRING, valuation INT, anchor INT, origin_months INT, development_months INT"

# Diagonals count back from the valuation date, and what is booked ahead falls on the last one.
# Each cell with payments then also yields the empty cells up to the next, which fills the grid.
_TRIANGLES = """
WITH placed AS (
    SELECT /*+ BROADCAST(grids), REPARTITION(line) */
        line, valuation, origin_months AS width, development_months AS step, cents, payments,
        accident - pmod(accident - anchor, origin_months) AS start,
        valuation - (greatest(valuation - paid, 0) DIV development_months) * development_months
            AS ends,
        if(accident = valuation AND visible = valuation, cents, 0) AS new_cents
    FROM sums JOIN grids USING (line)
    WHERE accident IS NOT NULL AND visible <= valuation
), cells AS (
    SELECT line, valuation, width, step, start, ends,
        sum(cents) AS cents, sum(payments) AS payments, sum(new_cents) AS new_cents
    FROM placed GROUP BY ALL
), linked AS (
    SELECT *, sum(cents) OVER origin AS cumulative, lag(ends) OVER origin IS NULL AS opens,
        lead(ends) OVER origin AS next_end, lead(start) OVER triangle AS next_start
    FROM cells
    WINDOW origin AS (PARTITION BY line, valuation, start ORDER BY ends),
        triangle AS (PARTITION BY line, valuation ORDER BY start, ends)
)
SELECT line, last_day(add_months(DATE '2000-01-01', valuation - 24000)) AS valuation_date,
    add_months(DATE '2000-01-01', origin - 24000) AS origin_start, month - origin + 1 AS age,
    if(origin = start AND month = ends, cents, 0) AS incremental_cents,
    if(origin = start AND month >= ends, cumulative, 0) AS cumulative_cents,
    if(origin = start AND month = ends, payments, 0) AS payments,
    if(origin = start AND month = ends, new_cents, 0) AS new_accident_cents
FROM linked
LATERAL VIEW explode(
    sequence(start, greatest(start, coalesce(next_start - 1, valuation)), width)
) AS origin
LATERAL VIEW explode(sequence(
    if(origin = start AND NOT opens, ends, origin + pmod(valuation - origin, step)),
    coalesce(next_end - step, valuation),
    step
)) AS month
"""


def _month(column: Column | str) -> Column:
    return f.year(column) * 12 + f.month(column) - 1


def _month_from(day: Column | str, first: int, otherwise: int) -> Column:
    """Only dates from the month `first` on are taken apart, since that is slow."""
    start = f.make_date(f.lit(first // 12), f.lit(first % 12 + 1), f.lit(1))
    return f.when(start <= (f.col(day) if isinstance(day, str) else day), _month(day)).otherwise(
        otherwise
    )


def _blank(payments: DataFrame, name: str) -> Column:
    if dict(payments.dtypes)[name] != "string":
        return f.col(name).isNull()
    text = f.col(name)
    # Trimming is slow, and the first character settles nearly every row.
    suspect = (text < "!") | text.startswith("\u00a0")
    return text.isNull() | (suspect & (f.btrim(text, f.lit(" \t\r\n\u00a0")) == ""))


def _faults(payments: DataFrame, plan: dict[str, Any]) -> dict[str, Column]:
    """In the order of the plan's names, which is that of their bits."""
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
        "accident_too_early": accident < f.lit(plan["earliest_accident_date"]).cast("date"),
    }
    return {name: f.coalesce(faults[name], f.lit(False)) for name in plan["faults"]}


def _sums(payments: DataFrame, faults: dict[str, Column]) -> DataFrame:
    """One scan for both the cells and the fault counts. A faulty payment is in no origin."""
    flags = [fault.cast("int") * 2**bit for bit, fault in enumerate(faults.values())]
    return (
        payments.withColumn("faults", reduce(Column.__add__, flags))
        .groupBy(
            "line",
            "currency",
            "visible",
            "faults",
            f.when(f.col("faults") == 0, _month("accident_date")).alias("accident"),
            _month("payment_date").alias("paid"),
        )
        .agg(f.count("*").alias("payments"), f.sum("cents").alias("cents"))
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
        .selectExpr("line", "first.*", "1L AS payments", "100L AS cents")
    )


def _duplicates(payments: DataFrame, repeated: DataFrame) -> DataFrame:
    """The payments that share an id, each visible from when both it and a twin are."""
    twins = Window.partitionBy("payment_id").orderBy("visible")
    second = f.nth_value("visible", 2).over(
        twins.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    )
    shared = payments.join(repeated, "payment_id")
    return shared.withColumn("visible", f.greatest("visible", second))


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


def _read(spark: SparkSession, *uris: str, schema: Any = None, **options: Any) -> DataFrame:
    """Spark reads a path as a pattern, so its special characters are escaped."""
    escaped = ("".join(f"\\{c}" if c in "\\*?[]{}" else c for c in uri) for uri in uris)
    reader = spark.read.options(**options)
    return (reader.schema(schema) if schema else reader).parquet(*escaped)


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
    if "files" in source:
        payments = _in_place(spark, source, plan["time_zone"])
    else:
        payments = _read(spark, f"{folder}/payments.parquet", schema=source["schema"])
    known, first = f.coalesce("booked_date", "payment_date"), plan["first_month"]
    payments = payments.withColumn("visible", _month_from(known, first, first))
    if "files" in source:
        payments = payments.where(f.col("visible") <= plan["last_month"])
    faults = _faults(payments, plan)
    named = payments.where(~faults["missing_payment_id"]).groupBy("payment_id").count()
    repeated = named.where("count > 1").select("payment_id")

    def write(name: str, rows: DataFrame, **options: Any) -> None:
        rows.write.parquet(f"{folder}/{name}", "overwrite", **options)

    def write_triangles(name: str, sums: DataFrame) -> None:
        sums.createOrReplaceTempView("sums")
        cells = spark.sql(_TRIANGLES).withColumn("format_version", f.lit(plan["format_version"]))
        write(name, cells, partitionBy="line")

    if plan.get("describe_faults"):
        duplicates = _duplicates(payments, repeated)
        write("duplicates", duplicates.groupBy("line", "visible").count().coalesce(1))
        write("samples", _samples(payments, duplicates, faults).coalesce(1))
        return
    _read(spark, f"{folder}/grids.parquet", schema=_GRIDS).createOrReplaceTempView("grids")
    write("sums", sums := _sums(payments, faults))
    write_triangles("triangles", _read(spark, f"{folder}/sums", schema=sums.schema))
    if plan["counted_lines"]:
        sound = payments.where(~reduce(or_, faults.values()))
        write_triangles("counts", _claims(sound.where(f.col("line").isin(plan["counted_lines"]))))
    if not source.get("ids_ascend"):
        write("repeated_ids", repeated.limit(1))


if __name__ == "__main__":
    build(SparkSession.builder.getOrCreate(), json.loads(Path(sys.argv[1]).read_text()))
