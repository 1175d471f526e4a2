"""Applies each portfolio's method, checks the results, and leaves them in the run folder."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import pandas as pd
import pyarrow as pa

from reserving_expectations import RESULTS
from reserving_jobs._config import Config
from reserving_jobs._periods import Grid
from reserving_jobs._run import Run
from reserving_jobs._stages.exposure import ExposureRows
from reserving_jobs._stages.extras import extra_tables
from reserving_jobs._stages.inputs import Inputs
from reserving_jobs._stages.shape import published_tables
from reserving_jobs._stages.verdicts import VERDICTS, findings, judge
from reserving_jobs._warehouse.store import conform
from reserving_jobs._warehouse.tables import KEYS, PUBLISHED
from reserving_lib import ReservingError, Result


@dataclass
class _Close:
    """One portfolio on one date."""

    day: date
    name: str
    totals: dict[str, Any]
    verdicts: list[dict[str, Any]] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)
    error: str | None = None

    @property
    def checks(self) -> pa.Table:
        return pa.Table.from_pylist(self.verdicts, VERDICTS)


def reserve(config: Config, run: Run, portfolios: Sequence[str]) -> None:
    """Writes each portfolio's tables and its outcome.json. One that fails stops no other."""
    closes = {}
    for totals in run.folder.read_table("totals.parquet").to_pylist():
        day, name = totals.pop("valuation_date"), totals.pop("portfolio")
        if name in portfolios:
            closes[day, name] = _Close(day, name, totals)
    for verdict in run.folder.read_table("checks.parquet").to_pylist():
        if close := closes.get((verdict["valuation_date"], verdict["portfolio"])):
            close.verdicts.append(verdict)

    figures, exposure = [], ExposureRows.read(run)
    for close in closes.values():
        if not findings(close.checks, "failed"):
            try:
                figures.append(_figures(close, _fit(config, run, close, exposure)))
            except ReservingError as error:
                close.error = str(error)
    for verdict in judge(RESULTS, pd.concat(figures)) if figures else ():
        closes[verdict["valuation_date"], verdict["portfolio"]].verdicts.append(verdict)

    for close in closes.values():
        folder = run.results(close.day, close.name)
        folder.write_table("checks.parquet", close.checks)
        message = close.error or "\n".join(findings(close.checks, "failed")) or None
        outcome = {"message": message, "tables": [] if message else close.tables}
        folder.write_json("outcome.json", outcome | {"totals": close.totals})


def _fit(config: Config, run: Run, close: _Close, exposure: ExposureRows) -> Result:
    portfolio = config.portfolios[close.name]
    inputs = Inputs(run, Grid(portfolio, close.day), exposure)
    result = inputs.apply(portfolio)
    tables = published_tables(result, inputs.grid, inputs.starts) | dict(
        extra_tables(inputs, result)
    )
    folder = run.results(close.day, close.name)
    keys = (close.day, close.name, portfolio.method, run.id)
    constants = {column.name: value for column, value in zip(KEYS, keys, strict=True)}
    for table in PUBLISHED:
        if table.name in tables:
            folder.write_table(
                f"{table.name}.parquet", conform(table, tables[table.name], constants)
            )
            close.tables.append(table.name)
    return result


def _figures(close: _Close, result: Result) -> pd.DataFrame:
    """The result's rows, with the differences that the suite judges."""
    rows = result.table().to_pandas().assign(valuation_date=close.day, portfolio=close.name)
    size = rows[["latest", "reserve"]].abs().max(axis=1).clip(lower=1)
    rows["ultimate_gap"] = (rows.ultimate - rows.latest - rows.reserve) / size
    paid = close.totals["paid_cents"] / 100
    whole = rows.line.isna() & rows.origin.isna()
    rows["source"] = paid
    # Half a cent, or what float64 can resolve in a larger sum.
    rows["latest_gap"] = (rows.latest - paid).where(whole, 0.0) / max(0.005, 1e-14 * abs(paid))
    rows["unexplained_null"] = rows[["se", "cdr_se"]].isna().any(axis=1) & rows.note.isna()
    return rows
