"""Writes the demonstration warehouse and its configuration."""

import logging
import math
import shlex
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._demo.case_reserves import case_reserves
from reserving_jobs._demo.delegated import DELEGATED, delegated_payments, monthly_statements
from reserving_jobs._demo.large import large_config, large_payments
from reserving_jobs._demo.liability import liability_expected_losses, liability_payments
from reserving_jobs._demo.motor import exchange_rates, motor_expected_losses, motor_payments
from reserving_jobs._demo.payments import Line, simulate_line
from reserving_jobs._warehouse.duckdb import DuckDB
from reserving_jobs._warehouse.loading import create_table
from reserving_jobs._warehouse.published import example_query
from reserving_lib import ReservingError
from reserving_lib._internal import month_end, month_number

log = logging.getLogger("reserving")
VALUATION_DATE = date(2025, 12, 31)
# The first gives the last a year's claims development result.
# A year end, and then all that the movements of the last quarter need.
DATES = (
    date(2024, 12, 31),
    date(2025, 9, 30),
    date(2025, 10, 31),
    date(2025, 11, 30),
    VALUATION_DATE,
)
_HERE = Path(__file__).parent
_YEARS = range(2016, 2026)
# By this day every simulated claim is settled.
_ALL_SETTLED = date(2075, 12, 31)
_NO_SHOCKS = np.ones(_ALL_SETTLED.year - _YEARS[0] + 1)
_PRICED_LOSS_RATIO = 0.7
_LONG_RATES = {"EUR": 0.028, "CHF": 0.012}
# While the claims system is replaced, what the line `home` should pay waits until the second day.
_BACKLOG = np.datetime64("2020-11-16"), np.datetime64("2021-01-11")
# Columns that only some lines fill.
_OPTIONAL = ("region", "event")
_LINES = (
    Line("home", 800, 1350, 0.6),
    Line("commercial", 450, 2000, 1.0),
    Line("marine", 400, 900, 1.6),
    Line("engineering", 500, 1100, 1.3),
)


def build_demo(folder: Path, payments: int | None = None) -> Path:
    """Gives the configuration's path. An earlier demonstration is kept, with any changes to it."""
    warehouse = folder / "warehouse.duckdb"
    config = folder / "reserving.toml"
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
            if payments is None:
                _write_company(database)
            else:
                _write_payments(database, large_payments(payments))
        draft.rename(warehouse)
        log.info("made %s", warehouse)
    if not config.exists():
        text = (_HERE / "reserving.toml").read_text("utf-8") if payments is None else large_config()
        config.write_text(text, "utf-8")
    return config


def whole_run_off() -> Iterator[pa.Table]:
    """Every payment, also those after the valuation date. A claim is in one of the tables."""
    yield from liability_payments(VALUATION_DATE.year)
    for seed, line in enumerate(_LINES, start=1):
        tables = simulate_line(line, _YEARS, _ALL_SETTLED, _NO_SHOCKS, seed)
        yield from (map(_with_backlog, tables) if line.name == "home" else tables)
    yield from motor_payments(_YEARS, _ALL_SETTLED, _NO_SHOCKS)


def delegated_run_off() -> pa.Table:
    """The same of the delegated line, whose payments are not in the warehouse."""
    return pa.concat_tables(delegated_payments(_YEARS, _ALL_SETTLED, _NO_SHOCKS))


def _with_backlog(rows: pa.Table) -> pa.Table:
    start, end = _BACKLOG
    due = rows["payment_date"].to_numpy()
    waits = (due >= start) & (due < end)
    for name in ("payment_date", "booked_date"):
        days = rows[name].to_numpy()
        delayed = np.where(waits, np.maximum(days, end), days)
        rows = rows.drop_columns(name).append_column(name, pa.array(delayed))
    return rows


def _write_company(database: DuckDB) -> None:
    run_off = list(whole_run_off())
    is_booked = pc.field("booked_date") <= VALUATION_DATE
    _write_payments(database, (rows.filter(is_booked) for rows in run_off))
    _write_case_reserves(database, run_off)
    _write_statements(database)
    _write_the_rest(database)


def _write_payments(database: DuckDB, tables: Iterable[pa.Table]) -> None:
    dates = dict.fromkeys(("accident_date", "report_date", "payment_date", "booked_date"), "DATE")
    kinds = dict.fromkeys(("payment_id", "claim_id", "line"), "TEXT") | dates
    kinds |= {"amount": "DECIMAL(18, 2)"} | dict.fromkeys(("currency", *_OPTIONAL), "TEXT")
    create_table(database, "claim_payments", kinds)
    written = 0
    for rows in map(_as_stored, tables):
        ids = _payment_ids(written + 1 + np.arange(len(rows)))
        database.insert("main", "claim_payments", rows.append_column("payment_id", ids))
        written += len(rows)


def _write_case_reserves(database: DuckDB, run_off: Sequence[pa.Table]) -> None:
    kinds = dict.fromkeys(("claim_id", "line"), "TEXT")
    kinds |= dict.fromkeys(("accident_date", "reserve_date"), "DATE")
    kinds |= {"case_reserve": "DECIMAL(18, 2)"} | dict.fromkeys(("currency", *_OPTIONAL), "TEXT")
    create_table(database, "case_reserves", kinds)
    random = np.random.default_rng(20)
    for payments in run_off:
        levels = case_reserves(payments, random).filter(pc.field("reserve_date") <= VALUATION_DATE)
        database.insert("main", "case_reserves", _as_stored(levels))


def _write_statements(database: DuckDB) -> None:
    kinds = dict.fromkeys(("line", "origin", "currency"), "TEXT")
    create_table(database, "bordereaux", kinds | {"valuation_date": "DATE", "paid": "DOUBLE"})
    statements = monthly_statements(delegated_run_off(), _YEARS, VALUATION_DATE)
    database.insert("main", "bordereaux", statements)


def _as_stored(rows: pa.Table) -> pa.Table:
    """With an id in place of the claim's number, and all the optional columns."""
    claim = pc.binary_join_element_wise(rows["line"], rows["claim"].cast(pa.string()), "-")
    rows = rows.drop_columns("claim").append_column("claim_id", claim)
    for name in _OPTIONAL:
        if name not in rows.column_names:
            rows = rows.append_column(name, pa.nulls(len(rows), pa.string()))
    return rows


def _payment_ids(numbers: np.ndarray) -> pa.Array:
    """Distinct text in no order, as a claims system's ids are. An odd factor permutes them."""
    scrambled = numbers.astype(np.uint64) * np.uint64(2_654_435_761) % np.uint64(2**40)
    return pc.binary_join_element_wise("P", pa.array(scrambled).cast(pa.string()), "")


def _write_the_rest(database: DuckDB) -> None:
    measures = dict.fromkeys(("volume", "prior_ultimate"), "DOUBLE")
    create_table(database, "exposure", {"line": "TEXT", "origin": "INT"} | measures)
    database.insert("main", "exposure", _exposure())
    points = {"curve_date": "DATE", "currency": "TEXT", "maturity": "INT", "rate": "DOUBLE"}
    create_table(database, "yield_curve", points)
    days = [month_end(n) for n in range(month_number(DATES[0]), month_number(VALUATION_DATE) + 1)]
    curves = [
        {
            "curve_date": day,
            "currency": currency,
            "maturity": maturity,
            "rate": round(long_rate - 0.008 * math.exp(-maturity / 4) + 0.0001 * day.month, 5),
        }
        for day in days
        for currency, long_rate in _LONG_RATES.items()
        for maturity in (1, 2, 3, 5, 10, 20)
    ]
    database.insert("main", "yield_curve", pa.Table.from_pylist(curves))
    create_table(
        database, "exchange_rates", {"rate_date": "DATE", "currency": "TEXT", "rate": "DOUBLE"}
    )
    database.insert("main", "exchange_rates", exchange_rates(days))


def _exposure() -> pa.Table:
    losses = {line.name: line.expected_loss(_YEARS) for line in (*_LINES, DELEGATED)}
    losses |= motor_expected_losses(_YEARS) | liability_expected_losses()
    rows = [
        {
            "line": line,
            "origin": year,
            "volume": round(loss / _PRICED_LOSS_RATIO),
            "prior_ultimate": round(loss),
        }
        for line, by_year in losses.items()
        for year, loss in enumerate(by_year, start=VALUATION_DATE.year - len(by_year) + 1)
    ]
    return pa.Table.from_pylist(rows)


def next_steps(folder: Path) -> str:
    warehouse = folder / "warehouse.duckdb"
    config = folder / "reserving.toml"
    # The folder of the programs need not be on the PATH, as after `make demo`.
    beside_python = shutil.which("reserving", path=Path(sys.executable).parent)
    review = shlex.join([beside_python or "reserving", "review", "--config", str(config)])
    program = "import duckdb, sys; duckdb.connect(sys.argv[1]).sql(sys.argv[2]).show()"
    command = shlex.join([sys.executable, "-c", program, str(warehouse)])
    query = example_query(VALUATION_DATE)
    return (
        "\nAll data is simulated, but for any liability triangles of payments (Braun 2004) and "
        "their volumes\n(Merz and Wüthrich 2009). Their case reserves are simulated too.\n"
        f"The report to open is {folder / 'reports' / f'{VALUATION_DATE}.html'}.\n"
        f"To choose factors and methods in a browser, run:\n\n  {review}\n\n"
        f"The tables are in {warehouse}, and the settings in {config}. "
        f'Try:\n\n  {command} \\\n    "{query}"'
    )
