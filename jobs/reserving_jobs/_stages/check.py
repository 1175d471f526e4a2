"""Checks the payments' fault counts and the triangles, for all portfolios in one pass."""

import logging
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from reserving_expectations import (
    CASE_RESERVES,
    EXPOSURE,
    PAYMENTS,
    RECONCILIATION,
    TRIANGLES,
    Rule,
)
from reserving_jobs._config import Config
from reserving_jobs._periods import Grid
from reserving_jobs._run import Run
from reserving_jobs._stages.case_reserves import case_checks
from reserving_jobs._stages.exposure import ExposureRows
from reserving_jobs._stages.history_start import history_rows
from reserving_jobs._stages.triangles import read_cells, read_faults, start_months
from reserving_jobs._stages.verdicts import ROWS_SHOWN, VERDICTS, judge, money, show_rows
from reserving_lib._calendar import month_number
from reserving_lib._errors import some

log = logging.getLogger("reserving")
_KEYS = ["valuation_date", "line"]


def check(config: Config, run: Run) -> None:
    """Writes checks.parquet and totals.parquet. A failed check stops its portfolio later."""
    control = run.folder.read_table("control.parquet").to_pandas()
    faults = _faults(run)
    lines = pd.concat(_lines(config, run, day, control, faults) for day in run.dates)
    cells = _cells(config, run)
    built = cells.groupby(_KEYS).agg(
        triangle_cents=("incremental_cents", "sum"),
        triangle_payments=("payments", "sum"),
        diagonal_cents=("diagonal_cents", "sum"),
        cells=("age", "size"),
        expected_cells=("expected_cells", "max"),
    )
    totals = lines.join(built.astype("Int64"), on=_KEYS)
    totals[list(built)] = totals[list(built)].fillna(0).astype("int64")
    verdicts = [
        *judge(PAYMENTS, lines, partial(_describe_payments, run)),
        *judge(RECONCILIATION, totals),
        *judge(TRIANGLES, cells),
        *(_softened(config, verdict) for verdict in judge(EXPOSURE, _exposure(config, run))),
        *(_softened(config, v) for v in judge(CASE_RESERVES, case_checks(config, run, lines))),
    ]
    by_portfolio = lines.groupby(["valuation_date", "portfolio"], as_index=False).agg(
        payment_count=("source_payments", "sum"),
        paid_cents=("source_cents", "sum"),
        currency=("currency", "first"),
    )
    run.folder.write_table("totals.parquet", pa.Table.from_pandas(by_portfolio))
    run.folder.write_table("checks.parquet", pa.Table.from_pylist(verdicts, VERDICTS))
    history = pa.Table.from_pylist(list(history_rows(config, run)))
    run.folder.write_table("history.parquet", history)
    failed = sum(verdict["status"] == "failed" for verdict in verdicts)
    log.info("ran %s checks with Great Expectations; %s failed", f"{len(verdicts):,}", failed)


def _faults(run: Run) -> pd.DataFrame:
    faults = read_faults(run).to_pandas().assign(duplicate_payment_id=0)
    if not run.folder.exists("duplicates"):
        return faults
    twins = run.folder.read_table("duplicates").to_pandas()
    twins = twins.merge(faults[["line", "currency"]].drop_duplicates("line"), on="line")
    return pd.concat([faults, twins.rename(columns={"count": "duplicate_payment_id"})])


def _lines(
    config: Config, run: Run, day: date, control: pd.DataFrame, faults: pd.DataFrame
) -> pd.DataFrame:
    """One row for each configured line, with what the source and Spark counted by that date."""
    month = month_number(day)
    control, faults = control[control.visible <= month], faults[faults.visible <= month]
    rows = [(day, name, line) for name in run.portfolios for line in config.portfolios[name].lines]
    lines = pd.DataFrame(rows, columns=["valuation_date", "portfolio", "line"]).set_index("line")
    source = control.groupby("line")[["payments", "cents", "rounded"]].sum()
    counts = faults.drop(columns=["visible", "currency"]).groupby("line").sum()
    for part in (source.add_prefix("source_"), counts):
        lines = lines.join(part.reindex(lines.index, fill_value=0).astype("int64"))
    # A payment without a line could belong to any portfolio, so it counts against each.
    lines["missing_line"] = int(faults.missing_line.sum())
    patterned = lines.index.isin(
        [line for name in run.portfolios for line in config.portfolios[name].patterned_lines]
    )
    lines["extract_or_pattern"] = int(control.payments.sum()) + patterned
    lines["payments_or_pattern"] = lines.source_payments + patterned

    owned = faults.assign(portfolio=faults.line.map(lines.portfolio))
    currencies = owned.currency.fillna("none").groupby(owned.portfolio).unique()
    lines["currencies"] = lines.portfolio.map(currencies.map(len)).fillna(0)
    lines["currency"] = lines.portfolio.map(
        owned.dropna(subset="currency").groupby("portfolio").currency.first()
    )
    lines["line_currencies"] = (
        owned.currency.fillna("none")
        .groupby(owned.line)
        .agg(lambda found: "/".join(sorted(set(found))))
    )

    named = {line for portfolio in config.portfolios.values() for line in portfolio.lines}
    others = source.loc[[line for line in source.index if line not in named and line.strip()]]
    lines["unassigned_payments"] = int(others.payments.sum())
    lines["unassigned"] = (
        f"{others.payments.sum():,} payments that sum to {money(others.cents.sum())}, in "
        + some(f"{line!r} ({money(cents)})" for line, cents in others.cents.items())
    )
    return lines.reset_index()


def _softened(config: Config, verdict: dict[str, Any]) -> dict[str, Any]:
    """An input that the booked reserve does not rest on does not hold it back."""
    portfolio = config.portfolios[verdict["portfolio"]]
    booked = (
        portfolio.takes_exposure if verdict["suite"] == "exposure" else portfolio.takes_incurred
    )
    if verdict["status"] == "failed" and not booked:
        return verdict | {"status": "warning"}
    return verdict


def _exposure(config: Config, run: Run) -> pd.DataFrame:
    rows = ExposureRows.read(run)
    return pd.DataFrame(
        row | {"valuation_date": day, "portfolio": name}
        for name in run.portfolios
        if config.portfolios[name].uses_exposure
        for day in run.dates
        for row in rows.for_checks(Grid(config.portfolios[name], day))
    )


def _describe_payments(run: Run, rule: Rule, rows: pd.DataFrame) -> str:
    if rule.name == "unassigned_lines":
        return rows.unassigned.iloc[0]
    if rule.shows:
        return show_rows(rule, rows)
    if rule.name == "empty_extract":
        return f"none is visible on {rows.valuation_date.iloc[0]}"
    samples = run.folder.read_table("samples").to_pandas().sort_values(["visible", "payment_id"])
    samples = samples[samples.fault == rule.name]
    samples = samples[samples.visible <= month_number(rows.valuation_date.iloc[0])]
    anywhere = rule.name == "missing_line"
    samples = samples if anywhere else samples[samples.line.isin(rows.line)]
    shown = (
        ", ".join(
            f"amount={value and money(value)}" if name == "cents" else f"{name}={value}"
            for name, value in row.items()
            if value is not None or name != "booked_date"
        )
        for row in samples.drop(columns=["fault", "visible"]).head(ROWS_SHOWN).to_dict("records")
    )
    count = rows[rule.name].iloc[0] if anywhere else rows[rule.name].sum()
    return f"{count:,} in all, such as " + "; ".join(shown)


def _cells(config: Config, run: Run) -> pd.DataFrame:
    """Every triangle cell, with what a full grid and its own increments say it should be."""
    owner = {line: name for name in run.portfolios for line in config.portfolios[name].lines}
    table = read_cells(run, list(owner))
    table = table.filter(pc.is_in(table["valuation_date"], pa.array(run.dates)))
    cells = table.to_pandas().assign(start=start_months(table))
    cells = cells.sort_values([*_KEYS, "start", "age"], ignore_index=True)
    cells["portfolio"] = cells.line.map(owner)
    grids = {name: Grid(config.portfolios[name], run.dates[0]) for name in run.portfolios}
    length, step = (
        cells.portfolio.map({name: getattr(grid, size) for name, grid in grids.items()}).astype(int)
        for size in ("origin_months", "development_months")
    )
    now = cells.valuation_date.map({day: month_number(day) for day in run.dates}).astype(int)
    cells["months_before_valuation"] = now - (cells.start + cells.age - 1)
    cells["diagonal_cents"] = cells.cumulative_cents * (cells.months_before_valuation == 0)
    cells["summed_cents"] = cells.groupby([*_KEYS, "start"]).incremental_cents.cumsum()
    span = now - cells.groupby(_KEYS).start.transform("min")
    origins = span // length + 1
    cells["expected_cells"] = (
        origins * (span // step + 1) - length // step * origins * (origins - 1) // 2
    )
    # The years from a line's oldest origin to the next one that has a payment.
    paid = cells.start.where((cells.payments > 0) & (cells.start > now - span))
    gap = (paid.groupby([cells[key] for key in _KEYS]).transform("min") - (now - span)) / 12
    cells["years_to_next_origin"] = np.where(~cells.duplicated(_KEYS), gap.fillna(0).round(1), 0)
    return cells
