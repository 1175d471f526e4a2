"""Applies each portfolio's method, checks the results, and leaves them in the run folder."""

from collections import defaultdict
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
    tables: dict[str, pa.Table] = field(default_factory=dict)
    error: str | None = None

    @property
    def message(self) -> str | None:
        return self.error or "\n".join(findings(self.verdicts, "failed")) or None


def reserve(config: Config, run: Run, portfolios: Sequence[str]) -> None:
    """Writes each date's tables and outcomes.json. One that fails stops no other."""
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
        if not close.message:
            try:
                figures.append(_figures(close, _fit(config, run, close, exposure)))
            except ReservingError as error:
                close.error = str(error)
    for verdict in judge(RESULTS, pd.concat(figures)) if figures else ():
        closes[verdict["valuation_date"], verdict["portfolio"]].verdicts.append(verdict)

    for day in run.dates:
        _write(config, run, day, [closes[day, name] for name in portfolios])


def _write(config: Config, run: Run, day: date, closes: Sequence[_Close]) -> None:
    folder = run.results(day, [close.name for close in closes])
    parts = defaultdict(list)
    for close in closes:
        keys = (day, close.name, config.portfolios[close.name].method, run.id)
        constants = {column.name: value for column, value in zip(KEYS, keys, strict=True)}
        tables = {} if close.message else close.tables
        tables["checks"] = pa.Table.from_pylist(close.verdicts, VERDICTS)
        for table in PUBLISHED:
            if table.name in tables:
                parts[table.name].append(conform(table, tables[table.name], constants))
    for name, rows in parts.items():
        folder.write_table(f"{name}.parquet", pa.concat_tables(rows))
    outcomes = {close.name: close.totals | {"message": close.message} for close in closes}
    folder.write_json("outcomes.json", {"tables": list(parts), "portfolios": outcomes})


def _fit(config: Config, run: Run, close: _Close, exposure: ExposureRows) -> Result:
    portfolio = config.portfolios[close.name]
    inputs = Inputs(run, Grid(portfolio, close.day), exposure)
    result = inputs.apply(portfolio)
    close.tables = published_tables(result, inputs.grid, inputs.starts)
    close.tables.update(extra_tables(inputs, result))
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
