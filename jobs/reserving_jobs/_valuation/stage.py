"""Values each portfolio on each date, checks the results, and leaves them in the run folder."""

import gc
import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache
from typing import Any

import pyarrow as pa

from reserving_jobs._base.months import month_before
from reserving_jobs._base.progress import progress
from reserving_jobs._checks.results import Figures, check_results
from reserving_jobs._checks.verdicts import findings, sound_case_reserves
from reserving_jobs._config import Config
from reserving_jobs._storage import files
from reserving_jobs._storage.files import Attempt, Extracted, Outcomes
from reserving_jobs._storage.run import Run
from reserving_jobs._tables import WRITTEN
from reserving_jobs._valuation.shape import conform_all
from reserving_jobs._valuation.sources import Sources
from reserving_jobs._valuation.tables import close_tables
from reserving_lib import Dialect, ReservingError, YieldCurve, read_yield_curve

log = logging.getLogger("reserving")
_LONG_FIT_SECONDS = 2.0


@dataclass
class _Close:
    """One portfolio on one date."""

    day: date
    name: str
    totals: Attempt
    verdicts: list[dict[str, Any]] = field(default_factory=list)
    history_starts: list[dict[str, Any]] = field(default_factory=list)
    tables: dict[str, pa.Table] = field(default_factory=dict)
    figures: Figures | None = None
    error: str | None = None

    @property
    def message(self) -> str | None:
        return self.error or "\n".join(findings(self.verdicts, "failed")) or None


def reserve(config: Config, run: Run, portfolios: Sequence[str]) -> None:
    """Writes each date's tables and its outcomes. A portfolio that fails stops no other."""
    closes, blocked = _checked(config, run)
    sources, curves = Sources(config, run, portfolios), _Curves(config, run)
    ours = [closes[day, name] for name in portfolios for day in run.dates]
    with progress("valuing the portfolios", len(ours)) as valued:
        for close in ours:
            started = time.monotonic()
            try:
                for line in config.portfolios[close.name].lenders:
                    if (close.day, line) in blocked:
                        raise ReservingError(f"line {line!r} lends its pattern, and failed a check")
                if not close.message:
                    _value(close, sources, curves.of(close))
            except ReservingError as error:
                log.debug("%r cannot be valued on %s", close.name, close.day, exc_info=True)
                close.error = str(error)
            valued.done += 1
            # A long fit leaves large arrays in reference cycles. The collector counts objects
            # and not bytes, so it would let them pile up over the portfolios.
            if time.monotonic() - started > _LONG_FIT_SECONDS:
                gc.collect()
    for verdict in check_results(config, [close.figures for close in ours if close.figures]):
        closes[verdict["valuation_date"], verdict["portfolio"]].verdicts.append(verdict)
    for day in run.dates:
        _write(config, run, day, [closes[day, name] for name in portfolios])


def _checked(
    config: Config, run: Run
) -> tuple[dict[tuple[date, str], _Close], set[tuple[date, str]]]:
    """Each date and portfolio as the checks left it; and the dates and lines that failed one."""
    closes, blocked = {}, set()
    for row in files.TOTALS.read(run.folder).to_pylist():
        day, name = row.pop("valuation_date"), row.pop("portfolio")
        closes[day, name] = _Close(day, name, Attempt(**row, message=None))
    for verdict in files.VERDICTS.read(run.folder).to_pylist():
        day, name = verdict["valuation_date"], verdict["portfolio"]
        closes[day, name].verdicts.append(verdict)
        if verdict["status"] == "failed" and verdict["suite"] != "exposure":
            blocked |= {(day, line) for line in config.portfolios[name].lines}
    for row in files.HISTORY_STARTS.read(run.folder).to_pylist():
        closes[row["valuation_date"], row["portfolio"]].history_starts.append(row)
    return closes, blocked


class _Curves:
    """A curve that is missing or old is a warning, since the reserve does not rest on it."""

    def __init__(self, config: Config, run: Run) -> None:
        self._wanted = config.warehouse.yield_curve is not None
        self._problem = Extracted.read(run.folder).problems.get("yield_curve")
        readable = self._wanted and not self._problem
        self._rows = files.YIELD_CURVES.read(run.folder) if readable else None
        self._on = cache(self._chosen)

    def _chosen(self, day: date, currency: str | None) -> YieldCurve:
        if self._problem:
            raise ReservingError(self._problem)
        dialect = Dialect(decimal="point")
        return read_yield_curve(self._rows, valuation_date=day, currency=currency, dialect=dialect)

    def of(self, close: _Close) -> YieldCurve | None:
        if not self._wanted:
            return None
        curve = detail = None
        try:
            curve = self._on(close.day, close.totals.currency)
            if curve.curve_date and curve.curve_date <= month_before(close.day):
                detail = f"the newest yield curve is that of {curve.curve_date}"
        except ReservingError as error:
            detail = f"nothing is discounted: {error}"
        place = (close.day, close.name, "yield_curve", "yield_curve_current", "curve_date")
        verdict = (*place, "warning" if detail else "passed", detail)
        close.verdicts.append(dict(zip(files.VERDICTS.schema.names, verdict, strict=True)))
        return curve


def _value(close: _Close, sources: Sources, curve: YieldCurve | None) -> None:
    sound, opening = sound_case_reserves(close.verdicts), None
    try:
        opening = sources.on(close.name, month_before(close.day), incurred=sound)
    except ReservingError as error:
        log.info("%r has no triangles a month before %s: %s", close.name, close.day, error)
    inputs = sources.on(close.name, close.day, incurred=sound)
    valued = close_tables(opening, inputs, curve, close.history_starts)
    close.tables = valued.tables
    close.figures = Figures(
        close.day,
        close.name,
        close.totals.paid_cents,
        inputs.booked.table(),
        valued.tables["diagnostics"],
        valued.scores,
    )


def _write(config: Config, run: Run, day: date, closes: Sequence[_Close]) -> None:
    folder = run.results(day, [close.name for close in closes])
    parts = defaultdict(list)
    for close in closes:
        method = config.portfolios[close.name].method
        keys = {"valuation_date": day, "portfolio": close.name, "method": method, "run_id": run.id}
        tables = {} if close.message else close.tables
        for name, rows in (tables | {"checks": files.VERDICTS.conformed(close.verdicts)}).items():
            parts[name].append((rows, keys))
        close.tables = {}
    written = {table.name: table for table in WRITTEN}
    for name, rows_and_keys in parts.items():
        folder.write_table(f"{name}.parquet", conform_all(written[name], rows_and_keys))
    attempts = {close.name: replace(close.totals, message=close.message) for close in closes}
    Outcomes(list(parts), attempts).write(folder)
