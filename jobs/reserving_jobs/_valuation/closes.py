"""Values one portfolio on each date of a run. Great Expectations is not needed for that."""

import gc
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from typing import Any

import pyarrow as pa

from reserving_jobs._checks.figures import Figures
from reserving_jobs._checks.verdicts import findings, sound_case_reserves
from reserving_jobs._config import Config
from reserving_jobs._storage import files
from reserving_jobs._storage.files import Attempt, Extracted
from reserving_jobs._storage.run import Run
from reserving_jobs._valuation.allocation import allocation_tables
from reserving_jobs._valuation.currency_tables import currency_tables
from reserving_jobs._valuation.hold_tables import hold_verdicts
from reserving_jobs._valuation.largest_claims import claim_tables
from reserving_jobs._valuation.notes import with_added
from reserving_jobs._valuation.roll_forward import Opening
from reserving_jobs._valuation.sources import Sources
from reserving_jobs._valuation.tables import close_tables
from reserving_lib import Dialect, ReservingError, YieldCurve, read_yield_curve
from reserving_lib._internal import month_before

log = logging.getLogger("reserving")
_LONG_FIT_SECONDS = 2.0


@dataclass
class Close:
    """One portfolio on one date. sound_amount: the source's total less its faulty payments."""

    day: date
    name: str
    totals: Attempt
    sound_amount: float
    verdicts: list[dict[str, Any]] = field(default_factory=list)
    history_starts: list[dict[str, Any]] = field(default_factory=list)
    set_aside: list[dict[str, Any]] = field(default_factory=list)
    tables: dict[str, pa.Table] = field(default_factory=dict)
    figures: Figures | None = None
    error: str | None = None

    @property
    def message(self) -> str | None:
        return self.error or "\n".join(findings(self.verdicts, "failed")) or None


class Valuer:
    """Reads these portfolios' part of the run folder once, and is then called for each."""

    def __init__(self, config: Config, run: Run, portfolios: Sequence[str]) -> None:
        self._config = config
        self._run = run
        self._sources = Sources(config, run, portfolios)
        self._curves = _Curves(config, run)

    def __call__(self, closes: list[Close]) -> list[Close]:
        """One portfolio's closes, in the order of their dates, with their tables or errors."""
        for close in closes:
            started = time.monotonic()
            try:
                if not close.message:
                    self._value(close)
            except ReservingError as error:
                log.debug("%r cannot be valued on %s", close.name, close.day, exc_info=True)
                close.error = str(error)
            # A long fit leaves large arrays in reference cycles. The collector counts objects
            # and not bytes, so it would let them pile up over the portfolios.
            if time.monotonic() - started > _LONG_FIT_SECONDS:
                gc.collect()
        return closes

    def _value(self, close: Close) -> None:
        curve = self._curves.of(close)
        with_cases = sound_case_reserves(close.verdicts)
        opening = _opening(close, self._sources, with_cases)
        inputs = self._sources.on(close.name, close.day, incurred=with_cases)
        output = close_tables(opening, inputs, curve, close.history_starts)
        tables = close.tables = output.tables
        for make in (allocation_tables, claim_tables):
            further, notes = make(self._run, inputs)
            tables |= further | {"notes": with_added(tables["notes"], notes)}
        if inputs.portfolio.hold_on(close.day):
            place = {"valuation_date": close.day, "portfolio": close.name}
            close.verdicts += [place | verdict for verdict in hold_verdicts(tables["notes"])]
        if close.set_aside:
            tables["quarantine"] = pa.Table.from_pylist(list(map(_with_amount, close.set_aside)))
        tables |= currency_tables(inputs, self._config.company.currency)
        close.figures = Figures(
            close.day,
            close.name,
            close.sound_amount,
            inputs.booked.table(),
            tables["diagnostics"],
            output.scores,
        )


class _Curves:
    """Chooses each close's yield curve.

    A curve that is missing or old is only a warning, since the reserve does not rest on it.
    """

    def __init__(self, config: Config, run: Run) -> None:
        self._wanted = config.warehouse.yield_curve is not None
        self._problem = Extracted.read(run.folder).problems.get("yield_curve")
        readable = self._wanted and not self._problem
        self._rows = files.YIELD_CURVES.read(run.folder) if readable else None
        self._unit_is_stated = config.warehouse.yield_curve_rates is not None
        self._on = cache(self._chosen)

    def _chosen(self, day: date, currency: str | None) -> YieldCurve:
        if self._problem:
            raise ReservingError(self._problem)
        dialect = Dialect(decimal="point", rates="fraction")
        return read_yield_curve(self._rows, valuation_date=day, currency=currency, dialect=dialect)

    def of(self, close: Close) -> YieldCurve | None:
        if not self._wanted:
            return None
        curve = detail = None
        try:
            curve = self._on(close.day, close.totals.currency)
            if curve.curve_date and curve.curve_date <= month_before(close.day):
                detail = f"the newest yield curve is that of {curve.curve_date}"
            elif curve.may_be_in_percent and not self._unit_is_stated:
                detail = "the rates may be in per cent; say which in warehouse.yield_curve_rates"
        except ReservingError as error:
            detail = f"nothing is discounted: {error}"
        close.verdicts.append(
            {
                "valuation_date": close.day,
                "portfolio": close.name,
                "suite": "yield_curve",
                "check_name": "yield_curve_current",
                "column_name": "curve_date",
                "status": "warning" if detail else "passed",
                "detail": detail,
            }
        )
        return curve


def _opening(close: Close, sources: Sources, with_cases: bool) -> Opening | None:
    """The month before the close, or None if it has no triangles."""
    name = close.name
    last_month = month_before(close.day)
    is_converted = bool(sources.currencies.on(name, close.day).factors)
    at_old_rates = None
    try:
        if not is_converted:
            return Opening(sources.on(name, last_month, incurred=with_cases, rates_of=close.day))
        if not sources.currencies.on(name, last_month).problems:
            at_old_rates = sources.on(name, last_month, incurred=with_cases)
        return Opening(
            sources.on(name, last_month, incurred=with_cases, rates_of=close.day), at_old_rates
        )
    except ReservingError as error:
        log.info("%r has no triangles a month before %s: %s", name, close.day, error)
        return None


def _with_amount(row: dict[str, Any]) -> dict[str, Any]:
    others = {name: value for name, value in row.items() if name != "cents"}
    return others | {"amount": None if row["cents"] is None else row["cents"] / 100}
