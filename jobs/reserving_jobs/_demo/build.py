"""Writes the demonstration warehouse and its configuration."""

import logging
import math
import shlex
import sys
from collections.abc import Iterator
from contextlib import closing
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._base.months import month_end, month_number
from reserving_jobs._demo.large import large_book, large_config
from reserving_jobs._demo.motor import exchange_rates, motor_payments
from reserving_jobs._demo.payments import Line, simulate_line, split_triangle
from reserving_jobs._warehouse.duckdb import DuckDB
from reserving_jobs._warehouse.loading import create_table
from reserving_jobs._warehouse.published import example_query
from reserving_lib import ReservingError, read_triangle

log = logging.getLogger("reserving")
VALUATION_DATE = date(2025, 12, 31)
# The first gives the last a year's claims development result.
DATES = (date(2024, 12, 31), date(2025, 10, 31), date(2025, 11, 30), VALUATION_DATE)
_HERE = Path(__file__).parent
_YEARS = range(2016, 2026)
# Columns that only some lines fill.
_OPTIONAL = ("region", "event")
_LINES = (
    Line("home", 2400, 450, 0.6),
    Line("commercial", 700, 1300, 1.0),
    Line("marine", 400, 900, 1.6),
    Line("engineering", 500, 1100, 1.3),
)


def build_demo(folder: Path, payments: int | None = None) -> Path:
    """Gives the configuration's path. An earlier demonstration is kept, with any changes to it."""
    warehouse, config = folder / "warehouse.duckdb", folder / "reserving.toml"
    marker = folder / ".reserving-demo"
    if not marker.exists() and (warehouse.exists() or config.exists()):
        raise ReservingError(
            f"{folder} holds a warehouse or a configuration that is not the demo's; "
            "name another folder with --dir"
        )
    folder.mkdir(parents=True, exist_ok=True)
    marker.touch()
    if warehouse.exists():
        if payments is not None:
            raise ReservingError(f"{folder} already holds a demo; name another folder with --dir")
        log.info("using the demo warehouse that is already in %s", folder)
    else:
        draft = folder / "draft.duckdb"
        draft.unlink(missing_ok=True)
        with closing(DuckDB(draft, writing=True, wait=0, create=True)) as database:
            _write_payments(database, _payments() if payments is None else large_book(payments))
            if payments is None:
                _write_the_rest(database)
        draft.rename(warehouse)
        log.info("made %s", warehouse)
    if not config.exists():
        text = (_HERE / "reserving.toml").read_text("utf-8") if payments is None else large_config()
        config.write_text(text, "utf-8")
    return config


def _payments() -> Iterator[pa.Table]:
    yield from split_triangle(read_triangle(_HERE / "braun.csv"), VALUATION_DATE.year, seed=0)
    shocks = np.random.default_rng(0).lognormal(0, 0.03, len(_YEARS))
    for seed, line in enumerate(_LINES, start=1):
        yield from simulate_line(line, _YEARS, VALUATION_DATE, shocks, seed)
    yield from motor_payments(_YEARS, VALUATION_DATE, shocks)


def _write_payments(database: DuckDB, tables: Iterator[pa.Table]) -> None:
    dates = dict.fromkeys(("accident_date", "report_date", "payment_date", "booked_date"), "DATE")
    kinds = dict.fromkeys(("payment_id", "claim_id", "line"), "TEXT") | dates
    kinds |= {"amount": "DECIMAL(18, 2)"} | dict.fromkeys(("currency", *_OPTIONAL), "TEXT")
    create_table(database, "claim_payments", kinds)
    written = 0
    for rows in tables:
        claim = pc.binary_join_element_wise(rows["line"], rows["claim"].cast(pa.string()), "-")
        rows = rows.drop_columns("claim").append_column("claim_id", claim)
        rows = rows.append_column("payment_id", _payment_ids(written + 1 + np.arange(len(rows))))
        for name in (name for name in _OPTIONAL if name not in rows.column_names):
            rows = rows.append_column(name, pa.nulls(len(rows), pa.string()))
        database.insert("main", "claim_payments", rows)
        written += len(rows)


def _payment_ids(numbers: np.ndarray) -> pa.Array:
    """Distinct text in no order, as a claims system's ids are. An odd factor permutes them."""
    scrambled = numbers.astype(np.uint64) * np.uint64(2_654_435_761) % np.uint64(2**40)
    return pc.binary_join_element_wise("P", pa.array(scrambled).cast(pa.string()), "")


def _write_the_rest(database: DuckDB) -> None:
    measures = dict.fromkeys(("volume", "prior_ultimate"), "DOUBLE")
    create_table(database, "exposure", {"line": "TEXT", "origin": "INT"} | measures)
    database.insert("main", "exposure", _exposure())
    create_table(
        database, "yield_curve", {"curve_date": "DATE", "maturity": "INT", "rate": "DOUBLE"}
    )
    days = [month_end(n) for n in range(month_number(DATES[0]), month_number(VALUATION_DATE) + 1)]
    curves = [
        {
            "curve_date": day,
            "maturity": maturity,
            "rate": round(0.028 - 0.008 * math.exp(-maturity / 4) + 0.0001 * day.month, 5),
        }
        for day in days
        for maturity in (1, 2, 3, 5, 10, 20)
    ]
    database.insert("main", "yield_curve", pa.Table.from_pylist(curves))
    create_table(
        database, "exchange_rates", {"rate_date": "DATE", "currency": "TEXT", "rate": "DOUBLE"}
    )
    database.insert("main", "exchange_rates", exchange_rates(days))


def _exposure() -> pa.Table:
    """Premiums that are priced for a loss ratio of 70 %."""
    rows = [
        {
            "line": line.name,
            "origin": year,
            "volume": round(loss / 0.7),
            "prior_ultimate": round(loss),
        }
        for line in _LINES
        for year, loss in zip(_YEARS, line.expected_loss(_YEARS), strict=True)
    ]
    return pa.Table.from_pylist(rows)


def next_steps(folder: Path) -> str:
    warehouse = folder / "warehouse.duckdb"
    program = "import duckdb, sys; duckdb.connect(sys.argv[1]).sql(sys.argv[2]).show()"
    command = shlex.join([sys.executable, "-c", program, str(warehouse)])
    query = example_query(VALUATION_DATE)
    return (
        "\nAll data is simulated, but for any liability triangles, which are real (Braun 2004).\n"
        f"The report to open is {folder / 'reports' / f'{VALUATION_DATE}.html'}.\n"
        f"The tables are in {warehouse}, and the settings in "
        f'{folder / "reserving.toml"}. Try:\n\n  {command} \\\n    "{query}"'
    )
