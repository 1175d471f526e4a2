"""Checks the payments' fault counts and the triangles, for all portfolios in one pass."""

import logging
from concurrent.futures import ThreadPoolExecutor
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
from reserving_jobs._aggregation.cells import months_of, read_cells, with_lines
from reserving_jobs._aggregation.exposure import ExposureRows
from reserving_jobs._aggregation.query.sums import PAYMENT_FAULTS
from reserving_jobs._base.months import month_number
from reserving_jobs._base.text import money, some
from reserving_jobs._checks.case_reserves import case_checks
from reserving_jobs._checks.history_start import history_rows
from reserving_jobs._checks.verdicts import ROWS_SHOWN, judge, show_rows
from reserving_jobs._config import Config
from reserving_jobs._config.periods import Grid
from reserving_jobs._storage import files
from reserving_jobs._storage.run import Run

log = logging.getLogger("reserving")
_KEYS = ["valuation_date", "line"]


def check(config: Config, run: Run) -> None:
    """Writes the verdicts, the totals and where each history starts.

    A failed check stops its portfolio later.
    """
    with ThreadPoolExecutor(1) as background:
        history = background.submit(list, history_rows(config, run))
        _judge_inputs(config, run)
        files.HISTORY_STARTS.write(run.folder, history.result())


def _judge_inputs(config: Config, run: Run) -> None:
    control = files.CONTROL.read(run.folder).to_pandas()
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
    # A faulty payment is in no triangle, and has failed a check of its own.
    totals["triangle_payments"] += totals.faulty_payments
    for column in ("triangle_cents", "diagonal_cents"):
        totals[column] += totals.faulty_cents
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
    files.TOTALS.write(run.folder, pa.Table.from_pandas(by_portfolio, preserve_index=False))
    files.VERDICTS.write(run.folder, verdicts)
    failed = sum(verdict["status"] == "failed" for verdict in verdicts)
    log.info("ran %s checks with Great Expectations; %s failed", f"{len(verdicts):,}", failed)


def _faults(run: Run) -> pd.DataFrame:
    """For each line, currency and month of becoming visible, the payments with each fault."""
    keys, measures = ["line", "currency", "visible_month", "fault"], ["payments", "paid_cents"]
    texts = ["line", "currency", "fault"]
    sums = files.SUMS.read(run.folder, [*keys, *measures], coded=texts).unify_dictionaries()
    sums = sums.group_by(keys).aggregate([(name, "sum") for name in measures])
    sums = (
        sums.filter(pc.field("payments_sum") > 0).to_pandas().astype(dict.fromkeys(texts, object))
    )
    faulty = sums.fault.notna()
    return pd.DataFrame(
        {"line": sums.line, "currency": sums.currency, "visible": sums.visible_month}
        | {name: sums.payments_sum * (sums.fault == name) for name in PAYMENT_FAULTS}
        | {
            "faulty_payments": sums.payments_sum * faulty,
            "faulty_cents": sums.paid_cents_sum * faulty,
        }
    )


def _lines(
    config: Config, run: Run, day: date, control: pd.DataFrame, faults: pd.DataFrame
) -> pd.DataFrame:
    """One row for each configured line, with what the source and the sums count by that date."""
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
    samples = files.SAMPLES.read(run.folder, where=pc.field("fault") == rule.name)
    samples = samples.filter(pc.field("visible_month") <= month_number(rows.valuation_date.iloc[0]))
    samples = samples.sort_by([("visible_month", "ascending"), ("payment_id", "ascending")])
    anywhere = rule.name == "missing_line"
    samples = samples if anywhere else samples.filter(pc.field("line").isin(list(rows.line)))
    shown = (
        ", ".join(
            f"amount={value if value is None else money(value)}"
            if name == "cents"
            else f"{name}={value}"
            for name, value in row.items()
            if value is not None or name != "booked_date"
        )
        for row in samples.drop_columns(["fault", "visible_month"]).slice(0, ROWS_SHOWN).to_pylist()
    )
    count = rows[rule.name].iloc[0] if anywhere else rows[rule.name].sum()
    return f"{count:,} in all, such as " + "; ".join(shown)


def _cells(config: Config, run: Run) -> pd.DataFrame:
    """Every triangle cell, with what a full grid and its own increments say it should be."""
    owner = {line: name for name in run.portfolios for line in config.portfolios[name].lines}
    table = with_lines(read_cells(run, list(owner)))
    table = table.filter(pc.is_in(table["valuation_date"], pa.array(run.dates)))
    line, now, start = (
        table["line"].to_numpy(),
        *map(months_of, (table["valuation_date"], table["origin_start"])),
    )
    order = np.lexsort((table["age"].to_numpy(), start, line, now))
    table, line, now, start = table.take(order), line[order], now[order], start[order]
    cells = table.drop_columns(["case_cents", "claims", "format_version"]).to_pandas()
    cells = cells.assign(start=start, triangle=now * len(owner) + line)
    for name, names in (("line", owner), ("portfolio", owner.values())):
        cells[name] = np.array(list(names), dtype=object)[line]
    calendars = [config.portfolios[name].calendar for name in owner.values()]
    length = np.array([calendar.origin_months for calendar in calendars])[line]
    step = np.array([calendar.development_months for calendar in calendars])[line]
    cells["months_before_valuation"] = now - (cells.start + cells.age - 1)
    cells["diagonal_cents"] = cells.cumulative_cents * (cells.months_before_valuation == 0)
    cells["summed_cents"] = cells.groupby(["triangle", "start"]).incremental_cents.cumsum()
    span = now - cells.groupby("triangle").start.transform("min")
    origins = span // length + 1
    cells["expected_cells"] = (
        origins * (span // step + 1) - length // step * origins * (origins - 1) // 2
    )
    # The years from a line's oldest origin with a payment to the next one.
    paid = cells.start.where(cells.payments > 0)
    oldest = paid.groupby(cells.triangle).transform("min")
    gap = (paid.where(paid > oldest).groupby(cells.triangle).transform("min") - oldest) / 12
    first_cell = (cells.start == oldest) & (cells.age <= step)
    cells["years_to_next_origin"] = np.where(first_cell, gap.fillna(0).round(1), 0)
    return cells
