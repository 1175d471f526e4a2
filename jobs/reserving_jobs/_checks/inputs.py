"""Checks the payments' fault counts and the triangles, for all portfolios in one pass."""

import logging
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from reserving_expectations import (
    ALLOCATION,
    CASE_RESERVES,
    CLAIM_COUNTS,
    EXPOSURE,
    RECONCILIATION,
    TRIANGLES,
)
from reserving_jobs._aggregation.cells import read_cells, with_lines
from reserving_jobs._aggregation.source_triangles import paying
from reserving_jobs._checks.allocation import allocation_checks
from reserving_jobs._checks.arrival import Feed, premium_verdict
from reserving_jobs._checks.case_reserves import case_checks
from reserving_jobs._checks.claim_counts import count_checks
from reserving_jobs._checks.first_lists import late_first_lists
from reserving_jobs._checks.general_ledger import ledger_verdicts
from reserving_jobs._checks.lost_history import lost_history
from reserving_jobs._checks.names import name_verdicts
from reserving_jobs._checks.payments import judge_payments
from reserving_jobs._checks.size import size_verdicts
from reserving_jobs._checks.source_triangles import judge_source_triangles
from reserving_jobs._checks.verdicts import judge
from reserving_jobs._config import Config
from reserving_jobs._storage import files
from reserving_jobs._storage.ledger import unchecked_ledger
from reserving_jobs._storage.run import Run
from reserving_lib._internal import Grid, Ledger, as_relied_on, month_numbers

log = logging.getLogger("reserving")
_KEYS = ["valuation_date", "line"]
_CHECKED = [*_KEYS, "origin_start", "age", "incremental_cents", "cumulative_cents", "payments"]


def check(config: Config, run: Run) -> None:
    """Writes the verdicts and the totals. A failed check stops its portfolio later."""
    verdicts = check_rows(config, run, of_a_close=True)
    failed = sum(verdict["status"] == "failed" for verdict in verdicts)
    log.info("ran %s checks with Great Expectations; %s failed", f"{len(verdicts):,}", failed)


def check_rows(config: Config, run: Run, *, of_a_close: bool = False) -> list[dict[str, Any]]:
    """Judges the sources' rows, and gives the verdicts as each portfolio's valuation will.

    A close has triangles too, and a warehouse that knows what the close before it saw.
    """
    ledger = unchecked_ledger(run.folder)
    payments = judge_payments(config, run, ledger)
    lines = payments.lines
    aggregates = judge_source_triangles(config, run, ledger, lines, of_a_close=of_a_close)
    verdicts = [
        *payments.verdicts,
        *aggregates.verdicts,
        *(_judge_triangles(config, run, lines) if of_a_close else ()),
        *judge(EXPOSURE, _exposure(config, run, ledger)),
        *judge(CASE_RESERVES, case_checks(config, run, ledger, lines[lines.is_read])),
        *judge(CLAIM_COUNTS, count_checks(config, run, ledger)),
        *judge(ALLOCATION, allocation_checks(config, run, ledger)),
        *name_verdicts(config, run, ledger),
        *_judge_feed(config, run, ledger, of_a_close=of_a_close),
        *ledger_verdicts(config, run, ledger),
        *run.judgement.verdicts(run.dates, run.portfolios),
    ]
    by_portfolio = lines.groupby(["valuation_date", "portfolio"], as_index=False).agg(
        payment_count=("source_payments", "sum"),
        paid_cents=("converted_cents", "sum"),
        sound_amount=("sound_amount", "sum"),
        currency=("currency", "first"),
    )
    totals = [
        row | aggregates.totals.get((row["valuation_date"], row["portfolio"]), {})
        for row in pa.Table.from_pandas(by_portfolio, preserve_index=False).to_pylist()
    ]
    files.TOTALS.write(run.folder, totals)
    files.QUARANTINE.write(run.folder, payments.set_aside)
    files.VERDICTS.write(run.folder, verdicts)
    return [as_relied_on(config.portfolios[row["portfolio"]], row) for row in verdicts]


def _judge_feed(
    config: Config, run: Run, ledger: Ledger, *, of_a_close: bool
) -> Iterator[dict[str, Any]]:
    feed = Feed(config, files.ARRIVALS.read(run.folder))
    lost = lost_history(config, run) if of_a_close else {}
    payments = files.Extracted.read(run.folder).payments
    for day, name in product(run.dates, run.portfolios):
        portfolio = config.portfolios[name]
        lacking = [
            *(feed.long_dead(day, payments) if paying(portfolio, day) else ()),
            *lost.get((day, name), ()),
            *late_first_lists(config, run, name, day),
        ]
        verdicts = [*feed.verdicts(name, day, lacking)]
        if portfolio.uses_exposure:
            verdicts.append(premium_verdict(ledger.exposure, Grid(portfolio, day)))
        yield from ({"valuation_date": day, "portfolio": name} | row for row in verdicts)


def _judge_triangles(config: Config, run: Run, lines: pd.DataFrame) -> list[dict[str, Any]]:
    """Of the portfolios whose triangles the query has made from payments."""
    lines = lines[lines.portfolio.isin(_of_payments(config, run))]
    too_large = size_verdicts(config, run)
    for row in too_large:
        is_refused = (lines.portfolio == row["portfolio"]) & (
            lines.valuation_date == row["valuation_date"]
        )
        lines = lines[~is_refused]
    if lines.empty:
        return too_large
    cells = _cells(config, run)
    by_triangle = cells.groupby([*_KEYS, "triangle"]).agg(
        triangle_cents=("incremental_cents", "sum"),
        triangle_payments=("payments", "sum"),
        diagonal_cents=("diagonal_cents", "sum"),
        cells=("age", "size"),
        expected_cells=("expected_cells", "max"),
    )
    # Unconverted amounts of several currencies add up to no amount, but to a good control total.
    built = by_triangle.groupby(_KEYS).sum()
    totals = lines.join(built.astype("Int64"), on=_KEYS)
    totals[list(built)] = totals[list(built)].fillna(0).astype("int64")
    # A faulty payment is in no triangle, and is either set aside or fails a check.
    totals["triangle_payments"] += totals.faulty_payments
    for column in ("triangle_cents", "diagonal_cents"):
        totals[column] += totals.faulty_cents
    return [*too_large, *judge(RECONCILIATION, totals), *judge(TRIANGLES, cells)]


def _of_payments(config: Config, run: Run) -> list[str]:
    return [name for name in run.portfolios if config.portfolios[name].source == "payments"]


def _exposure(config: Config, run: Run, ledger: Ledger) -> pd.DataFrame:
    return pd.DataFrame(
        row | {"valuation_date": day, "portfolio": name}
        for name in run.portfolios
        if config.portfolios[name].uses_exposure
        for day in run.dates
        for row in ledger.exposure.for_checks(Grid(config.portfolios[name], day))
    )


def _cells(config: Config, run: Run) -> pd.DataFrame:
    """Every triangle cell, with what a full grid and its own increments say it should be."""
    owner = {
        line: name for name in _of_payments(config, run) for line in config.portfolios[name].lines
    }
    table = with_lines(read_cells(run, list(owner)))
    table = table.filter(pc.is_in(table["valuation_date"], pa.array(run.dates)))
    line = table["line"].to_numpy()
    now = month_numbers(table["valuation_date"])
    start = month_numbers(table["origin_start"])
    currency = table["currency"].combine_chunks().dictionary_encode(null_encoding="encode")
    triangle = (now * len(owner) + line) * len(currency.dictionary) + currency.indices.to_numpy()
    order = np.lexsort((table["age"].to_numpy(), start, triangle))
    table = table.take(order)
    line = line[order]
    now = now[order]
    start = start[order]
    cells = table.select(_CHECKED).to_pandas().assign(start=start, triangle=triangle[order])
    cells["line"] = np.array(list(owner), dtype=object)[line]
    cells["portfolio"] = np.array(list(owner.values()), dtype=object)[line]
    calendars = [config.portfolios[name].calendar for name in owner.values()]
    length = np.array([calendar.origin_months for calendar in calendars])[line]
    step = np.array([calendar.development_months for calendar in calendars])[line]
    cells["months_before_valuation"] = now - (cells.start + cells.age - 1)
    cells["diagonal_cents"] = cells.cumulative_cents * (cells.months_before_valuation == 0)
    cells["summed_cents"] = cells.groupby(["triangle", "start"]).incremental_cents.cumsum()
    span = now - cells.groupby("triangle").start.transform("min")
    origins = span // length + 1
    # The oldest origin has span // step + 1 cells, and each later one has length // step fewer.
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
