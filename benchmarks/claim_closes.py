"""What `claim_runoff` adds to a close: python -m benchmarks.claim_closes --claims 250000 1000000

A book has four lines over ten years. A claim has three payments and three levels of its case
reserve on average. The plain close books the chain ladder on the same sources. Spark's heap is
held to 1,500 MB, so that a whole close may fit in 4 GB.
"""

import argparse
import resource
import shutil
import sys
import tempfile
from pathlib import Path

import duckdb

from benchmarks.markdown import print_rows
from benchmarks.process import Measured, run

_AS_OF = "2025-12-31"
_CLOSE = "import sys; from reserving_jobs._cli.main import main; sys.exit(main())"
_CONFIG = """
[warehouse]
url = "duckdb:///results.duckdb"
payments = {{ parquet = "payments.parquet" }}
case_reserves = {{ parquet = "cases.parquet" }}
case_reserve_rows = "levels"

[portfolios.book]
lines = ["line_0", "line_1", "line_2", "line_3"]
method = "{method}"

[spark.settings]
"spark.driver.memory" = "1500m"
"""
# `draw` gives a claim's nth number between 0 and 1. Its last event pays and closes it.
_EVENTS = """
CREATE MACRO draw(claim, n) AS (hash(claim * 32 + n) % 1000003 + 0.5) / 1000003;
CREATE VIEW events AS
SELECT *, accident_date + CAST(delay + duration * event / payments AS INT) AS day
FROM (
    SELECT range AS claim_id, 'line_' || (range % 4) AS line,
        DATE '2016-01-01' + CAST(floor(3653 * draw(range, 0)) AS INT) AS accident_date,
        -60 * ln(draw(range, 1)) AS delay, 10 - 500 * ln(draw(range, 2)) AS duration,
        100 + 4000 * ln(draw(range, 3)) ** 2 AS size,
        1 + CAST(floor(6 * draw(range, 4)) AS INT) AS payments
    FROM range({claims})
) JOIN range(7) AS events (event) ON event <= payments
"""
_SOURCES = {
    "payments": "SELECT claim_id * 8 + event AS payment_id, claim_id, line, accident_date, day AS "
    "payment_date, CAST(2 * draw(claim_id, 8 + event) * size / payments AS DECIMAL(18, 2)) AS "
    "amount FROM events WHERE event > 0",
    "cases": "SELECT claim_id, line, accident_date, day AS reserve_date, CAST((0.5 + "
    "draw(claim_id, 16 + event)) * size * (1 - event / payments) AS DECIMAL(18, 2)) AS "
    "case_reserve FROM events WHERE (event % 2 = 0 OR event = payments)",
}


def _generate(folder: Path, claims: int) -> None:
    folder.mkdir(parents=True)
    with duckdb.connect() as database:
        database.execute("SET enable_progress_bar = false")
        database.execute(_EVENTS.format(claims=claims))
        for name, query in _SOURCES.items():
            rows = database.sql(f"{query} AND day <= '{_AS_OF}'")
            rows.write_parquet(str(folder / f"{name}.parquet"))


def _processor_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def _close(folder: Path, method: str, engine: str) -> tuple[Measured, float]:
    """With the processor's time, which leaves out that of Java."""
    config = folder / "reserving.toml"
    config.write_text(_CONFIG.format(method=method), "utf-8")
    (folder / "results.duckdb").unlink(missing_ok=True)
    duckdb.connect(folder / "results.duckdb").close()
    before = _processor_seconds()
    arguments = "close", "--as-of", _AS_OF, "--engine", engine, "--config", config
    measured = run([sys.executable, "-c", _CLOSE, *arguments])
    shutil.rmtree(folder / "runs")
    return measured, _processor_seconds() - before


def _row(folder: Path, claims: int, engine: str) -> dict[str, object]:
    plain, plain_seconds = _close(folder, "chain_ladder", engine)
    ours, our_seconds = _close(folder, "claim_runoff", engine)
    in_process = f"{our_seconds:.1f} s / {plain_seconds:.1f} s = {our_seconds / plain_seconds:.2f}"
    return {
        "Claims": f"{claims:,}",
        "Engine": engine,
        "`claim_runoff`": ours,
        "A plain close": plain,
        "Ratio": f"{ours.seconds / plain.seconds:.2f}",
        "Processor time": "" if engine == "spark" else in_process,
    }


def _alone(folder: Path, claims: int, engine: str) -> dict[str, object]:
    ours, _ = _close(folder, "claim_runoff", engine)
    return {"Claims": f"{claims:,}", "Engine": engine, "`claim_runoff`": ours}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--claims", type=int, nargs="+", default=[1_000_000])
    parser.add_argument("--engine", choices=("warehouse", "spark"), default="warehouse")
    parser.add_argument("--dir", type=Path, help="keeps the generated books for another run")
    parser.add_argument("--alone", action="store_true", help="leaves out the plain close")
    arguments = parser.parse_args()
    measure = _alone if arguments.alone else _row
    rows = []
    with tempfile.TemporaryDirectory(prefix="reserving-benchmarks-") as scratch:
        for claims in arguments.claims:
            folder = (arguments.dir or Path(scratch)).resolve() / f"{claims}-claims"
            if not folder.exists():
                _generate(folder, claims)
            rows.append(measure(folder, claims, arguments.engine))
    print_rows(rows)


if __name__ == "__main__":
    main()
