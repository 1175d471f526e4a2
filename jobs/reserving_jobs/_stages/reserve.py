"""Applies each portfolio's method, checks the results, and leaves them in the run folder."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from reserving_expectations import DIAGNOSTICS, PLAUSIBILITY, RESULTS, Rule
from reserving_jobs._config import Config
from reserving_jobs._periods import month_before
from reserving_jobs._run import Run
from reserving_jobs._shape import conform, result_tables, triangle_table, with_constants
from reserving_jobs._stages.exposure import ExposureRows
from reserving_jobs._stages.extras import extra_tables
from reserving_jobs._stages.inputs import Inputs, Sources
from reserving_jobs._stages.plausibility import scores, with_notes
from reserving_jobs._stages.roll_forward import roll_forward
from reserving_jobs._stages.verdicts import (
    VERDICTS,
    findings,
    judge,
    show_rows,
    sound_case_reserves,
)
from reserving_jobs._stages.yield_curves import YieldCurves
from reserving_jobs._tables import KEYS, WRITTEN
from reserving_lib import ReservingError, YieldCurve
from reserving_lib._calendar import month_end, month_number, month_start
from reserving_lib._errors import some


@dataclass
class _Close:
    """One portfolio on one date."""

    day: date
    name: str
    totals: dict[str, Any]
    verdicts: list[dict[str, Any]] = field(default_factory=list)
    tables: dict[str, pa.Table] = field(default_factory=dict)
    figures: pa.Table | None = None
    error: str | None = None
    history: list[dict[str, Any]] = field(default_factory=list)
    scores: list[dict[str, Any]] = field(default_factory=list)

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
    blocked = set()
    for verdict in run.folder.read_table("checks.parquet").to_pylist():
        day, name = verdict["valuation_date"], verdict["portfolio"]
        if close := closes.get((day, name)):
            close.verdicts.append(verdict)
        if verdict["status"] == "failed" and verdict["suite"] != "exposure":
            blocked |= {(day, line) for line in config.portfolios[name].lines}
    for row in run.folder.read_table("history.parquet").to_pylist():
        if close := closes.get((row["valuation_date"], row["portfolio"])):
            close.history.append(row)

    exposure = ExposureRows.read(run)
    curves = config.warehouse.yield_curve and YieldCurves.read(run)
    for name in portfolios:
        sources = Sources(config, run, name, exposure)
        for close in (closes[day, name] for day in run.dates):
            try:
                for line in config.portfolios[name].lenders:
                    if (close.day, line) in blocked:
                        raise ReservingError(f"line {line!r} lends its pattern, and failed a check")
                if not close.message:
                    _fit(close, sources, _curve(close, curves) if curves else None)
            except ReservingError as error:
                close.error = str(error)
    if fitted := [close for close in closes.values() if close.figures is not None]:
        for verdict in (
            *judge(RESULTS, _figures(fitted), _describe),
            *_plausible(config, fitted),
            *judge(DIAGNOSTICS, _p_values(fitted)),
        ):
            closes[verdict["valuation_date"], verdict["portfolio"]].verdicts.append(verdict)

    for day in run.dates:
        _write(config, run, day, [closes[day, name] for name in portfolios])


def _curve(close: _Close, curves: YieldCurves) -> YieldCurve | None:
    """A curve that is missing or old is a warning, since the reserve does not rest on it."""
    curve = detail = None
    try:
        curve = curves.on(close.day, close.totals["currency"])
        if curve.curve_date and curve.curve_date <= month_before(close.day):
            detail = f"the newest yield curve is that of {curve.curve_date}"
    except ReservingError as error:
        detail = f"nothing is discounted: {error}"
    place = (close.day, close.name, "yield_curve", "yield_curve_current", "curve_date")
    verdict = (*place, "warning" if detail else "passed", detail)
    close.verdicts.append(dict(zip(VERDICTS.names, verdict, strict=True)))
    return curve


def _fit(close: _Close, sources: Sources, curve: YieldCurve | None) -> None:
    sound, opening = sound_case_reserves(close.verdicts), None
    with suppress(ReservingError):
        opening = sources.on(month_before(close.day), incurred=sound)
    inputs = sources.on(close.day, incurred=sound)
    tables = _dated(result_tables(inputs.booked, curve, inputs.portfolio.risk), inputs)
    tables["triangles"] = triangle_table(inputs.paid, inputs.incurred)
    tables["roll_forward"] = roll_forward(opening, inputs)
    tables |= dict(extra_tables(inputs))
    own = scores(opening, inputs, tables, close.history)
    close.scores = [*inputs.booked.table("plausibility").to_pylist(), *own]
    close.tables, close.figures = with_notes(tables, own), inputs.booked.table()


def _dated(tables: dict[str, pa.Table], inputs: Inputs) -> dict[str, pa.Table]:
    origins, flows, grid = tables["reserves"], tables["cashflows"], inputs.grid
    position = pc.index_in(origins["origin"], pa.array(inputs.paid.origins))
    first_days = pa.array([month_start(start) for start in inputs.starts]).take(position)
    now, ahead = month_number(grid.valuation_date), flows["periods_ahead"].to_numpy()
    ends = [month_end(now + grid.development_months * n) for n in range(ahead.max(initial=0) + 1)]
    return tables | {
        "reserves": origins.append_column("origin_start", first_days),
        "cashflows": flows.append_column("period_end", pa.array(ends).take(ahead)),
    }


def _write(config: Config, run: Run, day: date, closes: Sequence[_Close]) -> None:
    folder = run.results(day, [close.name for close in closes])
    parts = defaultdict(list)
    for close in closes:
        keys = (day, close.name, config.portfolios[close.name].method, run.id)
        constants = {column.name: value for column, value in zip(KEYS, keys, strict=True)}
        tables = {} if close.message else close.tables
        tables["checks"] = pa.Table.from_pylist(close.verdicts, VERDICTS)
        for table in WRITTEN:
            if table.name in tables:
                parts[table.name].append(conform(table, tables.pop(table.name), constants))
    for name, rows in parts.items():
        folder.write_table(f"{name}.parquet", pa.concat_tables(rows))
    outcomes = {close.name: close.totals | {"message": close.message} for close in closes}
    folder.write_json("outcomes.json", {"tables": list(parts), "portfolios": outcomes})


def _stacked(parts: Sequence[tuple[_Close, pa.Table]]) -> pd.DataFrame:
    tables = [
        with_constants(
            rows,
            valuation_date=close.day,
            portfolio=close.name,
            source=close.totals["paid_cents"] / 100,
        )
        for close, rows in parts
    ]
    return pa.concat_tables(tables, promote_options="default").to_pandas()


def _figures(closes: Sequence[_Close]) -> pd.DataFrame:
    """The results' rows, with the differences that the suite judges."""
    rows = _stacked([(close, close.figures) for close in closes])
    size = rows[["latest", "reserve"]].abs().max(axis=1).clip(lower=1)
    rows["ultimate_gap"] = (rows.ultimate - rows.latest - rows.reserve) / size
    whole = rows.line.isna() & rows.origin.isna()
    # Half a cent, or what float64 can resolve in a larger sum.
    resolution = np.maximum(0.005, 1e-14 * rows.source.abs())
    rows["latest_gap"] = (rows.latest - rows.source).where(whole, 0.0) / resolution
    rows["unexplained_null"] = rows[["se", "cdr_se"]].isna().any(axis=1) & rows.note.isna()
    return rows


def _describe(rule: Rule, rows: pd.DataFrame) -> str:
    """A line without a fit has the same reason in all its rows."""
    whole_lines = rows[rows.line.notna() & rows.origin.isna()]
    return show_rows(rule, whole_lines if rule.name == "reserve_present" else rows)


def _plausible(config: Config, closes: Sequence[_Close]) -> Iterator[dict[str, Any]]:
    rows: dict[tuple[date, str], dict[str, Any]] = {}
    for close in closes:
        for found in close.scores:
            place = {"valuation_date": close.day, "portfolio": close.name, "line": found["line"]}
            passing = {rule.name: 0.0 for rule in PLAUSIBILITY.rules}
            row = rows.setdefault((close.day, found["line"]), place | passing)
            row |= {found["test"]: found["score"], f"{found['test']}_message": found["message"]}

    def describe(rule: Rule, failed: pd.DataFrame) -> str:
        pairs = zip(failed.line, failed[f"{rule.name}_message"], strict=True)
        return some((f"line {line!r}: {message}" for line, message in pairs), joint="; ")

    for verdict in judge(PLAUSIBILITY, pd.DataFrame(rows.values()), describe):
        blocks = verdict["status"] == "warning" and config.checks.implausible == "block"
        yield verdict | {"status": "failed"} if blocks else verdict


def _p_values(closes: Sequence[_Close]) -> pd.DataFrame:
    rows = _stacked([(close, close.tables["diagnostics"]) for close in closes])
    keys = ["valuation_date", "portfolio", "line"]
    return rows.pivot(index=keys, columns="test", values="p_value").reset_index()
